//! The names of what Gauze keeps in a database. They are part of the stored format.

use gauze_model::{Entity, ID, Index};
use sha2::{Digest, Sha256};

/// Has one row: the format, and the declarations that the database was last migrated to.
pub(crate) const META: &str = "__gauze_meta";

/// The table of access records, and its indexes.
pub(crate) const ACCESS_RECORDS: &str = "__gauze_access";
pub(super) const BY_AGENT: &str = "__gauze_access_by_agent";
pub(super) const BY_TIME: &str = "__gauze_access_by_time";
pub(super) const BY_TARGET: &str = "__gauze_access_by_target";
/// It has only memberships.
pub(super) const BY_MEMBER_TYPE: &str = "__gauze_access_by_member_type";

/// The table that lists each row's ancestors, and its indexes for going down from one.
pub(crate) const ANCESTORS: &str = "__gauze_ancestors";
pub(super) const BELOW_BY_ID: &str = "__gauze_ancestors_by_id";
pub(super) const BELOW_BY_TIME: &str = "__gauze_ancestors_by_time";

/// A setting of PostgreSQL's: the id of a row whose access records need no trigger in this transaction.
pub(super) const TRIGGER_SKIPPED_FOR: &str = "gauze.trigger_skipped_for";

/// Invitations, and which agents have accepted each.
pub(crate) const INVITATIONS: &str = "__gauze_invitations";
pub(super) const INVITEES: &str = "__gauze_invitees";

/// The servers that have live queries, and what other servers tell them of their writes.
pub(super) const LISTENERS: &str = "__gauze_listeners";
pub(super) const NOTICES: &str = "__gauze_notices";

/// The tables of an app with accounts.
pub(super) const ACCOUNTS: &str = "__gauze_accounts";
pub(crate) const SESSIONS: &str = "__gauze_sessions";
pub(crate) const CODES: &str = "__gauze_codes";
pub(crate) const THROTTLE: &str = "__gauze_throttle";

/// The columns that a list's view has beside its fields: a row's record, and that record's kind.
/// A third has the row's bit in it.
pub(super) const VIEW_RECORD: &str = "__record";
pub(super) const VIEW_KIND: &str = "__kind";

pub(crate) fn primary_key_name(entity: &Entity) -> String {
    index_name(&entity.table, &entity.fields[ID].name)
}

/// No field has a bracket in its name.
pub(crate) fn compound_index_name(entity: &Entity, index: &Index) -> String {
    let columns = Vec::from_iter(entity.names(&index.fields)).join(",");
    index_name(&entity.table, &format!("({columns})"))
}

/// No table has a dot in its name, so this clashes with none, and with no other index.
pub(crate) fn index_name(table: &str, column: &str) -> String {
    const MAX_BYTES: usize = 63;
    let name = format!("{table}.{column}");
    if name.len() <= MAX_BYTES {
        return name;
    }
    let digest: String =
        Sha256::digest(&name).iter().take(6).map(|byte| format!("{byte:02x}")).collect();
    format!("{}.{digest}", &name[..MAX_BYTES - 1 - digest.len()])
}
