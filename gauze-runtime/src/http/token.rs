//! HS256 tokens.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use axum::http::{HeaderMap, header};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use gauze_model::parse_uuid;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation, errors::ErrorKind};
use quick_cache::sync::Cache;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value as Json, json};

use crate::{
    agent::Agent,
    error::{Code, Error, Result, SetupError},
    graphql::cursor::CursorKey,
    realm::RealmKind,
};

const ISSUER: &str = "gauze";

/// A key for HS256 must be at least as long as its hash.
const MIN_SECRET_BYTES: usize = 32;

/// How many verified tokens are remembered, and how long each may be. That comes to about 10 MiB at most.
const REMEMBERED_TOKENS: usize = 10_000;
const MAX_REMEMBERED_BYTES: usize = 768;

/// A realm's secret. It signs that realm's tokens and cursors.
#[derive(Clone)]
pub struct Secret {
    current: Arc<Keys>,
    previous: Vec<Arc<Keys>>,
}

struct Keys {
    bytes: Vec<u8>,
    signing: EncodingKey,
    verifying: DecodingKey,
}

impl Secret {
    /// Takes the secret as it is, apart from a line end, which files and shells tend to add.
    ///
    /// # Errors
    /// If it is shorter than 32 bytes.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, SetupError> {
        let mut bytes = secret.as_ref();
        while let [rest @ .., b'\n' | b'\r'] = bytes {
            bytes = rest;
        }
        if bytes.len() < MIN_SECRET_BYTES {
            let length = bytes.len();
            return Err(SetupError::new(format!(
                "the secret has {length} bytes and needs at least {MIN_SECRET_BYTES}; `openssl rand -hex 32` makes one"
            )));
        }
        let unusable = |error| SetupError::new(format!("the secret cannot be used: {error}"));
        let (signing, verifying) = (
            EncodingKey::from_secret(bytes).map_err(unusable)?,
            DecodingKey::from_secret(bytes).map_err(unusable)?,
        );
        let current = Arc::new(Keys { bytes: bytes.to_vec(), signing, verifying });
        Ok(Self { current, previous: Vec::new() })
    }

    /// Also takes the tokens and cursors that `previous` signed, so that a secret can be replaced
    /// without signing everyone out. Nothing new is signed with it.
    #[must_use]
    pub fn with_previous(mut self, previous: Self) -> Self {
        self.previous.push(previous.current);
        self.previous.extend(previous.previous);
        self
    }

    fn all(&self) -> impl Iterator<Item = &Arc<Keys>> {
        [&self.current].into_iter().chain(&self.previous)
    }

    /// A token for the system realm, if this is its secret.
    ///
    /// # Errors
    /// If the signing fails.
    pub fn token(&self, agent: &Agent, lifetime: Duration) -> Result<String> {
        self.sign(
            RealmKind::System,
            json!({ "agent_type": agent.agent_type(), "agent_id": agent.id().to_string() }),
            lifetime,
        )
    }

    /// A token for the database realm, if this is its secret.
    ///
    /// # Errors
    /// If the signing fails.
    pub fn trusted_token(&self, lifetime: Duration) -> Result<String> {
        self.sign(RealmKind::Database, json!({}), lifetime)
    }

    fn sign(&self, realm: RealmKind, mut claims: Json, lifetime: Duration) -> Result<String> {
        let now = jsonwebtoken::get_current_timestamp();
        claims["iss"] = ISSUER.into();
        claims["aud"] = realm.name().into();
        claims["iat"] = now.into();
        claims["exp"] = now.saturating_add(lifetime.as_secs()).into();
        jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &self.current.signing)
            .map_err(Error::internal)
    }

    pub(crate) fn check_differs_from(&self, other: &Self) -> Result<(), SetupError> {
        if self.all().any(|own| other.all().any(|others| own.bytes == others.bytes)) {
            return Err(SetupError::new(
                "the two realms have the same secret, so whoever mints for agents could mint for the database realm; give each its own",
            ));
        }
        Ok(())
    }

    pub(super) fn cursor_key(&self) -> CursorKey {
        CursorKey::derive(&self.current.bytes, self.previous.iter().map(|keys| &*keys.bytes))
    }

    pub(super) fn verifier(&self, realm: RealmKind) -> Verifier {
        let mut validation = Validation::new(Algorithm::HS256);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        validation.set_issuer(&[ISSUER]);
        validation.set_audience(&[realm.name()]);
        validation.leeway = 0;
        Verifier {
            secret: self.clone(),
            validation,
            realm,
            verified: Cache::new(REMEMBERED_TOKENS),
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secret").finish_non_exhaustive()
    }
}

pub(super) struct Verifier {
    secret: Secret,
    validation: Validation,
    realm: RealmKind,
    /// A client sends the same token with each request, and only the time can make it invalid.
    verified: Cache<String, Arc<Claims>>,
}

#[derive(Deserialize)]
pub(super) struct Claims {
    agent_type: Option<String>,
    agent_id: Option<String>,
    nbf: Option<f64>,
    /// Of any type, so that it is jsonwebtoken that refuses a wrong one.
    #[serde(default)]
    exp: Json,
}

