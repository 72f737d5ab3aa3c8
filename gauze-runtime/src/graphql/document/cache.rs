//! Valid documents, kept since clients send the same few again and again.

use std::sync::Arc;

use quick_cache::{Weighter, sync::Cache};
use sha2::{Digest, Sha256};

use super::{Document, read::read};
use crate::{
    error::{Code, Error},
    graphql::{response::GraphqlError, schema::Schema},
    limits::Limits,
    realm::RealmKind,
};

/// For each cache. A parsed document takes some tens of times the space of its text.
const CACHED_TEXT_BYTES: u64 = 1 << 20;

/// How a request gives its document.
#[derive(Debug)]
pub(crate) enum Source {
    Text(String),
    /// Apollo's automatic persisted query: the SHA-256 of a text, in hex, and the text itself if
    /// the hash alone was not known.
    Persisted {
        hash: String,
        text: Option<String>,
    },
}

pub(in crate::graphql) struct DocumentCache {
    by_text: Cache<String, Arc<Document>, ByLength>,
    by_hash: Cache<String, Arc<Document>, ByLength>,
}

#[derive(Clone)]
struct ByLength;

impl Weighter<String, Arc<Document>> for ByLength {
    fn weight(&self, _: &String, document: &Arc<Document>) -> u64 {
        document.text_bytes as u64 + 100
    }
}

impl Default for DocumentCache {
    fn default() -> Self {
        let cache = || Cache::with_weighter(256, CACHED_TEXT_BYTES, ByLength);
        Self { by_text: cache(), by_hash: cache() }
    }
}

impl DocumentCache {
    pub async fn get(
        &self,
        source: Source,
        schema: &Schema,
        limits: &Limits,
    ) -> Result<Arc<Document>, Vec<GraphqlError>> {
        let (cache, key, text) = match &source {
            Source::Text(text) => (&self.by_text, text, Some(text)),
            // Otherwise one client could choose what another's hash runs.
            Source::Persisted { hash, text: Some(text) } if *hash != sha256(text) => {
                let message = "`sha256Hash` is not that of `query`; send its SHA-256, in hex";
                return Err(vec![Error::bad_input(message).into()]);
            }
            Source::Persisted { hash, text } => (&self.by_hash, hash, text.as_ref()),
        };
        if let Some(document) = cache.get(key) {
            return Ok(document);
        }
        // Clients look for this very message.
        let unknown =
            || vec![Error::new(Code::PersistedQueryNotFound, "PersistedQueryNotFound").into()];
        let text = text.ok_or_else(unknown)?;
        let document = Arc::new(Box::pin(read(text, schema, limits)).await?);
        // Its strings may be passwords. Whether a guessed document is known would tell if the guess is right.
        if schema.realm == RealmKind::Environment && text.contains('"') {
            return Ok(document);
        }
        let (Source::Text(key) | Source::Persisted { hash: key, .. }) = source;
        cache.insert(key, Arc::clone(&document));
        Ok(document)
    }
}

fn sha256(text: &str) -> String {
    Sha256::digest(text).iter().map(|byte| format!("{byte:02x}")).collect()
}
