//! Planning a migration: accounts that come, go or change their settings.

use gauze_model::Accounts;

use super::{
    describe::differences,
    steps::{Check, Phase, Plan},
};
use crate::sql::ddl::accounts::{create_tables, drop_tables};

/// `renamed` has the agent types that go on under a new name, each with the old one first.
pub(super) fn plan(
    plan: &mut Plan,
    stored: Option<&Accounts>,
    declared: Option<&Accounts>,
    renamed: &[[&str; 2]],
) {
    if let Some((old, new)) = stored.zip(declared)
        && (old.agent_type == new.agent_type
            || renamed.contains(&[&old.agent_type, &new.agent_type]))
    {
        let changes = differences(&old.canonical(), &new.canonical(), &[]);
        return plan.add_option_changes("the accounts", changes, Vec::new());
    }
    if let Some(old) = stored {
        // Otherwise a new order of `agent_types` could make every user an administrator.
        let loss = match declared {
            Some(new) => format!(
                "the accounts are of agent type {old:?}, cannot become {new:?}, and would be lost; to keep them, set `agent_type = {old:?}` in `[app.accounts]`",
                old = old.agent_type,
                new = new.agent_type,
            ),
            None => "`[app.accounts]` is no longer declared, and the accounts would be lost".into(),
        };
        plan.checks.push(Check::LossIsAllowed(loss));
        let description = "Remove the accounts, and LOSE their addresses and passwords.".to_owned();
        plan.add_step(Phase::DropTables, description, drop_tables());
    }
    if declared.is_some() {
        let description = "Create the tables for accounts.".to_owned();
        plan.add_step(Phase::CreateTables, description, create_tables(plan.dialect));
    }
}
