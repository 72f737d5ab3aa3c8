//! Reading a `filter` from JSON, in which GraphQL and typed calls both give it.

use std::sync::Arc;

use gauze_model::{Entity, Field, ID, Model, Value, quoted, suggest};
use serde_json::{Map, Value as Json};

use super::{
    comparison::Comparison,
    condition::{Condition, FilterTree, Join, Test},
    order::MAX_JOINS,
};
use crate::error::{Error, Result};

/// A `has`, a `some`, a `none` and an `every` each count as one too.
const MAX_TESTS: usize = 1000;

/// A filter is walked by recursion. GraphQL's own limit on nesting is no higher.
const MAX_NESTING: usize = 100;

pub(crate) fn parse(model: &Model, entity: &Entity, filter: &Json) -> Result<FilterTree> {
    Parser { model, tests: 0 }.filter(Place { entity, joins: 0, nesting: 0 }, "filter", filter)
}

struct Parser<'a> {
    model: &'a Model,
    tests: usize,
}

/// Where in the whole a part of a filter stands.
#[derive(Clone, Copy)]
struct Place<'a> {
    entity: &'a Entity,
    joins: usize,
    nesting: usize,
}

impl Parser<'_> {
    /// `key` is what the filter stands under.
    fn filter(&mut self, place: Place<'_>, key: &str, filter: &Json) -> Result<FilterTree> {
        if place.nesting > MAX_NESTING {
            return Err(Error::limit_exceeded(format!(
                "filters nest more than {MAX_NESTING} deep; flatten them"
            )));
        }
        let place = Place { nesting: place.nesting + 1, ..place };
        let parts = object(key, filter)?.iter().map(|(key, given)| self.entry(place, key, given));
        parts.collect::<Result<_>>().map(FilterTree::And)
    }

    /// A field of the app's goes before a key of the same name.
    fn entry(&mut self, place: Place<'_>, key: &str, given: &Json) -> Result<FilterTree> {
        let Place { entity, .. } = place;
        let referrer = (self.model.referrers(entity))
            .find(|by| by.reference.reverse_name(&by.entity.name) == key);
        let parts = match (entity.field(key).filter(|it| entity.fields[*it].filterable), referrer) {
            (Some(field), _) => (object(key, given)?.iter())
                .map(|(test, given)| self.test(place, field, test, given))
                .collect::<Result<_>>()?,
            (None, Some(by)) => {
                let join = Join { from: ID, entity: Arc::clone(by.entity), to: by.field };
                (object(key, given)?.iter())
                    .map(|(word, given)| self.quantified(place, (key, &join), word, given))
                    .collect::<Result<_>>()?
            }
            (None, None) => return self.connective(place, key, given),
        };
        Ok(FilterTree::And(parts))
    }

    fn connective(&mut self, place: Place<'_>, key: &str, given: &Json) -> Result<FilterTree> {
        let join = match key {
            "_not" => return Ok(!self.filter(place, key, given)?),
            "_and" => FilterTree::And,
            "_or" => FilterTree::Or,
            _ => return Err(unknown(key, place.entity.filterable_fields().map(|it| &*it.name))),
        };
        let items = given.as_array().ok_or_else(|| null(key, "a list of filters"))?;
        items.iter().map(|item| self.filter(place, key, item)).collect::<Result<_>>().map(join)
    }

    fn quantified(
        &mut self,
        place: Place<'_>,
        (key, join): (&str, &Join),
        word: &str,
        given: &Json,
    ) -> Result<FilterTree> {
        let inner = self.across(place, (key, join), given)?;
        let exists = |inner| FilterTree::Exists(join.clone(), Box::new(inner));
        match word {
            "some" => Ok(exists(inner)),
            "none" => Ok(!exists(inner)),
            "every" => Ok(!exists(!inner)),
            _ => Err(unknown(word, ["some", "none", "every"].into_iter())),
        }
    }

    /// The filter for the rows that the join leads to.
    fn across(
        &mut self,
        place: Place<'_>,
        (key, join): (&str, &Join),
        filter: &Json,
    ) -> Result<FilterTree> {
        self.count_test()?;
        if place.joins == MAX_JOINS {
            let message = format!(
                "at `{key}`, the filter crosses more than {MAX_JOINS} references in a row; find those rows first, and give their ids"
            );
            return Err(Error::limit_exceeded(message).with_field(key));
        }
        self.filter(Place { entity: &join.entity, joins: place.joins + 1, ..place }, key, filter)
    }

    fn test(
        &mut self,
        place: Place<'_>,
        position: usize,
        word: &str,
        given: &Json,
    ) -> Result<FilterTree> {
        let field = &place.entity.fields[position];
        if let Some(reference) = field.reference.as_ref().filter(|_| word == "has") {
            let join =
                Join { from: position, entity: Arc::clone(self.model.target(reference)), to: ID };
            let inner = self.across(place, (&field.name, &join), given)?;
            return Ok(FilterTree::Exists(join, Box::new(inner)));
        }
        self.count_test()?;
        Ok(FilterTree::Test(Condition { field: position, test: test_of(field, word, given)? }))
    }

    fn count_test(&mut self) -> Result<()> {
        self.tests += 1;
        if self.tests > MAX_TESTS {
            return Err(Error::limit_exceeded(format!(
                "the filter has more than {MAX_TESTS} tests; join tests of one field with `in`, or split it"
            )));
        }
        Ok(())
    }
}

