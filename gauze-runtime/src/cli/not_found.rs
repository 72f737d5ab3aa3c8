//! The answer to a path that the server does not serve.

use axum::{
    http::{StatusCode, Uri, header},
    response::{IntoResponse, Response},
};

use super::secrets::DATABASE_VARIABLE;
use crate::{error::Error, graphql::response::Response as GraphqlResponse};

/// Why a route of the server's own is missing.
fn why_unserved(path: &str) -> Option<String> {
    Some(match path {
        "/environment/graphql" => {
            "this app has no accounts; declare `[app.accounts]`, or use a token at /system/graphql"
                .to_owned()
        }
        "/database/graphql" => format!("the database realm is not served; set {DATABASE_VARIABLE}"),
        "/metrics" => "metrics are not served; start the server with --metrics".to_owned(),
        _ if path.trim_end_matches('/').ends_with("/graphql") => {
            "there is no GraphQL at this path; send it to /system/graphql".to_owned()
        }
        _ => return None,
    })
}

pub(super) fn is_meant_for_api(path: &str) -> bool {
    why_unserved(path).is_some()
}

/// In the form of a GraphQL error, which is what a client at the wrong path can show.
pub(super) async fn answer(uri: Uri) -> Response {
    let message = why_unserved(uri.path())
        .unwrap_or_else(|| "nothing is at this path; the API is at /system/graphql".to_owned());
    let body = GraphqlResponse::refusal(&[Error::bad_input(message).into()]).body;
    (StatusCode::NOT_FOUND, [(header::CONTENT_TYPE, "application/json")], body).into_response()
}
