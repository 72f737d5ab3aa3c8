//! The routes: GraphQL over HTTP for each realm, and a health check.

mod agents;
pub(crate) mod console;
mod cors;
mod endpoint;
#[cfg(feature = "accounts")]
mod environment;
mod events;
mod json;
#[cfg(feature = "live")]
mod live;
mod media;
#[cfg(feature = "jwks")]
pub(crate) mod provider;
#[cfg(any(feature = "accounts", feature = "live"))]
mod proxies;
mod rate_limit;
mod refusal;
mod request;
mod telemetry;
pub(crate) mod token;

use std::{fmt, num::NonZeroU32, sync::Arc, time::Duration};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, request::Parts},
    routing::{MethodRouter, any, get},
};
use governor::Quota;
use tower_http::{
    CompressionLevel,
    compression::{
        CompressionLayer, Predicate,
        predicate::{NotForContentType, SizeAbove},
    },
};

#[cfg(feature = "accounts")]
use self::environment::Visitors;
#[cfg(feature = "live")]
use self::live::client::LiveEndpoint;
#[cfg(feature = "jwks")]
use self::provider::IdentityProvider;
#[cfg(any(feature = "accounts", feature = "live"))]
use self::proxies::TrustedProxies;
use self::{
    agents::{Agents, SignIn},
    cors::Origins,
    endpoint::{Endpoint, Handler},
    rate_limit::RateLimit,
    telemetry::{DATABASE_TIMEOUT, Metrics},
    token::Secret,
};
use crate::{
    agent::Agent,
    error::{Result, SetupError},
    instance::Gauze,
    realm::RealmKind,
};

/// A smaller answer fits in about one packet anyway.
const MIN_COMPRESSED_BYTES: u16 = 1024;

/// Builds the axum [`Router`] that serves an app: `/system/graphql`, `/health`, for an app with
/// accounts `/environment/graphql` and, if asked for, `/database/graphql` and the console.
///
/// The limits on sign-ins and on anonymous subscriptions go by the client's address. So serve the router with
/// [`into_make_service_with_connect_info::<SocketAddr>`](Router::into_make_service_with_connect_info).
#[must_use = "call `into_router` to get the routes"]
pub struct Routes {
    gauze: Gauze,
    secret: Secret,
    database_secret: Option<Secret>,
    sign_in: SignIn,
    cors: Option<Origins>,
    rate_limit: Option<Quota>,
    #[cfg(any(feature = "accounts", feature = "live"))]
    proxies: TrustedProxies,
    metrics: Option<Arc<Metrics>>,
    has_console: bool,
}

impl Routes {
    /// `secret` is the system realm's. It checks tokens and signs cursors, so all servers of one
    /// app need the same.
    pub fn new(gauze: Gauze, secret: Secret) -> Self {
        Self {
            gauze,
            secret,
            database_secret: None,
            sign_in: SignIn::default(),
            cors: None,
            rate_limit: None,
            #[cfg(any(feature = "accounts", feature = "live"))]
            proxies: TrustedProxies::default(),
            metrics: None,
            has_console: false,
        }
    }

    /// Also serves the database realm, which checks no access, to tokens signed with this secret.
    ///
    /// # Errors
    /// If it is the system realm's secret.
    pub fn trusted_realm(mut self, secret: Secret) -> Result<Self, SetupError> {
        secret.check_differs_from(&self.secret)?;
        self.database_secret = Some(secret);
        Ok(self)
    }

