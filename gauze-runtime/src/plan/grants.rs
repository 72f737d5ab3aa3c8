//! Finding the part of a predicate that leads to rows: by a grant on each, or on an ancestor.

use crate::{
    error::{Error, Result},
    query::{
        predicate::{AccessLookup, AncestorCase, Predicate, Term},
        principal::Principal,
    },
};

static ALWAYS: Predicate = Predicate::TRUE;

/// Where the rows that meet a predicate are to be found.
#[derive(Default)]
pub(super) struct Sources<'a> {
    /// Tests that are the same for every row. If one holds, any row of the table may meet the predicate.
    pub on_table: Vec<&'a Predicate>,
    /// Whether each row must then still be tested.
    pub tests_each_row: bool,
    /// Otherwise the rows are exactly those of these sources.
    pub by_grant: Vec<Source<'a>>,
}

/// The rows that some grants lead to, as far as they meet `conditions`.
pub(super) struct Source<'a> {
    pub basis: Basis<'a>,
    /// `None` if the grants are on the rows themselves.
    pub ancestors: Option<&'a AncestorCase>,
    pub conditions: Vec<&'a Predicate>,
}

#[derive(Clone, Copy)]
pub(super) enum Basis<'a> {
    Grant(&'a AccessLookup),
    /// Of the groups in this table.
    Membership(&'a Principal, &'a str),
}

impl<'a> Sources<'a> {
    /// The row's lookup, if the predicate is just "the whole table is granted, or this row is".
    pub fn as_plain(&self) -> Option<&'a AccessLookup> {
        match self.by_grant.as_slice() {
            [Source { basis: Basis::Grant(lookup), ancestors: None, conditions }]
                if conditions.is_empty() && !self.tests_each_row =>
            {
                Some(lookup)
            }
            _ => None,
        }
    }

    /// Whether it can spare a read from going through the table.
    pub fn is_selective(&self) -> bool {
        !self.by_grant.is_empty() && !self.on_table.contains(&&ALWAYS)
    }

    fn on_table(test: &'a Predicate) -> Self {
        Self { on_table: vec![test], ..Self::default() }
    }

    fn by_grant(basis: Basis<'a>) -> Self {
        let source = Source { basis, ancestors: None, conditions: Vec::new() };
        Self { by_grant: vec![source], ..Self::default() }
    }

    fn or(mut self, other: Self) -> Self {
        self.on_table.extend(other.on_table);
        self.by_grant.extend(other.by_grant);
        Self { tests_each_row: self.tests_each_row || other.tests_each_row, ..self }
    }
}

/// The sources of the rows whose ids, as the field at position `id`, meet the predicate. `None` for one
/// that only filters rows, and leads to none.
///
/// # Errors
/// If a row's grant is one of several alternatives that no path covers together. That is an internal
/// error, so that a new rule cannot silently cause a table scan.
pub(super) fn sources(predicate: &Predicate, id: usize) -> Result<Option<Sources<'_>>> {
    if predicate.is_row_independent() {
        return Ok(Some(Sources::on_table(predicate)));
    }
    let no_path = || Error::internal("a predicate has alternatives that no access path covers");
    Ok(match predicate {
        Predicate::HasAccessRow(lookup) if lookup.row == Term::Field(id) => {
            // The grants are read before any row is, so nothing else may come from the row.
            if !predicate.depends_only_on(&[Term::Field(id)]) {
                return Err(no_path());
            }
            Some(Sources::by_grant(Basis::Grant(lookup)))
        }
        Predicate::HasAncestor(row, cases) if *row == Term::Field(id) => {
            cases.iter().map(|case| of_ancestors(case, &case.predicate)).reduce(Sources::or)
        }
        Predicate::Or(cases) => {
            let found = cases.iter().map(|case| sources(case, id)).collect::<Result<Vec<_>>>()?;
            let has_grants = found.iter().flatten().any(|sources| !sources.by_grant.is_empty());
            match Option::<Vec<_>>::from_iter(found) {
                None if has_grants => return Err(no_path()),
                all => all.and_then(|all| all.into_iter().reduce(Sources::or)),
            }
        }
        Predicate::And(parts) => of_one_part(parts, id)?,
        Predicate::HasAccessRow(_)
        | Predicate::HasAncestor(..)
        | Predicate::EveryConfiner(..)
        | Predicate::Not(_)
        | Predicate::Equals(..)
        | Predicate::HeldBy(_)
        | Predicate::Exists { .. }
        | Predicate::ByTable(..)
        | Predicate::Same(..)
        | Predicate::IsMember(..)
        | Predicate::IsAncestor { .. }
        | Predicate::HasThirdPartyGrant(..)
        | Predicate::IsShallow(_) => None,
    })
}

