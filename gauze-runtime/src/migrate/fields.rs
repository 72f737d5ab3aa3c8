//! Planning a migration: the steps for an entity that stays, with its options, fields and indexes.

use gauze_model::{Entity, Field, ID, Model};
use serde_json::Value as Json;

use super::{
    coerce::{FieldChange, keeps_values},
    describe::{self, differences},
    indexes,
    references::inline_key,
    renames::{old_positions, pending_value_renames, without_collisions},
    steps::{Action, Check, Constraint, Conversion, Phase, Plan},
};
use crate::sql::ddl::{access, layout::create_field_index, migration as sql};

pub(super) fn change_entity(plan: &mut Plan, model: &Model, old: &Entity, new: &Entity) {
    let (before, after) = (old.canonical(), new.canonical());
    let told_apart = ["renamed_from", "table", "group", "methods", "fields", "unique", "indexes"];
    let mut changes = differences(&before, &after, &told_apart);
    changes.extend(differences(&before["methods"], &after["methods"], &[]));
    plan.add_option_changes(&format!("the entity `{}`", new.name), changes, Vec::new());
    if old.group != new.group {
        change_group(plan, old, new);
    }
    let [old_triggers, new_triggers] =
        [old, new].map(|entity| access::triggers(plan.dialect, entity));
    if old_triggers != new_triggers {
        let description = format!("Drop Gauze's triggers on `{}`, to make them anew.", old.name);
        plan.add_step(Phase::DropIndexes, description, old_triggers.drop);
        let description = format!("Make Gauze's triggers on `{}`.", new.name);
        plan.add_step(Phase::CreateIndexes, description, new_triggers.create);
    }
    let rewritten = change_fields(plan, model, [old, new], [&before["fields"], &after["fields"]]);
    indexes::change(plan, old, new, &rewritten);
}

fn change_group(plan: &mut Plan, old: &Entity, Entity { name, table, group, .. }: &Entity) {
    if *group {
        let description =
            format!("Make `{name}` a group. The owner of each row becomes its first member.");
        return plan.add_step(
            Phase::ChangeTables,
            description,
            [sql::make_owners_members(plan.dialect, old, table)],
        );
    }
    plan.checks.push(Check::LossIsAllowed(format!(
        "`{name}` is no longer a group, and its members and the grants that it holds would be lost"
    )));
    let description =
        format!("Make `{name}` no group, and LOSE its members and the grants that it holds.");
    plan.add_step(Phase::ChangeTables, description, sql::disband_groups(table));
}

/// `before` and `after` have the options of each field, by name. Gives the positions of the fields
/// whose stored values are written again.
fn change_fields(
    plan: &mut Plan,
    model: &Model,
    [old, new]: [&Entity; 2],
    [before, after]: [&Json; 2],
) -> Vec<usize> {
    let old_positions = old_positions(old, new);
    for gone in (0..old.fields.len()).filter(|position| !old_positions.contains(&Some(*position))) {
        drop_index(plan, old, gone, "");
        drop_field(plan, new, &old.fields[gone]);
    }
    let names = |(field, was): (&Field, &Option<usize>)| {
        Some([old.fields[(*was)?].name.clone(), field.name.clone()])
    };
    rename_fields(plan, new, new.fields.iter().zip(&old_positions).filter_map(names).collect());

    let mut rewritten = Vec::new();
    for (position, (field, was)) in new.fields.iter().zip(old_positions).enumerate() {
        let change = FieldChange {
            label: format!("{}.{}", new.name, field.name),
            table: old.table.clone(),
            old: was.map(|was| old.fields[was].clone()),
            new: field.clone(),
            renamed_values: was
                .map_or(Vec::new(), |was| pending_value_renames(&old.fields[was], field)),
        };
        let mut index = create_field_index(plan.dialect, new, position);
        match was {
            None => add_field(plan, model, new, field),
            Some(was) => {
                let options = [&before[&old.fields[was].name], &after[&field.name]];
                let is_rewritten = change_field(plan, new, &old.fields[was], &change, options);
                rewritten.extend(is_rewritten.then_some(position));
                if is_rewritten || index != create_field_index(plan.dialect, old, was) {
                    drop_index(
                        plan,
                        old,
                        was,
                        if index.is_some() { ", to make it anew" } else { "" },
                    );
                } else {
                    index = None;
                }
            }
        }
        if index.is_some() {
            plan.add_step(Phase::CreateIndexes, format!("Index `{}`.", change.label), index);
        }
        if change.old.as_ref().is_some_and(|old| !keeps_values(&old.ty, &field.ty)) {
            plan.checks.push(Check::ConversionIsAllowed(Box::new(change.clone())));
        }
        if change.can_fail() {
            plan.checks.push(Check::RowsFit(Box::new(change)));
        }
    }
    rewritten
}

