//! Planning a migration: foreign keys, and all that keeps the table of ancestors true.

use gauze_model::{Entity, Field, FieldType, ID, Model};

use super::{
    renames::old_positions,
    steps::{Action, Check, Phase, Plan, Step},
};
use crate::{
    query::walk,
    sql::{
        ddl::{
            ancestors::{self, Entries},
            dialect::Triggers,
            layout::{create_compound_index, create_field_index},
            migration as sql,
        },
        names::ANCESTORS,
    },
};

/// The stored declarations and the new ones.
#[derive(Clone, Copy)]
pub(super) struct Versions<'a> {
    pub stored: Option<&'a Model>,
    pub declared: &'a Model,
    /// The entities that stay, each as it was and as it is.
    pub kept: &'a [(&'a Entity, &'a Entity)],
}

impl<'a> Versions<'a> {
    fn old(self, entity: &Entity) -> Option<&'a Entity> {
        self.kept.iter().find(|(_, new)| new.name == entity.name).map(|(old, _)| *old)
    }

    /// The field as it was, with its entity and its position there.
    fn old_field(self, entity: &Entity, position: usize) -> Option<(&'a Entity, usize)> {
        let old = self.old(entity)?;
        Some((old, old_positions(old, entity)[position]?))
    }

    /// Whether the field referred to the rows that it now refers to.
    fn keeps_target(self, old: &Field, new: &Field) -> bool {
        old.reference.as_ref().zip(new.reference.as_ref()).is_some_and(|(old, new)| {
            self.old(self.declared.target(new)).is_some_and(|was| was.name == old.to)
        })
    }

    /// Whether the entity's rows keep the entries that they have, as far as its own references go.
    fn keeps_entries(self, entity: &Entity) -> bool {
        let (Some(stored), Some(old)) = (self.stored, self.old(entity)) else { return false };
        let numbers = |model: &Model, entity| {
            Vec::from_iter(model.hierarchy.from(entity).map(|path| path.number))
        };
        let steps = |model: &Model, entity: &Entity, field: &Field| {
            let steps = field
                .reference
                .iter()
                .flat_map(|to| model.hierarchy.steps(entity, to, model.target(to)));
            Vec::from_iter(steps.map(|step| step.number))
        };
        let is_alike = |(position, _)| {
            self.old_field(entity, position).is_some_and(|(_, was)| {
                let (was, is) = (&old.fields[was], &entity.fields[position]);
                self.keeps_target(was, is)
                    && steps(stored, old, was) == steps(self.declared, entity, is)
            })
        };
        numbers(stored, old) == numbers(self.declared, entity)
            && old.is_part() == entity.is_part()
            && old.access_references().count() == entity.access_references().count()
            && entity.access_references().all(is_alike)
    }
}

/// What ends the definition of a new column.
pub(super) fn inline_key(plan: &Plan, model: &Model, field: &Field) -> String {
    let reference = field.reference.as_ref().filter(|_| plan.dialect.has_inline_foreign_keys());
    reference.map(|reference| sql::references(model.target(reference))).unwrap_or_default()
}

pub(super) fn plan(plan: &mut Plan, versions: Versions<'_>) {
    let kept_keys = add_foreign_keys(plan, versions);
    drop_foreign_keys(plan, versions, &kept_keys);
    refill_ancestors(plan, versions);

    // Making them anew is quick, and a trigger would be in the way of changing a column that it names.
    let changes_tables = plan.steps.iter().any(|step| !step.actions.is_empty());
    let [old, new] = [versions.stored, Some(versions.declared)]
        .map(|model| model.map(|model| routines(plan, model)).unwrap_or_default());
    if old == new && !changes_tables {
        return;
    }
    if !old.is_empty() {
        let description =
            "Drop Gauze's triggers and locks for references, to make them anew.".to_owned();
        plan.add_step(
            Phase::DropReferences,
            description,
            old.into_iter().flat_map(|routine| routine.drop),
        );
    }
    if !new.is_empty() {
        let description = "Make Gauze's triggers and locks for references.".to_owned();
        plan.add_step(
            Phase::CreateReferences,
            description,
            new.into_iter().flat_map(|routine| routine.create),
        );
    }
}

fn routines(plan: &Plan, model: &Model) -> Vec<Triggers> {
    let triggers = model
        .declared()
        .filter_map(|entity| Entries { dialect: plan.dialect, model, entity }.triggers());
    triggers.chain(plan.dialect.row_lock_functions(model)).collect()
}

/// Gives the stored references whose keys stay, each as the name of its entity and its position.
fn add_foreign_keys<'a>(plan: &mut Plan, versions: Versions<'a>) -> Vec<(&'a str, usize)> {
    let (model, is_inline, mut kept) =
        (versions.declared, plan.dialect.has_inline_foreign_keys(), Vec::new());
    for by in model.references() {
        let (entity, field, target) =
            (by.entity, &by.entity.fields[by.field], model.target(by.reference));
        let label = format!("{}.{}", entity.name, field.name);
        let was = versions.old_field(entity, by.field);
        if let Some((old, position)) = was {
            let old_field = &old.fields[position];
            if !versions.keeps_target(old_field, field) {
                plan.checks.push(check_targets(
                    &label,
                    old,
                    old_field,
                    target,
                    versions.old(target),
                ));
            } else if is_inline || (&old.table, &old_field.name) == (&entity.table, &field.name) {
                kept.push((old.name.as_str(), position));
                continue;
            }
        }
        let statements = match (is_inline, was) {
            (false, _) => vec![sql::add_foreign_key(&entity.table, &field.name, target)],
            (true, Some(_)) => copy_column(plan, entity, by.field, Some(target)),
            (true, None) => continue,
        };
        plan.add_step(
            Phase::CreateReferences,
            format!("Make `{label}` a foreign key to `{}`.", target.name),
            statements,
        );
    }
    kept
}

