//! A provider's public keys: fetched when needed, and kept while the provider is down.

use std::{
    sync::{Arc, PoisonError, RwLock},
    time::Duration,
};

use axum::http::Uri;
use jsonwebtoken::{
    Algorithm::{self, ES256, ES384, EdDSA, PS256, PS384, PS512, RS256, RS384, RS512},
    DecodingKey, Header,
};
use serde_json::Value as Json;
use tokio::{sync::Mutex, time::Instant};
use ureq::tls::{RootCerts, TlsConfig};

use crate::error::{Code, Error, Result};

/// Anyone can send a token with an unknown `kid`, and must not thereby flood the provider.
const FETCH_INTERVAL: Duration = Duration::from_secs(60);
/// While there are no keys at all, nobody can sign in, so the provider is asked sooner.
const FIRST_FETCH_INTERVAL: Duration = Duration::from_secs(5);
/// After this the set is fetched again, so that a key which was withdrawn stops working.
const FRESH_FOR: Duration = Duration::from_secs(600);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_KEY_SET_BYTES: u64 = 1 << 20;

struct Key {
    id: Option<String>,
    algorithm: Algorithm,
    key: DecodingKey,
}

struct Fetched {
    keys: Vec<Key>,
    at: Instant,
    /// Since when the provider has answered with no usable key.
    empty_since: Option<Instant>,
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
        let Fetched { keys, at, .. } = fetched.as_ref()?;
        let fits = |key: &&Key| {
            key.algorithm == header.alg && (header.kid.is_none() || key.id == header.kid)
        };
        Some((
            keys.iter().filter(fits).map(|key| key.key.clone()).collect(),
            at.elapsed() < FRESH_FOR,
        ))
    }
}

impl Fetched {
    /// An empty set is more likely a fault than the withdrawal of every key, unless it stays so.
    fn outlasts_empty_set(&mut self) -> bool {
        self.empty_since.get_or_insert_with(Instant::now).elapsed() < FRESH_FOR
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
        let mut pause = if fetched.is_some() { FETCH_INTERVAL } else { Duration::ZERO };
        match outcome.unwrap_or_else(|error| Err(error.into())) {
            Ok(keys)
                if keys.is_empty() && fetched.as_mut().is_some_and(Fetched::outlasts_empty_set) =>
            {
                tracing::warn!(
                    "the identity provider publishes no usable key; its earlier ones stay for now"
                );
            }
            Ok(keys) => *fetched = Some(Fetched { keys, at: Instant::now(), empty_since: None }),
            Err(error) => {
                tracing::warn!(cause = ?error.to_string(), "cannot fetch the identity provider's keys");
                pause = pause.max(FIRST_FETCH_INTERVAL);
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
    let set: Json = crate::json::parse(
        &response.body_mut().with_config().limit(MAX_KEY_SET_BYTES).read_to_vec()?,
    )?;
    Ok(set["keys"]
        .as_array()
        .ok_or("the answer has no list `keys`")?
        .iter()
        .filter_map(key)
        .collect())
}

/// Shared secrets, and keys for other uses, are passed over.
fn key(jwk: &Json) -> Option<Key> {
    let member = |name: &str| jwk[name].as_str();
    if member("use").is_some_and(|purpose| purpose != "sig") {
        return None;
    }
    let usable = algorithm_and_key(jwk);
    if usable.is_none() {
        let [kid, kty, crv, alg] =
            ["kid", "kty", "crv", "alg"].map(|name| member(name).unwrap_or_default());
        tracing::warn!(?kid, ?kty, ?crv, ?alg, "a key of the identity provider cannot be used");
    }
    usable.map(|(algorithm, key)| Key { id: member("kid").map(str::to_owned), algorithm, key })
}

/// A key has one algorithm: the one that it declares, or else the usual one for its type.
fn algorithm_and_key(jwk: &Json) -> Option<(Algorithm, DecodingKey)> {
    let member = |name: &str| jwk[name].as_str();
    let on_curve = || DecodingKey::from_ec_components(member("x")?, member("y")?).ok();
    let (possible, key): (&[Algorithm], _) = match (member("kty")?, member("crv")) {
        ("RSA", _) => (
            &[RS256, RS384, RS512, PS256, PS384, PS512],
            DecodingKey::from_rsa_components(member("n")?, member("e")?).ok()?,
        ),
        ("EC", Some("P-256")) => (&[ES256], on_curve()?),
        ("EC", Some("P-384")) => (&[ES384], on_curve()?),
        ("OKP", Some("Ed25519")) => (&[EdDSA], DecodingKey::from_ed_components(member("x")?).ok()?),
        _ => return None,
    };
    let algorithm = match member("alg") {
        None => *possible.first()?,
        Some("Ed25519") => EdDSA,
        Some(name) => name.parse().ok()?,
    };
    possible.contains(&algorithm).then_some((algorithm, key))
}
