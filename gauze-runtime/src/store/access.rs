//! How access rows are stored.
//!
//! Both lists live in one table of records. A record has a bit for each row that it stands for: one
//! for a row that was created by itself, ten for an owner, or eleven for a group's. A view for each list expands the records,
//! and is what the rest of the store reads. An owner's row has the id of its record with the bit's
//! number as its last byte; when it is changed, it leaves the record and keeps that id.
//!
//! A record also has a copy of its row's `created_at`, which is null while there is no such row. So
//! an agent's rows can be paged and counted in an index of the records, however large the table is.

use gauze_model::{
    CREATED_AT, Entity, FieldType, ID, List, Method, UPDATED_AT,
    built_in::{SYSTEM_REALM, access},
};
use uuid::Uuid;

use super::{
    Dialect,
    dialect::{Triggers, Upkeep},
    draft::quote,
};

pub(super) const RECORDS: &str = "__gauze_access";

/// The indexes of the records.
pub(super) const BY_AGENT: &str = "__gauze_access_by_agent";
pub(super) const BY_TIME: &str = "__gauze_access_by_time";
pub(super) const BY_TARGET: &str = "__gauze_access_by_target";

/// Columns that the views have beside the entity's fields: the row's record, and its bit there.
pub(super) const VIEW_RECORD: &str = "__record";
pub(super) const VIEW_BIT: &str = "__bit";
pub(super) const VIEW_KIND: &str = "__kind";

/// The `kind` of an owner's record. The others are [`kind`] of a list.
pub(super) const OWNER: i32 = 0;

/// The column of a record that holds each stored field of an access row, the id aside.
pub(super) const COLUMNS: [(usize, &str); 10] = [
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

pub(super) fn kind(list: List) -> i32 {
    match list {
        List::White => 1,
        List::Black => 2,
    }
}

/// Part of the stored format. Each list has eight places, so that there is room for more methods.
fn bit_number(list: List, method: Method) -> u32 {
    let place = match method {
        Method::Create => 0,
        Method::Read => 1,
        Method::Update => 2,
        Method::Delete => 3,
        Method::Count => 4,
        Method::Member => 5,
    };
    if list == List::White { place } else { 8 + place }
}

pub(super) fn bit(list: List, method: Method) -> i32 {
    1 << bit_number(list, method)
}

pub(super) fn owner_bits(entity: &Entity) -> i32 {
    entity.owner_rows().map(|(list, method)| bit(list, method)).sum()
}

pub(super) fn owner_record(id: Uuid) -> Uuid {
    Uuid::from_u128(id.as_u128() & !0xff)
}

/// The records in which the row with this id can be.
pub(super) fn possible_records(id: Uuid) -> [Uuid; 2] {
    [id, owner_record(id)]
}

/// The statements that create the table of records.
pub(super) fn table_layout(dialect: &dyn Dialect) -> Vec<String> {
    let [id, int, text, time] =
        [FieldType::Uuid, FieldType::Int, FieldType::String, FieldType::DateTime]
            .map(|ty| dialect.column_type(&ty));
    let (options, covering) =
        (dialect.table_options(), dialect.covering("row_created_at, expires_at"));
    vec![
        format!(
            "CREATE TABLE {RECORDS} (id {id} NOT NULL, kind {int} NOT NULL, bits {int} NOT NULL, \
             created_at {time} NOT NULL, updated_at {time} NOT NULL, row_created_at {time}, \
             agent_id {id} NOT NULL, entity_id {id}, \
             role {text} NOT NULL, agent_type {text} NOT NULL, entity_type {text} NOT NULL, \
             expires_at {time}, granted_by_id {id}, granted_by_type {text}, PRIMARY KEY (id, kind)){options}"
        ),
        format!(
            "CREATE UNIQUE INDEX {BY_AGENT} ON {RECORDS} (agent_id, agent_type, entity_type, entity_id, bits){covering}"
        ),
        format!(
            "CREATE INDEX {BY_TIME} ON {RECORDS} (agent_id, agent_type, entity_type, row_created_at, entity_id, bits, expires_at) \
             WHERE row_created_at IS NOT NULL"
        ),
        format!("CREATE INDEX {BY_TARGET} ON {RECORDS} (entity_id, entity_type, agent_type)"),
        format!(
            "CREATE INDEX {RECORDS}_by_expiry ON {RECORDS} (expires_at) WHERE expires_at IS NOT NULL"
        ),
    ]
}

/// What keeps `row_created_at` true, also when the app's own SQL or a foreign key writes the table.
pub(super) fn triggers(dialect: &dyn Dialect, entity: &Entity) -> Triggers {
    let [id, created_at] = [ID, CREATED_AT].map(|field| quote(&entity.fields[field].name));
    let set = |copy: &str, rows: &str| {
        format!(
            "UPDATE {RECORDS} SET row_created_at = {copy} \
             WHERE {rows} AND entity_type = '{}' AND row_created_at IS DISTINCT FROM {copy}",
            entity.table
        )
    };
    let upkeep = Upkeep {
        come: set(&format!("NEW.{created_at}"), &format!("entity_id = NEW.{id}")),
        gone: set("NULL", &format!("entity_id = OLD.{id}")),
        all_gone: set("NULL", "entity_id IS NOT NULL"),
        columns: format!("{id}, {created_at}"),
    };
    dialect.triggers(&entity.table, &upkeep)
}

/// The statement that creates the view of one list.
pub(super) fn view_layout(dialect: &dyn Dialect, entity: &Entity, list: List) -> String {
    let text = |sql: &str| {
        let ty = dialect.column_type(&FieldType::String);
        let (ty, collation) = ty.split_once(' ').unwrap_or((&ty, ""));
        format!("CAST({sql} AS {ty}) {collation}")
    };
    let source = |field: usize| match (field, COLUMNS.iter().find(|(stored, _)| *stored == field)) {
        // A creator granted its rows to itself, which takes no room to say.
        (access::GRANTED_BY_TYPE | access::GRANTED_BY_ID, Some((_, column))) => format!(
            "coalesce(record.{column}, CASE record.kind WHEN {OWNER} THEN record.{} END)",
            column.replace("granted_by", "agent")
        ),
        (_, Some((_, column))) => format!("record.{column}"),
        (ID, _) => format!(
            "CASE record.kind WHEN {OWNER} THEN {} ELSE record.id END",
            dialect.with_last_byte("record.id", "place.column2")
        ),
        (access::REALM, _) => text(&format!("'{SYSTEM_REALM}'")),
        (access::METHOD, _) => text("place.column3"),
        _ => format!("CAST(NULL AS {})", dialect.column_type(&entity.fields[field].ty)),
    };
    let columns: Vec<_> = entity
        .fields
        .iter()
        .enumerate()
        .map(|(position, field)| format!("{} AS {}", source(position), field.name))
        .collect();
    let places: Vec<_> = if list == List::White { Method::ALL } else { Method::COMMON }
        .iter()
        .map(|&method| {
            format!("({}, {}, '{}')", bit(list, method), bit_number(list, method), method.name())
        })
        .collect();
    // SQLite keeps the order of a cross join, so the records' indexes drive it.
    format!(
        "CREATE VIEW {} AS SELECT {}, record.id AS {VIEW_RECORD}, record.kind AS {VIEW_KIND}, place.column1 AS {VIEW_BIT} \
         FROM {RECORDS} AS record CROSS JOIN (VALUES {}) AS place WHERE (record.bits & place.column1) <> 0",
        entity.table,
        columns.join(", "),
        places.join(", "),
    )
}
