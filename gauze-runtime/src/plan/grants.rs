//! Finding the part of a predicate that an index of the grants can serve.

use gauze_model::ID;

use crate::{
    error::{Error, Result},
    query::predicate::{AccessLookup, Predicate, Term},
};

/// A predicate of the form "the whole table is granted, or this row is".
pub(super) struct GrantTest<'a> {
    /// Alternatives that are the same for every row.
    pub on_table: Vec<&'a Predicate>,
    pub on_row: &'a AccessLookup,
}

/// `None` for a predicate that only filters rows, and leads to none.
///
/// # Errors
/// If a row's grant is one of several alternatives that no path covers together. That is an internal
/// error, so that a new rule cannot silently cause a table scan.
pub(super) fn grant_test(predicate: &Predicate) -> Result<Option<GrantTest<'_>>> {
    let no_path = || Error::internal("a predicate has alternatives that no access path covers");
    match predicate {
        Predicate::HasAccessRow(lookup) if lookup.row == Term::Field(ID) => {
            // The grants are read before any row is, so nothing else may come from the row.
            match lookup.terms().filter(|term| term.as_value().is_none()).count() {
                1 => Ok(Some(GrantTest { on_table: Vec::new(), on_row: lookup })),
                _ => Err(no_path()),
            }
        }
        Predicate::Or(cases) => {
            let (on_table, by_row): (Vec<_>, Vec<_>) =
                cases.iter().partition(|case| case.is_row_independent());
            match by_row.as_slice() {
                [only] => Ok(grant_test(only)?.map(|mut test| {
                    test.on_table.extend(on_table);
                    test
                })),
                several if has_grant_test(several.iter().copied())? => Err(no_path()),
                _ => Ok(None),
            }
        }
        Predicate::And(parts) if has_grant_test(parts)? => Err(no_path()),
        Predicate::And(_)
        | Predicate::HasAccessRow(_)
        | Predicate::Not(_)
        | Predicate::Equals(..)
        | Predicate::HeldBy(_)
        | Predicate::Exists { .. }
        | Predicate::ByTable(..) => Ok(None),
    }
}

fn has_grant_test<'a>(predicates: impl IntoIterator<Item = &'a Predicate>) -> Result<bool> {
    predicates
        .into_iter()
        .try_fold(false, |found, predicate| Ok(found || grant_test(predicate)?.is_some()))
}

#[cfg(test)]
mod tests {
    use gauze_model::{List, Role};
    use uuid::Uuid;

    use super::{AccessLookup, ID, Predicate, Term, grant_test};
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
            assert_eq!(grant_test(&predicate).unwrap().unwrap().on_table.len(), table_wide);
        }
    }

    #[test]
    fn an_alternative_that_no_path_covers_is_an_error_and_not_a_scan() {
        let (on_row, other) = (granted(Term::Field(ID)), Term::Field(4).equals("open"));
        for alternatives in [
            [on_row.clone(), other.clone()],
            [on_row.clone(), on_row.clone()],
            [granted(Term::WHOLE_TABLE), Predicate::and([on_row.clone(), other])],
        ] {
            assert!(grant_test(&Predicate::or(alternatives)).is_err());
        }
        assert!(grant_test(&!on_row).unwrap().is_none(), "a block only filters");
    }
}
