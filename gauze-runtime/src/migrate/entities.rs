//! Planning a migration: the steps for the app, and for entities that come, go or are renamed.

use std::collections::HashSet;

use gauze_model::{Entity, Model};

use super::{
    accounts,
    describe::{self, differences},
    fields,
    references::{self, Versions, inline_key},
    renames::{Names, match_names, without_collisions},
    steps::{Check, Phase, Plan},
};
use crate::{
    db::driver::Driver,
    sql::{
        ddl::{
            access,
            layout::{self, FORMAT},
            migration as sql,
        },
        names::primary_key_name,
    },
};

/// `stored` is the database's format and declarations, unless it is new.
pub(super) fn plan(
    driver: &'static dyn Driver,
    stored: Option<(i32, &Model)>,
    declared: &Model,
) -> Plan {
    let mut plan = Plan::new(driver);
    match stored {
        None => create_app(&mut plan, declared),
        Some((format, stored)) => change_app(&mut plan, format, stored, declared),
    }
    plan.steps.sort_by_key(|step| step.phase);
    plan
}

fn create_app(plan: &mut Plan, declared: &Model) {
    let built_in =
        declared.entities.iter().filter(|entity| declared.by_table(&entity.table).is_none());
    built_in.for_each(|entity| check_name_is_free(plan, entity));
    let description = "Create the tables for access rows, invitations and edges.".to_owned();
    plan.add_step(Phase::BuiltIn, description, layout::create_built_in(plan.dialect));
    for entity in declared.declared() {
        check_name_is_free(plan, entity);
        add_entity(plan, declared, entity);
    }
    accounts::plan(plan, None, declared.accounts.as_ref(), &[]);
    references::plan(plan, Versions { stored: None, declared, kept: &[] });
}

fn change_app(plan: &mut Plan, format: i32, stored: &Model, declared: &Model) {
    if format < FORMAT {
        let description = format!(
            "Upgrade the stored format from {format} to {FORMAT}. Earlier versions of Gauze cannot open it then."
        );
        plan.add_step(Phase::BuiltIn, description, layout::upgrade(plan.dialect, format, stored));
    }
    let new_groups =
        declared.group_tables().filter(|table| stored.group_tables().all(|known| known != *table));
    plan.checks.extend(new_groups.map(|table| Check::NoAccessRowsOf(table.to_owned())));

    let mut changes =
        differences(&stored.canonical()["app"], &declared.canonical()["app"], &["accounts"]);
    let removed = stored.agent_types.iter().filter(|old| !declared.has_agent_type(old));
    let orphaned = removed.filter(|old| stored.by_table(old).is_none());
    changes.extend(
        orphaned.map(|old| format!("the access rows of `{old}` agents stay, and serve nobody")),
    );
    plan.add_option_changes("the app", changes, Vec::new());

    let kept = add_and_drop_entities(plan, stored, declared);
    let agent_types = renamed_agent_types(&kept, stored, declared);
    rename_tables(plan, &kept, &agent_types);
    accounts::plan(plan, stored.accounts.as_ref(), declared.accounts.as_ref(), &agent_types);
    kept.iter().for_each(|(old, new)| fields::change_entity(plan, declared, old, new));
    references::plan(plan, Versions { stored: Some(stored), declared, kept: &kept });
}

/// Gives the entities that stay, each as it was and as it is.
fn add_and_drop_entities<'a>(
    plan: &mut Plan,
    stored: &'a Model,
    declared: &'a Model,
) -> Vec<(&'a Entity, &'a Entity)> {
    fn names<'a>(entities: &[&'a Entity]) -> Vec<Names<'a>> {
        entities.iter().map(|entity| (&*entity.name, entity.renamed_from.as_deref())).collect()
    }
    let [old, new] =
        [stored, declared].map(|model| Vec::from_iter(model.declared().map(|entity| &**entity)));
    let old_positions = match_names(&names(&old), &names(&new));
    for (_, gone) in
        old.iter().enumerate().filter(|(position, _)| !old_positions.contains(&Some(*position)))
    {
        drop_entity(plan, stored, gone, new.iter().any(|entity| entity.name == gone.name));
    }
    let mut kept = Vec::new();
    for (entity, old_position) in new.into_iter().zip(old_positions) {
        if !old.iter().any(|old| plan.dialect.is_same_name(&old.table, &entity.table)) {
            check_name_is_free(plan, entity);
        }
        match old_position {
            Some(position) => kept.push((old[position], entity)),
            None => add_entity(plan, declared, entity),
        }
    }
    kept
}