/// The sources of the part that narrows the search most, with the other parts as their conditions.
fn of_one_part(parts: &[Predicate], id: usize) -> Result<Option<Sources<'_>>> {
    let mut found = Vec::new();
    for (position, part) in parts.iter().enumerate() {
        found.extend(sources(part, id)?.map(|sources| (position, sources)));
    }
    let best = found.into_iter().min_by_key(|(_, sources)| !sources.is_selective());
    Ok(best.map(|(chosen, mut sources)| {
        let others = parts.iter().enumerate().filter(|(position, _)| *position != chosen);
        for (_, other) in others {
            sources.tests_each_row = true;
            sources.by_grant.iter_mut().for_each(|source| source.conditions.push(other));
        }
        sources
    }))
}

/// The sources of the rows below the ancestors that meet `test`, which is part of `case`.
fn of_ancestors<'a>(case: &'a AncestorCase, test: &'a Predicate) -> Sources<'a> {
    let below = |basis| {
        let source = Source { basis, ancestors: Some(case), conditions: Vec::new() };
        Sources { by_grant: vec![source], ..Sources::default() }
    };
    let sources = if test.is_row_independent() {
        Sources::on_table(test)
    } else if let Predicate::Or(tests) = test {
        tests.iter().map(|test| of_ancestors(case, test)).fold(Sources::default(), Sources::or)
    } else if !test.depends_only_on(&[Term::Ancestor]) {
        Sources::on_table(&ALWAYS)
    } else if let Predicate::HasAccessRow(lookup) = test {
        below(Basis::Grant(lookup))
    } else if let Predicate::IsMember(principal, table, _) = test {
        below(Basis::Membership(principal, table))
    } else {
        // Such as "the ancestor is not blocked", which nearly every row meets.
        Sources::on_table(&ALWAYS)
    };
    Sources { tests_each_row: true, ..sources }
}

#[cfg(test)]
mod tests {
    use gauze_model::{ID, List, Role};
    use uuid::Uuid;

    use super::{AccessLookup, Predicate, Term, sources};
    use crate::{agent::Agent, query::principal::Principal};

    fn granted(row: Term) -> Predicate {
        Predicate::from(AccessLookup {
            principal: Principal::alone(&Agent::new("user", Uuid::nil())),
            list: List::White,
            roles: Role::ALL,
            table: "note".into(),
            row,
            method: "read".into(),
            lasting_until: None,
        })
    }

    #[test]
    fn any_number_of_table_wide_alternatives_keep_the_path_through_the_grants() {
        for table_wide in 0..3 {
            let on_table = vec![granted(Term::WHOLE_TABLE); table_wide];
            let predicate = Predicate::or([granted(Term::Field(ID))].into_iter().chain(on_table));
            assert_eq!(sources(&predicate, ID).unwrap().unwrap().on_table.len(), table_wide);
        }
    }

    #[test]
    fn what_stands_beside_a_grant_is_still_asked_of_the_rows_that_it_leads_to() {
        let (on_row, other) = (granted(Term::Field(ID)), Term::Field(4).equals("open"));
        let predicate = Predicate::or([on_row.clone(), Predicate::and([on_row, other.clone()])]);
        let found = sources(&predicate, ID).unwrap().unwrap();
        let conditions = Vec::from_iter(found.by_grant.iter().map(|source| &source.conditions[..]));
        assert_eq!(conditions, [&[][..], &[&other]]);
        assert!(found.as_plain().is_none());
    }

    #[test]
    fn an_alternative_that_no_path_covers_is_an_error_and_not_a_scan() {
        let (on_row, other) = (granted(Term::Field(ID)), Term::Field(4).equals("open"));
        assert!(sources(&Predicate::or([on_row.clone(), other]), ID).is_err());
        assert!(sources(&!on_row, ID).unwrap().is_none(), "a block only filters");
    }
}
