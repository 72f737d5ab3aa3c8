//! The routes: GraphQL over HTTP for each realm, and a health check.

mod json;
mod media;
mod request;
mod token;

use std::{fmt, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use axum::{
    Router,
    extract::{Request, State},
    http::{HeaderName, HeaderValue, Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
    routing::{any, get},
};
use futures_util::{FutureExt, future::BoxFuture};

pub use self::token::Secret;
use self::{media::MediaType, token::Verifier};
use crate::{
    Agent, Code, Error, Gauze, Realm, RealmKind, Result, SetupError,
    graphql::{self, Service},
    store::Watch,
};

type Identify = Box<dyn Fn(Parts) -> BoxFuture<'static, Result<Option<Agent>>> + Send + Sync>;

/// Builds the axum [`Router`] that serves an app: `/system/graphql`, `/health` and, if asked for,
/// `/database/graphql`.
#[must_use = "call `into_router` to get the routes"]
pub struct Routes {
    gauze: Gauze,
    secret: Secret,
    database_secret: Option<Secret>,
    identify: Option<Identify>,
}

impl Routes {
    /// `secret` is the system realm's. It checks tokens and signs cursors, so all servers of one
    /// app need the same.
    pub fn new(gauze: Gauze, secret: Secret) -> Self {
        Self { gauze, secret, database_secret: None, identify: None }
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
    /// [`Code::Unauthenticated`]. The request's extensions hold whatever your middleware put there.
    pub fn identify<F>(mut self, identify: impl Fn(Parts) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Option<Agent>>> + Send + 'static,
    {
        self.identify = Some(Box::new(move |parts| Box::pin(identify(parts))));
        self
    }

    /// The routes, to serve as they are or to nest in a router of your own.
    pub fn into_router<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        let endpoint = |realm: RealmKind, secret: &Secret, identify| {
            let service = Service::new(self.gauze.app(), realm, secret.cursor_key());
            any(answer).with_state(Arc::new(Endpoint {
                gauze: self.gauze.clone(),
                realm,
                service,
                verifier: secret.verifier(realm),
                identify,
            }))
        };
        let router = Router::new()
            .route("/health", get(health).with_state(self.gauze.clone()))
            .route("/system/graphql", endpoint(RealmKind::System, &self.secret, self.identify));
        match &self.database_secret {
            Some(secret) => {
                router.route("/database/graphql", endpoint(RealmKind::Database, secret, None))
            }
            None => router,
        }
    }
}

impl fmt::Debug for Routes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Routes").field("gauze", &self.gauze).finish_non_exhaustive()
    }
}

async fn health(State(gauze): State<Gauze>) -> (StatusCode, &'static str) {
    const PATIENCE: Duration = Duration::from_secs(2);
    match tokio::time::timeout(PATIENCE, gauze.ping()).await {
        Ok(Ok(())) => (StatusCode::OK, "ok\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "the database does not answer\n"),
    }
}

struct Endpoint {
    gauze: Gauze,
    realm: RealmKind,
    service: Service,
    verifier: Verifier,
    identify: Option<Identify>,
}

/// A request that is turned away before its document is looked at.
struct Refusal {
    status: StatusCode,
    error: Error,
    header: Option<(HeaderName, &'static str)>,
}

impl Refusal {
    fn new(status: StatusCode, error: Error) -> Self {
        Self { status, error, header: None }
    }

    fn wrong_method(allowed: &'static str, message: &str) -> Self {
        Self {
            header: Some((header::ALLOW, allowed)),
            ..Self::new(StatusCode::METHOD_NOT_ALLOWED, Error::bad_input(message))
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error.code() {
            Code::Unauthenticated => StatusCode::UNAUTHORIZED,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Code::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_REQUEST,
        };
        Self {
            status,
            error,
            header: (status == StatusCode::UNAUTHORIZED)
                .then_some((header::WWW_AUTHENTICATE, "Bearer")),
        }
    }
}

async fn answer(State(endpoint): State<Arc<Endpoint>>, request: Request) -> Response {
    let accepted = MediaType::negotiate(request.headers());
    let media_type = accepted.unwrap_or(MediaType::Json);
    let outcome = match accepted {
        Some(_) => AssertUnwindSafe(endpoint.answer(request, media_type))
            .catch_unwind()
            .await
            .unwrap_or_else(|_| Err(Error::internal("a request panicked").into())),
        None => Err(Refusal::new(
            StatusCode::NOT_ACCEPTABLE,
            Error::bad_input("accept `application/graphql-response+json` or `application/json`"),
        )),
    };
    let (status, body, extra) = match outcome {
        Ok((status, response)) => (status, response.body, None),
        Err(Refusal { status, error, header }) => {
            (status, graphql::Response::refusal(&[error.into()]).body, header)
        }
    };
    // A cache must never give one agent's answer to another.
    let headers = [
        (header::CONTENT_TYPE, media_type.header()),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let mut response = (status, headers, body).into_response();
    response
        .headers_mut()
        .extend(extra.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

impl Endpoint {
    async fn answer(
        &self,
        request: Request,
        media_type: MediaType,
    ) -> Result<(StatusCode, graphql::Response), Refusal> {
        let (parts, body) = request.into_parts();
        if !matches!(parts.method, Method::GET | Method::POST) {
            return Err(Refusal::wrong_method(
                "GET, POST",
                "send GraphQL by POST, or a query by GET",
            ));
        }
        let realm = self.realm(&parts).await?;
        let limits = self.gauze.app().limits();
        let prepared = match request::read(&parts, body, limits).await {
            Ok(request) => self.service.prepare(request).await,
            // The request is well formed, so this is refused as a document past a limit is.
            Err(Refusal { status: StatusCode::BAD_REQUEST, error, .. })
                if error.code() == Code::LimitExceeded =>
            {
                Err(vec![error.into()])
            }
            Err(refusal) => return Err(refusal),
        };
        let watch = Watch::start(limits.timeout);
        match prepared {
            Ok(prepared) if prepared.is_mutation() && parts.method != Method::POST => {
                Err(Refusal::wrong_method("POST", "send a mutation by POST"))
            }
            Ok(prepared) => {
                Ok((StatusCode::OK, self.service.execute(&prepared, realm, &watch).await))
            }
            Err(problems) => {
                Ok((media_type.status_of_refusal(), graphql::Response::refusal(&problems)))
            }
        }
    }

    async fn realm(&self, parts: &Parts) -> Result<Realm> {
        let agent = match (self.realm, &self.identify) {
            (RealmKind::Database, _) => {
                let token = token::bearer(&parts.headers)?.ok_or_else(token::missing)?;
                return self.verifier.verify(token).map(|_| self.gauze.trusted());
            }
            (_, Some(identify)) => identify(parts.clone()).await?,
            (_, None) => token::bearer(&parts.headers)?
                .map(|token| self.verifier.verify(token)?.agent())
                .transpose()?,
        };
        let realm =
            agent.map_or_else(|| self.gauze.anonymous(), |agent| self.gauze.as_agent(agent));
        realm.check_caller()?;
        Ok(realm)
    }
}
