//! Responses, and the JSON text that they are made of.

use std::sync::Arc;

use async_graphql::{Name, Pos};
use gauze_model::{Value, format_datetime};
use serde::Serialize;
use serde_json::{Map, Value as Json, json};
use uuid::Uuid;

use crate::error::{Code, Error};

/// A JSON value, already written out. Rows are serialized straight to this, with no `Json` between.
pub(super) type JsonText = Vec<u8>;

pub(super) fn null() -> JsonText {
    b"null".to_vec()
}

pub(super) fn text(value: &(impl Serialize + ?Sized)) -> JsonText {
    // Only a map whose keys are not strings fails, and nothing here has one.
    serde_json::to_vec(value).unwrap_or_else(|_| null())
}

pub(super) fn list(items: impl IntoIterator<Item = JsonText>) -> JsonText {
    let items = Vec::from_iter(items);
    let mut list = Vec::with_capacity(items.iter().map(|item| item.len() + 1).sum::<usize>() + 2);
    list.push(b'[');
    for item in items {
        if list.len() > 1 {
            list.push(b',');
        }
        list.extend(item);
    }
    list.push(b']');
    list
}

/// A JSON object that is being written.
#[derive(Clone, Default)]
pub(super) struct Object(JsonText);

impl Object {
    /// `key` is a GraphQL name, so it needs no escaping.
    pub fn push(&mut self, key: &str, value: &[u8]) {
        self.begin(key, value.len());
        self.0.extend_from_slice(value);
    }

    /// As [`Self::push`], with no copy of the value on the way.
    pub fn push_stored(&mut self, key: &str, value: &Value) {
        self.begin(key, value.as_str().map_or(0, str::len));
        // Writing a string or a `Json` to memory cannot fail.
        let _ = match value {
            Value::Text(text) => serde_json::to_writer(&mut self.0, text),
            Value::Uuid(id) => {
                return self.plain_string(id.hyphenated().encode_lower(&mut Uuid::encode_buffer()));
            }
            Value::DateTime(time) => return self.plain_string(&format_datetime(time)),
            Value::Json(json) => serde_json::to_writer(&mut self.0, json),
            short => serde_json::to_writer(&mut self.0, &short.to_json()),
        };
    }

    /// Makes the value of `key` an object, with room for so many bytes. What is pushed goes into that
    /// until [`Self::close`].
    pub fn open(&mut self, key: &str, bytes: usize) {
        self.begin(key, bytes);
        self.0.push(b'{');
    }

    pub fn close(&mut self) {
        self.0.push(b'}');
    }

    /// `text` needs no escaping.
    fn plain_string(&mut self, text: &str) {
        for part in [b"\"", text.as_bytes(), b"\""] {
            self.0.extend_from_slice(part);
        }
    }

    fn begin(&mut self, key: &str, value_bytes: usize) {
        self.0.reserve(Self::overhead(key) + value_bytes + "}".len());
        match self.0.last() {
            None => self.0.push(b'{'),
            Some(b'{') => {}
            Some(_) => self.0.push(b','),
        }
        for part in [b"\"", key.as_bytes(), b"\":"] {
            self.0.extend_from_slice(part);
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The bytes that a key adds beside its value.
    pub fn overhead(key: &str) -> usize {
        key.len() + 4
    }

    pub fn finish(mut self) -> JsonText {
        self.0.extend_from_slice(if self.0.is_empty() { b"{}" } else { b"}" });
        self.0
    }
}

/// A place in the response's data.
#[derive(Clone, Default)]
pub(super) struct Path(Option<Arc<(Path, Step)>>);

enum Step {
    Key(Name),
    Index(usize),
}

impl Path {
    pub fn key(&self, key: &Name) -> Self {
        Self(Some(Arc::new((self.clone(), Step::Key(key.clone())))))
    }

    pub fn index(&self, index: usize) -> Self {
        Self(Some(Arc::new((self.clone(), Step::Index(index)))))
    }

    pub fn steps(&self) -> Vec<Json> {
        let Some((parent, step)) = self.0.as_deref() else { return Vec::new() };
        let mut steps = parent.steps();
        steps.push(match step {
            Step::Key(key) => key.as_str().into(),
            Step::Index(index) => (*index).into(),
        });
        steps
    }
}

/// An entry of a response's `errors`.
#[derive(Clone, Debug)]
pub(crate) struct GraphqlError(Box<ErrorDetails>);

#[derive(Clone, Debug)]
pub(crate) struct ErrorDetails {
    pub error: Error,
    pub locations: Vec<Pos>,
    pub path: Vec<Json>,
    /// What an app's own resolver put in its error.
    pub extensions: Map<String, Json>,
}

impl From<Error> for GraphqlError {
    fn from(error: Error) -> Self {
        Self(Box::new(ErrorDetails {
            error,
            locations: Vec::new(),
            path: Vec::new(),
            extensions: Map::new(),
        }))
    }
}

impl std::ops::Deref for GraphqlError {
    type Target = ErrorDetails;

    fn deref(&self) -> &ErrorDetails {
        &self.0
    }
}

impl std::ops::DerefMut for GraphqlError {
    fn deref_mut(&mut self) -> &mut ErrorDetails {
        &mut self.0
    }
}

impl GraphqlError {
    pub(super) fn at(error: Error, locations: impl IntoIterator<Item = Pos>) -> Self {
        let mut problem = Self::from(error);
        problem.locations.extend(locations);
        problem
    }

    pub fn to_json(&self) -> Json {
        let mut extensions =
            Map::from_iter([("code".to_owned(), self.error.code().as_str().into())]);
        extensions.extend(self.error.field().map(|field| ("field".to_owned(), field.into())));
        extensions.extend(self.error.index().map(|index| ("index".to_owned(), index.into())));
        let wait = self.error.retry_after();
        extensions.extend(wait.map(|wait| ("retry_after".to_owned(), wait.as_secs().into())));
        extensions.extend(self.extensions.clone());
        let mut entry = json!({ "message": self.error.to_string() });
        if !self.locations.is_empty() {
            entry["locations"] = self
                .locations
                .iter()
                .map(|pos| json!({ "line": pos.line, "column": pos.column }))
                .collect();
        }
        if !self.path.is_empty() {
            entry["path"] = self.path.clone().into();
        }
        entry["extensions"] = extensions.into();
        entry
    }
}

/// A whole response, written out.
pub(crate) struct Response {
    pub body: Vec<u8>,
    /// Of the first error.
    pub code: Option<Code>,
    /// Whether any of the errors is `UNAVAILABLE`.
    #[cfg(feature = "live")]
    pub is_unavailable: bool,
}

impl Response {
    /// For a request that never ran: it has no `data`.
    pub fn refusal(problems: &[GraphqlError]) -> Self {
        Self::new(None, problems)
    }

    pub(super) fn new(data: Option<&[u8]>, problems: &[GraphqlError]) -> Self {
        let mut body = Object::default();
        if !problems.is_empty() {
            body.push("errors", &list(problems.iter().map(|problem| text(&problem.to_json()))));
        }
        if let Some(data) = data {
            body.push("data", data);
        }
        Self {
            body: body.finish(),
            code: problems.first().map(|problem| problem.error.code()),
            #[cfg(feature = "live")]
            is_unavailable: problems.iter().any(|it| it.error.code() == Code::Unavailable),
        }
    }
}
