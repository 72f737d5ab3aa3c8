//! The messages of `graphql-transport-ws`, and its reasons for closing.

use std::borrow::Cow;

use axum::http::HeaderValue;
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

use crate::{
    error::{Code, Error, Result},
    graphql::{
        response::{GraphqlError, Response},
        rounded::RoundedNumbers,
        service::Request,
    },
    http::{json, request::from_parameters, token::unauthenticated},
    limits::Limits,
};

pub(super) const PROTOCOL: &str = "graphql-transport-ws";
pub(super) const ACK: &str = r#"{"type":"connection_ack"}"#;
pub(super) const PONG: &str = r#"{"type":"pong"}"#;

/// Both are kept, the id for as long as its operation and the token as long as the connection.
const MAX_ID_BYTES: usize = 1024;
const MAX_AUTHORIZATION_BYTES: usize = 32 * 1024;

/// A client's message, without its payload.
pub(super) enum Incoming {
    ConnectionInit,
    Ping,
    Pong,
    Subscribe(String),
    Complete(String),
}

/// The end of a connection.
pub(super) struct Close {
    pub code: u16,
    pub reason: Cow<'static, str>,
}

impl Close {
    pub const STOPPING: Self = Self::new(1001, "the server is stopping; connect again");
    pub const SILENT: Self = Self::new(1001, "the client does not answer, or does not read");
    pub const BROKEN: Self = Self::new(1002, "the connection is closed, or a frame is not valid");
    pub const TOO_LARGE: Self =
        Self::new(1009, "a message is larger than a request's body may be; send it in parts");
    pub const BINARY: Self = Self::new(4400, "a message is binary; send JSON as text");
    pub const TOO_EARLY: Self = Self::new(4401, "wait for `connection_ack` before `subscribe`");
    pub const NO_TOKEN: Self = Self::new(
        4403,
        r#"there is no token; give {"Authorization": "Bearer <token>"} as the payload of connection_init"#,
    );
    pub const WRONG_PROTOCOL: Self = Self::new(
        4406,
        "ask for the subprotocol graphql-transport-ws, as the npm package graphql-ws does",
    );
    pub const NO_INIT: Self =
        Self::new(4408, "`connection_init` did not come in time; send it first");
    pub const ID_IN_USE: Self =
        Self::new(4409, "an operation with this id is running; use another");
    pub const SECOND_INIT: Self = Self::new(4429, "send `connection_init` only once");

    const fn new(code: u16, reason: &'static str) -> Self {
        Self { code, reason: Cow::Borrowed(reason) }
    }

    /// For a caller that could not be let in, or is no longer.
    pub fn refusing(error: &Error) -> Self {
        let code = match error.code() {
            Code::Unavailable => 1013,
            Code::Internal => 1011,
            _ => 4403,
        };
        Self { code, reason: error.to_string().into() }
    }

    /// What the log calls it.
    pub fn error_code(&self) -> Code {
        match self.code {
            4401 | 4403 => Code::Unauthenticated,
            1009 | 4408 => Code::LimitExceeded,
            1001 | 1013 => Code::Unavailable,
            1011 => Code::Internal,
            _ => Code::BadInput,
        }
    }

    pub fn invalid(reason: impl ToString) -> Self {
        Self { code: 4400, reason: reason.to_string().into() }
    }
}

impl Incoming {
    /// It skips the payload, so that one which is past a limit can be refused under its id.
    pub fn parse(text: &str) -> Result<Self, Close> {
        #[derive(Deserialize)]
        struct Envelope {
            r#type: String,
            id: Option<String>,
        }
        let envelope =
            serde_json::from_str(text).ok().filter(|_| text.trim_start().starts_with('{'));
        let Envelope { r#type, id } = envelope.ok_or_else(|| {
            Close::invalid(
                "a message must be a JSON object, with a string as `type` and as any `id`",
            )
        })?;
        let id = id.filter(|id| (1..=MAX_ID_BYTES).contains(&id.len())).ok_or_else(|| {
            Close::invalid(format_args!("this message needs an `id` of 1 to {MAX_ID_BYTES} bytes"))
        });
        match &*r#type {
            "connection_init" => Ok(Self::ConnectionInit),
            "ping" => Ok(Self::Ping),
            "pong" => Ok(Self::Pong),
            "subscribe" => id.map(Self::Subscribe),
            "complete" => id.map(Self::Complete),
            _ => Err(Close::invalid(
                "the `type` is not known; send connection_init, subscribe, complete, ping or pong",
            )),
        }
    }
}

fn payload(text: &str, limits: &Limits, rounded: &mut RoundedNumbers) -> Result<Map<String, Json>> {
    match json::parse(text, "the message", 2, limits, rounded)?.get_mut("payload").map(Json::take) {
        Some(Json::Object(payload)) => Ok(payload),
        None | Some(Json::Null) => Ok(Map::new()),
        Some(_) => Err(Error::bad_input("`payload` must be an object")),
    }
}

/// The `Authorization` of a `connection_init`, in any case. One that holds no token is never anonymity.
pub(super) fn authorization(text: &str, limits: &Limits) -> Result<Option<HeaderValue>, Close> {
    let payload = payload(text, limits, &mut RoundedNumbers::default()).map_err(Close::invalid)?;
    let given =
        payload.iter().find(|(key, it)| key.eq_ignore_ascii_case("authorization") && !it.is_null());
    let Some((_, value)) = given else { return Ok(None) };
    let value = value.as_str().filter(|value| value.len() <= MAX_AUTHORIZATION_BYTES);
    value.and_then(|value| HeaderValue::from_str(value).ok()).map(Some).ok_or_else(|| {
        Close::refusing(&unauthenticated("`Authorization` is malformed; give \"Bearer <token>\""))
    })
}

/// The request of a `subscribe`.
pub(super) fn request(text: &str, limits: &Limits) -> Result<Request> {
    let mut rounded = RoundedNumbers::default();
    from_parameters(payload(text, limits, &mut rounded)?, rounded)
}

pub(super) fn next(id: &str, response: &Response) -> String {
    let (id, payload) = (Json::from(id), String::from_utf8_lossy(&response.body));
    format!(r#"{{"id":{id},"type":"next","payload":{payload}}}"#)
}

pub(super) fn error(id: &str, problems: &[GraphqlError]) -> String {
    let payload = Json::from_iter(problems.iter().map(GraphqlError::to_json));
    json!({ "id": id, "type": "error", "payload": payload }).to_string()
}

pub(super) fn complete(id: &str) -> String {
    json!({ "id": id, "type": "complete" }).to_string()
}