    /// Finds the system realm's agent your own way, such as by a login cookie. Tokens are then not
    /// taken there.
    ///
    /// `None` is an anonymous caller. An error refuses the request, with status 401 if its code is
    /// [`Unauthenticated`](crate::Code::Unauthenticated). The request's extensions hold whatever your middleware put there.
    ///
    /// For a WebSocket or an event stream it is asked again and again about the request that opened it.
    /// Your middleware is not, so look the login up here, or a subscription outlives it. A WebSocket
    /// from a page of another origin comes without cookies and extensions.
    pub fn identify<F>(mut self, identify: impl Fn(Parts) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Option<Agent>>> + Send + 'static,
    {
        self.sign_in = SignIn::Own(Box::new(move |parts| Box::pin(identify(parts))));
        self
    }

    /// Has the system realm take this provider's tokens too. It replaces an earlier [`identify`](Self::identify).
    ///
    /// # Errors
    /// If its agent type is not one of the app's.
    #[cfg(feature = "jwks")]
    pub fn identity_provider(mut self, provider: IdentityProvider) -> Result<Self, SetupError> {
        provider.check(self.gauze.app())?;
        self.sign_in = SignIn::Provider(provider);
        Ok(self)
    }

    /// Lets pages of these origins, such as `https://app.example.com`, call the system realm with a
    /// token, and the environment realm. `*` is every origin.
    ///
    /// # Errors
    /// If one is not an origin.
    pub fn cors_origins(
        mut self,
        origins: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, SetupError> {
        let origins: Vec<String> = origins.into_iter().map(Into::into).collect();
        self.cors = (!origins.is_empty()).then(|| Origins::parse(&origins)).transpose()?;
        Ok(self)
    }

    /// Lets each agent send so many requests in each `period`, all at once if it likes. The next
    /// gets status 429 and a `Retry-After`. Default: no limit.
    ///
    /// Each server counts by itself, anonymous callers count as one, and the database realm has no limit.
    /// The environment realm has the same limit for each client address.
    ///
    /// # Errors
    /// If the period is zero, or longer than a week.
    pub fn rate_limit(
        mut self,
        requests: NonZeroU32,
        period: Duration,
    ) -> Result<Self, SetupError> {
        self.rate_limit = Some(rate_limit::quota(requests, period)?);
        Ok(self)
    }

    /// Believes the `X-Forwarded-For` of these proxies, each an address or a range such as
    /// `10.0.0.0/8`. Without it, all clients of a proxy share its limits on sign-ins, and on
    /// anonymous subscriptions.
    ///
    /// # Errors
    /// If one is neither.
    #[cfg(any(feature = "accounts", feature = "live"))]
    pub fn trusted_proxies(
        mut self,
        networks: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, SetupError> {
        self.proxies = TrustedProxies::parse(networks)?;
        Ok(self)
    }

    /// Whether to serve Prometheus metrics at `/metrics`, to anyone who can reach it. Default: no.
    pub fn metrics(mut self, is_served: bool) -> Self {
        self.metrics = is_served.then(|| Arc::new(Metrics::new()));
        self
    }

    /// Whether to serve the console at `/console`, and GraphiQL at `/graphiql`. Default: no.
    ///
    /// Both are ordinary clients of the system realm. With [`identify`](Self::identify), they act as
    /// whomever the browser is signed in as.
    pub fn console(mut self, is_served: bool) -> Self {
        self.has_console = is_served;
        self
    }

    /// The routes, to serve as they are or to nest in a router of your own.
    pub fn into_router<S: Clone + Send + Sync + 'static>(mut self) -> Router<S> {
        let sign_in = std::mem::take(&mut self.sign_in);
        let system = self.for_agents(RealmKind::System, &self.secret, sign_in, self.rate_limit);
        let mut router = Router::new()
            .route("/health", get(health).with_state(self.gauze.clone()))
            .route("/system/graphql", self.with_cors(system));
        if let Some(secret) = &self.database_secret {
            let database = self.for_agents(RealmKind::Database, secret, SignIn::Trusted, None);
            router = router.route("/database/graphql", database);
        }
        #[cfg(feature = "accounts")]
        if let Some(environment) = self.environment() {
            router = router.route("/environment/graphql", self.with_cors(environment));
        }
        if self.has_console {
            router = router.merge(console::routes());
        }
        if let Some(metrics) = self.metrics {
            router =
                router.route("/metrics", get(Metrics::answer).with_state((metrics, self.gauze)));
        }
        router
    }

    fn for_agents<S: Clone + Send + Sync + 'static>(
        &self,
        realm: RealmKind,
        secret: &Secret,
        sign_in: SignIn,
        quota: Option<Quota>,
    ) -> MethodRouter<S> {
        let agents = Agents {
            gauze: self.gauze.clone(),
            verifier: secret.verifier(realm),
            sign_in,
            rate_limit: quota.map(RateLimit::new),
        };
        // With a cookie, another site could send requests and learn from the answers' sizes.
        let may_have_cookies = !agents.takes_tokens();
        let endpoint = self.endpoint(realm, secret, agents);
        #[cfg(feature = "live")]
        let route = any(live::answer).with_state(Arc::new(LiveEndpoint {
            endpoint,
            origins: self.cors.clone().filter(|_| realm == RealmKind::System),
            proxies: self.proxies.clone(),
        }));
        #[cfg(not(feature = "live"))]
        let route = any(endpoint::answer).with_state(Arc::new(endpoint));
        if may_have_cookies { route } else { compressed(route) }
    }

    /// `None` if the app has no accounts.
    #[cfg(feature = "accounts")]
    fn environment<S: Clone + Send + Sync + 'static>(&self) -> Option<MethodRouter<S>> {
        let visitors = Visitors {
            gauze: self.gauze.clone(),
            accounts: self.gauze.accounts().ok()?,
            proxies: self.proxies.clone(),
            rate_limit: self.rate_limit.map(RateLimit::new),
        };
        let mail = &self.gauze.app().mail;
        if !mail.has_transport() {
            tracing::warn!("mail is {}; to send it, call `App::with_mail`", mail.destination());
        }
        let endpoint = self.endpoint(RealmKind::Environment, &self.secret, visitors);
        Some(compressed(any(endpoint::answer).with_state(Arc::new(endpoint))))
    }

    fn endpoint<H: Handler>(&self, realm: RealmKind, secret: &Secret, handler: H) -> Endpoint<H> {
        Endpoint {
            realm,
            limits: self.gauze.app().limits().clone(),
            service: self.gauze.app().graphql(realm, secret.cursor_key()),
            handler,
            metrics: self.metrics.clone(),
        }
    }

    fn with_cors<S: Clone + 'static>(&self, route: MethodRouter<S>) -> MethodRouter<S> {
        self.cors.iter().map(Origins::layer).fold(route, MethodRouter::layer)
    }
}

impl fmt::Debug for Routes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Routes").field("gauze", &self.gauze).finish_non_exhaustive()
    }
}

pub(crate) fn compressed<S: Clone + 'static>(route: MethodRouter<S>) -> MethodRouter<S> {
    let compression = CompressionLayer::new().quality(CompressionLevel::Fastest);
    // A compressor would hold events back.
    let is_worth_it = SizeAbove::new(MIN_COMPRESSED_BYTES.into()).and(NotForContentType::SSE);
    route.layer(compression.compress_when(is_worth_it))
}

async fn health(State(gauze): State<Gauze>) -> (StatusCode, &'static str) {
    match tokio::time::timeout(DATABASE_TIMEOUT, gauze.is_writable()).await {
        Ok(Ok(true)) => (StatusCode::OK, "ok\n"),
        Ok(Ok(false)) => (StatusCode::SERVICE_UNAVAILABLE, "the database takes no writes\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "the database does not answer\n"),
    }
}
