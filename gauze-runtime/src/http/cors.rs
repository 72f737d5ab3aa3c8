//! Letting pages of other origins call the API.

use std::time::Duration;

use axum::http::{HeaderValue, Method, Uri, header};
use gauze_model::quoted;
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

use super::telemetry::REQUEST_ID;
use crate::error::SetupError;

/// The origins whose pages may call.
#[derive(Clone)]
pub(super) enum Origins {
    Any,
    Listed(Vec<HeaderValue>),
}

impl Origins {
    pub fn parse(origins: &[String]) -> Result<Self, SetupError> {
        if origins.iter().any(|origin| origin == "*") {
            return Ok(Self::Any);
        }
        origins.iter().map(|text| origin(text)).collect::<Result<_, _>>().map(Self::Listed)
    }

    #[cfg(feature = "live")]
    pub fn allows(&self, origin: &HeaderValue) -> bool {
        match self {
            Self::Any => true,
            Self::Listed(origins) => origins.contains(origin),
        }
    }

    /// Cookies are never allowed, so a page can do only what a token that it holds can.
    pub fn layer(&self) -> CorsLayer {
        let allowed = match self {
            Self::Any => AllowOrigin::any(),
            Self::Listed(origins) => AllowOrigin::list(origins.clone()),
        };
        CorsLayer::new()
            .allow_origin(allowed)
            .allow_methods([Method::GET, Method::POST])
            // `*` would not cover `Authorization`.
            .allow_headers(AllowHeaders::mirror_request())
            .expose_headers([REQUEST_ID, header::RETRY_AFTER])
            .max_age(Duration::from_secs(3600))
    }
}

/// As a browser spells it: in lower case, and with no slash at its end.
fn origin(text: &str) -> Result<HeaderValue, SetupError> {
    let spelled = text.trim().trim_end_matches('/').to_ascii_lowercase();
    let is_origin = |url: Uri| {
        let parts = url.scheme_str().zip(url.authority());
        parts.is_some_and(|(scheme, host)| {
            format!("{scheme}://{host}") == spelled && !spelled.contains(['*', '@'])
        })
    };
    HeaderValue::from_str(&spelled)
        .ok()
        .filter(|_| spelled.parse().is_ok_and(is_origin))
        .ok_or_else(|| {
            SetupError::new(format!(
                "{} is not an origin; give one such as https://app.example.com, or `*` for all",
                quoted(text)
            ))
        })
}
