//! What can go wrong: in an operation, and before an app is up.

use std::{fmt, time::Duration};

/// The outcome of an operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kind of an [`Error`]. GraphQL clients find it in `extensions.code`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Code {
    /// The document is not GraphQL.
    ParseFailed,
    /// The document does not fit the schema.
    ValidationFailed,
    /// A value is wrong.
    BadInput,
    /// The caller has not shown who it is.
    Unauthenticated,
    /// The agent may not do this.
    Forbidden,
    /// An id or a unique value is taken.
    Conflict,
    /// The request is past one of the [`Limits`](crate::Limits).
    LimitExceeded,
    /// The database is busy or away. Try again.
    Unavailable,
    /// A fault of the server, whose cause is in its log.
    Internal,
    /// The request gave only the hash of a document that the server does not have. Send the text too.
    PersistedQueryNotFound,
}

impl Code {
    /// The code as clients see it, such as `BAD_INPUT`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::ParseFailed => "GRAPHQL_PARSE_FAILED",
            Self::ValidationFailed => "GRAPHQL_VALIDATION_FAILED",
            Self::BadInput => "BAD_INPUT",
            Self::Unauthenticated => "UNAUTHENTICATED",
            Self::Forbidden => "FORBIDDEN",
            Self::Conflict => "CONFLICT",
            Self::LimitExceeded => "LIMIT_EXCEEDED",
            Self::Unavailable => "UNAVAILABLE",
            Self::Internal => "INTERNAL",
            Self::PersistedQueryNotFound => "PERSISTED_QUERY_NOT_FOUND",
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Why an operation was refused or failed. The message is fit to show to the caller.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    code: Code,
    message: String,
    field: Option<String>,
    index: Option<usize>,
    /// In seconds.
    retry_after: Option<u32>,
    consequence: Consequence,
}

/// What an error means for the request that it happened in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Consequence {
    /// Its field fails, and with it a mutation.
    FailsField,
    /// A query goes no further either.
    EndsRequest,
    /// The same request may well succeed at once.
    Retryable,
    /// It may succeed if it waits longer for a lock.
    RetryableWithLongerWait,
}

impl Error {
    /// An error for a hook or a resolver to refuse with. The caller sees `message`.
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            field: None,
            index: None,
            retry_after: None,
            consequence: Consequence::FailsField,
        }
    }

    /// Names the one field that is at fault.
    #[must_use]
    pub fn with_field(mut self, field: impl Into<String>) -> Self {
        self.field = Some(field.into());
        self
    }

    /// The kind of error.
    pub fn code(&self) -> Code {
        self.code
    }

    /// The field at fault, if there is just one.
    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    /// In a `create_many` or an `upsert`, the position of the item at fault, from 0.
    pub fn index(&self) -> Option<usize> {
        self.index
    }

    /// How long to wait before trying again, if the caller has tried too often.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after.map(|seconds| Duration::from_secs(seconds.into()))
    }

    pub(crate) fn too_often(problem: &str, wait: Duration) -> Self {
        let seconds = (wait.as_secs_f64().ceil() as u32).max(1);
        let message = format!("{problem}; try again in {seconds} s");
        Self { retry_after: Some(seconds), ..Self::limit_exceeded(message) }
    }

    pub(crate) fn at_index(self, index: usize) -> Self {
        Self { index: Some(index), ..self }
    }

    pub(crate) fn with_remark(self, remark: &str) -> Self {
        Self { message: format!("{}. {remark}", self.message), ..self }
    }

    pub(crate) fn bad_input(message: impl Into<String>) -> Self {
        Self::new(Code::BadInput, message)
    }

    /// `problem` completes a sentence that starts with the field's name.
    pub(crate) fn bad_field(field: &str, problem: impl fmt::Display) -> Self {
        Self::bad_input(format!("`{field}` {problem}")).with_field(field)
    }

    pub(crate) fn forbidden(message: impl Into<String>) -> Self {
        Self::new(Code::Forbidden, message)
    }

    pub(crate) fn limit_exceeded(message: impl Into<String>) -> Self {
        Self::new(Code::LimitExceeded, message)
    }

    /// A limit on the request as a whole: its rows, its size or its time.
    pub(crate) fn request_limit(message: impl Into<String>) -> Self {
        Self { consequence: Consequence::EndsRequest, ..Self::limit_exceeded(message) }
    }

    pub(crate) fn deadlock() -> Self {
        let message = "another transaction was in the way, and nothing was kept; try again";
        Self { consequence: Consequence::Retryable, ..Self::new(Code::Unavailable, message) }
    }

    pub(crate) fn lock_timeout() -> Self {
        Self { consequence: Consequence::RetryableWithLongerWait, ..Self::deadlock() }
    }

    pub(crate) fn consequence(&self) -> Consequence {
        self.consequence
    }

    /// Logs the cause, which may hold SQL, and keeps it from the caller.
    pub(crate) fn internal(cause: impl fmt::Display) -> Self {
        tracing::error!(cause = ?cause.to_string(), "internal error");
        Self::new(Code::Internal, "the server failed; its log has the cause")
    }
}

/// Why an app could not be put together, connected or served.
///
/// It reads as one line, or as a compiler's report when the declarations have mistakes.
#[derive(Clone, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(String);

impl SetupError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

/// As `Display`, so that `?` in `main` and `unwrap` print a report that can be read.
impl fmt::Debug for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
