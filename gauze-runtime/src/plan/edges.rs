//! The path to edges whose ends a read does not name. An edge is seen only by one who has both of its
//! ends, so they are found from the rows that the caller has.

use std::collections::BTreeSet;

use gauze_model::{
    Value,
    built_in::edge::{FROM_ID, FROM_TABLE, TO_ID, TO_TABLE},
};
use uuid::Uuid;

use super::{
    access_path::Ends,
    ancestors,
    grants::{self, Basis},
    predicate::RowPlanner,
};
use crate::query::{
    predicate::{Predicate, Term},
    principal::Principal,
    row_set::RowSet,
};

/// `None` if the indexes of the edges serve the read, or if any edge may be seen.
pub(super) fn ends(row: RowPlanner<'_>, rows: &RowSet<'_>) -> Option<Ends> {
    if rows.listed(FROM_ID).chain(rows.listed(TO_ID)).next().is_some() {
        return None;
    }
    let mut found = Found::default();
    found.add(rows.predicate, [FROM_TABLE, FROM_ID])?;
    found.add(rows.predicate, [TO_TABLE, TO_ID])?;
    if found.ids.is_empty() && found.held.is_empty() {
        return None;
    }
    let names = |tables: BTreeSet<&str>| tables.into_iter().map(str::to_owned).collect();
    let bind = |(principal, tables)| (row.planner.principal(principal), names(tables));
    Some(Ends {
        on_table: ancestors::any_of(row, &found.on_table),
        open_tables: names(found.open_tables),
        ids: found.ids.into_iter().map(|id| row.planner.id(id)).collect(),
        held: found.held.into_iter().map(bind).collect(),
        paths: Vec::from_iter(found.paths),
    })
}

/// [`Ends`], before it is bound. More rows than are needed do no harm, as each edge is tested after all.
#[derive(Default)]
struct Found<'a> {
    on_table: Vec<&'a Predicate>,
    open_tables: BTreeSet<&'a str>,
    ids: BTreeSet<Uuid>,
    held: Vec<(&'a Principal, BTreeSet<&'a str>)>,
    paths: BTreeSet<i32>,
}

impl<'a> Found<'a> {
    /// Adds the rows that the predicate allows at the end with these fields. `None` if it allows any.
    fn add(&mut self, predicate: &'a Predicate, end @ [table, id]: [usize; 2]) -> Option<()> {
        if let Predicate::And(parts) = predicate {
            return parts.iter().find_map(|part| self.add(part, end));
        }
        if let Predicate::Or(cases) = predicate {
            return cases.iter().try_for_each(|case| self.add(case, end));
        }
        if let Predicate::Equals(Term::Field(field), Value::Uuid(only)) = predicate {
            return (*field == id).then(|| _ = self.ids.insert(*only));
        }
        let Predicate::ByTable(field, cases) = predicate else { return None };
        for (table, case) in (*field == table).then_some(cases)? {
            if self.add_granted(case, id).is_none() {
                self.open_tables.insert(table);
            }
        }
        Some(())
    }

    /// `None` if a row can meet the predicate with no grant.
    fn add_granted(&mut self, predicate: &'a Predicate, id: usize) -> Option<()> {
        let sources = grants::sources(predicate, id).ok()??;
        let on_table = Vec::from_iter(sources.on_table.iter().flat_map(|test| test.disjuncts()));
        on_table.iter().all(|test| matches!(test, Predicate::HasAccessRow(_))).then_some(())?;
        for test in on_table {
            if !self.on_table.contains(&test) {
                self.on_table.push(test);
            }
        }
        for source in sources.by_grant {
            let (principal, table) = match source.basis {
                Basis::Grant(lookup) => (&lookup.principal, lookup.table.as_value()?.as_str()?),
                Basis::Membership(principal, table) => (principal, table),
            };
            match self.held.iter_mut().find(|(known, _)| *known == principal) {
                Some((_, tables)) => _ = tables.insert(table),
                None => self.held.push((principal, BTreeSet::from([table]))),
            }
            self.paths.extend(source.ancestors.iter().flat_map(|case| &case.paths));
        }
        Some(())
    }
}
