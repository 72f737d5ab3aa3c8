//! From the stored declarations and the new ones to steps, and the checks that go before them.

use std::collections::HashSet;

use gauze_model::{
    Entity, Field, FieldType, ID, List, MANAGED_FIELDS, Method, Model, built_in::edge,
};
use serde_json::Value as Json;

use super::{
    pairs::{Names, pair, without_collisions},
    rows::{Conversion, FieldChange},
    words::differences,
};
use crate::store::{
    Dialect,
    access::{RECORDS, bit, kind, owner_bits},
    dialect::Alteration,
    edges::EDGES,
    layout::{self, index_name, primary_key_name, quote},
};

#[derive(Default)]
pub(super) struct Plan {
    pub checks: Vec<Check>,
    pub steps: Vec<Step>,
}

pub(super) struct Step {
    phase: Phase,
    pub words: String,
    pub actions: Vec<Action>,
}

/// Names are given up before they are taken, and indexes are away while values change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Foundation,
    DropIndexes,
    DropTables,
    RenameTables,
    ChangeTables,
    CreateTables,
    CreateIndexes,
}

pub(super) enum Action {
    Sql(String),
    Convert(Box<Conversion>),
}

/// Speaks of the database as it is before the first step.
pub(super) enum Check {
    NameIsFree {
        table: String,
        entity: String,
    },
    LossIsAllowed(String),
    NothingRefersTo(String),
    /// No agent of a former type, which has the name of a new group's table, has access rows.
    NobodyHolds(String),
    RowsFit(Box<FieldChange>),
}

pub(super) fn plan(dialect: &dyn Dialect, stored: Option<&Model>, declared: &Model) -> Plan {
    let only_in = |model: &Model, other: &Model| {
        Vec::from_iter(model.agent_types.iter().filter(|own| !other.has_agent_type(own)).cloned())
    };
    let agent_types = stored
        .map(|stored| [only_in(stored, declared), only_in(declared, stored)])
        .unwrap_or_default();
    let mut planner = Planner { dialect, agent_types, plan: Plan::default() };
    if let Some(stored) = stored {
        let is_new = |table: &&str| stored.group_tables().all(|known| known != *table);
        planner.plan.checks.extend(
            declared
                .group_tables()
                .filter(is_new)
                .map(|table| Check::NobodyHolds(table.to_owned())),
        );
    }
    match stored {
        None => planner.found(declared),
        Some(stored) => {
            let [old, new] = [stored, declared].map(Model::canonical);
            planner.note("the app", differences(&old["app"], &new["app"], &[]), Vec::new());
        }
    }
    let old = Vec::from_iter(stored.into_iter().flat_map(Model::declared).map(|entity| &**entity));
    planner.entities(&old, &Vec::from_iter(declared.declared().map(|entity| &**entity)));
    planner.plan.steps.sort_by_key(|step| step.phase);
    planner.plan
}

struct Planner<'a> {
    dialect: &'a dyn Dialect,
    /// The agent types that are gone, and those that are new.
    agent_types: [Vec<String>; 2],
    plan: Plan,
}

fn alter(entity: &Entity, change: &str) -> String {
    format!("ALTER TABLE {} {change}", quote(&entity.table))
}

/// Each column, with its table, in which access rows and edges name an entity's table.
fn mentions(is_holder: bool) -> impl Iterator<Item = (&'static str, &'static str)> {
    let end = |field: usize| (EDGES.table.as_str(), EDGES.fields[field].name.as_str());
    let as_holder = [(RECORDS, "agent_type"), (RECORDS, "granted_by_type")]
        .into_iter()
        .filter(move |_| is_holder);
    [(RECORDS, "entity_type"), end(edge::FROM_TABLE), end(edge::TO_TABLE)]
        .into_iter()
        .chain(as_holder)
}

