//! The names of the fields and types that every schema has.

use crate::realm::RealmKind;

pub(crate) const ACCESS_FIELD: &str = "_access";
pub(crate) const ACCESS_TYPE: &str = "Access";
pub(crate) const EXPLANATION_TYPE: &str = "Explanation";
pub(crate) const ANCESTOR_TYPE: &str = "Explanation_Ancestor";
pub(crate) const EXPLAIN: &str = "explain_access";
pub(crate) const SHARE: &str = "share";
pub(crate) const UNSHARE: &str = "unshare";
pub(crate) const TRANSFER: &str = "transfer";
pub(crate) const AGENT_FIELD: &str = "_agent";
pub(crate) const AGENT_TYPE: &str = "Agent_Identity";
pub(crate) const COUNT_TYPE: &str = "Count";
pub(crate) const GROUP_BY_TYPE: &str = "Group_By";
pub(crate) const DATE_UNIT_TYPE: &str = "Date_Unit";
pub(crate) const IF_EXISTS_TYPE: &str = "If_Exists";
pub(crate) const KEEP: &str = "KEEP";
pub(crate) const ROW_FIELD: &str = "row";

pub(crate) fn page_info_type(realm: RealmKind) -> &'static str {
    match realm {
        RealmKind::System => "System_Cursor_Page_Info",
        RealmKind::Database => "Database_Cursor_Page_Info",
    }
}
