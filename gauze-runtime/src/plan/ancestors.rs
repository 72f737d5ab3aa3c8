//! Lowering the tests on a row's ancestors. Lookups that differ only in their table and method become one.

use gauze_model::{Method, Value};

use super::expr::{AccessMatch, Expr, MatchByPath};
use crate::query::{
    access_record,
    predicate::{AccessLookup, AncestorCase, Predicate, Term},
};

/// How the parts of a test are lowered.
pub(super) trait Lower: Copy {
    fn predicate(self, predicate: &Predicate) -> Expr;

    fn access_match(self, lookup: &AccessLookup) -> AccessMatch;
}

/// An alternative, with the paths that it is for.
type Test<'a> = (&'a [i32], &'a Predicate);

pub(super) fn cases(row: impl Lower, cases: &[AncestorCase]) -> Vec<(Vec<i32>, Expr)> {
    let tests = cases
        .iter()
        .flat_map(|case| case.predicate.disjuncts().iter().map(|test| (&case.paths[..], test)));
    let mut lowered: Vec<(Vec<i32>, Vec<Expr>)> = Vec::new();
    for alike in group(tests) {
        let paths = Vec::from_iter(alike.iter().flat_map(|(paths, _)| paths.iter().copied()));
        let test = match merge(row, &alike) {
            Some((lookup, merged)) if lookup.row == Term::Ancestor => {
                Expr::AncestorIsGranted(merged)
            }
            Some((_, merged)) => Expr::AncestorTableIsGranted(merged),
            None => row.predicate(alike[0].1),
        };
        match lowered.iter_mut().find(|(known, _)| *known == paths) {
            Some((_, tests)) => tests.push(test),
            None => lowered.push((paths, vec![test])),
        }
    }
    lowered.into_iter().map(|(paths, tests)| (paths, Expr::Or(tests))).collect()
}

/// Any of these tests, which are the same for every row, holds.
pub(super) fn any_of(row: impl Lower, tests: &[&Predicate]) -> Expr {
    let numbers = Vec::from_iter((0..).take(tests.len()).map(|number| [number]));
    let lower = |alike: Vec<Test<'_>>| {
        merge(row, &alike).map_or_else(
            || row.predicate(alike[0].1),
            |(_, merged)| Expr::AnyTableIsGranted(merged),
        )
    };
    Expr::Or(
        group(numbers.iter().map(|number| &number[..]).zip(tests.iter().copied()))
            .into_iter()
            .map(lower)
            .collect(),
    )
}

/// The lookup with its table and its bit, if it is on the ancestor or on a whole table.
fn mergeable(test: &Predicate) -> Option<(&AccessLookup, &str, i32)> {
    let Predicate::HasAccessRow(lookup) = test else { return None };
    let method = Method::from_name(lookup.method.as_value()?.as_str()?)?;
    let table = lookup.table.as_value()?.as_str()?;
    matches!(lookup.row, Term::Ancestor | Term::Value(Value::Null))
        .then(|| (&**lookup, table, access_record::bit(lookup.list, method)))
}

/// No group is empty, and no path is in one group twice.
fn group<'a>(tests: impl Iterator<Item = Test<'a>>) -> Vec<Vec<Test<'a>>> {
    let can_merge = |(paths, test): Test<'_>, (other_paths, other): Test<'_>| {
        mergeable(test).zip(mergeable(other)).is_some_and(|((one, ..), (other, ..))| {
            (&one.principal, one.roles, &one.row, &one.lasting_until)
                == (&other.principal, other.roles, &other.row, &other.lasting_until)
                && paths.iter().all(|path| !other_paths.contains(path))
        })
    };
    let mut groups: Vec<Vec<Test<'a>>> = Vec::new();
    for test in tests {
        match groups.iter_mut().find(|group| group.iter().all(|known| can_merge(*known, test))) {
            Some(group) => group.push(test),
            None => groups.push(vec![test]),
        }
    }
    groups
}

/// `None` for a group of one.
fn merge<'a>(row: impl Lower, alike: &[Test<'a>]) -> Option<(&'a AccessLookup, Box<MatchByPath>)> {
    let [(_, first), _, ..] = alike else { return None };
    let (lookup, ..) = mergeable(first)?;
    let mut targets = Vec::new();
    for (paths, test) in alike {
        let (_, table, bit) = mergeable(test)?;
        targets.extend(paths.iter().map(|path| (*path, table.to_owned(), bit)));
    }
    // A parameter that the text does not use would have no type.
    let access =
        row.access_match(&AccessLookup { table: Term::Value(Value::Null), ..lookup.clone() });
    Some((lookup, Box::new(MatchByPath { access, targets })))
}
