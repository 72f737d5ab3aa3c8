//! The tables through which servers tell each other of their writes. Every app has them.

use gauze_model::FieldType;

use super::dialect::DdlDialect;
use crate::sql::names::{LISTENERS, NOTICES};

pub(super) fn create_tables(dialect: &dyn DdlDialect) -> [String; 2] {
    let [id, number, text, time] =
        [FieldType::Uuid, FieldType::BigInt, FieldType::Text, FieldType::DateTime]
            .map(|ty| dialect.column_type(&ty));
    let (unlogged, options) = (dialect.unlogged(), dialect.table_options());
    [
        format!(
            "CREATE TABLE {LISTENERS} (\
                id {id} NOT NULL PRIMARY KEY, expires_at {time} NOT NULL\
            ){options}"
        ),
        format!(
            "CREATE {unlogged}TABLE {NOTICES} (\
                number {number} NOT NULL PRIMARY KEY, sender {id} NOT NULL, topics {text} NOT NULL\
            ){options}"
        ),
    ]
}
