//! The tables of invitations, which every app has.

use gauze_model::FieldType;

use super::dialect::DdlDialect;
use crate::sql::names::{INVITATIONS, INVITEES};

/// `bits` has the methods, as a whitelist record does.
pub(super) fn create_tables(dialect: &dyn DdlDialect) -> [String; 6] {
    let [id, int, text, time] =
        [FieldType::Uuid, FieldType::Int, FieldType::String, FieldType::DateTime]
            .map(|ty| dialect.column_type(&ty));
    let options = dialect.table_options();
    [
        format!(
            "CREATE TABLE {INVITATIONS} (\
                id {id} NOT NULL PRIMARY KEY, code_hash {text} NOT NULL, \
                entity_type {text} NOT NULL, entity_id {id} NOT NULL, \
                bits {int} NOT NULL, role {text} NOT NULL, uses_left {int} NOT NULL, \
                inviter_type {text} NOT NULL, inviter_id {id} NOT NULL, expires_at {time} NOT NULL\
            ){options}"
        ),
        format!("CREATE UNIQUE INDEX {INVITATIONS}_by_code ON {INVITATIONS} (code_hash)"),
        format!("CREATE INDEX {INVITATIONS}_by_target ON {INVITATIONS} (entity_id, entity_type)"),
        format!("CREATE INDEX {INVITATIONS}_by_inviter ON {INVITATIONS} (inviter_id)"),
        format!("CREATE INDEX {INVITATIONS}_by_expiry ON {INVITATIONS} (expires_at)"),
        format!(
            "CREATE TABLE {INVITEES} (\
                invitation_id {id} NOT NULL REFERENCES {INVITATIONS} ON DELETE CASCADE, \
                agent_id {id} NOT NULL, agent_type {text} NOT NULL, \
                PRIMARY KEY (invitation_id, agent_id, agent_type)\
            ){options}"
        ),
    ]
}