fn check_name_is_free(plan: &mut Plan, entity: &Entity) {
    plan.checks
        .push(Check::NameIsFree { table: entity.table.clone(), entity: entity.name.clone() });
}

fn add_entity(plan: &mut Plan, model: &Model, entity: &Entity) {
    let description = format!("Add the entity `{}`.", entity.name);
    let statements =
        layout::create_table(plan.dialect, entity, |field| inline_key(plan, model, field));
    plan.add_step(Phase::CreateTables, description, statements);
}

fn drop_entity(plan: &mut Plan, stored: &Model, entity: &Entity, is_displaced: bool) {
    let Entity { name, table, .. } = entity;
    let loss = describe::loss(&format!("the entity `{name}`"), "rows", name, is_displaced);
    let references = stored.referrers(entity).filter(|by| by.entity.name != *name).count();
    plan.checks.extend([
        Check::LossIsAllowed(loss),
        Check::NoForeignKeyTo { table: table.clone(), references },
    ]);
    let description = format!(
        "Remove the entity `{name}`, and LOSE its rows, their access rows and their edges."
    );
    let statements = sql::delete_dependents(entity)
        .chain(access::triggers(plan.dialect, entity).drop)
        .chain([sql::drop_table(table)]);
    plan.add_step(Phase::DropTables, description, statements);
}

/// An agent type that is renamed with the table of its agents' own rows is the same type. Each pair
/// has the old name first.
fn renamed_agent_types<'a>(
    kept: &[(&'a Entity, &'a Entity)],
    stored: &Model,
    declared: &Model,
) -> Vec<[&'a str; 2]> {
    let is_only_in = |model: &Model, other: &Model, table| {
        model.has_agent_type(table) && !other.has_agent_type(table)
    };
    let tables = kept.iter().map(|(old, new)| [old.table.as_str(), new.table.as_str()]);
    tables
        .filter(|[old, new]| is_only_in(stored, declared, old) && is_only_in(declared, stored, new))
        .collect()
}

/// One step for all, since two may be swapping their names.
fn rename_tables(plan: &mut Plan, kept: &[(&Entity, &Entity)], agent_types: &[[&str; 2]]) {
    let (mut described, mut statements) = (Vec::new(), Vec::new());
    for (old, new) in kept {
        let names = [("entity", &old.name, &new.name), ("table", &old.table, &new.table)];
        let changed = names.into_iter().filter(|(_, old, new)| old != new);
        described.extend(changed.map(|(what, old, new)| format!("the {what} `{old}` to `{new}`")));
    }
    let renames = |name: fn(&Entity) -> String| {
        without_collisions(kept.iter().map(|(old, new)| [name(old), name(new)]).collect())
    };
    let groups = kept.iter().filter(|(old, _)| old.group).map(|(old, _)| old.table.as_str());
    let mut agent_types: HashSet<_> =
        groups.chain(agent_types.iter().map(|[old, _]| *old)).map(str::to_owned).collect();
    for [from, to] in renames(|entity| entity.table.clone()) {
        let is_agent_type = agent_types.remove(&from);
        agent_types.extend(is_agent_type.then(|| to.clone()));
        statements.push(sql::rename_table(&from, &to));
        statements.extend(sql::rename_in_dependents(&from, &to, is_agent_type));
    }
    let keys = renames(primary_key_name);
    statements
        .extend(keys.iter().filter_map(|[from, to]| plan.dialect.rename_primary_key(from, to)));
    if !described.is_empty() {
        let description =
            format!("Rename {}. Values, access rows and edges follow.", described.join(", "));
        plan.add_step(Phase::RenameTables, description, statements);
    } else if !statements.is_empty() {
        plan.add_step(
            Phase::RenameTables,
            "Name primary keys after their fields.".to_owned(),
            statements,
        );
    }
}