fn drop_index(plan: &mut Plan, old: &Entity, position: usize, why: &str) {
    if create_field_index(plan.dialect, old, position).is_some() {
        let field = &old.fields[position].name;
        let description = format!("Drop the index of `{}.{field}`{why}.", old.name);
        plan.add_step(Phase::DropIndexes, description, [sql::drop_index(&old.table, field)]);
    }
}

fn drop_field(plan: &mut Plan, entity: &Entity, Field { name, .. }: &Field) {
    let label = format!("{}.{name}", entity.name);
    let loss = describe::loss(
        &format!("the field `{label}`"),
        "values",
        name,
        entity.field(name).is_some(),
    );
    plan.checks.push(Check::LossIsAllowed(loss));
    let description = format!("Remove the field `{label}`, and LOSE its values.");
    plan.add_step(Phase::ChangeTables, description, [sql::drop_column(&entity.table, name)]);
}

fn rename_fields(plan: &mut Plan, entity: &Entity, mut renames: Vec<[String; 2]>) {
    renames.retain(|[from, to]| from != to);
    if !renames.is_empty() {
        let described =
            Vec::from_iter(renames.iter().map(|[from, to]| format!("`{from}` to `{to}`")));
        let description = format!("In `{}`, rename {}.", entity.name, described.join(", "));
        let statements = without_collisions(renames)
            .into_iter()
            .map(|[from, to]| sql::rename_column(&entity.table, &from, &to));
        plan.add_step(Phase::ChangeTables, description, statements);
    }
}

/// With a column default, both databases fill the stored rows without writing to them.
fn add_field(plan: &mut Plan, model: &Model, entity: &Entity, field: &Field) {
    let mut description = format!("Add the field `{}.{}`.", entity.name, field.name);
    let literal = field.default.clone().map(|default| plan.driver.literal(&field.ty, default));
    let mut statements = vec![
        sql::add_column(plan.dialect, &entity.table, &field.name, &field.ty, literal)
            + &inline_key(plan, model, field),
    ];
    if let Some(default) = &field.default {
        description += &format!(" Stored rows get its default, {}.", default.to_json());
        statements.extend(plan.dialect.drop_default(&entity.table, &field.name));
    }
    statements.extend(field.required.then(|| sql::set_nullability(&entity.table, field)));
    plan.add_step(Phase::ChangeTables, description, statements);
}

/// Tells whether the stored values are written again.
fn change_field(
    plan: &mut Plan,
    entity: &Entity,
    old: &Field,
    FieldChange { label, new, renamed_values, .. }: &FieldChange,
    [before, after]: [&Json; 2],
) -> bool {
    let table = &entity.table;
    let is_converted = !keeps_values(&old.ty, &new.ty);
    let rename =
        (!renamed_values.is_empty()).then(|| sql::rename_values(table, &new.name, renamed_values));
    let mut actions = Vec::from_iter(rename.map(Action::Sql));
    if is_converted {
        // It is named for its type, since the driver keeps a statement's parameter types by its text.
        let temporary = format!("__gauze_new_{}", new.ty.name());
        let conversion = Conversion {
            label: label.clone(),
            table: table.clone(),
            id: entity.fields[ID].name.clone(),
            from: old.ty.clone(),
            field: new.clone(),
            into: temporary.clone(),
        };
        actions.extend([
            Action::Sql(sql::add_column(plan.dialect, table, &temporary, &new.ty, None)),
            Action::Convert(Box::new(conversion)),
            Action::Sql(sql::drop_column(table, &new.name)),
            Action::Sql(sql::rename_column(table, &temporary, &new.name)),
        ]);
    } else {
        actions
            .extend(plan.dialect.change_type(table, &new.name, &old.ty, &new.ty).map(Action::Sql));
        // A value can take a name that is in use.
        let may_clash = new.unique && !renamed_values.is_empty();
        actions.extend(
            may_clash.then(|| Action::Require(Constraint::unique(label, table, &new.name))),
        );
    }
    let is_rewritten = !actions.is_empty();
    if new.required != (old.required && !is_converted) {
        actions.push(Action::Sql(sql::set_nullability(table, new)));
    }
    let mut changes = differences(before, after, &["renamed_from", "renamed_values"]);
    changes.extend(renamed_values.iter().map(|[old, new]| format!("each `{old}` becomes `{new}`")));
    plan.add_option_changes(&format!("the field `{label}`"), changes, actions);
    is_rewritten
}
