//! Binding the sources of a predicate's rows.

use super::{
    access_path::{Held, HeldAncestors, RowSources, SourceGroup},
    ancestors,
    grants::{Basis, Sources},
    predicate::RowPlanner,
};
use crate::query::predicate::Predicate;

/// Sources with the same conditions form one group, so that the statement has those once.
pub(super) fn bind(
    row: RowPlanner<'_>,
    predicate: &Predicate,
    sources: &Sources<'_>,
) -> RowSources {
    let mut groups: Vec<(&[&Predicate], SourceGroup)> = Vec::new();
    for source in &sources.by_grant {
        let known = groups.iter().position(|(conditions, _)| *conditions == source.conditions);
        let position = known.unwrap_or_else(|| {
            let conditions = source.conditions.iter().map(|part| row.predicate(part)).collect();
            let group = SourceGroup { on_rows: Vec::new(), on_ancestors: Vec::new(), conditions };
            groups.push((&source.conditions, group));
            groups.len() - 1
        });
        let held = match source.basis {
            Basis::Grant(lookup) => {
                // Or PostgreSQL plans anew for each agent with few grants, which takes milliseconds.
                // Groups come from a subquery, which hides them already.
                let mut records = row.access_match(lookup);
                records.principal.agent.is_opaque = records.principal.groups.is_none();
                Held::Grants(records)
            }
            Basis::Membership(principal, table) => {
                Held::Groups(row.planner.principal(principal), table.to_owned())
            }
        };
        let (_, group) = &mut groups[position];
        match (source.ancestors, held) {
            (Some(case), held) => group.on_ancestors.push(HeldAncestors {
                held,
                paths: case.paths.clone(),
                onward: case.onward.clone(),
            }),
            (None, Held::Grants(records)) => group.on_rows.push(records),
            // Being a member gives the group's own row to nobody.
            (None, Held::Groups(..)) => {}
        }
    }
    RowSources {
        on_table: ancestors::any_of(row, &sources.on_table),
        is_allowed: row.predicate(predicate),
        groups: groups.into_iter().map(|(_, group)| group).collect(),
    }
}