fn test_of(field: &Field, word: &str, given: &Json) -> Result<Test> {
    let wrong = |problem: &str| Error::bad_field(&field.name, problem);
    let value = |given: &Json| match field.ty.parse(given).map_err(|problem| wrong(&problem))? {
        Value::Null => Err(wrong(&format!(
            "has a null in `{word}`; give a value, or ask for null with `is_null`"
        ))),
        value => Ok(value),
    };
    let list = || {
        let items = given.as_array().ok_or_else(|| null(&field.name, "a list"))?;
        items.iter().map(value).collect::<Result<_>>()
    };
    let text = || Ok::<_, Error>(value(given)?.as_str().unwrap_or_default().to_owned());
    let compare = |comparison| Ok::<_, Error>(Test::Compare(comparison, value(given)?));
    let (is_ordered, is_text) = (field.ty.is_ordered(), field.ty.is_text());
    Ok(match word {
        "eq" => Test::Is(value(given)?),
        "ne" => Test::NotIn(vec![value(given)?]),
        "in" => Test::In(list()?),
        "not_in" => Test::NotIn(list()?),
        "is_null" => match given.as_bool().ok_or_else(|| null(&field.name, "true or false"))? {
            true => Test::Is(Value::Null),
            false => Test::NotIn(vec![Value::Null]),
        },
        "lt" if is_ordered => compare(Comparison::Less)?,
        "lte" if is_ordered => compare(Comparison::LessOrEqual)?,
        "gt" if is_ordered => compare(Comparison::Greater)?,
        "gte" if is_ordered => compare(Comparison::GreaterOrEqual)?,
        "like" if is_text => Test::Like(text()?),
        "ilike" if is_text => Test::Ilike(text()?),
        "starts_with" if is_text => Test::StartsWith(text()?),
        "contains" if is_text => Test::Contains(text()?),
        _ => return Err(wrong(&format!("has no test {}; use `eq` or `in`", quoted(word)))),
    })
}

fn object<'a>(key: &str, given: &'a Json) -> Result<&'a Map<String, Json>> {
    given.as_object().ok_or_else(|| null(key, "an object"))
}

fn null(key: &str, expected: &str) -> Error {
    Error::bad_field(key, format!("has a null in the filter; give {expected}, or leave it out"))
}

fn unknown<'a>(key: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let remedy = suggest(key, Vec::from_iter(known));
    Error::bad_input(format!("the filter has the unknown key {}; {remedy}", quoted(key)))
}
