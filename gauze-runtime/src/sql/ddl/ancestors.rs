//! The table of ancestors, the triggers that keep it true, and the statements that fill it.
//!
//! It is the transitive closure of the references that inherit: an entry for each row, ancestor and
//! [`Path`]. A row's confining targets are listed too, under paths of their own. It holds no access,
//! so a share or a revocation never touches it.
//!
//! An entry counts the chains of references that it stands for. So a move can add and subtract, and
//! need not ask whether another chain still leads to an ancestor. A trigger reads nothing but its own
//! row and this table, so it does not matter in which order a statement's rows fire it.

use gauze_model::{CREATED_AT, Entity, FieldType, ID, Model, Path, Reference};

use super::dialect::{AncestorTriggers, DdlDialect, Triggers};
use crate::sql::{
    names::{ANCESTORS, BELOW_BY_ID, BELOW_BY_TIME},
    syntax::{and, comma_separated, is_one_of, or, quote, union_all},
};

const COLUMNS: &str = "row_id, path, ancestor_id, row_created_at, chains";

pub(crate) fn create_table(dialect: &dyn DdlDialect) -> impl Iterator<Item = String> {
    let [id, int, big, time] =
        [FieldType::Uuid, FieldType::Int, FieldType::BigInt, FieldType::DateTime]
            .map(|ty| dialect.column_type(&ty));
    let table = format!(
        "CREATE TABLE {ANCESTORS} (\
            row_id {id} NOT NULL, ancestor_id {id} NOT NULL, \
            row_created_at {time}, chains {big} NOT NULL, path {int} NOT NULL, \
            PRIMARY KEY (row_id, path, ancestor_id)\
        ){}",
        dialect.clustered_table_options()
    );
    [table].into_iter().chain(create_indexes(dialect))
}

pub(crate) fn create_indexes(dialect: &dyn DdlDialect) -> [String; 2] {
    [
        format!(
            "CREATE INDEX {BELOW_BY_ID} ON {ANCESTORS} (ancestor_id, path, row_id){}",
            dialect.covering("row_created_at")
        ),
        format!(
            "CREATE INDEX {BELOW_BY_TIME} ON {ANCESTORS} (ancestor_id, path, row_created_at, row_id) \
             WHERE row_created_at IS NOT NULL"
        ),
    ]
}

pub(crate) fn drop_indexes() -> [String; 2] {
    [BELOW_BY_ID, BELOW_BY_TIME].map(|index| format!("DROP INDEX {index}"))
}

/// The SQL for the entries of one entity's rows.
#[derive(Clone, Copy)]
pub(crate) struct Entries<'a> {
    pub dialect: &'a dyn DdlDialect,
    pub model: &'a Model,
    pub entity: &'a Entity,
}

