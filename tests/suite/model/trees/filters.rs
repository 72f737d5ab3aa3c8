//! Filter trees and orders across references: a generator of them, and what they mean.

use gauze::Uuid;
use serde_json::{Value, json};

use super::{
    generate::Generator,
    rules::{Key, Rules, State},
};

#[derive(Clone, Debug)]
pub enum Tree {
    And(Vec<Tree>),
    Or(Vec<Tree>),
    Not(Box<Tree>),
    Title(&'static str, usize),
    /// `in` or `not_in`, on the reference at this position or else on the id.
    Listed(Option<usize>, &'static str, Vec<Uuid>),
    IsNull(usize, bool),
    Has(usize, Box<Tree>),
    /// `some`, `none` or `every`, of the rows of this kind whose reference at this position leads here.
    Referrers((usize, usize), &'static str, Box<Tree>),
}

/// What one caller can see. `None` in the database realm.
#[derive(Clone, Copy)]
pub struct Sight<'a>(pub &'a State, pub Option<&'a Rules<'a>>);

impl Sight<'_> {
    fn reads(self, key: Key) -> bool {
        self.0.rows.contains_key(&key) && self.1.is_none_or(|rules| rules.may(key, "read"))
    }

    /// The target of a row's reference, if both can be read.
    pub fn target(self, key: Key, position: usize) -> Option<Key> {
        let to = self.0.kinds[key.0].references[position].to;
        Some((to, self.0.rows[&key].targets[position]?))
            .filter(|it| self.reads(key) && self.reads(*it))
    }
}

impl Tree {
    pub fn to_json(&self, state: &State, kind: usize) -> Value {
        let references = &state.kinds[kind].references;
        let each =
            |parts: &[Self]| Value::from_iter(parts.iter().map(|it| it.to_json(state, kind)));
        match self {
            Self::And(parts) if parts.is_empty() => json!({}),
            Self::And(parts) => json!({ "_and": each(parts) }),
            Self::Or(parts) => json!({ "_or": each(parts) }),
            Self::Not(inner) => json!({ "_not": inner.to_json(state, kind) }),
            Self::Title(test, title) => json!({ "title": { *test: title } }),
            Self::Listed(field, test, ids) => {
                let name = field.map_or("id", |position| &references[position].name);
                match (*test, &ids[..]) {
                    ("in", [only]) => json!({ name: { "eq": only.to_string() } }),
                    _ => {
                        json!({ name: { *test: Vec::from_iter(ids.iter().map(Uuid::to_string)) } })
                    }
                }
            }
            Self::IsNull(at, is_null) => json!({ &references[*at].name: { "is_null": is_null } }),
            Self::Has(at, inner) => {
                json!({ &references[*at].name: { "has": inner.to_json(state, references[*at].to) } })
            }
            Self::Referrers((other, at), word, inner) => {
                let rows = state.kinds[*other].references[*at].reverse(&state.kinds[*other]);
                json!({ rows: { *word: inner.to_json(state, *other) } })
            }
        }
    }

    pub fn passes(&self, sight: Sight<'_>, key: Key) -> bool {
        let row = &sight.0.rows[&key];
        match self {
            Self::And(parts) => parts.iter().all(|part| part.passes(sight, key)),
            Self::Or(parts) => parts.iter().any(|part| part.passes(sight, key)),
            Self::Not(inner) => !inner.passes(sight, key),
            Self::Title(test, title) => match *test {
                "eq" => row.title == *title,
                "ne" => row.title != *title,
                "lt" => row.title < *title,
                _ => row.title >= *title,
            },
            Self::Listed(field, test, ids) => {
                let value = field.map_or(Some(key.1), |position| row.targets[position]);
                value.is_some_and(|id| ids.contains(&id)) == (*test == "in")
            }
            Self::IsNull(at, is_null) => row.targets[*at].is_none() == *is_null,
            Self::Has(at, inner) => {
                sight.target(key, *at).is_some_and(|it| inner.passes(sight, it))
            }
            Self::Referrers((other, at), word, inner) => {
                let rows =
                    sight.0.of(*other).into_iter().filter(|it| sight.target(*it, *at) == Some(key));
                let mut results = rows.map(|row| inner.passes(sight, row));
                match *word {
                    "some" => results.any(|passes| passes),
                    "none" => !results.any(|passes| passes),
                    _ => results.all(|passes| passes),
                }
            }
        }
    }

