//! Reading a GraphQL request from a query string or a body.

use axum::{
    body::{Body, HttpBody},
    http::{Method, StatusCode, request::Parts},
};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde_json::{Map, Value as Json};

use super::{json, media, refusal::Refusal};
use crate::{
    error::{Error, Result},
    graphql::{document::cache::Source, rounded::RoundedNumbers, service::Request},
    limits::Limits,
};

pub(super) async fn read(parts: &Parts, body: Body, limits: &Limits) -> Result<Request, Refusal> {
    let mut rounded = RoundedNumbers::default();
    if parts.method == Method::GET {
        let query = parts.uri.query().unwrap_or_default();
        return Ok(from_parameters(from_query_string(query, limits, &mut rounded)?, rounded)?);
    }
    let Some(declared) = media::json_encoding(&parts.headers) else {
        let error = Error::bad_input(
            "the body must be JSON, in a known charset; send `Content-Type: application/json`",
        );
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, error));
    };
    let bytes = receive(body, limits).await?;
    // A byte-order mark goes before the header.
    let (text, encoding, has_errors) = declared.decode(&bytes);
    if has_errors {
        let message =
            format!("the body is not {}; send it as UTF-8, or name its `charset`", encoding.name());
        return Err(Error::bad_input(message).into());
    }
    match json::parse(&text, "the body", 1, limits, &mut rounded)? {
        Json::Object(parameters) => Ok(from_parameters(parameters, rounded)?),
        _ => {
            Err(Error::bad_input("the body must be one JSON object, such as {\"query\": \"…\"}")
                .into())
        }
    }
}

async fn receive(body: Body, limits: &Limits) -> Result<axum::body::Bytes, Refusal> {
    let most = limits.max_body_bytes;
    let too_large = || {
        Refusal::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            Error::limit_exceeded(format!("the body is over {most} bytes; send it in parts")),
        )
    };
    if body.size_hint().lower() > most as u64 {
        return Err(too_large());
    }
    match tokio::time::timeout(limits.timeout, Limited::new(body, most).collect()).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(_)) => Err(Error::bad_input("the body broke off; send the request again").into()),
        Err(_) => Err(Refusal::new(
            StatusCode::REQUEST_TIMEOUT,
            Error::limit_exceeded(
                "the body did not arrive within the time limit; send it faster, or in parts",
            ),
        )),
    }
}

fn from_query_string(
    query: &str,
    limits: &Limits,
    rounded: &mut RoundedNumbers,
) -> Result<Map<String, Json>> {
    let given = form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty());
    given
        .map(|(name, value)| match &*name {
            "variables" | "extensions" => Ok((
                name.to_string(),
                json::parse(&value, &format!("`{name}`"), 0, limits, rounded)?,
            )),
            _ => Ok((name.into_owned(), value.into())),
        })
        .collect()
}

pub(super) fn from_parameters(
    mut parameters: Map<String, Json>,
    rounded: RoundedNumbers,
) -> Result<Request> {
    let mut take = |name: &str| parameters.swap_remove(name).unwrap_or_default();
    let query = take("query");
    let operation_name = match take("operationName") {
        Json::Null => None,
        Json::String(name) => Some(name).filter(|name| !name.is_empty()),
        _ => return Err(Error::bad_input("`operationName` must be a string, or null")),
    };
    let mut object = |name: &str| match take(name) {
        Json::Null => Ok(Map::new()),
        Json::Object(entries) => Ok(entries),
        _ => Err(Error::bad_input(format!("`{name}` must be an object, or null"))),
    };
    let source = source(query, &object("extensions")?)?;
    Ok(Request { source, operation_name, variables: object("variables")?, rounded })
}

fn source(query: Json, extensions: &Map<String, Json>) -> Result<Source> {
    let persisted = extensions.get("persistedQuery");
    let hash = persisted
        .filter(|given| given["version"] == 1)
        .and_then(|given| given["sha256Hash"].as_str());
    match (query, hash.map(str::to_ascii_lowercase)) {
        (Json::String(text), None) => Ok(Source::Text(text)),
        (Json::String(text), Some(hash)) => Ok(Source::Persisted { hash, text: Some(text) }),
        (Json::Null, Some(hash)) => Ok(Source::Persisted { hash, text: None }),
        (Json::Null, None) if persisted.is_some() => Err(Error::bad_input(
            "`persistedQuery` needs `version` 1 and a `sha256Hash`; give those, or send `query`",
        )),
        _ => Err(Error::bad_input("the request needs `query`: a GraphQL document, as a string")),
    }
}