impl Entries<'_> {
    /// `None` if no reference of the entity carries access.
    pub fn triggers(self) -> Option<Triggers> {
        let fields = Vec::from_iter(self.entity.access_references().map(|(field, _)| field));
        let differs = |field: &usize| {
            format!(
                "{} IS DISTINCT FROM {}",
                self.column("OLD", *field),
                self.column("NEW", *field)
            )
        };
        let (new_id, old_id) = (self.column("NEW", ID), self.column("OLD", ID));
        let fresh = self.fresh("NEW");
        let insert = format!(
            "INSERT INTO {ANCESTORS} ({COLUMNS}) \
             SELECT {new_id}, path, ancestor_id, {created_at}, sum(chains) FROM ({fresh}) AS __fresh \
             GROUP BY path, ancestor_id",
            created_at = self.column("NEW", CREATED_AT),
        );
        let delete = |id: &str| format!("DELETE FROM {ANCESTORS} WHERE {}", self.is_own(id));
        let to_itself = self.paths_to(self.entity).map(|path| path.number);
        let is_cycle = self.paths_to(self.entity).next().map(|_| {
            let is_own = is_one_of("path", to_itself);
            format!("EXISTS (SELECT 1 FROM ({fresh}) AS __fresh WHERE ancestor_id = {new_id} AND {is_own})")
        });
        let has_descendants = |id: &str| {
            let below = is_one_of(
                "path",
                self.model.hierarchy.from_descendants(self.entity).map(|path| path.number),
            );
            format!("EXISTS (SELECT 1 FROM {ANCESTORS} WHERE ancestor_id = {id} AND {below})")
        };
        let bodies = AncestorTriggers {
            id: quote(&self.entity.fields[ID].name),
            columns: comma_separated(
                [ID, CREATED_AT]
                    .iter()
                    .chain(&fields)
                    .map(|field| quote(&self.entity.fields[*field].name)),
            ),
            key_differs: or([ID, CREATED_AT].iter().map(differs)),
            references_differ: or(fields.iter().map(differs)),
            is_cycle,
            link_descendants: (has_descendants(&new_id), self.pass_down(&new_id, Some(&fresh))),
            link: [delete(&new_id), insert],
            unlink_descendants: (has_descendants(&old_id), self.pass_down(&old_id, None)),
            unlink: delete(&old_id),
            unlink_all: self.delete_all(),
        };
        (!fields.is_empty()).then(|| self.dialect.ancestor_triggers(&self.entity.table, &bodies))
    }

    pub fn delete_all(self) -> String {
        format!("DELETE FROM {ANCESTORS} WHERE {}", self.has_own_path())
    }

    /// Lists the rows that have no entries yet, and whose parents have theirs. Run again and again,
    /// it fills the table from the top down.
    pub fn fill(self) -> String {
        let (table, id) = (quote(&self.entity.table), self.column("__row", ID));
        let parents = self.entity.references().filter(|(_, reference)| reference.inherits());
        let parents_are_listed = parents.map(|(field, reference)| {
            let parent = Entries { entity: self.model.target(reference), ..self };
            format!(
                "NOT EXISTS (SELECT 1 FROM {} AS __parent WHERE {} = {} AND {})",
                quote(&parent.entity.table),
                parent.column("__parent", ID),
                self.column("__row", field),
                parent.is_unlisted("__parent"),
            )
        });
        let is_due = and([self.is_unlisted("__row")].into_iter().chain(parents_are_listed));
        let keys =
            format!("{id} AS row_id, {} AS row_created_at", self.column("__row", CREATED_AT));
        let entries = self.entity.access_references().flat_map(|(field, reference)| {
            let target = self.column("__row", field);
            let direct = self.steps(reference).into_iter().map(|step| {
                format!("SELECT {keys}, {target} AS ancestor_id, {} AS path, 1 AS chains FROM __due AS __row WHERE {target} IS NOT NULL", step.number)
            });
            let inherited = self.onward(reference).map(|(path, is_onward)| {
                format!(
                    "SELECT {keys}, __above.ancestor_id, {path}, __above.chains \
                     FROM __due AS __row CROSS JOIN {ANCESTORS} AS __above WHERE __above.row_id = {target} AND {is_onward}"
                )
            });
            Vec::from_iter(direct.chain(inherited))
        });
        let fields = [ID, CREATED_AT]
            .into_iter()
            .chain(self.entity.access_references().map(|(field, _)| field));
        format!(
            "INSERT INTO {ANCESTORS} ({COLUMNS}) \
             WITH __due AS MATERIALIZED (SELECT {columns} FROM {table} AS __row WHERE {is_due}) \
             SELECT row_id, path, ancestor_id, row_created_at, sum(chains) FROM ({entries}) AS __fresh \
             GROUP BY row_id, path, ancestor_id, row_created_at ORDER BY row_id, path, ancestor_id",
            columns = comma_separated(fields.map(|field| self.column("__row", field))),
            entries = union_all(entries),
        )
    }

    /// The row has a reference that carries access, and no entries.
    fn is_unlisted(self, row: &str) -> String {
        let is_set = |(field, _)| format!("{} IS NOT NULL", self.column(row, field));
        let has_entries = format!(
            "EXISTS (SELECT 1 FROM {ANCESTORS} WHERE {})",
            self.is_own(&self.column(row, ID))
        );
        and([or(self.entity.access_references().map(is_set)), format!("NOT {has_entries}")])
    }

    /// A query for the entries that the row's references give it: `ancestor_id`, `path` and `chains`.
    fn fresh(self, row: &str) -> String {
        union_all(self.entity.access_references().flat_map(|(field, reference)| {
            let target = self.column(row, field);
            let direct = self.steps(reference).into_iter().map(|step| {
                format!("SELECT {target} AS ancestor_id, {} AS path, 1 AS chains WHERE {target} IS NOT NULL", step.number)
            });
            let inherited = self.onward(reference).map(|(path, is_onward)| {
                format!("SELECT ancestor_id, {path}, chains FROM {ANCESTORS} AS __above WHERE row_id = {target} AND {is_onward}")
            });
            Vec::from_iter(direct.chain(inherited))
        }))
    }

    /// For an entry `__above` of the reference's target: the path that it gives this row, and the
    /// test that it is one of the target's. `None` if the target has none to hand down.
    fn onward(self, reference: &Reference) -> Option<(String, String)> {
        let (hierarchy, target) = (&self.model.hierarchy, self.model.target(reference));
        let step = self.steps(reference).into_iter().find(|step| step.inherits())?;
        let above = hierarchy.from(target);
        above.clone().next()?;
        Some((
            self.joined(step, "__above.path", above.clone()),
            is_one_of("__above.path", above.map(|path| path.number)),
        ))
    }

    /// The number of the path along `first`, and then along the one of `seconds` that is in `column`.
    fn joined<'p>(
        self,
        first: &Path,
        column: &str,
        seconds: impl Iterator<Item = &'p Path>,
    ) -> String {
        let case = |second: &Path| {
            Some(format!(
                " WHEN {} THEN {}",
                second.number,
                self.model.hierarchy.join(first, second)?.number
            ))
        };
        format!("CASE {column}{} END", String::from_iter(seconds.filter_map(case)))
    }

    /// Gives the row's descendants the difference between its stored entries and `fresh`.
    fn pass_down(self, id: &str, fresh: Option<&str>) -> Vec<String> {
        let hierarchy = &self.model.hierarchy;
        let below = hierarchy.from_descendants(self.entity);
        let path = String::from_iter(below.clone().map(|first| {
            format!(
                " WHEN {} THEN {}",
                first.number,
                self.joined(first, "__change.path", hierarchy.from(self.entity))
            )
        }));
        if path.is_empty() {
            return Vec::new();
        }
        let stored = format!(
            "SELECT ancestor_id, path, -chains AS chains FROM {ANCESTORS} WHERE {}",
            self.is_own(id)
        );
        let both = union_all(fresh.map(str::to_owned).into_iter().chain([stored]));
        let changed = |sign: &str| {
            format!(
                "SELECT __below.row_id, CASE __below.path{path} END AS path, __change.ancestor_id, \
                        __below.row_created_at, __below.chains * __change.chains AS chains \
                 FROM (\
                    SELECT ancestor_id, path, CAST(sum(chains) AS bigint) AS chains FROM ({both}) AS __both \
                    GROUP BY ancestor_id, path HAVING sum(chains) {sign} 0\
                 ) AS __change CROSS JOIN {ANCESTORS} AS __below \
                 WHERE __below.ancestor_id = {id} AND {is_below}",
                is_below = is_one_of("__below.path", below.clone().map(|path| path.number)),
            )
        };
        // Entries go in in the order of the primary key, so that each page is visited once.
        let insert = format!(
            "INSERT INTO {ANCESTORS} ({COLUMNS}) SELECT * FROM ({}) AS __changed \
             ORDER BY row_id, path, ancestor_id",
            changed(">")
        );
        let add = format!(
            "INSERT INTO {ANCESTORS} ({COLUMNS}) \
             SELECT row_id, path, ancestor_id, row_created_at, sum(chains) FROM ({}) AS __changed \
             GROUP BY row_id, path, ancestor_id, row_created_at ORDER BY row_id, path, ancestor_id \
             ON CONFLICT (row_id, path, ancestor_id) DO UPDATE SET chains = {ANCESTORS}.chains + excluded.chains",
            changed("<>")
        );
        let delete_lost = |condition: &str| {
            format!(
                "DELETE FROM {ANCESTORS} WHERE {}",
                self.dialect.is_listed_entry(&changed("<"), condition)
            )
        };
        // With one reference in each row, one chain leads to each ancestor, and nothing need be counted.
        let mut involved = below
            .clone()
            .flat_map(|path| hierarchy.from(&path.from).flat_map(|path| [&path.from, &path.to]));
        match involved.all(|entity| entity.access_references().count() <= 1) {
            true => [delete_lost("chains > 0")].into_iter().chain(fresh.map(|_| insert)).collect(),
            false => vec![add, delete_lost("chains = 0")],
        }
    }

    fn steps(&self, reference: &Reference) -> Vec<&Path> {
        self.model.hierarchy.steps(self.entity, reference, self.model.target(reference))
    }

    fn paths_to(&self, ancestor: &Entity) -> impl Iterator<Item = &Path> {
        self.model
            .hierarchy
            .from_descendants(ancestor)
            .filter(|path| path.from.name == self.entity.name)
    }

    /// An entry is of this entity's row with this id. Another table may have the same id.
    fn is_own(self, id: &str) -> String {
        format!("row_id = {id} AND {}", self.has_own_path())
    }

    fn has_own_path(self) -> String {
        is_one_of("path", self.model.hierarchy.from(self.entity).map(|path| path.number))
    }

    fn column(self, row: &str, field: usize) -> String {
        format!("{row}.{}", quote(&self.entity.fields[field].name))
    }
}
