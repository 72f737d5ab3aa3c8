//! The callers of the system realm and of the database realm.

use std::sync::Arc;

use axum::http::request::Parts;
use futures_util::future::BoxFuture;

use super::{
    endpoint::Handler,
    rate_limit::RateLimit,
    refusal::Refusal,
    telemetry::{RequestLog, Work},
    token::{self, Verifier},
};
use crate::{
    agent::Agent,
    db::request::RequestContext,
    error::Result,
    graphql::{
        execute::execute,
        response::Response,
        service::{Prepared, Service},
    },
    instance::Gauze,
    realm::Realm,
};

type Identify = Box<dyn Fn(Parts) -> BoxFuture<'static, Result<Option<Agent>>> + Send + Sync>;

/// How a realm finds out who is calling.
#[derive(Default)]
pub(super) enum SignIn {
    /// Tokens that are signed with the realm's secret, and those of sessions.
    #[default]
    Tokens,
    /// Tokens, a provider's too.
    #[cfg(feature = "jwks")]
    Provider(super::provider::IdentityProvider),
    Own(Identify),
    /// The database realm's tokens, which name no agent.
    Trusted,
}

pub(super) struct Agents {
    pub gauze: Gauze,
    pub verifier: Verifier,
    pub sign_in: SignIn,
    /// Anonymous callers count as one, since nothing tells them apart.
    pub rate_limit: Option<RateLimit<Option<Agent>>>,
}

impl Handler for Agents {
    type Caller = Realm;

    async fn admit(&self, request: &Parts, log: &mut RequestLog) -> Result<Realm, Refusal> {
        self.admit_for(Check::Request, request, log).await
    }

    async fn execute(
        &self,
        (_, realm): (&Parts, Realm),
        service: &Service,
        prepared: &Prepared,
        log: &mut RequestLog,
    ) -> Result<Response, Refusal> {
        let context =
            log.start_work(self.gauze.app().limits().timeout, Work::of(service, prepared));
        Ok(execute(service, prepared, realm, &context).await)
    }
}

/// Why a caller's credentials are checked.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "live"), expect(dead_code))]
pub(super) enum Check {
    Request,
    /// For an operation that comes over a WebSocket.
    Message,
    /// To go on with a connection that is open. This alone does not prolong a session.
    Connection,
}

impl Agents {
    pub async fn admit_for(
        &self,
        check: Check,
        request: &Parts,
        log: &mut RequestLog,
    ) -> Result<Realm, Refusal> {
        let timeout = self.gauze.app().limits().timeout;
        let realm = self.realm(request, check, || log.start_work(timeout, Work::OnlyReads)).await?;
        log.agent = realm.agent().cloned();
        self.rate_limit.iter().try_for_each(|limit| limit.admit(&log.agent))?;
        Ok(realm)
    }

    /// The caller's handle. `start_work` is called if that takes the database.
    pub async fn realm(
        &self,
        request: &Parts,
        check: Check,
        start_work: impl FnOnce() -> Arc<RequestContext>,
    ) -> Result<Realm> {
        if let SignIn::Own(identify) = &self.sign_in {
            return self.realm_of(identify(request.clone()).await?);
        }
        let token = token::bearer(&request.headers)?;
        let realm = match (token, &self.sign_in) {
            (_, SignIn::Trusted) => {
                self.verifier.verify(token.ok_or_else(token::missing)?)?;
                self.gauze.trusted()
            }
            (Some(token), _) => self.realm_of(Some(self.agent(token, check, start_work).await?))?,
            (None, _) => self.realm_of(None)?,
        };
        token.filter(|_| check != Check::Request).map_or(Ok(()), token::check_exact_expiry)?;
        Ok(realm)
    }

    pub fn takes_tokens(&self) -> bool {
        !matches!(self.sign_in, SignIn::Own(_))
    }

    /// Whether the caller is known by a session, and so stays the same for as long as the database does.
    #[cfg(feature = "live")]
    pub fn has_session(&self, request: &Parts) -> bool {
        let token = token::bearer(&request.headers).ok().flatten();
        self.takes_tokens() && token.is_some_and(|token| !token::is_jwt(token))
    }

    fn realm_of(&self, agent: Option<Agent>) -> Result<Realm> {
        let realm =
            agent.map_or_else(|| self.gauze.anonymous(), |agent| self.gauze.as_agent(agent));
        realm.check_caller().map(|()| realm)
    }

    #[cfg_attr(not(feature = "accounts"), expect(unused_variables))]
    async fn agent(
        &self,
        token: &str,
        check: Check,
        start_work: impl FnOnce() -> Arc<RequestContext>,
    ) -> Result<Agent> {
        #[cfg(feature = "accounts")]
        if !token::is_jwt(token)
            && let Ok(accounts) = self.gauze.accounts()
        {
            return match check {
                Check::Request | Check::Message => {
                    start_work().run(accounts.authenticate(token)).await
                }
                Check::Connection => start_work().run(accounts.look_up(token)).await,
            };
        }
        #[cfg(feature = "jwks")]
        if let SignIn::Provider(provider) = &self.sign_in
            && let Some(algorithm) = super::provider::IdentityProvider::foreign_algorithm(token)
        {
            return provider.verify(token, &algorithm, self.gauze.app()).await;
        }
        self.verifier.verify(token)?.agent()
    }
}
