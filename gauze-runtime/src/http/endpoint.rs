//! One realm's GraphQL route.

use std::{panic::AssertUnwindSafe, sync::Arc};

use axum::{
    body::Body,
    extract::Request,
    http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header, request::Parts},
    response::{IntoResponse, IntoResponseParts, Response},
};
use futures_util::FutureExt;

use super::{
    events,
    media::{MediaType, accepts_event_stream},
    refusal::Refusal,
    request,
    telemetry::{Metrics, REQUEST_ID, RequestLog},
};
use crate::{
    error::{Code, Error, Result},
    graphql::{
        response::{GraphqlError, Response as GraphqlResponse},
        service::{Prepared, Service},
    },
    limits::Limits,
    realm::RealmKind,
};

/// What differs between the realms: who may call, and how a request is run.
pub(super) trait Handler: Send + Sync + 'static {
    type Caller: Send;

    /// Is asked before the body is read.
    fn admit(
        &self,
        request: &Parts,
        log: &mut RequestLog,
    ) -> impl Future<Output = Result<Self::Caller, Refusal>> + Send;

    fn execute(
        &self,
        admitted: (&Parts, Self::Caller),
        service: &Service,
        prepared: &Prepared,
        log: &mut RequestLog,
    ) -> impl Future<Output = Result<GraphqlResponse, Refusal>> + Send;
}

pub(super) struct Endpoint<H> {
    pub realm: RealmKind,
    pub limits: Limits,
    pub service: Service,
    pub handler: H,
    pub metrics: Option<Arc<Metrics>>,
}

/// Tells nginx to pass each event on at once.
const ACCEL_BUFFERING: HeaderName = HeaderName::from_static("x-accel-buffering");

enum Answer {
    Whole(StatusCode, GraphqlResponse),
    Events(Body),
}

/// For a route that has no subscriptions.
#[cfg(any(feature = "accounts", not(feature = "live")))]
pub(super) async fn answer<H: Handler>(
    axum::extract::State(endpoint): axum::extract::State<Arc<Endpoint<H>>>,
    request: Request,
) -> Response {
    endpoint.answer(request, |_, _| Err(Error::internal("a subscription passed validation"))).await
}

impl<H: Handler> Endpoint<H> {
    /// `subscribe` gives the events of a subscription.
    pub async fn answer(
        &self,
        request: Request,
        subscribe: impl FnOnce((Parts, H::Caller), Prepared) -> Result<Body>,
    ) -> Response {
        let mut log = self.start_log(request.headers());
        let Some(media_type) = MediaType::negotiate(request.headers()) else {
            let error = Error::bad_input(
                "accept `application/graphql-response+json`, `application/json` or `text/event-stream`",
            );
            return refuse(Refusal::new(StatusCode::NOT_ACCEPTABLE, error), MediaType::Json, log);
        };
        let answer = self.try_answer(request, media_type, subscribe, &mut log);
        match catch_panic(answer).await {
            Ok(Answer::Whole(status, answer)) => {
                log.set_outcome(answer.code);
                let body = match media_type {
                    MediaType::EventStream => events::next_and_complete(&answer),
                    MediaType::Json | MediaType::GraphQlResponse => answer.body,
                };
                (status, headers(media_type, &log), body).into_response()
            }
            Ok(Answer::Events(body)) => {
                log.set_outcome(None);
                let headers = headers(MediaType::EventStream, &log);
                (headers, [(ACCEL_BUFFERING, "no")], body).into_response()
            }
            Err(refusal) => refuse(refusal, media_type, log),
        }
    }

    pub fn start_log(&self, headers: &HeaderMap) -> RequestLog {
        RequestLog::start(self.realm, headers, self.metrics.clone())
    }

    async fn try_answer(
        &self,
        request: Request,
        media_type: MediaType,
        subscribe: impl FnOnce((Parts, H::Caller), Prepared) -> Result<Body>,
        log: &mut RequestLog,
    ) -> Result<Answer, Refusal> {
        let (parts, body) = request.into_parts();
        if !matches!(parts.method, Method::GET | Method::POST) {
            return Err(Refusal::wrong_method(
                "GET, POST",
                "send GraphQL by POST, or a query by GET",
            ));
        }
        let caller = self.handler.admit(&parts, log).await?;
        let prepared = match request::read(&parts, body, &self.limits).await {
            Ok(request) => self.service.prepare(request).await,
            // The request is well formed, so this is refused as a document past a limit is.
            Err(Refusal { status: StatusCode::BAD_REQUEST, error, .. })
                if error.code() == Code::LimitExceeded =>
            {
                Err(vec![error.into()])
            }
            Err(refusal) => return Err(refusal),
        };
        let not_run = |problems: &[GraphqlError]| {
            let refusal = GraphqlResponse::refusal(problems);
            // On any other status, some Apollo clients give persisted queries up.
            let is_miss = refusal.code == Some(Code::PersistedQueryNotFound);
            let status = if is_miss { StatusCode::OK } else { media_type.status_of_refusal() };
            Answer::Whole(status, refusal)
        };
        let prepared = match prepared {
            Ok(prepared) => prepared,
            Err(problems) => return Ok(not_run(&problems)),
        };
        log.operation = prepared.name().cloned();
        if prepared.is_mutation() && parts.method != Method::POST {
            return Err(Refusal::wrong_method("POST", "send a mutation by POST"));
        }
        if prepared.is_subscription() {
            let events = match accepts_event_stream(&parts.headers) {
                true => subscribe((parts, caller), prepared),
                false => Err(Error::new(
                    Code::ValidationFailed,
                    "a subscription has many results; send it over a WebSocket, or with `Accept: text/event-stream`",
                )),
            };
            return Ok(events.map_or_else(|error| not_run(&[error.into()]), Answer::Events));
        }
        let response =
            self.handler.execute((&parts, caller), &self.service, &prepared, log).await?;
        Ok(Answer::Whole(StatusCode::OK, response))
    }
}

/// For work that may call the app's own code.
pub(super) async fn catch_panic<T, E: From<Error>>(
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let outcome = AssertUnwindSafe(work).catch_unwind().await;
    outcome.unwrap_or_else(|_| Err(Error::internal("a request panicked").into()))
}

pub(super) fn refuse(refusal: Refusal, media_type: MediaType, mut log: RequestLog) -> Response {
    let Refusal { status, error, header } = refusal;
    // A client of event streams reads no events from a response with such a status.
    let media_type =
        if media_type == MediaType::EventStream { MediaType::Json } else { media_type };
    log.set_outcome(Some(error.code()));
    let body = GraphqlResponse::refusal(&[error.into()]).body;
    let mut response = (status, headers(media_type, &log), body).into_response();
    response.headers_mut().extend(header.map(|header| *header));
    response
}

/// A cache must never give one agent's answer to another.
fn headers(media_type: MediaType, log: &RequestLog) -> impl IntoResponseParts {
    let fixed = [
        (header::CONTENT_TYPE, media_type.header()),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (fixed.map(|(name, value)| (name, HeaderValue::from_static(value))), [(REQUEST_ID, &log.id)])
}
