//! Tokens of an outside identity provider.

mod keys;

use std::{fmt, time::Duration};

use axum::http::Uri;
use gauze_model::{parse_uuid, quoted};
use jsonwebtoken::{AlgorithmFamily, Validation, errors::ErrorKind};
use serde_json::Value as Json;
use uuid::Uuid;

use self::keys::KeySet;
use super::token::{check_not_before, decode_with_any, expired, unauthenticated, unverified_part};
use crate::{
    agent::Agent,
    app::App,
    error::{Error, Result, SetupError},
    json::Verbatim,
};

/// How far ahead of ours the provider's clock may be.
const CLOCK_SKEW: Duration = Duration::from_secs(60);

/// An outside identity provider, whose RSA, ECDSA and Ed25519 tokens the system realm takes beside
/// its own. Give it to [`Routes::identity_provider`](crate::Routes::identity_provider).
///
/// An agent's id is the token's `sub` if that is a UUID, or else the version 5 UUID, in the URL
/// namespace, of `<iss>#<sub>`.
pub struct IdentityProvider {
    keys: KeySet,
    issuer: String,
    audience: String,
    audience_claim: String,
    agent_type: Option<String>,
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
            audience_claim: "aud".to_owned(),
            agent_type: None,
        })
    }

    /// The claim that must hold the audience, such as `client_id` or `azp`. Default: `aud`.
    #[must_use]
    pub fn audience_claim(self, claim: impl Into<String>) -> Self {
        Self { audience_claim: claim.into(), ..self }
    }

    /// The type of its agents. Default: the app's first.
    #[must_use]
    pub fn agent_type(self, agent_type: impl Into<String>) -> Self {
        Self { agent_type: Some(agent_type.into()), ..self }
    }

    pub(crate) fn check(&self, app: &App) -> Result<(), SetupError> {
        self.agent_type.as_ref().map_or(Ok(()), |agent_type| app.check_agent_type(agent_type))
    }

    /// The algorithm that the token names, unless it is that of the realm's own tokens.
    pub(super) fn foreign_algorithm(token: &str) -> Option<String> {
        let header = unverified_part(token, 0)?;
        header["alg"].as_str().filter(|name| *name != "HS256").map(str::to_owned)
    }

    /// Of the header, only `kid` and `alg` are used, and only to choose among the provider's keys.
    pub(super) async fn verify(&self, token: &str, algorithm: &str, app: &App) -> Result<Agent> {
        let header = jsonwebtoken::decode_header(token).ok();
        let Some(header) = header.filter(|header| header.alg.family() != AlgorithmFamily::Hmac)
        else {
            return Err(unauthenticated(format!(
                "the token is signed by {}, or has a malformed header; have the identity provider sign by RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384 or EdDSA",
                quoted(algorithm)
            )));
        };
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss", "sub"]);
        validation.set_issuer(&[&self.issuer]);
        (validation.validate_aud, validation.leeway) = (false, 0);

        let keys = self.keys.candidates(&header).await?;
        let failure = match decode_with_any(token, &keys, &validation) {
            Ok(Verbatim(claims)) => return Ok(self.agent(self.subject(&claims)?, app)),
            Err(failure) => failure,
        };
        Err(match failure {
            ErrorKind::ExpiredSignature => expired(),
            ErrorKind::InvalidSignature => unauthenticated(format!(
                "the token is not signed by a key that the identity provider publishes for {algorithm}; sign in again"
            )),
            _ => self.wrong_claims(),
        })
    }

    /// Checks the claims that jsonwebtoken does not.
    fn subject<'a>(&self, claims: &'a Json) -> Result<&'a str> {
        let nbf = Some(&claims["nbf"]).filter(|nbf| !nbf.is_null());
        let nbf = nbf.map(|nbf| nbf.as_f64().ok_or_else(|| self.wrong_claims())).transpose()?;
        check_not_before(nbf, CLOCK_SKEW)?;
        let is_for_us = match &claims[&self.audience_claim] {
            Json::Array(audiences) => audiences.iter().any(|audience| *audience == self.audience),
            audience => *audience == self.audience,
        };
        let subject = claims["sub"].as_str().filter(|subject| is_for_us && !subject.is_empty());
        subject.ok_or_else(|| self.wrong_claims())
    }

    fn wrong_claims(&self) -> Error {
        unauthenticated(format!(
            "the token needs the claims `iss` {}, `{}` {}, `sub` and `exp`",
            quoted(&self.issuer),
            self.audience_claim,
            quoted(&self.audience)
        ))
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
