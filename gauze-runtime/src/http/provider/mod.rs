//! Tokens of an outside identity provider.

mod keys;

use std::fmt;

use axum::http::Uri;
use gauze_model::{parse_uuid, quoted};
use jsonwebtoken::{Algorithm, Header, Validation, errors::ErrorKind};
use serde::Deserialize;
use uuid::Uuid;

use self::keys::KeySet;
use super::token::{unauthenticated, untimely};
use crate::{Agent, App, Result, SetupError};

/// How far ahead of ours the provider's clock may be, in seconds.
const CLOCK_SKEW: u64 = 60;

/// An outside identity provider, whose RS256, ES256 and EdDSA tokens the system realm takes beside
/// its own. Give it to [`Routes::identity_provider`](crate::Routes::identity_provider).
///
/// An agent's id is the token's `sub` if that is a UUID, or else the version 5 UUID, in the URL
/// namespace, of `<iss>#<sub>`.
pub struct IdentityProvider {
    keys: KeySet,
    issuer: String,
    audience: String,
    agent_type: Option<String>,
}

#[derive(Deserialize)]
struct Claims {
    sub: String,
}

impl IdentityProvider {
    /// The keys are fetched from `jwks_url` when the first token comes. Tokens must have this `iss`
    /// and this `aud`.
    ///
    /// # Errors
    /// If the URL is neither `https` nor `http`.
    pub fn new(
        jwks_url: &str,
        issuer: impl Into<String>,
        audience: impl Into<String>,
    ) -> Result<Self, SetupError> {
        let is_web =
            |url: &Uri| matches!(url.scheme_str(), Some("https" | "http")) && url.host().is_some();
        let url = jwks_url.parse().ok().filter(is_web).ok_or_else(|| {
            SetupError::new("the JWKS URL is not a web address; give one such as https://id.example.com/.well-known/jwks.json")
        })?;
        Ok(Self {
            keys: KeySet::new(url),
            issuer: issuer.into(),
            audience: audience.into(),
            agent_type: None,
        })
    }

    /// The type of its agents. Default: the app's first.
    #[must_use]
    pub fn agent_type(self, agent_type: impl Into<String>) -> Self {
        Self { agent_type: Some(agent_type.into()), ..self }
    }

    pub(crate) fn check(&self, app: &App) -> Result<(), SetupError> {
        self.agent_type.as_ref().map_or(Ok(()), |agent_type| app.check_agent_type(agent_type))
    }

    /// The token's header, if its algorithm is one that a provider signs with.
    pub(super) fn recognises(token: &str) -> Option<Header> {
        let header = jsonwebtoken::decode_header(token).ok()?;
        matches!(header.alg, Algorithm::RS256 | Algorithm::ES256 | Algorithm::EdDSA)
            .then_some(header)
    }

    /// Of the header, only `kid` and `alg` are used, and only to choose among the provider's keys.
    pub(super) async fn verify(&self, token: &str, header: &Header, app: &App) -> Result<Agent> {
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss", "aud", "sub"]);
        validation.set_issuer(&[&self.issuer]);
        validation.set_audience(&[&self.audience]);
        validation.validate_nbf = true;
        // The second takes the leeway back for `exp`.
        (validation.leeway, validation.reject_tokens_expiring_in_less_than) =
            (CLOCK_SKEW, CLOCK_SKEW);

        let mut failure = ErrorKind::InvalidSignature;
        for key in self.keys.candidates(header).await? {
            match jsonwebtoken::decode::<Claims>(token, &key, &validation) {
                Ok(token) if token.claims.sub.is_empty() => failure = ErrorKind::InvalidSubject,
                Ok(token) => return Ok(self.agent(&token.claims.sub, app)),
                Err(error) if *error.kind() == ErrorKind::InvalidSignature => {}
                Err(error) => failure = error.into_kind(),
            }
        }
        Err(untimely(&failure).unwrap_or_else(|| match failure {
            ErrorKind::InvalidSignature => unauthenticated(
                "the token is not signed by a key of the identity provider; sign in again",
            ),
            _ => unauthenticated(format!(
                "the token needs the claims `iss` {}, `aud` {}, `sub` and `exp`",
                quoted(&self.issuer),
                quoted(&self.audience)
            )),
        }))
    }

    fn agent(&self, subject: &str, app: &App) -> Agent {
        let name = || format!("{}#{subject}", self.issuer);
        let id = parse_uuid(subject)
            .unwrap_or_else(|| Uuid::new_v5(&Uuid::NAMESPACE_URL, name().as_bytes()));
        let agent_type = self.agent_type.as_ref().or(app.model().agent_types.first());
        Agent::new(agent_type.cloned().unwrap_or_default(), id)
    }
}

impl fmt::Debug for IdentityProvider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IdentityProvider").field("issuer", &self.issuer).finish_non_exhaustive()
    }
}
