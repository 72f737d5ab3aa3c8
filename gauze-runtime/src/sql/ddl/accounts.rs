//! The tables of an app with accounts.

use gauze_model::FieldType;

use super::dialect::DdlDialect;
use crate::sql::names::{ACCOUNTS, CODES, INVITATIONS, SESSIONS, THROTTLE};

/// `email` is an address as it was given, and `address` what it is compared by. The `id` of a session
/// or a code is its hash.
pub(crate) fn create_tables(dialect: &dyn DdlDialect) -> Vec<String> {
    let [id, flag, text, time] =
        [FieldType::Uuid, FieldType::Boolean, FieldType::String, FieldType::DateTime]
            .map(|ty| dialect.column_type(&ty));
    let options = dialect.table_options();
    let mut statements = vec![
        format!(
            "CREATE TABLE {ACCOUNTS} (\
                id {id} NOT NULL PRIMARY KEY, email {text} NOT NULL, address {text} NOT NULL, \
                password_hash {text} NOT NULL, disabled {flag} NOT NULL, created_at {time} NOT NULL\
            ){options}"
        ),
        format!("CREATE UNIQUE INDEX {ACCOUNTS}_by_address ON {ACCOUNTS} (address)"),
        format!(
            "CREATE TABLE {SESSIONS} (\
                id {text} NOT NULL PRIMARY KEY, account_id {id} NOT NULL, expires_at {time} NOT NULL\
            ){options}"
        ),
        format!("CREATE INDEX {SESSIONS}_by_account ON {SESSIONS} (account_id)"),
        format!(
            "CREATE TABLE {CODES} (\
                id {text} NOT NULL PRIMARY KEY, email {text} NOT NULL, address {text} NOT NULL, \
                password_hash {text}, attributes {text}, expires_at {time} NOT NULL\
            ){options}"
        ),
        format!("CREATE INDEX {CODES}_by_address ON {CODES} (address)"),
        format!(
            "CREATE TABLE {THROTTLE} (\
                id {id} NOT NULL PRIMARY KEY, address_hash {id} NOT NULL, \
                counter {text} NOT NULL, source {text} NOT NULL, expires_at {time} NOT NULL\
            ){options}"
        ),
        format!("CREATE INDEX {THROTTLE}_by_address ON {THROTTLE} (address_hash, counter)"),
    ];
    statements.extend(
        [SESSIONS, CODES, THROTTLE]
            .map(|table| format!("CREATE INDEX {table}_by_expiry ON {table} (expires_at)")),
    );
    statements
}

/// The accounts' invitations go too, or those of a disabled one would come to life.
pub(crate) fn drop_tables() -> impl Iterator<Item = String> {
    let invitations =
        format!("DELETE FROM {INVITATIONS} WHERE inviter_id IN (SELECT id FROM {ACCOUNTS})");
    let tables = [ACCOUNTS, SESSIONS, CODES, THROTTLE].map(|table| format!("DROP TABLE {table}"));
    [invitations].into_iter().chain(tables)
}
