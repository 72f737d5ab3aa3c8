//! The limit on the text in one entry of an index of several fields.

use gauze_model::{Entity, Index};

/// PostgreSQL takes little more, so SQLite is held to it too.
pub(crate) const MAX_INDEXED_BYTES: usize = 2048;

/// The index's text fields, if together they can pass the limit.
pub(crate) fn fields_to_check(entity: &Entity, index: &Index) -> Option<Vec<usize>> {
    let texts = index.fields.iter().copied().filter(|field| entity.fields[*field].ty.is_text());
    let characters = texts.clone().filter_map(|field| entity.fields[field].max_length);
    (characters.sum::<usize>() * char::MAX_LEN_UTF8 > MAX_INDEXED_BYTES).then(|| texts.collect())
}
