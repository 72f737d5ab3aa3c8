//! The names of the fields and types that do not depend on the declarations.

use crate::realm::RealmKind;

pub(crate) const SUBSCRIPTION_TYPE: &str = "Subscription";
pub(crate) const ACCESS_FIELD: &str = "_access";
pub(crate) const ACCESS_TYPE: &str = "Access";
pub(crate) const EXPLANATION_TYPE: &str = "Explanation";
pub(crate) const ANCESTOR_TYPE: &str = "Explanation_Ancestor";
pub(crate) const EXPLAIN: &str = "explain_access";
pub(crate) const SHARE: &str = "share";
pub(crate) const UNSHARE: &str = "unshare";
pub(crate) const TRANSFER: &str = "transfer";
pub(crate) const INVITE: &str = "invite";
pub(crate) const ACCEPT_INVITATION: &str = "accept_invitation";
pub(crate) const WITHDRAW_INVITATION: &str = "withdraw_invitation";
pub(crate) const INVITATIONS: &str = "invitations";
pub(crate) const INVITATION_TYPE: &str = "Invitation";
pub(crate) const AGENT_FIELD: &str = "_agent";
pub(crate) const AGENT_TYPE: &str = "Agent_Identity";
pub(crate) const COUNT_TYPE: &str = "Count";
pub(crate) const GROUP_BY_TYPE: &str = "Group_By";
pub(crate) const DATE_UNIT_TYPE: &str = "Date_Unit";
pub(crate) const IF_EXISTS_TYPE: &str = "If_Exists";
pub(crate) const KEEP: &str = "KEEP";
pub(crate) const ROW_FIELD: &str = "row";

pub(crate) const ACCOUNT: &str = "account";
pub(crate) const ACCOUNT_TYPE: &str = "Account";
pub(crate) const SESSION_TYPE: &str = "Session";
pub(crate) const SIGN_UP: &str = "sign_up";
pub(crate) const SIGN_IN: &str = "sign_in";
pub(crate) const SIGN_OUT: &str = "sign_out";
pub(crate) const CHANGE_PASSWORD: &str = "change_password";
pub(crate) const DELETE_ACCOUNT: &str = "delete_account";
pub(crate) const REQUEST_PASSWORD_RESET: &str = "request_password_reset";
pub(crate) const RESET_PASSWORD: &str = "reset_password";
pub(crate) const VERIFY_EMAIL: &str = "verify_email";

pub(crate) const SHARING_CALLS: [&str; 9] = [
    SHARE,
    UNSHARE,
    TRANSFER,
    EXPLAIN,
    INVITE,
    ACCEPT_INVITATION,
    WITHDRAW_INVITATION,
    INVITATIONS,
    AGENT_FIELD,
];

pub(crate) const ACCOUNT_CALLS: [&str; 9] = [
    ACCOUNT,
    SIGN_UP,
    SIGN_IN,
    SIGN_OUT,
    CHANGE_PASSWORD,
    DELETE_ACCOUNT,
    REQUEST_PASSWORD_RESET,
    RESET_PASSWORD,
    VERIFY_EMAIL,
];

pub(crate) fn page_info_type(realm: RealmKind) -> &'static str {
    match realm {
        RealmKind::System | RealmKind::Environment => "System_Cursor_Page_Info",
        RealmKind::Database => "Database_Cursor_Page_Info",
    }
}
