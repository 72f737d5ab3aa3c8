//! What the contestants in Rust share: who is calling, and where to listen.

use anyhow::Result;
use axum::{
    Router,
    http::{HeaderMap, StatusCode, header::AUTHORIZATION},
    serve::ListenerExt,
};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde::Deserialize;
use uuid::Uuid;

/// That of the `gauze` binary.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// As many as Gauze has by default.
pub const CONNECTIONS: u32 = 10;

pub struct Verifier(DecodingKey, Validation);

#[derive(Deserialize)]
struct Claims {
    agent_id: Uuid,
}

impl Verifier {
    pub fn from_env() -> Result<Self> {
        let mut validation = Validation::new(Algorithm::HS256);
        validation.set_issuer(&["gauze"]);
        validation.set_audience(&["system"]);
        let secret = std::env::var("GAUZE_SYSTEM_JWT_SECRET")?;
        Ok(Self(DecodingKey::from_secret(secret.as_bytes())?, validation))
    }

    pub fn agent(&self, headers: &HeaderMap) -> Result<Uuid, StatusCode> {
        let header = headers.get(AUTHORIZATION).and_then(|header| header.to_str().ok());
        let token = header.and_then(|header| header.strip_prefix("Bearer ")).unwrap_or_default();
        let token = jsonwebtoken::decode::<Claims>(token, &self.0, &self.1);
        token.map(|token| token.claims.agent_id).map_err(|_| StatusCode::UNAUTHORIZED)
    }
}

pub async fn serve(router: Router) -> Result<()> {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("http://{}/", listener.local_addr()?);
    Ok(axum::serve(listener.tap_io(|stream| _ = stream.set_nodelay(true)), router).await?)
}
