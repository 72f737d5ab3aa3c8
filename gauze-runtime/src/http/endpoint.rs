//! One realm's GraphQL route.

use std::{panic::AssertUnwindSafe, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use futures_util::{FutureExt, future::BoxFuture};

use super::{
    media::MediaType,
    rate_limit::RateLimit,
    refusal::Refusal,
    request,
    telemetry::{Metrics, REQUEST_ID, RequestLog},
    token::{self, Verifier},
};
use crate::{
    agent::Agent,
    db::request::RequestContext,
    error::{Code, Error, Result},
    graphql::{execute::execute, response::Response as GraphqlResponse, service::Service},
    instance::Gauze,
    realm::{Realm, RealmKind},
};

pub(super) type Identify =
    Box<dyn Fn(Parts) -> BoxFuture<'static, Result<Option<Agent>>> + Send + Sync>;

/// How the system realm finds its agent.
#[derive(Default)]
pub(super) enum SignIn {
    #[default]
    Tokens,
    /// Tokens, a provider's too.
    #[cfg(feature = "jwks")]
    Provider(super::provider::IdentityProvider),
    Own(Identify),
}

pub(super) struct Endpoint {
    pub gauze: Gauze,
    pub realm: RealmKind,
    pub service: Service,
    pub verifier: Verifier,
    pub sign_in: SignIn,
    pub rate_limit: Option<RateLimit>,
    pub metrics: Option<Arc<Metrics>>,
}

pub(super) async fn answer(State(endpoint): State<Arc<Endpoint>>, request: Request) -> Response {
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

impl Endpoint {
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
        let realm = self.realm(&parts).await?;
        log.agent = realm.agent().cloned();
        self.rate_limit.iter().try_for_each(|limit| limit.admit(realm.agent()))?;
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
        let context = log.context.insert(RequestContext::start(log.id.clone(), limits.timeout));
        Ok((StatusCode::OK, execute(&self.service, &prepared, realm, context).await))
    }

    async fn realm(&self, parts: &Parts) -> Result<Realm> {
        if self.realm == RealmKind::Database {
            let token = token::bearer(&parts.headers)?.ok_or_else(token::missing)?;
            return self.verifier.verify(token).map(|_| self.gauze.trusted());
        }
        let agent = self.agent(parts).await?;
        let realm =
            agent.map_or_else(|| self.gauze.anonymous(), |agent| self.gauze.as_agent(agent));
        realm.check_caller()?;
        Ok(realm)
    }

    async fn agent(&self, parts: &Parts) -> Result<Option<Agent>> {
        if let SignIn::Own(identify) = &self.sign_in {
            return identify(parts.clone()).await;
        }
        let Some(token) = token::bearer(&parts.headers)? else { return Ok(None) };
        #[cfg(feature = "jwks")]
        if let SignIn::Provider(provider) = &self.sign_in
            && let Some(algorithm) = super::provider::IdentityProvider::foreign_algorithm(token)
        {
            return provider.verify(token, &algorithm, self.gauze.app()).await.map(Some);
        }
        self.verifier.verify(token)?.agent().map(Some)
    }
}
