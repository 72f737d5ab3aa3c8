//! The way to access rows: an agent reaches its own, and those on targets where it has a role.

use gauze_model::{EntityKind, FieldType, Role, built_in::access};

use super::{Search, Way};
use crate::store::{
    Filter, Holder, Scope, Term,
    access::{BY_AGENT, BY_TARGET, RECORDS, VIEW_RECORD},
    draft::{all, words},
    holdings::HELD,
};

/// An access row can be in a scope only if it has one of that scope's ties.
enum Tie<'a> {
    HeldBy(&'a Holder),
    /// The holder has one of these roles on the row's target.
    RoleOnTarget(&'a Holder, &'a [Role]),
}

impl Search<'_> {
    /// `None` unless these are access rows, and no filter names their agent or their row.
    pub fn through_targets(self) -> Option<Way> {
        let is_list = matches!(self.rows.entity.kind, EntityKind::Access(_));
        let listed = |field: usize| {
            self.rows.filters.iter().find_map(|filter| match filter {
                Filter::In(own, values) if *own == field => Some(values),
                _ => None,
            })
        };
        if !is_list || listed(access::AGENT_ID).or(listed(access::ROW)).is_some() {
            return None;
        }
        let (draft, ties) =
            (self.row.draft, ties(self.rows.scope).filter(|ties| !ties.is_empty())?);
        let on_tables = all(listed(access::TABLE).map(|tables| {
            let tables = Vec::from_iter(tables.iter().filter(|table| !table.is_null()));
            draft.listed(&format!("{HELD}.entity_type"), &FieldType::String, &tables)
        }));
        let mut records = Vec::new();
        for tie in ties {
            match tie {
                Tie::HeldBy(holder) => {
                    let own = draft.held_by(holder, BY_AGENT, &on_tables);
                    records.push(format!("SELECT {HELD}.id FROM {own}"));
                }
                Tie::RoleOnTarget(holder, roles) => {
                    let roles = words(roles.iter().map(|role| role.name()));
                    let has_role = format!("{on_tables} AND {HELD}.role IN ({roles})");
                    records.extend(self.beside(&draft.held_by(holder, BY_AGENT, &has_role)));
                }
            }
        }
        let records = records.join(" UNION ALL ");
        let records = format!("(SELECT DISTINCT id FROM ({records}) AS __candidate) AS __key");
        let from = self.looked_up(&records, &self.row.named(VIEW_RECORD), "__key.id");
        Some(self.way(from, self.rows.scope.parts()))
    }

    /// Queries for the ids of all records on the same rows as these, and on the same whole tables.
    fn beside(self, records: &str) -> [String; 2] {
        let draft = self.row.draft;
        let targets = draft
            .share(format!("SELECT DISTINCT {HELD}.entity_type, {HELD}.entity_id FROM {records}"));
        let on_rows = [
            "__other.entity_id = __target.entity_id",
            "__other.entity_id IS NULL AND __target.entity_id IS NULL",
        ];
        on_rows.map(|on_row| {
            let on = format!("{on_row} AND __other.entity_type = __target.entity_type");
            let others = draft.dialect.look_up(RECORDS, "__other", Some(BY_TARGET), &on);
            format!("SELECT __other.id FROM {targets} AS __target {others}")
        })
    }
}

/// `None` if a row with no tie to anyone can be in `scope`.
fn ties(scope: &Scope) -> Option<Vec<Tie<'_>>> {
    match scope {
        Scope::HeldBy(holder) => Some(vec![Tie::HeldBy(holder)]),
        Scope::Holds(holding) => {
            let target = [access::TABLE, access::ROW].map(Term::Field);
            ([&holding.table, &holding.row] == target.each_ref())
                .then(|| vec![Tie::RoleOnTarget(&holding.holder, holding.roles)])
        }
        Scope::All(parts) => parts.iter().find_map(ties),
        Scope::Any(cases) => {
            let mut found: Vec<Tie<'_>> = Vec::new();
            for case in cases {
                for tie in ties(case)? {
                    if !found.iter().any(|known| known.covers(&tie)) {
                        found.push(tie);
                    }
                }
            }
            Some(found)
        }
        _ => None,
    }
}

impl Tie<'_> {
    fn covers(&self, other: &Self) -> bool {
        matches!((self, other), (Self::RoleOnTarget(holder, wider), Self::RoleOnTarget(same, roles))
            if holder == same && roles.iter().all(|role| wider.contains(role)))
    }
}
