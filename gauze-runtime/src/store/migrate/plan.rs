//! From the stored declarations and the new ones to steps, and the checks that go before them.

use std::collections::HashSet;

use gauze_model::{Entity, List, Method, Model, built_in::edge};

use super::{
    pairs::{Names, pair, without_collisions},
    rows::{Conversion, FieldChange},
    words::{self, differences},
};
use crate::store::{
    Dialect,
    access::{self, RECORDS, bit, kind, owner_bits},
    dialect::Alteration,
    draft::quote,
    edges::EDGES,
    layout::{self, FORMAT, primary_key_name},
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
pub(super) enum Phase {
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
    ConversionIsAllowed(Box<FieldChange>),
    NothingRefersTo(String),
    /// No agent of a former type, which has the name of a new group's table, has access rows.
    NobodyHolds(String),
    RowsFit(Box<FieldChange>),
}

/// `stored` is the database's format and declarations.
pub(super) fn plan(dialect: &dyn Dialect, stored: Option<(i32, &Model)>, declared: &Model) -> Plan {
    let (format, stored) = stored.unzip();
    let only_in = |model: &Model, other: &Model| {
        Vec::from_iter(model.agent_types.iter().filter(|own| !other.has_agent_type(own)).cloned())
    };
    let agent_types = stored
        .map(|stored| [only_in(stored, declared), only_in(declared, stored)])
        .unwrap_or_default();
    let mut planner = Planner { dialect, agent_types, plan: Plan::default() };
    if let Some((format, stored)) = format.zip(stored).filter(|(format, _)| *format < FORMAT) {
        let words = format!(
            "Upgrade the stored format from {format} to {FORMAT}. Earlier versions of Gauze cannot open it then."
        );
        planner.step(Phase::Foundation, words, layout::upgrade(dialect, format, stored));
    }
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
            let mut changes = differences(&old["app"], &new["app"], &[]);
            let stranded =
                planner.agent_types[0].iter().filter(|gone| stored.by_table(gone).is_none());
            changes.extend(
                stranded.map(|gone| {
                    format!("the access rows of `{gone}` agents stay, and serve nobody")
                }),
            );
            planner.note("the app", changes, Vec::new());
        }
    }
    let old = Vec::from_iter(stored.into_iter().flat_map(Model::declared).map(|entity| &**entity));
    planner.entities(&old, &Vec::from_iter(declared.declared().map(|entity| &**entity)));
    planner.plan.steps.sort_by_key(|step| step.phase);
    planner.plan
}

pub(super) struct Planner<'a> {
    pub dialect: &'a dyn Dialect,
    /// The agent types that are gone, and those that are new.
    agent_types: [Vec<String>; 2],
    pub plan: Plan,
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
    pub fn step(
        &mut self,
        phase: Phase,
        words: String,
        statements: impl IntoIterator<Item = String>,
    ) {
        let actions = statements.into_iter().map(Action::Sql).collect();
        self.plan.steps.push(Step { phase, words, actions });
    }

    /// A step for options that have changed, if any have.
    pub fn note(&mut self, what: &str, changes: Vec<String>, actions: Vec<Action>) {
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
            self.drop_entity(gone, new.iter().any(|entity| entity.name == gone.name));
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

    fn drop_entity(&mut self, entity: &Entity, is_displaced: bool) {
        let Entity { name, table, group, .. } = entity;
        let loss = words::loss(&format!("the entity `{name}`"), "rows", name, is_displaced);
        self.plan.checks.push(Check::LossIsAllowed(loss));
        self.plan.checks.push(Check::NothingRefersTo(table.clone()));
        let forget = mentions(*group)
            .filter(|(_, column)| *column != "granted_by_type")
            .map(|(list, column)| format!("DELETE FROM {list} WHERE {column} = '{table}'"));
        let words = format!(
            "Remove the entity `{name}`, and LOSE its rows, their access rows and their edges."
        );
        let forget = forget.chain(access::triggers(self.dialect, entity).drop);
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

    pub fn change_group(&mut self, old: &Entity, Entity { name, table, group, .. }: &Entity) {
        let (member, on_table) =
            (bit(List::White, Method::Member), format!("entity_type = '{table}'"));
        if *group {
            let (id, list, all) = (self.dialect.random_id(), kind(List::White), owner_bits(old));
            let holder = "role, agent_type, agent_id, entity_type, entity_id, row_created_at";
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
}
