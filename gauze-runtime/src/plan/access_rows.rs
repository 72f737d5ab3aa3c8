//! The path to access rows. An agent reaches its own, and those on the targets where it has a role.

use gauze_model::{FieldType, built_in::access};

use super::{
    access_path::{AccessPath, RecordSource},
    planner::Planner,
};
use crate::query::{
    predicate::{Predicate, Term},
    principal::Principal,
    row_set::RowSet,
};

pub(super) fn path(planner: &Planner, rows: &RowSet<'_>) -> AccessPath {
    // The table's own indexes serve a filter that names an agent or a row.
    let is_named = rows.listed(access::AGENT_ID).chain(rows.listed(access::ROW)).next().is_some();
    let sources = if is_named { None } else { sources(rows.predicate) };
    let Some(sources) = sources.filter(|sources| !sources.is_empty()) else {
        return AccessPath::Table;
    };
    let bind = |source| match source {
        RecordSource::HeldBy(principal) => RecordSource::HeldBy(planner.principal(principal)),
        RecordSource::OnTargetsOf(principal, roles) => {
            RecordSource::OnTargetsOf(planner.principal(principal), roles)
        }
    };
    let tables = rows.listed(access::TABLE).next();
    AccessPath::AccessRecords {
        sources: sources.into_iter().map(bind).collect(),
        tables: tables.map(|tables| planner.list(&FieldType::String, tables.iter().cloned())),
    }
}

impl RecordSource<&Principal> {
    fn covers(&self, other: &Self) -> bool {
        matches!((self, other), (Self::OnTargetsOf(principal, wider), Self::OnTargetsOf(same, roles))
            if principal == same && roles.iter().all(|role| wider.contains(role)))
    }
}

/// Sources that between them have every access row that meets the predicate. `None` if any row can.
fn sources(predicate: &Predicate) -> Option<Vec<RecordSource<&Principal>>> {
    match predicate {
        Predicate::HeldBy(principal) => Some(vec![RecordSource::HeldBy(principal)]),
        Predicate::HasAccessRow(lookup) => {
            let own_target = [access::TABLE, access::ROW].map(Term::Field);
            ([&lookup.table, &lookup.row] == own_target.each_ref())
                .then(|| vec![RecordSource::OnTargetsOf(&lookup.principal, lookup.roles)])
        }
        Predicate::And(parts) => parts.iter().find_map(sources),
        Predicate::Or(cases) => {
            let mut found: Vec<RecordSource<&Principal>> = Vec::new();
            for case in cases {
                for source in sources(case)? {
                    if !found.iter().any(|known| known.covers(&source)) {
                        found.push(source);
                    }
                }
            }
            Some(found)
        }
        Predicate::Not(_)
        | Predicate::Equals(..)
        | Predicate::Exists { .. }
        | Predicate::ByTable(..)
        | Predicate::Same(..)
        | Predicate::IsMember(..)
        | Predicate::HasAncestor(..)
        | Predicate::EveryConfiner(..)
        | Predicate::IsAncestor { .. }
        | Predicate::HasThirdPartyGrant(..)
        | Predicate::IsShallow(_) => None,
    }
}
