//! The table of access records, the triggers that keep it true, and the view of each list.

use gauze_model::{
    CREATED_AT, Entity, FieldType, ID, List, Method,
    built_in::{SYSTEM_REALM, access},
};

use super::dialect::{DdlDialect, TriggerBodies, Triggers};
use crate::{
    query::access_record::{BIT_COLUMN, COLUMNS, OWNER_KIND, bit, bit_number},
    sql::{
        access_records::grantor_column,
        groups::has_member_bit,
        names::{
            ACCESS_RECORDS, BY_AGENT, BY_MEMBER_TYPE, BY_TARGET, BY_TIME, VIEW_KIND, VIEW_RECORD,
        },
        syntax::{comma_separated, quote},
    },
};

pub(super) fn create_records(dialect: &dyn DdlDialect) -> Vec<String> {
    let [id, int, text, time] =
        [FieldType::Uuid, FieldType::Int, FieldType::String, FieldType::DateTime]
            .map(|ty| dialect.column_type(&ty));
    let (options, covering) =
        (dialect.table_options(), dialect.covering("row_created_at, expires_at"));
    vec![
        format!(
            "CREATE TABLE {ACCESS_RECORDS} (\
                id {id} NOT NULL, kind {int} NOT NULL, bits {int} NOT NULL, \
                created_at {time} NOT NULL, updated_at {time} NOT NULL, row_created_at {time}, \
                agent_id {id} NOT NULL, entity_id {id}, \
                role {text} NOT NULL, agent_type {text} NOT NULL, entity_type {text} NOT NULL, \
                expires_at {time}, granted_by_id {id}, granted_by_type {text}, \
                PRIMARY KEY (id, kind)\
            ){options}"
        ),
        format!(
            "CREATE UNIQUE INDEX {BY_AGENT} ON {ACCESS_RECORDS} \
             (agent_id, agent_type, entity_type, entity_id, bits){covering}"
        ),
        format!(
            "CREATE INDEX {BY_TIME} ON {ACCESS_RECORDS} \
             (agent_id, agent_type, entity_type, row_created_at, entity_id, bits, expires_at) \
             WHERE row_created_at IS NOT NULL"
        ),
        format!(
            "CREATE INDEX {BY_TARGET} ON {ACCESS_RECORDS} (entity_id, entity_type, agent_type)"
        ),
        format!(
            "CREATE INDEX {ACCESS_RECORDS}_by_expiry ON {ACCESS_RECORDS} (expires_at) \
             WHERE expires_at IS NOT NULL"
        ),
    ]
}

pub(super) fn create_member_index() -> String {
    format!(
        "CREATE INDEX {BY_MEMBER_TYPE} ON {ACCESS_RECORDS} (agent_type) WHERE {}",
        has_member_bit()
    )
}

/// They keep `row_created_at` true, also when the app's own SQL or a foreign key writes the table.
pub(crate) fn triggers(dialect: &dyn DdlDialect, entity: &Entity) -> Triggers {
    let [id, created_at] = [ID, CREATED_AT].map(|field| quote(&entity.fields[field].name));
    let set = |time: &str, targets: &str| {
        format!(
            "UPDATE {ACCESS_RECORDS} SET row_created_at = {time} \
             WHERE {targets} AND entity_type = '{}' AND row_created_at IS DISTINCT FROM {time}",
            entity.table
        )
    };
    let bodies = TriggerBodies {
        on_insert: set(&format!("NEW.{created_at}"), &format!("entity_id = NEW.{id}")),
        on_delete: set("NULL", &format!("entity_id = OLD.{id}")),
        on_truncate: set("NULL", "entity_id IS NOT NULL"),
        columns: format!("{id}, {created_at}"),
        id,
    };
    dialect.triggers(&entity.table, &bodies)
}

/// The view has a row for each bit of a record that belongs to the list. `place` is a table of the
/// list's methods: the bit, its number, and the method's name.
pub(super) fn create_view(dialect: &dyn DdlDialect, entity: &Entity, list: List) -> String {
    let source = |field: usize| match (field, COLUMNS.iter().find(|(stored, _)| *stored == field)) {
        (access::GRANTED_BY_TYPE, _) => grantor_column("record", "type"),
        (access::GRANTED_BY_ID, _) => grantor_column("record", "id"),
        (_, Some((_, column))) => format!("record.{column}"),
        (ID, _) => format!(
            "CASE record.kind WHEN {OWNER_KIND} THEN {} ELSE record.id END",
            dialect.with_last_byte("record.id", "place.column2")
        ),
        (access::REALM, _) => dialect.cast_to_text(&format!("'{SYSTEM_REALM}'")),
        (access::METHOD, _) => dialect.cast_to_text("place.column3"),
        _ => format!("CAST(NULL AS {})", dialect.column_type(&entity.fields[field].ty)),
    };
    let fields = entity.fields.iter().enumerate();
    let methods = if list == List::White { Method::ALL } else { Method::COMMON };
    // SQLite keeps the order of a cross join, so the records' indexes drive it.
    format!(
        "CREATE VIEW {view} AS \
         SELECT {columns}, record.id AS {VIEW_RECORD}, record.kind AS {VIEW_KIND}, place.column1 AS {BIT_COLUMN} \
         FROM {ACCESS_RECORDS} AS record CROSS JOIN (VALUES {methods}) AS place \
         WHERE (record.bits & place.column1) <> 0",
        view = entity.table,
        columns = comma_separated(fields.map(|(position, field)| format!(
            "{} AS {}",
            source(position),
            field.name
        ))),
        methods = comma_separated(methods.iter().map(|&method| {
            format!("({}, {}, '{}')", bit(list, method), bit_number(list, method), method.name())
        })),
    )
}
