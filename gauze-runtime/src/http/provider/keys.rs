//! A provider's public keys: fetched when needed, and kept while the provider is down.

use std::{
    sync::{Arc, PoisonError, RwLock},
    time::Duration,
};

use axum::http::Uri;
use jsonwebtoken::{Algorithm, DecodingKey, Header};
use serde_json::Value as Json;
use tokio::{sync::Mutex, time::Instant};
use ureq::tls::{RootCerts, TlsConfig};

use crate::{Code, Error, Result};

/// Anyone can send a token with an unknown `kid`, and must not thereby flood the provider.
const BETWEEN_FETCHES: Duration = Duration::from_secs(60);
/// While there are no keys at all, nobody can sign in, so the provider is asked sooner.
const BETWEEN_FIRST_FETCHES: Duration = Duration::from_secs(5);
/// After this the set is fetched again, so that a key which was withdrawn stops working.
const FRESH_FOR: Duration = Duration::from_secs(600);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const LARGEST_SET: u64 = 1 << 20;

struct Key {
    id: Option<String>,
    algorithm: Algorithm,
    key: DecodingKey,
}

struct Fetched {
    keys: Vec<Key>,
    at: Instant,
}

pub(super) struct KeySet(Arc<Shared>);

struct Shared {
    url: Uri,
    fetched: RwLock<Option<Fetched>>,
    /// The time before which there is no other fetch. It is held during one.
    not_before: Arc<Mutex<Instant>>,
}

impl KeySet {
    pub fn new(url: Uri) -> Self {
        Self(Arc::new(Shared {
            url,
            fetched: RwLock::default(),
            not_before: Arc::new(Mutex::new(Instant::now())),
        }))
    }

    /// The keys that may have signed a token with this header.
    pub async fn candidates(&self, header: &Header) -> Result<Vec<DecodingKey>> {
        match self.known(header) {
            Some((keys, is_fresh)) if !keys.is_empty() => {
                if !is_fresh && let Ok(turn) = Arc::clone(&self.0.not_before).try_lock_owned() {
                    tokio::spawn(Arc::clone(&self.0).refresh(turn));
                }
                return Ok(keys);
            }
            _ => {}
        }
        let turn = Arc::clone(&self.0.not_before).lock_owned().await;
        // Another request may have fetched the key meanwhile.
        if self.known(header).is_none_or(|(keys, _)| keys.is_empty()) {
            // Spawned, so that a client which goes away does not spoil the one fetch of this minute.
            let _ = tokio::spawn(Arc::clone(&self.0).refresh(turn)).await;
        }
        let unreachable = || {
            Error::new(
                Code::Unavailable,
                "the identity provider's keys cannot be fetched; try again",
            )
        };
        self.known(header).map(|(keys, _)| keys).ok_or_else(unreachable)
    }

    /// `None` until a fetch has succeeded. Also tells whether the keys are fresh.
    fn known(&self, header: &Header) -> Option<(Vec<DecodingKey>, bool)> {
        let fetched = self.0.fetched.read().unwrap_or_else(PoisonError::into_inner);
        let Fetched { keys, at } = fetched.as_ref()?;
        let fits = |key: &&Key| {
            key.algorithm == header.alg && (header.kid.is_none() || key.id == header.kid)
        };
        Some((
            keys.iter().filter(fits).map(|key| key.key.clone()).collect(),
            at.elapsed() < FRESH_FOR,
        ))
    }
}

impl Shared {
    async fn refresh(self: Arc<Self>, mut not_before: tokio::sync::OwnedMutexGuard<Instant>) {
        if Instant::now() < *not_before {
            return;
        }
        let url = self.url.clone();
        let outcome = tokio::task::spawn_blocking(move || fetch(&url)).await;
        let mut fetched = self.fetched.write().unwrap_or_else(PoisonError::into_inner);
        let mut pause = if fetched.is_some() { BETWEEN_FETCHES } else { Duration::ZERO };
        match outcome.unwrap_or_else(|error| Err(error.into())) {
            Ok(keys) => *fetched = Some(Fetched { keys, at: Instant::now() }),
            Err(error) => {
                tracing::warn!(cause = ?error.to_string(), "cannot fetch the identity provider's keys");
                pause = pause.max(BETWEEN_FIRST_FETCHES);
            }
        }
        *not_before = Instant::now() + pause;
    }
}

fn fetch(url: &Uri) -> Result<Vec<Key>, Box<dyn std::error::Error + Send + Sync>> {
    #[allow(deprecated, reason = "the PostgreSQL driver has `ring` built already")]
    let crypto = rustls::crypto::ring::default_provider();
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(Arc::new(crypto));
    let mut config = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .https_only(url.scheme_str() == Some("https"))
        .max_redirects(0)
        .timeout_global(Some(FETCH_TIMEOUT));
    if matches!(url.host(), Some("localhost" | "127.0.0.1" | "[::1]")) {
        config = config.proxy(None);
    }
    let mut response = config.build().new_agent().get(url).call()?;
    if !response.status().is_success() {
        return Err(
            format!("it answers {}; give the URL that has the keys", response.status()).into()
        );
    }
    let set: Json =
        crate::json::parse(&response.body_mut().with_config().limit(LARGEST_SET).read_to_vec()?)?;
    Ok(set["keys"]
        .as_array()
        .ok_or("the answer has no list `keys`")?
        .iter()
        .filter_map(key)
        .collect())
}

/// The key's own type decides its algorithm. Shared secrets, and keys for other uses, are passed over.
fn key(jwk: &Json) -> Option<Key> {
    let member = |name: &str| jwk[name].as_str();
    let (algorithm, name, key) = match (member("kty")?, member("crv")) {
        ("RSA", _) => (
            Algorithm::RS256,
            "RS256",
            DecodingKey::from_rsa_components(member("n")?, member("e")?),
        ),
        ("EC", Some("P-256")) => {
            (Algorithm::ES256, "ES256", DecodingKey::from_ec_components(member("x")?, member("y")?))
        }
        ("OKP", Some("Ed25519")) => {
            (Algorithm::EdDSA, "EdDSA", DecodingKey::from_ed_components(member("x")?))
        }
        _ => return None,
    };
    let is_for_us = member("use").is_none_or(|purpose| purpose == "sig")
        && member("alg").is_none_or(|own| own == name);
    is_for_us.then_some(Key { id: member("kid").map(str::to_owned), algorithm, key: key.ok()? })
}
