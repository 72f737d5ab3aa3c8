//! The callers of the system realm and of the database realm.

use axum::http::request::Parts;
use futures_util::future::BoxFuture;

use super::{
    endpoint::Handler,
    rate_limit::RateLimit,
    refusal::Refusal,
    telemetry::RequestLog,
    token::{self, Verifier},
};
use crate::{
    agent::Agent,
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

    async fn admit(&self, request: &Parts, log: &mut RequestLog<'_>) -> Result<Realm, Refusal> {
        if let SignIn::Trusted = self.sign_in {
            self.verifier.verify(token::bearer(&request.headers)?.ok_or_else(token::missing)?)?;
            return Ok(self.gauze.trusted());
        }
        let agent = self.agent(request, log).await?;
        let realm =
            agent.map_or_else(|| self.gauze.anonymous(), |agent| self.gauze.as_agent(agent));
        realm.check_caller()?;
        log.agent = realm.agent().cloned();
        self.rate_limit.iter().try_for_each(|limit| limit.admit(&log.agent))?;
        Ok(realm)
    }

    async fn execute(
        &self,
        (_, realm): (&Parts, Realm),
        service: &Service,
        prepared: &Prepared,
        log: &mut RequestLog<'_>,
    ) -> Result<Response, Refusal> {
        let context = log.start_work(self.gauze.app().limits().timeout);
        Ok(execute(service, prepared, realm, &context).await)
    }
}

impl Agents {
    #[cfg_attr(not(feature = "accounts"), expect(unused_variables))]
    async fn agent(&self, request: &Parts, log: &mut RequestLog<'_>) -> Result<Option<Agent>> {
        if let SignIn::Own(identify) = &self.sign_in {
            return identify(request.clone()).await;
        }
        let Some(token) = token::bearer(&request.headers)? else { return Ok(None) };
        // Every JWT has a dot, and no session's token does.
        #[cfg(feature = "accounts")]
        if !token.contains('.')
            && let Ok(accounts) = self.gauze.accounts()
        {
            let context = log.start_work(self.gauze.app().limits().timeout);
            return context.run(accounts.authenticate(token)).await.map(Some);
        }
        #[cfg(feature = "jwks")]
        if let SignIn::Provider(provider) = &self.sign_in
            && let Some(algorithm) = super::provider::IdentityProvider::foreign_algorithm(token)
        {
            return provider.verify(token, &algorithm, self.gauze.app()).await.map(Some);
        }
        self.verifier.verify(token)?.agent().map(Some)
    }
}