    /// Its value, if that follows from its empty parts alone.
    pub fn folded(&self) -> Option<bool> {
        let any = |parts: &[Self], value| parts.iter().any(|part| part.folded() == Some(value));
        let all = |parts: &[Self], value| parts.iter().all(|part| part.folded() == Some(value));
        match self {
            Self::And(parts) if any(parts, false) || all(parts, true) => Some(all(parts, true)),
            Self::Or(parts) if any(parts, true) || all(parts, false) => Some(any(parts, true)),
            Self::Not(inner) => inner.folded().map(|value| !value),
            Self::Listed(_, test, ids) if ids.is_empty() => Some(*test == "not_in"),
            Self::Has(_, inner) | Self::Referrers(_, "some", inner) => {
                inner.folded().filter(|it| !it)
            }
            Self::Referrers(_, "none", inner) => (inner.folded() == Some(false)).then_some(true),
            Self::Referrers(_, _, inner) => inner.folded().filter(|it| *it),
            _ => None,
        }
    }
}

impl Generator<'_> {
    /// The positions of a kind's references whose gates let the caller through.
    pub fn open_references(&self, kind: usize) -> Vec<usize> {
        let is_staff = self.rules.as_ref().is_none_or(|rules| rules.who.0 == "staff");
        let references = &self.state.kinds[kind].references;
        (0..references.len()).filter(|at| is_staff || !references[*at].is_for_staff).collect()
    }

    pub fn tree(&mut self, kind: usize, depth: usize) -> Tree {
        let state = self.state;
        let forwards = self.open_references(kind);
        let backwards = (0..state.kinds.len())
            .flat_map(|other| self.open_references(other).into_iter().map(move |at| (other, at)))
            .filter(|(other, at)| state.kinds[*other].references[*at].to == kind);
        let backwards = Vec::from_iter(backwards);
        let (forward, backward) =
            (self.dice.prefer(&forwards, |_| true), self.dice.prefer(&backwards, |_| true));
        let target = |at: usize| state.kinds[kind].references[at].to;
        let parts = |generator: &mut Self| {
            (0..generator.dice.pick(&[0, 2, 2, 2, 3]))
                .map(|_| generator.tree(kind, depth - 1))
                .collect()
        };
        match (self.dice.below(if depth == 0 { 5 } else { 16 }), forward, backward) {
            (0, Some(at), _) => Tree::IsNull(at, self.dice.chance(50)),
            (1 | 2, ..) => {
                let field = forward.filter(|_| self.dice.chance(70));
                let ids = (0..self.dice.pick(&[0, 1, 1, 1, 3]))
                    .map(|_| self.row(field.map_or(kind, target), |_, _| true).1);
                let ids = ids.collect();
                Tree::Listed(field, self.dice.pick(&["in", "in", "not_in"]), ids)
            }
            (5, ..) => Tree::And(parts(self)),
            (6, ..) => Tree::Or(parts(self)),
            (7 | 8, ..) => Tree::Not(Box::new(self.tree(kind, depth - 1))),
            (9..12, Some(at), _) => Tree::Has(at, Box::new(self.tree(target(at), depth - 1))),
            (9.., _, Some(by)) => {
                let word = self.dice.pick(&["some", "none", "every"]);
                Tree::Referrers(by, word, Box::new(self.tree(by.0, depth - 1)))
            }
            _ => Tree::Title(self.dice.pick(&["eq", "ne", "lt", "gte", "gte"]), self.dice.below(4)),
        }
    }

    /// The positions of up to two references in a row, and the name of the column for the title there.
    pub fn path(&mut self, mut kind: usize) -> (Vec<usize>, String) {
        let (mut path, mut column) = (Vec::new(), String::new());
        for _ in 0..self.dice.pick(&[1, 1, 2]) {
            let open = self.open_references(kind);
            let Some(at) = self.dice.prefer(&open, |_| true) else { break };
            let reference = &self.state.kinds[kind].references[at];
            (kind, column) = (reference.to, column + &reference.name + ".");
            path.push(at);
        }
        (path, column + "title")
    }
}
