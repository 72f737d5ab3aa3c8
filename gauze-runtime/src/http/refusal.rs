//! Answers with a status of their own.

use axum::http::{HeaderName, HeaderValue, StatusCode, header};

use crate::error::{Code, Error};

/// A request that is turned away before its document is looked at.
pub(super) struct Refusal {
    pub status: StatusCode,
    pub error: Error,
    pub header: Option<Box<(HeaderName, HeaderValue)>>,
}

impl Refusal {
    pub fn new(status: StatusCode, error: Error) -> Self {
        Self { status, error, header: None }
    }

    pub fn wrong_method(allowed: &'static str, message: &str) -> Self {
        Self {
            header: Some(Box::new((header::ALLOW, HeaderValue::from_static(allowed)))),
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
                .then(|| Box::new((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")))),
        }
    }
}
