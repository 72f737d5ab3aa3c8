//! Planning a migration: the steps for an entity's indexes of several fields.

use gauze_model::{Entity, Index};

use super::{
    renames::old_positions,
    steps::{Action, Check, Constraint, ConstraintKind, Phase, Plan, Step},
};
use crate::{
    query::index_entry::fields_to_check,
    sql::ddl::{layout::create_compound_index, migration as sql},
};

/// `rewritten` has the positions, in `new`, of the fields whose stored values are written again.
pub(super) fn change(plan: &mut Plan, old: &Entity, new: &Entity, rewritten: &[usize]) {
    let (dialect, old_positions) = (plan.dialect, old_positions(old, new));
    let is_rewritten = |index: &Index| index.fields.iter().any(|field| rewritten.contains(field));
    let has_same_fields = |was: &Index, index: &Index| {
        was.fields
            .iter()
            .map(|field| Some(*field))
            .eq(index.fields.iter().map(|it| old_positions[*it]))
    };
    let is_kept = |was: &Index, index: &Index| {
        has_same_fields(was, index)
            && !is_rewritten(index)
            && create_compound_index(dialect, old, was)
                == create_compound_index(dialect, new, index)
    };

    for was in old.indexes.iter().filter(|was| !new.indexes.iter().any(|it| is_kept(was, it))) {
        let description = format!("Drop the index of `{}`.", label(old, was));
        plan.add_step(Phase::DropIndexes, description, [sql::drop_compound_index(old, was)]);
    }
    for index in new.indexes.iter().filter(|it| !old.indexes.iter().any(|was| is_kept(was, it))) {
        let label = label(new, index);
        let was_unique = old.indexes.iter().any(|was| was.unique && has_same_fields(was, index));
        let may_clash = index.unique && (!was_unique || is_rewritten(index));
        let constraints = [
            (ConstraintKind::Unique, may_clash.then(|| index.fields.clone())),
            (ConstraintKind::FitsIndex, fields_to_check(new, index)),
        ];
        let mut actions = Vec::new();
        for (kind, fields) in constraints {
            let Some(fields) = fields else { continue };
            let on = |table: &str, columns| Constraint {
                kind,
                label: label.clone(),
                table: table.to_owned(),
                columns,
            };
            let stored_name = |field: &usize| Some(old.fields[old_positions[*field]?].name.clone());
            let stored = fields.iter().map(stored_name).collect::<Option<_>>();
            match stored.filter(|_| !is_rewritten(index)) {
                Some(columns) => plan.checks.push(Check::Holds(on(&old.table, columns))),
                // New values can be checked only once they are there.
                None => {
                    let columns = new.names(&fields).map(str::to_owned).collect();
                    actions.push(Action::Require(on(&new.table, columns)));
                }
            }
        }
        actions.push(Action::Sql(create_compound_index(dialect, new, index)));
        let description = format!("Index `{label}`.");
        plan.steps.push(Step { phase: Phase::CreateIndexes, description, actions });
    }
}

fn label(entity: &Entity, index: &Index) -> String {
    format!("{}({})", entity.name, Vec::from_iter(entity.names(&index.fields)).join(", "))
}