impl Planner<'_> {
    fn step(&mut self, phase: Phase, words: String, statements: impl IntoIterator<Item = String>) {
        let actions = statements.into_iter().map(Action::Sql).collect();
        self.plan.steps.push(Step { phase, words, actions });
    }

    /// A step for options that have changed, if any have.
    fn note(&mut self, what: &str, changes: Vec<String>, actions: Vec<Action>) {
        if !changes.is_empty() {
            let words = format!("Change {what}: {}.", changes.join("; "));
            self.plan.steps.push(Step { phase: Phase::ChangeTables, words, actions });
        }
    }

    fn claim_name(&mut self, entity: &Entity) {
        let (table, entity) = (entity.table.clone(), entity.name.clone());
        self.plan.checks.push(Check::NameIsFree { table, entity });
    }

    fn found(&mut self, declared: &Model) {
        let built_in =
            declared.entities.iter().filter(|entity| declared.by_table(&entity.table).is_none());
        built_in.for_each(|entity| self.claim_name(entity));
        let words = "Create the tables for access rows and edges.".to_owned();
        self.step(Phase::Foundation, words, layout::foundation(self.dialect));
    }

    fn entities(&mut self, old: &[&Entity], new: &[&Entity]) {
        fn names<'a>(entities: &[&'a Entity]) -> Vec<Names<'a>> {
            entities.iter().map(|entity| (&*entity.name, entity.renamed_from.as_deref())).collect()
        }
        let places = pair(&names(old), &names(new));
        for (_, gone) in old.iter().enumerate().filter(|(place, _)| !places.contains(&Some(*place)))
        {
            self.drop_entity(gone);
        }
        let mut kept = Vec::new();
        for (&entity, place) in new.iter().zip(places) {
            if !old.iter().any(|old| self.dialect.is_same_name(&old.table, &entity.table)) {
                self.claim_name(entity);
            }
            match place {
                Some(place) => kept.push((old[place], entity)),
                None => {
                    let words = format!("Add the entity `{}`.", entity.name);
                    self.step(Phase::CreateTables, words, layout::table(self.dialect, entity));
                }
            }
        }
        self.rename_tables(&kept);
        kept.into_iter().for_each(|(old, new)| self.change_entity(old, new));
    }

    fn drop_entity(&mut self, Entity { name, table, group, .. }: &Entity) {
        self.plan.checks.push(Check::LossIsAllowed(format!(
            "the entity `{name}` is no longer declared, and its rows would be lost; if it has a new name, give it `renamed_from = \"{name}\"`"
        )));
        self.plan.checks.push(Check::NothingRefersTo(table.clone()));
        let forget = mentions(*group)
            .filter(|(_, column)| *column != "granted_by_type")
            .map(|(list, column)| format!("DELETE FROM {list} WHERE {column} = '{table}'"));
        let words = format!(
            "Remove the entity `{name}`, and LOSE its rows, their access rows and their edges."
        );
        self.step(Phase::DropTables, words, forget.chain([format!("DROP TABLE {}", quote(table))]));
    }

    /// One step for all, since two may be swapping their names.
    fn rename_tables(&mut self, kept: &[(&Entity, &Entity)]) {
        let (mut words, mut statements) = (Vec::new(), Vec::new());
        for (old, new) in kept {
            let names = [("entity", &old.name, &new.name), ("table", &old.table, &new.table)];
            let changed = names.into_iter().filter(|(_, old, new)| old != new);
            words.extend(changed.map(|(what, old, new)| format!("the {what} `{old}` to `{new}`")));
        }
        let renames = |name: fn(&Entity) -> String| {
            without_collisions(kept.iter().map(|(old, new)| [name(old), name(new)]).collect())
        };
        // An agent type that is renamed with the table of its agents' own rows is the same type.
        let [gone, added] = &self.agent_types;
        let is_holder = |(old, new): &&(&Entity, &Entity)| {
            old.group || (gone.contains(&old.table) && added.contains(&new.table))
        };
        let mut holders: HashSet<_> =
            kept.iter().filter(is_holder).map(|(old, _)| old.table.clone()).collect();
        for [from, to] in renames(|entity| entity.table.clone()) {
            statements.push(format!("ALTER TABLE {} RENAME TO {}", quote(&from), quote(&to)));
            let is_holder = holders.remove(&from);
            holders.extend(is_holder.then(|| to.clone()));
            statements.extend(mentions(is_holder).map(|(list, column)| {
                format!("UPDATE {list} SET {column} = '{to}' WHERE {column} = '{from}'")
            }));
        }
        let keys = renames(primary_key_name);
        statements.extend(
            keys.iter()
                .filter_map(|[from, to]| self.dialect.alter(Alteration::RenameKey { from, to })),
        );
        if !words.is_empty() {
            let words =
                format!("Rename {}. Values, access rows and edges follow.", words.join(", "));
            self.step(Phase::RenameTables, words, statements);
        } else if !statements.is_empty() {
            self.step(
                Phase::RenameTables,
                "Name primary keys after their fields.".to_owned(),
                statements,
            );
        }
    }

    fn change_entity(&mut self, old: &Entity, new: &Entity) {
        fn names(entity: &Entity) -> Vec<Names<'_>> {
            entity
                .declared_fields()
                .map(|(_, field)| (&*field.name, field.renamed_from.as_deref()))
                .collect()
        }
        let managed = MANAGED_FIELDS.len();
        let declared =
            pair(&names(old), &names(new)).into_iter().map(|place| Some(place? + managed));
        let places: Vec<_> = (0..managed).map(Some).chain(declared).collect();

        let (before, after) = (old.canonical(), new.canonical());
        let mut changes =
            differences(&before, &after, &["renamed_from", "table", "group", "methods", "fields"]);
        changes.extend(differences(&before["methods"], &after["methods"], &[]));
        self.note(&format!("the entity `{}`", new.name), changes, Vec::new());
        if old.group != new.group {
            self.change_group(old, new);
        }

        for place in (0..old.fields.len()).filter(|place| !places.contains(&Some(*place))) {
            self.drop_index(old, place, "");
            self.drop_field(new, &old.fields[place]);
        }
        let kept = || {
            places.iter().enumerate().filter_map(|(position, place)| Some(((*place)?, position)))
        };
        self.rename_fields(
            new,
            kept()
                .map(|(was, is)| [old.fields[was].name.clone(), new.fields[is].name.clone()])
                .collect(),
        );
        for (position, (field, place)) in new.fields.iter().zip(&places).enumerate() {
            let change = FieldChange {
                label: format!("{}.{}", new.name, field.name),
                table: old.table.clone(),
                old: place.map(|place| old.fields[place].clone()),
                new: field.clone(),
            };
            let mut index = layout::field_index(self.dialect, new, position);
            match *place {
                None => self.add_field(new, field),
                Some(place) => {
                    let options =
                        [&before["fields"][&old.fields[place].name], &after["fields"][&field.name]];
                    let is_rewritten = self.change_field(new, &old.fields[place], field, options);
                    if is_rewritten || index != layout::field_index(self.dialect, old, place) {
                        self.drop_index(
                            old,
                            place,
                            if index.is_some() { ", to make it anew" } else { "" },
                        );
                    } else {
                        index = None;
                    }
                }
            }
            if index.is_some() {
                self.step(Phase::CreateIndexes, format!("Index `{}`.", change.label), index);
            }
            if change.can_fail() {
                self.plan.checks.push(Check::RowsFit(Box::new(change)));
            }
        }
    }

    fn change_group(&mut self, old: &Entity, Entity { name, table, group, .. }: &Entity) {
        let (member, on_table) =
            (bit(List::White, Method::Member), format!("entity_type = '{table}'"));
        if *group {
            let (id, list, all) = (self.dialect.random_id(), kind(List::White), owner_bits(old));
            let holder = "role, agent_type, agent_id, entity_type, entity_id";
            let founders = format!(
                "INSERT INTO {RECORDS} (id, kind, bits, created_at, updated_at, {holder}) \
                 SELECT {id}, {list}, {member}, max(created_at), max(updated_at), {holder} FROM {RECORDS} \
                 WHERE {on_table} AND role = 'root' AND entity_id IS NOT NULL GROUP BY {holder} HAVING sum(bits) = {all}"
            );
            let words =
                format!("Make `{name}` a group. The owner of each row becomes its first member.");
            return self.step(Phase::ChangeTables, words, [founders]);
        }
        self.plan.checks.push(Check::LossIsAllowed(format!(
            "`{name}` is no longer a group, and its members and the grants that it holds would be lost"
        )));
        self.step(
            Phase::ChangeTables,
            format!("Make `{name}` no group, and LOSE its members and the grants that it holds."),
            [
                format!("DELETE FROM {RECORDS} WHERE agent_type = '{table}' OR ({on_table} AND bits = {member})"),
                format!("UPDATE {RECORDS} SET bits = bits & ~{member} WHERE {on_table}"),
            ],
        );
    }

    fn drop_index(&mut self, old: &Entity, position: usize, why: &str) {
        if layout::field_index(self.dialect, old, position).is_some() {
            let field = &old.fields[position].name;
            let drop = format!("DROP INDEX IF EXISTS {}", quote(&index_name(&old.table, field)));
            self.step(
                Phase::DropIndexes,
                format!("Drop the index of `{}.{field}`{why}.", old.name),
                [drop],
            );
        }
    }

    fn drop_field(&mut self, entity: &Entity, Field { name, .. }: &Field) {
        let label = format!("{}.{name}", entity.name);
        self.plan.checks.push(Check::LossIsAllowed(format!(
            "the field `{label}` is no longer declared, and its values would be lost; if it has a new name, give it `renamed_from = \"{name}\"`"
        )));
        let drop = alter(entity, &format!("DROP COLUMN {}", quote(name)));
        self.step(
            Phase::ChangeTables,
            format!("Remove the field `{label}`, and LOSE its values."),
            [drop],
        );
    }

    fn rename_fields(&mut self, entity: &Entity, mut renames: Vec<[String; 2]>) {
        renames.retain(|[from, to]| from != to);
        if !renames.is_empty() {
            let words: Vec<_> =
                renames.iter().map(|[from, to]| format!("`{from}` to `{to}`")).collect();
            let words = format!("In `{}`, rename {}.", entity.name, words.join(", "));
            let statements = without_collisions(renames)
                .into_iter()
                .map(|[from, to]| rename_column(entity, &from, &to));
            self.step(Phase::ChangeTables, words, statements);
        }
    }

    fn add_column(&self, entity: &Entity, name: &str, ty: &FieldType) -> String {
        alter(entity, &format!("ADD COLUMN {} {}", quote(name), self.dialect.column_type(ty)))
    }

    /// With a column default, both databases fill the stored rows without writing to them.
    fn add_field(&mut self, entity: &Entity, field: &Field) {
        let mut words = format!("Add the field `{}.{}`.", entity.name, field.name);
        let mut statements = vec![self.add_column(entity, &field.name, &field.ty)];
        if let Some(default) = &field.default {
            words += &format!(" Stored rows get its default, {}.", default.to_json());
            statements[0] += &format!(" DEFAULT {}", self.dialect.literal(&field.ty, default));
            statements.extend(
                self.dialect
                    .alter(Alteration::DropDefault { table: &entity.table, column: &field.name }),
            );
        }
        statements.extend(field.required.then(|| set_required(entity, field)));
        self.step(Phase::ChangeTables, words, statements);
    }

    /// Tells whether the stored values are written again.
    fn change_field(
        &mut self,
        entity: &Entity,
        old: &Field,
        new: &Field,
        options: [&Json; 2],
    ) -> bool {
        let label = format!("{}.{}", entity.name, new.name);
        let mut changes = differences(options[0], options[1], &["renamed_from"]);
        let mut actions = Vec::new();
        let is_converted = !super::rows::keeps_values(&old.ty, &new.ty);
        if is_converted {
            self.plan.checks.push(Check::LossIsAllowed(format!(
                "the type of `{label}` changes from `{}` to `{}`, and values that do not convert would be lost",
                old.ty.name(),
                new.ty.name()
            )));
            changes.push("values that do not convert are LOST".to_owned());
            // It is named for its type, since the driver keeps a statement's parameter types by its text.
            let spare = format!("__gauze_new_{}", new.ty.name());
            let (table, id) = (entity.table.clone(), entity.fields[ID].name.clone());
            let copy = Conversion {
                table,
                id,
                from: old.ty.clone(),
                field: new.clone(),
                into: spare.clone(),
            };
            actions = vec![
                Action::Sql(self.add_column(entity, &spare, &new.ty)),
                Action::Convert(Box::new(copy)),
                Action::Sql(alter(entity, &format!("DROP COLUMN {}", quote(&new.name)))),
                Action::Sql(rename_column(entity, &spare, &new.name)),
            ];
        } else {
            let (table, column) = (&entity.table, &new.name);
            let widen = self.dialect.alter(Alteration::Retype {
                table,
                column,
                from: &old.ty,
                to: &new.ty,
            });
            actions.extend(widen.map(Action::Sql));
        }
        let is_rewritten = !actions.is_empty();
        if new.required != (old.required && !is_converted) {
            actions.push(Action::Sql(set_required(entity, new)));
        }
        self.note(&format!("the field `{label}`"), changes, actions);
        is_rewritten
    }
}

fn rename_column(entity: &Entity, from: &str, to: &str) -> String {
    alter(entity, &format!("RENAME COLUMN {} TO {}", quote(from), quote(to)))
}

fn set_required(entity: &Entity, field: &Field) -> String {
    let verb = if field.required { "SET" } else { "DROP" };
    alter(entity, &format!("ALTER COLUMN {} {verb} NOT NULL", quote(&field.name)))
}
