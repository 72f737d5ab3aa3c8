//! One realm's GraphQL route.

use std::{panic::AssertUnwindSafe, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use futures_util::FutureExt;

use super::{
    media::MediaType,
    refusal::Refusal,
    request,
    telemetry::{Metrics, REQUEST_ID, RequestLog},
};
use crate::{
    error::{Code, Error, Result},
    graphql::{
        response::Response as GraphqlResponse,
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
        log: &mut RequestLog<'_>,
    ) -> impl Future<Output = Result<Self::Caller, Refusal>> + Send;

    fn execute(
        &self,
        admitted: (&Parts, Self::Caller),
        service: &Service,
        prepared: &Prepared,
        log: &mut RequestLog<'_>,
    ) -> impl Future<Output = Result<GraphqlResponse, Refusal>> + Send;
}

pub(super) struct Endpoint<H> {
    pub realm: RealmKind,
    pub limits: Limits,
    pub service: Service,
    pub handler: H,
    pub metrics: Option<Arc<Metrics>>,
}

pub(super) async fn answer<H: Handler>(
    State(endpoint): State<Arc<Endpoint<H>>>,
    request: Request,
) -> Response {
    let mut log = RequestLog::start(endpoint.realm, request.headers(), endpoint.metrics.as_deref());
    let accepted = MediaType::negotiate(request.headers());
    let media_type = accepted.unwrap_or(MediaType::Json);
    let outcome = match accepted {
        Some(_) => AssertUnwindSafe(endpoint.answer(request, media_type, &mut log))
            .catch_unwind()
            .await
            .unwrap_or_else(|_| Err(Error::internal("a request panicked").into())),
        None => Err(Refusal::new(
            StatusCode::NOT_ACCEPTABLE,
            Error::bad_input("accept `application/graphql-response+json` or `application/json`"),
        )),
    };
    let (status, answer, extra) = match outcome {
        Ok((status, answer)) => (status, answer, None),
        Err(Refusal { status, error, header }) => {
            (status, GraphqlResponse::refusal(&[error.into()]), header)
        }
    };
    log.code = answer.code.map_or("OK", Code::as_str);
    // A cache must never give one agent's answer to another.
    let headers = [
        (header::CONTENT_TYPE, media_type.header()),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let mut response = (status, headers, [(REQUEST_ID, &log.id)], answer.body).into_response();
    response.headers_mut().extend(extra.map(|header| *header));
    response
}

impl<H: Handler> Endpoint<H> {
    async fn answer(
        &self,
        request: Request,
        media_type: MediaType,
        log: &mut RequestLog<'_>,
    ) -> Result<(StatusCode, GraphqlResponse), Refusal> {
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
        let prepared = match prepared {
            Ok(prepared) => prepared,
            Err(problems) => {
                let refusal = GraphqlResponse::refusal(&problems);
                // On any other status, some Apollo clients give persisted queries up.
                let is_miss = refusal.code == Some(Code::PersistedQueryNotFound);
                let status = if is_miss { StatusCode::OK } else { media_type.status_of_refusal() };
                return Ok((status, refusal));
            }
        };
        log.operation = prepared.name().cloned();
        if prepared.is_mutation() && parts.method != Method::POST {
            return Err(Refusal::wrong_method("POST", "send a mutation by POST"));
        }
        let response =
            self.handler.execute((&parts, caller), &self.service, &prepared, log).await?;
        Ok((StatusCode::OK, response))
    }
}
