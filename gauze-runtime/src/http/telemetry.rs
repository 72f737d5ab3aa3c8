//! What is kept of each request: one line in the log, and the metrics. Neither has values or tokens.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use async_graphql::Name;
use axum::{
    extract::State,
    http::{HeaderMap, HeaderName, header},
    response::IntoResponse,
};
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Registry, Unit},
};
use uuid::Uuid;

use crate::{
    agent::Agent,
    db::request::RequestContext,
    error::Code,
    graphql::service::{Prepared, Service},
    instance::Gauze,
    realm::RealmKind,
};

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// How long `/health` and `/metrics` wait for the database.
pub(super) const DATABASE_TIMEOUT: Duration = Duration::from_secs(2);

/// The most of a caller's own words, an id or an operation's name, that goes into the log.
const MAX_LOGGED_BYTES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Work {
    OnlyReads,
    MayWrite,
}

impl Work {
    pub fn of(service: &Service, prepared: &Prepared) -> Self {
        if service.only_reads(prepared) { Self::OnlyReads } else { Self::MayWrite }
    }
}

/// Is written when it is dropped, so a request whose client went away has its line too.
pub(super) struct RequestLog {
    pub id: String,
    pub agent: Option<Agent>,
    pub operation: Option<Name>,
    /// `OK`, or the code of the first error.
    code: &'static str,
    /// One for each part of its work.
    contexts: Vec<Arc<RequestContext>>,
    realm: RealmKind,
    start: Instant,
    metrics: Option<Arc<Metrics>>,
}

impl RequestLog {
    /// Keeps the id that a proxy has given the request, if it is a plain one.
    pub fn start(realm: RealmKind, headers: &HeaderMap, metrics: Option<Arc<Metrics>>) -> Self {
        let is_plain = |id: &&str| {
            (1..=MAX_LOGGED_BYTES).contains(&id.len())
                && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        let given = headers.get(REQUEST_ID).and_then(|id| id.to_str().ok()).filter(is_plain);
        let id = given.map_or_else(|| Uuid::now_v7().to_string(), str::to_owned);
        Self {
            id,
            agent: None,
            operation: None,
            contexts: Vec::new(),
            code: "ABANDONED",
            realm,
            start: Instant::now(),
            metrics,
        }
    }

    /// For a part of the request that has its own time limit, and whose statements the log counts.
    pub fn start_work(&mut self, timeout: Duration, work: Work) -> Arc<RequestContext> {
        let reads_as_of = (work == Work::OnlyReads).then_some(self.start);
        let context = RequestContext::start(self.id.clone(), timeout, reads_as_of);
        self.contexts.push(Arc::clone(&context));
        context
    }

    pub fn set_outcome(&mut self, error: Option<Code>) {
        self.code = error.map_or("OK", Code::as_str);
    }
}

impl Drop for RequestLog {
    fn drop(&mut self) {
        let (time, realm) = (self.start.elapsed(), self.realm.name());
        let statements: usize = self.contexts.iter().map(|context| context.statements()).sum();
        tracing::info!(
            target: "gauze::request",
            id = self.id,
            realm,
            agent_type = self.agent.as_ref().map(Agent::agent_type),
            agent_id = self.agent.as_ref().map(|agent| tracing::field::display(agent.id())),
            operation = self.operation.as_ref().map(|name| &name[..name.floor_char_boundary(MAX_LOGGED_BYTES)]),
            code = self.code,
            ms = time.as_micros() as f64 / 1000.0,
            statements,
        );
        if let Some(metrics) = &self.metrics {
            metrics.requests.get_or_create(&[("realm", realm), ("code", self.code)]).inc();
            metrics.statements.get_or_create(&[("realm", realm)]).inc_by(statements as u64);
            let on_replicas = self.contexts.iter().map(|it| it.replica_statements() as u64).sum();
            metrics.replica_statements.inc_by(on_replicas);
            metrics.times.get_or_create(&[("realm", realm)]).observe(time.as_secs_f64());
        }
    }
}

type Labels<const N: usize> = [(&'static str, &'static str); N];

pub(super) struct Metrics {
    registry: Registry,
    requests: Family<Labels<2>, Counter>,
    statements: Family<Labels<1>, Counter>,
    replica_statements: Counter,
    times: Family<Labels<1>, Histogram>,
    drift: Gauge,
    subscriptions: Gauge,
    pub subscription_runs: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("gauze"),
            requests: Family::default(),
            statements: Family::default(),
            replica_statements: Counter::default(),
            times: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.000_5, 2.0, 17))
            }),
            drift: Gauge::default(),
            subscriptions: Gauge::default(),
            subscription_runs: Counter::default(),
        };
        let registry = &mut metrics.registry;
        registry.register(
            "requests",
            "GraphQL requests, by the code of their first error",
            metrics.requests.clone(),
        );
        registry.register(
            "statements",
            "SQL statements that requests ran",
            metrics.statements.clone(),
        );
        registry.register(
            "replica_statements",
            "Those of them that a replica answered",
            metrics.replica_statements.clone(),
        );
        registry.register(
            "declarations_outdated",
            "1 if the database has been migrated to other declarations than this server's",
            metrics.drift.clone(),
        );
        registry.register(
            "subscriptions",
            "Subscriptions, as their limit counts them",
            metrics.subscriptions.clone(),
        );
        registry.register(
            "subscription_runs",
            "Runs of subscriptions' queries, whether or not the result had changed",
            metrics.subscription_runs.clone(),
        );
        registry.register_with_unit(
            "request_duration",
            "The time of a request",
            Unit::Seconds,
            metrics.times.clone(),
        );
        metrics
    }

    pub async fn answer(State((metrics, gauze)): State<(Arc<Self>, Gauze)>) -> impl IntoResponse {
        metrics.drift.set(gauze.has_drifted(DATABASE_TIMEOUT).await.into());
        #[cfg(feature = "live")]
        metrics.subscriptions.set(gauze.scheduler().quota.total().try_into().unwrap_or(i64::MAX));
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = encode(&mut text, &metrics.registry);
        (
            [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
            text,
        )
    }
}
