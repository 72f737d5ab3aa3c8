//! Content negotiation, as the GraphQL over HTTP specification has it.

use axum::http::{HeaderMap, StatusCode, header};
use encoding_rs::{Encoding, UTF_8};
use mime::Mime;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MediaType {
    Json,
    GraphQlResponse,
    /// Server-sent events, as in the distinct-connections mode of `graphql-sse`.
    EventStream,
}

impl MediaType {
    /// The JSON type that the client wants most; of equals, the first. An event stream is only for
    /// a client that takes no JSON, and `None` for one that takes neither.
    pub fn negotiate(headers: &HeaderMap) -> Option<Self> {
        let ranges = ranges(headers);
        if ranges.is_empty() {
            return Some(Self::Json);
        }
        let offer = |(range, quality): &(Mime, f32)| {
            let media_type = match range.essence_str() {
                "application/graphql-response+json" => Self::GraphQlResponse,
                "application/json" | "application/*" | "*/*" => Self::Json,
                _ => return None,
            };
            (*quality > 0.0).then_some((*quality, media_type))
        };
        let json =
            ranges.iter().rev().filter_map(offer).max_by(|left, right| left.0.total_cmp(&right.0));
        json.map(|(_, media_type)| media_type)
            .or_else(|| accepts_event_stream(headers).then_some(Self::EventStream))
    }

    pub fn header(self) -> &'static str {
        match self {
            Self::Json => "application/json; charset=utf-8",
            Self::GraphQlResponse => "application/graphql-response+json; charset=utf-8",
            Self::EventStream => "text/event-stream; charset=utf-8",
        }
    }

    /// Clients of plain JSON cannot tell our 400 from a proxy's, so they get 200.
    pub fn status_of_refusal(self) -> StatusCode {
        match self {
            Self::Json | Self::EventStream => StatusCode::OK,
            Self::GraphQlResponse => StatusCode::BAD_REQUEST,
        }
    }
}

/// Whether the client names that type itself. `*/*` is not enough, as such a client waits for the end.
pub(super) fn accepts_event_stream(headers: &HeaderMap) -> bool {
    let is_stream = |range: &Mime| range.essence_str() == mime::TEXT_EVENT_STREAM;
    ranges(headers).iter().any(|(range, quality)| is_stream(range) && *quality > 0.0)
}

/// The ranges of `Accept`, each with its quality.
fn ranges(headers: &HeaderMap) -> Vec<(Mime, f32)> {
    let values = headers.get_all(header::ACCEPT).into_iter().filter_map(|it| it.to_str().ok());
    let with_quality = |range: Mime| {
        let quality = range.get_param("q").and_then(|quality| quality.as_str().parse().ok());
        (range, quality.unwrap_or(1.0))
    };
    let ranges = values.flat_map(|value| value.split(','));
    ranges.filter_map(|range| range.trim().parse().ok()).map(with_quality).collect()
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
