//! How access rows are stored. All of this is part of the stored format.
//!
//! Both lists live in one table of *records*. A record has a bit for each access row that it stands
//! for: one for a row that was created by itself, ten for an owner, or eleven for a group's owner.
//! A view for each list expands the records into rows. An owner's row has the id of its record, with
//! the bit's number as the last byte. When it is changed, it leaves the record and keeps that id.
//!
//! A record also has a copy of its target's `created_at`, which is null while there is no such row.
//! So an agent's rows can be paged and counted in an index of the records, however large the table is.

use chrono::{DateTime, Utc};
use gauze_model::{CREATED_AT, Entity, ID, List, Method, UPDATED_AT, built_in::access};
use uuid::Uuid;

use crate::agent::Agent;

/// The `kind` of an owner's record. Any other has the [`kind`] of its list.
pub(crate) const OWNER_KIND: i32 = 0;

/// The column that has an access row's bit, in the view of its list and in a batch of new rows.
pub(crate) const BIT_COLUMN: &str = "__bit";

/// The column of a record that holds each stored field of an access row, the id aside.
pub(crate) const COLUMNS: [(usize, &str); 10] = [
    (CREATED_AT, "created_at"),
    (UPDATED_AT, "updated_at"),
    (access::ROLE, "role"),
    (access::AGENT_TYPE, "agent_type"),
    (access::AGENT_ID, "agent_id"),
    (access::TABLE, "entity_type"),
    (access::ROW, "entity_id"),
    (access::EXPIRES_AT, "expires_at"),
    (access::GRANTED_BY_TYPE, "granted_by_type"),
    (access::GRANTED_BY_ID, "granted_by_id"),
];

/// Each stored field of an access row: the id, and then those of [`COLUMNS`].
pub(crate) fn stored_fields() -> impl Iterator<Item = usize> {
    [ID].into_iter().chain(COLUMNS.map(|(field, _)| field))
}

/// The agent that has created a row, and so gets an owner's record on it.
#[derive(Clone, Copy)]
pub(crate) struct Owner<'a> {
    pub agent: &'a Agent,
    pub row: Uuid,
    /// The id for its record, from [`owner_record`].
    pub record: Uuid,
    pub since: DateTime<Utc>,
}

pub(crate) fn kind(list: List) -> i32 {
    match list {
        List::White => 1,
        List::Black => 2,
    }
}

/// Each list has eight bits, so that there is room for more methods.
pub(crate) fn bit_number(list: List, method: Method) -> u32 {
    let offset = match method {
        Method::Create => 0,
        Method::Read => 1,
        Method::Update => 2,
        Method::Delete => 3,
        Method::Count => 4,
        Method::Member => 5,
    };
    if list == List::White { offset } else { 8 + offset }
}

pub(crate) fn bit(list: List, method: Method) -> i32 {
    1 << bit_number(list, method)
}

pub(crate) fn owner_bits(entity: &Entity) -> i32 {
    entity.owner_rows().map(|(list, method)| bit(list, method)).sum()
}

/// The id of the record that an owner's access row is in.
pub(crate) fn owner_record(row: Uuid) -> Uuid {
    Uuid::from_u128(row.as_u128() & !0xff)
}

/// The bit that stands for an owner's access row in its record.
pub(crate) fn owner_row_bit(row: Uuid) -> i32 {
    1 << (row.as_u128() & 0xff)
}

/// The records in which the access row with this id can be.
pub(crate) fn possible_records(row: Uuid) -> [Uuid; 2] {
    [row, owner_record(row)]
}
