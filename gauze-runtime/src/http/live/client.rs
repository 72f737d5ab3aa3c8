//! A caller whose connection stays open: its subscriptions, and the checks that it is still who it was.

use std::{future::ready, sync::Arc, time::Duration};

use axum::http::{HeaderValue, Request, header::AUTHORIZATION, request::Parts};
use futures_util::{StreamExt, stream::BoxStream};
use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;
use uuid::Uuid;

use crate::{
    db::{request::RequestContext, session::Subscriber},
    error::{Code, Error, Result},
    graphql::{execute::execute, response::Response, service::Prepared},
    http::{
        agents::{Agents, Check},
        cors::Origins,
        endpoint::{Endpoint, catch_panic},
        proxies::TrustedProxies,
        refusal::Refusal,
        telemetry::{REQUEST_ID, RequestLog},
        token::unauthenticated,
    },
    limits::Limits,
    live::{
        permits::Load,
        query::{Delivery, LiveQuery, Run},
        quota::{Allowance, Owner},
        scheduler::Scheduler,
    },
    realm::{Realm, RealmKind},
};

/// Each result of a subscription. An error is the end of its caller's credentials.
pub(super) type Results = BoxStream<'static, Delivery<Result<Response>>>;

/// A route that has subscriptions.
pub(in crate::http) struct LiveEndpoint {
    pub endpoint: Endpoint<Agents>,
    pub origins: Option<Origins>,
    pub proxies: TrustedProxies,
}

impl LiveEndpoint {
    pub(super) fn limits(&self) -> &Limits {
        &self.endpoint.limits
    }

    pub(super) fn scheduler(&self) -> &Arc<Scheduler> {
        self.endpoint.handler.gauze.scheduler()
    }

    /// How often an idle connection is written to. Proxies tend to close one after 30 or 60 seconds.
    pub(super) fn keep_alive(&self) -> Duration {
        (self.limits().timeout / 2).clamp(Duration::from_secs(1), Duration::from_secs(12))
    }

    pub(super) async fn authenticate(&self, request: &Parts) -> Result<Realm> {
        let realm = self.endpoint.handler.realm(request, Check::Connection, || self.start_work());
        catch_panic(realm).await
    }

    fn start_work(&self) -> Arc<RequestContext> {
        RequestContext::start(Uuid::now_v7().to_string(), self.limits().timeout, None)
    }
}

pub(super) struct Client {
    pub live: Arc<LiveEndpoint>,
    /// The request that opened the connection, with the credentials.
    pub request: Parts,
    pub realm: Realm,
    owner: Owner,
}

impl Client {
    pub fn new(live: Arc<LiveEndpoint>, request: Parts, realm: Realm) -> Arc<Self> {
        let owner = match (realm.agent(), realm.kind()) {
            (Some(agent), _) => Owner::Agent(agent.clone()),
            (None, RealmKind::Database) => Owner::Trusted,
            (None, _) => Owner::Anonymous(live.proxies.client_of(&request).into()),
        };
        let request =
            if live.endpoint.handler.takes_tokens() { token_and_id(&request) } else { request };
        Arc::new(Self { live, request, realm, owner })
    }

    /// For an operation that the client sends, which counts as a request.
    pub async fn admit(&self, log: &mut RequestLog) -> Result<(), Refusal> {
        let agents = &self.live.endpoint.handler;
        let realm = catch_panic(agents.admit_for(Check::Message, &self.request, log)).await?;
        Ok(self.check_is_same(&realm)?)
    }

    pub async fn verify(&self) -> Result<()> {
        self.check_is_same(&self.live.authenticate(&self.request).await?)
    }

    fn check_is_same(&self, now: &Realm) -> Result<()> {
        match now.agent() == self.realm.agent() {
            true => Ok(()),
            false => Err(unauthenticated("the connection's sign-in has ended; connect again")),
        }
    }

    /// Gives an error within one refresh of the end of the credentials.
    pub fn end_of_credentials(self: &Arc<Self>) -> BoxStream<'static, Error> {
        let (client, has_session) =
            (Arc::clone(self), self.live.endpoint.handler.has_session(&self.request));
        let load = if has_session { Load::SessionCheck } else { Load::Nothing };
        let check = move |_| {
            let client = Arc::clone(&client);
            async move {
                match client.verify().await {
                    Err(error) if error.code() == Code::Unavailable => Run::Unavailable,
                    result => Run::Done {
                        fingerprint: result.is_ok(),
                        result,
                        is_repeatable: has_session,
                    },
                }
            }
        };
        let checks = LiveQuery::new(self.live.scheduler(), load, check).results();
        checks.filter_map(|check| ready(check.result.err())).boxed()
    }

    /// `window` is as in [`LiveQuery::within`].
    pub fn subscribe(
        self: &Arc<Self>,
        prepared: Prepared,
        window: Option<Arc<Semaphore>>,
    ) -> Result<(Allowance, Results)> {
        let scheduler = self.live.scheduler();
        let allowance =
            scheduler.quota.take(&self.owner, prepared.text_bytes(), self.live.limits())?;
        let subscription = Arc::new((Arc::clone(self), prepared));
        let run = move |subscriber| {
            let subscription = Arc::clone(&subscription);
            async move { subscription.0.run(&subscription.1, subscriber).await }
        };
        Ok((
            allowance,
            LiveQuery::new(scheduler, Load::Query(self.owner.clone()), run)
                .within(window)
                .results(),
        ))
    }

    async fn run(
        &self,
        prepared: &Prepared,
        subscriber: Arc<dyn Subscriber>,
    ) -> Run<Result<Response>, Option<[u8; 32]>> {
        let Endpoint { service, metrics, .. } = &self.live.endpoint;
        metrics.iter().for_each(|metrics| _ = metrics.subscription_runs.inc());
        let realm = self.realm.for_run(subscriber);
        let response = execute(service, prepared, realm, &self.live.start_work()).await;
        if response.is_unavailable {
            return Run::Unavailable;
        }
        // After the query, so that no result is from after the end of the credentials.
        match self.verify().await {
            Ok(()) => Run::Done {
                fingerprint: Some(Sha256::digest(&response.body).into()),
                is_repeatable: response.code.is_none(),
                result: Ok(response),
            },
            Err(error) if error.code() == Code::Unavailable => Run::Unavailable,
            Err(error) => Run::Done { result: Err(error), fingerprint: None, is_repeatable: false },
        }
    }
}

/// A copy of the two headers that are still needed. The originals would keep the buffer that they were
/// read into, which is a third of an idle connection's memory.
fn token_and_id(request: &Parts) -> Parts {
    let (mut copy, ()) = Request::new(()).into_parts();
    for name in [AUTHORIZATION, REQUEST_ID] {
        let values = request.headers.get_all(&name).into_iter();
        for value in values.filter_map(|value| HeaderValue::from_bytes(value.as_bytes()).ok()) {
            copy.headers.append(&name, value);
        }
    }
    copy
}
