//! How much one request may ask for.

use std::time::Duration;

use crate::error::{Error, SetupError};

/// The bounds on a request. Past one, the answer is [`LIMIT_EXCEEDED`](crate::Code::LimitExceeded).
///
/// ```
/// let mut limits = gauze::Limits::default();
/// limits.max_limit = 5_000;
/// let app = gauze::App::builder().build()?.with_limits(limits)?;
/// # Ok::<(), gauze::SetupError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The rows that a read returns when it gives no `limit`. Default: 16.
    pub default_limit: usize,
    /// The largest `limit`, the most rows that an update or delete without one may match, and the most
    /// items of a `create_many` or an upsert. Default: 1,024.
    pub max_limit: usize,
    /// The size of a request's body. Default: 8 MiB.
    pub max_body_bytes: usize,
    /// The nesting of brackets in a document, or in variables. Default: 64, and at most 100.
    pub max_nesting: usize,
    /// The depth of selections. Default: 32, and at most 64.
    pub max_depth: usize,
    /// The fields and spreads of a document, after fragments are expanded. Default: 10,000.
    pub max_fields: usize,
    /// The items in one list. Default: 100,000.
    pub max_list_items: usize,
    /// The values in a document, after fragments are expanded, or in its variables. Each takes far
    /// more memory than its text. Default: 500,000.
    pub max_values: usize,
    /// The rows that one request returns or touches; an operation counts as one at least.
    /// Default: 100,000.
    pub max_rows: usize,
    /// The size of a response's body. Default: 128 MiB.
    pub max_response_bytes: usize,
    /// The time for one request. Its SQL is cancelled too. Default: 30 s.
    pub timeout: Duration,
    /// The subscriptions of one WebSocket. Default: 100.
    pub max_subscriptions_per_connection: usize,
    /// The subscriptions of one agent or, for anonymous callers, of one client address. Default: 1,000.
    pub max_subscriptions_per_agent: usize,
    /// The subscriptions of the server. Default: 10,000.
    pub max_subscriptions: usize,
    /// How long a new WebSocket may take to send `connection_init`. Default: 10 s.
    pub connection_init_timeout: Duration,
    /// How soon a live query shows a change that no server told it of, such as an expiry. Default: 10 s.
    pub live_refresh: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            default_limit: 16,
            max_limit: 1024,
            max_body_bytes: 8 << 20,
            max_nesting: 64,
            max_depth: 32,
            max_fields: 10_000,
            max_list_items: 100_000,
            max_values: 500_000,
            max_rows: 100_000,
            max_response_bytes: 128 << 20,
            timeout: Duration::from_secs(30),
            max_subscriptions_per_connection: 100,
            max_subscriptions_per_agent: 1000,
            max_subscriptions: 10_000,
            connection_init_timeout: Duration::from_secs(10),
            live_refresh: Duration::from_secs(10),
        }
    }
}

impl Limits {
    pub(crate) fn too_many_rows(&self) -> Error {
        let most = self.max_rows;
        Error::request_limit(format!(
            "the request returns or touches more than {most} rows; lower its limits, or split it"
        ))
    }

    pub(crate) fn check_list(&self, items: usize) -> Result<(), Error> {
        if items > self.max_list_items { Err(self.list_too_long()) } else { Ok(()) }
    }

    pub(crate) fn list_too_long(&self) -> Error {
        Error::limit_exceeded(format!(
            "a list has more than {} items; send it in parts",
            self.max_list_items
        ))
    }

    pub(crate) fn check_values(&self, values: usize) -> Result<(), Error> {
        let most = self.max_values;
        if values > most {
            return Err(Error::limit_exceeded(format!(
                "the document or its variables hold more than {most} values in all; send them in parts"
            )));
        }
        Ok(())
    }

    pub(crate) fn nested_too_deep(&self) -> Error {
        Error::limit_exceeded(format!(
            "brackets nest more than {} deep; flatten the document or its variables",
            self.max_nesting
        ))
    }

    pub(crate) fn check(&self) -> Result<(), SetupError> {
        // GraphQL's `Int` and PostgreSQL's `statement_timeout` both end here.
        const INT: usize = i32::MAX as usize;
        let milliseconds = |time: Duration| usize::try_from(time.as_millis()).unwrap_or(usize::MAX);
        // Nesting and depth are walked by recursion, so their ceilings protect the stack.
        let ranges = [
            ("max_limit", self.max_limit, INT),
            ("default_limit", self.default_limit, self.max_limit),
            ("max_body_bytes", self.max_body_bytes, INT),
            ("max_nesting", self.max_nesting, 100),
            ("max_depth", self.max_depth, 64),
            ("max_fields", self.max_fields, INT),
            ("max_list_items", self.max_list_items, INT),
            ("max_values", self.max_values, INT),
            ("max_rows", self.max_rows, INT),
            ("max_response_bytes", self.max_response_bytes, INT),
            ("timeout, in milliseconds,", milliseconds(self.timeout), INT),
            ("max_subscriptions_per_connection", self.max_subscriptions_per_connection, INT),
            ("max_subscriptions_per_agent", self.max_subscriptions_per_agent, INT),
            ("max_subscriptions", self.max_subscriptions, INT),
            (
                "connection_init_timeout, in milliseconds,",
                milliseconds(self.connection_init_timeout),
                INT,
            ),
            ("live_refresh, in milliseconds,", milliseconds(self.live_refresh), INT),
        ];
        match ranges.into_iter().find(|(_, value, most)| !(1..=*most).contains(value)) {
            Some((name, value, most)) => Err(SetupError::new(format!(
                "the limit {name} is {value}; set it from 1 to {most}"
            ))),
            None => Ok(()),
        }
    }
}
