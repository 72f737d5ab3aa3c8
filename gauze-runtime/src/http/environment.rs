//! The callers of the environment realm, who need no token to start with.

use axum::http::request::Parts;

use super::{
    endpoint::Handler,
    proxies::TrustedProxies,
    rate_limit::RateLimit,
    refusal::Refusal,
    telemetry::{RequestLog, Work},
    token,
};
use crate::{
    accounts::handle::Accounts,
    client_address::ClientAddress,
    graphql::{
        execute::environment::{Visitor, execute, needs_session},
        response::Response,
        service::{Prepared, Service},
    },
    instance::Gauze,
};

pub(super) struct Visitors {
    pub gauze: Gauze,
    pub accounts: Accounts,
    pub proxies: TrustedProxies,
    pub rate_limit: Option<RateLimit<ClientAddress>>,
}

impl Handler for Visitors {
    type Caller = Accounts;

    async fn admit(&self, request: &Parts, _: &mut RequestLog) -> Result<Accounts, Refusal> {
        let client = self.proxies.client_of(request);
        self.rate_limit.iter().try_for_each(|limit| limit.admit(&client.into()))?;
        Ok(self.accounts.for_client(client))
    }

    async fn execute(
        &self,
        (request, accounts): (&Parts, Accounts),
        service: &Service,
        prepared: &Prepared,
        log: &mut RequestLog,
    ) -> Result<Response, Refusal> {
        let context = log.start_work(self.gauze.app().limits().timeout, Work::MayWrite);
        let mut signed_in = None;
        if needs_session(service, prepared) {
            let token = token::bearer(&request.headers)?.ok_or_else(token::missing)?;
            let account = context.run(accounts.account(token)).await?;
            log.agent = Some(account.agent.clone());
            signed_in = Some((token, account));
        }
        let visitor = Visitor { accounts: &accounts, signed_in };
        Ok(execute(service, prepared, &self.gauze.anonymous(), &visitor, &context).await)
    }
}