pub(super) fn unauthenticated(message: impl Into<String>) -> Error {
    Error::new(Code::Unauthenticated, message)
}

/// The claims, if one of the keys signed the token. Any other failure tells more than a wrong key does.
pub(super) fn decode_with_any<'a, T: DeserializeOwned>(
    token: &str,
    keys: impl IntoIterator<Item = &'a DecodingKey>,
    validation: &Validation,
) -> Result<T, ErrorKind> {
    let mut failure = ErrorKind::InvalidSignature;
    for key in keys {
        match jsonwebtoken::decode(token, key, validation) {
            Ok(token) => return Ok(token.claims),
            Err(error) if *error.kind() == ErrorKind::InvalidSignature => {}
            Err(error) => failure = error.into_kind(),
        }
    }
    Err(failure)
}

pub(super) fn expired() -> Error {
    unauthenticated("the token has expired; get a new one")
}

/// jsonwebtoken would round a fraction, and so refuse a token that was made just now.
pub(super) fn check_not_before(nbf: Option<f64>, leeway: Duration) -> Result<()> {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default() + leeway;
    if nbf.is_some_and(|nbf| nbf > now.as_secs_f64()) {
        return Err(unauthenticated(
            "the token is not valid yet; check the clock of whoever made it",
        ));
    }
    Ok(())
}

/// Every JWT has a dot, and no session's token does.
#[cfg(any(feature = "accounts", feature = "live"))]
pub(super) fn is_jwt(token: &str) -> bool {
    token.contains('.')
}

/// A JWT's header, which is part 0, or its claims, which are part 1.
pub(super) fn unverified_part(token: &str, part: usize) -> Option<Json> {
    crate::json::parse(BASE64.decode(token.split('.').nth(part)?).ok()?).ok()
}

/// For a token that has been verified. jsonwebtoken takes one until the end of the second of its `exp`.
pub(super) fn check_exact_expiry(token: &str) -> Result<()> {
    let exp = unverified_part(token, 1).and_then(|claims| claims["exp"].as_f64());
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    if exp.is_some_and(|exp| exp <= now.as_secs_f64()) { Err(expired()) } else { Ok(()) }
}

pub(super) fn missing() -> Error {
    unauthenticated("the request has no token; send `Authorization: Bearer <token>`")
}

/// The token, if there is an `Authorization` header. A header that holds none is an error, never anonymity.
pub(super) fn bearer(headers: &HeaderMap) -> Result<Option<&str>> {
    let mut values = headers.get_all(header::AUTHORIZATION).into_iter();
    let Some(value) = values.next() else { return Ok(None) };
    match value.to_str().ok().and_then(|value| value.split_once(' ')) {
        Some((scheme, token))
            if scheme.eq_ignore_ascii_case("bearer") && values.next().is_none() =>
        {
            Ok(Some(token.trim()))
        }
        _ => Err(unauthenticated(
            "the `Authorization` header is malformed; send one, as `Bearer <token>`",
        )),
    }
}

impl Verifier {
    pub fn verify(&self, token: &str) -> Result<Arc<Claims>> {
        if let Some(claims) = self.verified.get(token).filter(|claims| claims.is_current()) {
            return Ok(claims);
        }
        let claims = Arc::new(self.decode(token)?);
        if token.len() <= MAX_REMEMBERED_BYTES {
            self.verified.insert(token.to_owned(), Arc::clone(&claims));
        }
        Ok(claims)
    }

    fn decode(&self, token: &str) -> Result<Claims> {
        let realm = self.realm.name();
        let explain = |kind: &ErrorKind| match kind {
            ErrorKind::InvalidIssuer
            | ErrorKind::InvalidAudience
            | ErrorKind::MissingRequiredClaim(_) => {
                format!(
                    "the token needs the claims `iss` \"{ISSUER}\", `aud` \"{realm}\" and `exp`"
                )
            }
            _ => format!(
                "the token is not valid; it must be a JWT signed by HS256 with the {realm} realm's secret"
            ),
        };
        let keys = self.secret.all().map(|keys| &keys.verifying);
        match decode_with_any::<Claims>(token, keys, &self.validation) {
            Ok(claims) => check_not_before(claims.nbf, Duration::ZERO).map(|()| claims),
            Err(ErrorKind::ExpiredSignature) => Err(expired()),
            Err(other) => Err(unauthenticated(explain(&other))),
        }
    }
}

impl Claims {
    fn is_current(&self) -> bool {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        self.nbf.is_none_or(|nbf| nbf <= now) && self.exp.as_f64().is_some_and(|exp| now < exp)
    }

    pub fn agent(&self) -> Result<Agent> {
        let agent = self.agent_type.as_deref().zip(self.agent_id.as_deref().and_then(parse_uuid));
        let incomplete =
            || unauthenticated("the token needs the claims `agent_type`, and `agent_id` as a UUID");
        agent.map(|(agent_type, id)| Agent::new(agent_type, id)).ok_or_else(incomplete)
    }
}
