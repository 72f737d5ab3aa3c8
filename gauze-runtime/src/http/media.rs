//! Content negotiation, as the GraphQL over HTTP specification has it.

use axum::http::{HeaderMap, StatusCode, header};
use encoding_rs::{Encoding, UTF_8};
use mime::Mime;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MediaType {
    Json,
    GraphQlResponse,
}

impl MediaType {
    /// The type that the client wants most; of equals, the first. `None` if it takes neither.
    pub fn negotiate(headers: &HeaderMap) -> Option<Self> {
        let values =
            headers.get_all(header::ACCEPT).into_iter().filter_map(|value| value.to_str().ok());
        let ranges: Vec<Mime> = values
            .flat_map(|value| value.split(','))
            .filter_map(|range| range.trim().parse().ok())
            .collect();
        if ranges.is_empty() {
            return Some(Self::Json);
        }
        let offer = |range: &Mime| {
            let quality: f32 = range
                .get_param("q")
                .and_then(|quality| quality.as_str().parse().ok())
                .unwrap_or(1.0);
            let media_type = match range.essence_str() {
                "application/graphql-response+json" => Self::GraphQlResponse,
                "application/json" | "application/*" | "*/*" => Self::Json,
                _ => return None,
            };
            (quality > 0.0).then_some((quality, media_type))
        };
        ranges
            .iter()
            .rev()
            .filter_map(offer)
            .max_by(|left, right| left.0.total_cmp(&right.0))
            .map(|(_, media_type)| media_type)
    }

    pub fn header(self) -> &'static str {
        match self {
            Self::Json => "application/json; charset=utf-8",
            Self::GraphQlResponse => "application/graphql-response+json; charset=utf-8",
        }
    }

    /// Clients of plain JSON cannot tell our 400 from a proxy's, so they get 200.
    pub fn status_of_refusal(self) -> StatusCode {
        match self {
            Self::Json => StatusCode::OK,
            Self::GraphQlResponse => StatusCode::BAD_REQUEST,
        }
    }
}

/// The encoding of a body that is declared as JSON. No HTML form can send that, which rules out
/// cross-site posts.
pub(super) fn json_encoding(headers: &HeaderMap) -> Option<&'static Encoding> {
    let declared: Mime = headers.get(header::CONTENT_TYPE)?.to_str().ok()?.parse().ok()?;
    if declared.essence_str() != mime::APPLICATION_JSON {
        return None;
    }
    match declared.get_param(mime::CHARSET) {
        // Clients that say ASCII send UTF-8, which is the same where they are right.
        Some(charset) if !charset.as_str().eq_ignore_ascii_case("us-ascii") => {
            Encoding::for_label_no_replacement(charset.as_str().as_bytes())
        }
        _ => Some(UTF_8),
    }
}