fn check_targets(
    label: &str,
    old: &Entity,
    field: &Field,
    target: &Entity,
    old_target: Option<&Entity>,
) -> Check {
    if field.ty != FieldType::Uuid {
        return Check::Refused(format!(
            "`{label}` is of type `{}`, and only a `uuid` can become a reference; migrate it to a `uuid` first",
            field.ty.name()
        ));
    }
    Check::TargetsExist {
        label: label.to_owned(),
        target: target.name.clone(),
        table: old.table.clone(),
        count: sql::count_dangling(&old.table, &field.name, old_target),
    }
}

fn drop_foreign_keys(plan: &mut Plan, versions: Versions<'_>, kept: &[(&str, usize)]) {
    for by in versions.stored.into_iter().flat_map(Model::references) {
        let (entity, field) = (by.entity, &by.entity.fields[by.field]);
        let stays = versions.kept.iter().any(|(old, _)| old.name == entity.name);
        let statements = match plan.dialect.has_inline_foreign_keys() {
            _ if kept.contains(&(&entity.name, by.field)) => continue,
            false => vec![sql::drop_foreign_key(&entity.table, &field.name)],
            true if stays => copy_column(plan, entity, by.field, None),
            true => continue,
        };
        plan.add_step(
            Phase::DropForeignKeys,
            format!("Drop the foreign key of `{}.{}`.", entity.name, field.name),
            statements,
        );
    }
}

/// Leaves the column as it was, with its indexes, but for its foreign key.
fn copy_column(
    plan: &Plan,
    entity: &Entity,
    position: usize,
    target: Option<&Entity>,
) -> Vec<String> {
    let field = &entity.fields[position];
    let copy = sql::copy_with_foreign_key(plan.dialect, &entity.table, field, target);
    let index = create_field_index(plan.dialect, entity, position);
    let compound = entity.indexes.iter().filter(|index| index.fields.contains(&position));
    (compound.clone().map(|index| sql::drop_compound_index(entity, index)))
        .chain([sql::drop_index(&entity.table, &field.name)])
        .chain(copy)
        .chain(index)
        .chain(compound.map(|index| create_compound_index(plan.dialect, entity, index)))
        .collect()
}

/// Lists the ancestors anew for each entity whose paths have changed.
fn refill_ancestors(plan: &mut Plan, versions: Versions<'_>) {
    let (model, dialect) = (versions.declared, plan.dialect);
    let stored = versions.stored.filter(|stored| !stored.hierarchy.is_empty());
    match (stored, model.hierarchy.is_empty()) {
        (None, true) => return,
        (Some(_), true) => {
            plan.add_step(
                Phase::DropTables,
                "Drop the table of ancestors.".to_owned(),
                [sql::drop_table(ANCESTORS)],
            );
            return;
        }
        (None, false) => plan.add_step(
            Phase::CreateTables,
            "Create the table of ancestors.".to_owned(),
            ancestors::create_table(dialect),
        ),
        (Some(_), false) => {}
    }
    let is_current = |entity: &Entity| {
        let mut ancestors = model.hierarchy.from(entity).filter(|path| path.inherits());
        versions.keeps_entries(entity) && ancestors.all(|path| versions.keeps_entries(&path.to))
    };
    let mut actions = Vec::new();
    for (model, entity) in
        stored.into_iter().flat_map(|stored| stored.declared().map(move |entity| (stored, entity)))
    {
        let stays_current =
            versions.kept.iter().any(|(old, new)| old.name == entity.name && is_current(new));
        if !stays_current && entity.access_references().next().is_some() {
            actions.push(Action::Sql(Entries { dialect, model, entity }.delete_all()));
        }
    }
    let has_entries = |entity: &Entity| entity.access_references().next().is_some();
    let mut stale = Vec::from_iter(
        versions
            .kept
            .iter()
            .map(|(_, new)| *new)
            .filter(|entity| has_entries(entity) && !is_current(entity)),
    );
    // Parents first, so that one round mostly does.
    stale.sort_by_key(|entity| model.hierarchy.from(entity).count());
    if !stale.is_empty() {
        plan.checks.extend(check_depth(versions));
        let fills = stale.iter().map(|entity| Entries { dialect, model, entity }.fill());
        // An index is built many times faster than it is grown in no order.
        actions.extend(ancestors::drop_indexes().map(Action::Sql));
        actions.push(Action::Repeat(fills.collect()));
        actions.extend(ancestors::create_indexes(dialect).map(Action::Sql));
        actions.extend(dialect.analyze(ANCESTORS).map(Action::Sql));
    }
    if actions.is_empty() {
        return;
    }
    let description =
        "List anew the ancestors of the rows whose references have changed.".to_owned();
    plan.steps.push(Step { phase: Phase::CreateReferences, description, actions });
}

/// The check is made before the first step, so it goes by the stored names. A new field is null.
fn check_depth(versions: Versions<'_>) -> Option<Check> {
    let model = versions.declared;
    let as_stored = |step: walk::Step| {
        let entity = &model.entities[step.child];
        let (old, position) = versions.old_field(entity, entity.field(&step.column)?)?;
        let [id, column] = [ID, position].map(|field| old.fields[field].name.clone());
        (old.fields[position].ty == FieldType::Uuid).then(|| walk::Step {
            table: old.table.clone(),
            id,
            column,
            ..step
        })
    };
    let steps = Vec::from_iter(walk::steps(model).into_iter().filter_map(as_stored));
    (model.hierarchy.is_unbounded() && !steps.is_empty()).then_some(Check::NoRowLiesTooDeep(steps))
}
