//! Cursors: an operation's arguments and a place in its order, signed.
//!
//! A cursor carries no access. It holds only what its holder sent, and values of a row that it read.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use gauze_model::{Entity, Model};
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use sha2::Sha256;
use uuid::Uuid;

use super::response::text;
use crate::{
    error::{Error, Result},
    json::Verbatim,
    limits::Limits,
    query::{
        operation::{Link, PageStart},
        order::Column,
    },
};

const MAX_ARGUMENT_BYTES: usize = 64 * 1024;

/// Signs cursors. It is derived from a realm's secret, so a cursor can never pass for a token.
#[derive(Clone)]
pub(crate) struct CursorKey {
    current: [u8; 32],
    /// Those of earlier secrets, whose cursors are still taken.
    previous: Vec<[u8; 32]>,
}

fn hmac(key: &[u8], message: &[u8]) -> Hmac<Sha256> {
    #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
    Hmac::new_from_slice(key).expect("any length").chain_update(message)
}

impl CursorKey {
    pub fn derive<'a>(secret: &[u8], previous: impl Iterator<Item = &'a [u8]>) -> Self {
        let key =
            |secret: &[u8]| hmac(secret, b"gauze cursor, version 1").finalize().into_bytes().into();
        Self { current: key(secret), previous: previous.map(key).collect() }
    }
}

#[derive(Serialize, Deserialize)]
struct Payload<Arguments> {
    operation: String,
    parent: Option<String>,
    arguments: Arguments,
    /// The key by column, whether the page lies before it, and whether it belongs to the page.
    beyond: Option<(Map<String, Json>, bool, bool)>,
}

/// How a cursor names the row that its operation runs under.
pub(super) fn parent_label(link: Option<&Link>, id: Option<Uuid>) -> Option<String> {
    link.zip(id).map(|(link, id)| match link {
        Link::Edges(hop) => format!("{} {} {id}", hop.start.name, hop.direction.name()),
        Link::Reference { target, .. } => format!("{} {id}", target.name),
    })
}

/// What a cursor says.
pub(super) struct DecodedCursor {
    pub parent: Option<String>,
    pub arguments: Map<String, Json>,
    pub position: PageStart,
}

/// The cursors of one field.
pub(super) struct Cursors<'a> {
    pub key: &'a CursorKey,
    pub operation: &'a str,
    pub model: &'a Model,
    pub entity: &'a Arc<Entity>,
}

impl Cursors<'_> {
    pub fn check_size(arguments: &Map<String, Json>) -> Result<()> {
        if text(arguments).len() > MAX_ARGUMENT_BYTES {
            return Err(Error::limit_exceeded(
                "a cursor carries its arguments, and these are over 64 KiB; use shorter lists or values",
            ));
        }
        Ok(())
    }

    /// A cursor that did not fit in a request could never be sent back.
    pub fn check_key(position: &PageStart, limits: &Limits) -> Result<()> {
        let PageStart::Beyond { key, .. } = position else { return Ok(()) };
        let mut size = 0;
        for (name, value) in key {
            size += text(&value.to_json()).len();
            if size > limits.max_body_bytes / 2 {
                return Err(Error::limit_exceeded(format!(
                    "a value of `{name}` is too long to stand in a cursor; order by a shorter field"
                ))
                .with_field(name));
            }
        }
        Ok(())
    }

    pub fn encode(
        &self,
        parent: Option<String>,
        arguments: &Map<String, Json>,
        position: &PageStart,
    ) -> String {
        let beyond = match position {
            PageStart::Start => None,
            PageStart::Beyond { key, backwards, inclusive } => {
                let key = key.iter().map(|(name, value)| (name.clone(), value.to_json()));
                Some((key.collect(), *backwards, *inclusive))
            }
        };
        let payload = BASE64.encode(text(&Payload {
            operation: self.operation.to_owned(),
            parent,
            arguments,
            beyond,
        }));
        let signature = hmac(&self.key.current, payload.as_bytes()).finalize().into_bytes();
        format!("{payload}.{}", BASE64.encode(signature))
    }

    pub fn decode(&self, cursor: &str) -> Result<DecodedCursor> {
        let invalid = || {
            Error::bad_input(
                "the cursor was altered, or is not from this server; pass it as `page_info` gave it, or start again without it",
            )
        };
        let payload = self.verified(cursor).ok_or_else(invalid)?;
        if payload.operation != self.operation {
            return Err(Error::bad_input(format!(
                "the cursor is from `{}`; pass it to that operation",
                payload.operation
            )));
        }
        let Verbatim(Json::Object(arguments)) = payload.arguments else { return Err(invalid()) };
        let outdated = || {
            Error::bad_input(
                "the fields that the cursor is ordered by have changed since it was made; start again without it",
            )
        };
        let position = match payload.beyond {
            None => PageStart::Start,
            Some((key, backwards, inclusive)) => {
                let value = |(name, json): (&String, &Json)| {
                    let field = Column::parse(self.entity, name)
                        .ok()?
                        .last(self.model, self.entity)
                        .ok()?;
                    Some((name.clone(), field.ty.parse(json).ok()?))
                };
                PageStart::Beyond {
                    key: key.iter().map(value).collect::<Option<_>>().ok_or_else(outdated)?,
                    backwards,
                    inclusive,
                }
            }
        };
        Ok(DecodedCursor { parent: payload.parent, arguments, position })
    }

    fn verified(&self, cursor: &str) -> Option<Payload<Verbatim>> {
        let (payload, signature) = cursor.split_once('.')?;
        let signature = BASE64.decode(signature).ok()?;
        let mut keys = [&self.key.current].into_iter().chain(&self.key.previous);
        keys.find(|key| hmac(*key, payload.as_bytes()).verify_slice(&signature).is_ok())?;
        serde_json::from_slice(&BASE64.decode(payload).ok()?).ok()
    }
}
