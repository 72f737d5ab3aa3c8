//! From the arguments of a generated field to an [`Operation`].

use std::sync::Arc;

use gauze_model::{
    Entity, Field, ID, Model, Value, names::metadata_type, parse_uuid, quoted, suggest,
};
use serde_json::{Map, Value as Json};
use uuid::Uuid;

use super::schema::{names::KEEP, verb::Crud};
use crate::{
    error::{Error, Result},
    query::{
        aggregate::{Aggregation, DateUnit, Function, GroupOrder, GroupPart, Key, Measure},
        attributes::values_from_json,
        condition::{Condition, Test},
        filter_input,
        operation::{Action, Changes, Criteria, Direction, Hop, Operation, Upsert, Values},
        order::{Column, SortKey, position},
    },
};

/// The six arguments that hold conditions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilterArgument {
    /// `where`
    Where,
    /// `where_in`
    In,
    /// `where_not_in`
    NotIn,
    /// `where_like`
    Like,
    /// `where_ilike`
    Ilike,
    /// `where_between`
    Between,
}

impl FilterArgument {
    pub(super) const ALL: [Self; 6] =
        [Self::Where, Self::In, Self::NotIn, Self::Like, Self::Ilike, Self::Between];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Where => "where",
            Self::In => "where_in",
            Self::NotIn => "where_not_in",
            Self::Like => "where_like",
            Self::Ilike => "where_ilike",
            Self::Between => "where_between",
        }
    }

    pub(super) fn takes_lists(self) -> bool {
        matches!(self, Self::In | Self::NotIn | Self::Between)
    }
}

/// `arguments` fit their GraphQL types, and none of them is null.
pub(super) fn operation(
    model: &Model,
    entity: &Arc<Entity>,
    crud: Crud,
    arguments: &Map<String, Json>,
) -> Result<Operation> {
    let argument = |name: &str| arguments.get(name).unwrap_or(&Json::Null);
    let mut criteria = Criteria {
        limit: argument("limit").as_i64(),
        offset: argument("offset").as_i64(),
        source: arguments.get("source").map(|given| source(model, given)).transpose()?,
        ..Criteria::default()
    };
    if crud != Crud::Aggregate {
        criteria.order = order(entity, argument("order"))?;
    }
    for filter in FilterArgument::ALL {
        criteria.conditions.extend(conditions(entity, filter, argument(filter.name()))?);
    }
    criteria.filter =
        arguments.get("filter").map(|it| filter_input::parse(model, entity, it)).transpose()?;
    let action = match crud {
        Crud::Create => Action::Create(attributes(entity, argument("attributes"))?),
        Crud::CreateMany => {
            Action::CreateMany(all_attributes(entity, argument("attributes"))?, None)
        }
        Crud::Upsert => {
            let on =
                items(argument("on")).map(|name| key_field(entity, name)).collect::<Result<_>>()?;
            let upsert = Upsert { on, updates: argument("if_exists") != KEEP };
            Action::CreateMany(all_attributes(entity, argument("attributes"))?, Some(upsert))
        }
        Crud::Read => Action::Read,
        Crud::Count => Action::Count(
            labels(entity, argument("count"))?.into_iter().map(|(field, _)| field).collect(),
        ),
        Crud::Aggregate => {
            Action::Aggregate(aggregation(entity, argument("group_by"), argument("order"))?)
        }
        Crud::Update if argument("attributes").is_null() && argument("increment").is_null() => {
            return Err(Error::bad_input(
                "an update needs `attributes`; give the fields to change, or `{}` to set `updated_at` alone",
            ));
        }
        Crud::Update => {
            let amounts = attributes(entity, argument("increment"))?.into_iter().enumerate();
            let add = amounts.filter_map(|(field, amount)| Some((field, amount?))).collect();
            Action::Update(Changes { set: attributes(entity, argument("attributes"))?, add })
        }
        Crud::Delete => Action::Delete,
    };
    Ok(Operation { entity: Arc::clone(entity), action, criteria })
}

fn items(list: &Json) -> impl Iterator<Item = &Json> {
    list.as_array().into_iter().flatten()
}

/// Each field that an input object names, with its position and what is given for it.
fn entries<'a>(
    entity: &'a Entity,
    object: &'a Json,
) -> impl Iterator<Item = Result<(usize, &'a Field, &'a Json)>> {
    object.as_object().into_iter().flatten().map(|(name, given)| {
        let position = position(entity, name)?;
        Ok((position, &entity.fields[position], given))
    })
}

/// An item of `on`. The primary key is `id` there, whatever its prefix.
fn key_field(entity: &Entity, name: &Json) -> Result<usize> {
    match name.as_str().unwrap_or_default() {
        "id" => Ok(entity.field("id").unwrap_or(ID)),
        name => position(entity, name),
    }
}

fn value(field: &Field, given: &Json) -> Result<Value> {
    field.ty.parse(given).map_err(|problem| Error::bad_field(&field.name, problem))
}

pub(super) fn attributes(entity: &Entity, object: &Json) -> Result<Values> {
    values_from_json(entity, object.as_object().into_iter().flatten())
}

fn all_attributes(entity: &Entity, list: &Json) -> Result<Vec<Values>> {
    let item = |(index, item)| attributes(entity, item).map_err(|error| error.at_index(index));
    items(list).enumerate().map(item).collect()
}

pub(super) fn conditions(
    entity: &Entity,
    filter: FilterArgument,
    object: &Json,
) -> Result<Vec<Condition>> {
    let condition = |(position, field, given): (usize, &Field, &Json)| {
        let wrong = |problem: &str| {
            Error::bad_field(&field.name, format!("in `{}` {problem}", filter.name()))
        };
        let list = || {
            let items = given
                .as_array()
                .ok_or_else(|| wrong("is null; give a list, or leave the field out"))?;
            items.iter().map(|item| value(field, item)).collect::<Result<Vec<_>>>()
        };
        let pattern = || match given.as_str() {
            _ if !field.ty.is_text() => Err(wrong(
                "is not a `string` or `text` field, so no pattern fits it; use `where` or `where_between`",
            )),
            Some(pattern) => Ok(pattern.to_owned()),
            None => Err(wrong("is null; give a pattern, or leave the field out")),
        };
        let test = match filter {
            FilterArgument::Where => Test::Is(value(field, given)?),
            FilterArgument::In => Test::In(list()?),
            FilterArgument::NotIn => Test::NotIn(list()?),
            FilterArgument::Like => Test::Like(pattern()?),
            FilterArgument::Ilike => Test::Ilike(pattern()?),
            FilterArgument::Between => {
                let [low, high] = list()?.try_into().map_err(|_| {
                    wrong("must be `[low, high]`; use null for a side that is open")
                })?;
                Test::Between(low, high)
            }
        };
        Ok(Condition { field: position, test })
    };
    entries(entity, object).map(|entry| condition(entry?)).collect()
}

pub(super) fn order(entity: &Entity, order: &Json) -> Result<Vec<SortKey>> {
    let key = |item: &Json| {
        let column = Column::parse(entity, column_of(item)?)?;
        let (descending, nulls_last) = direction(entity, item)?;
        Ok(SortKey { column, descending, nulls_last })
    };
    items(order).map(key).collect()
}

fn column_of(item: &Json) -> Result<&str> {
    item["column"].as_str().ok_or_else(|| {
        Error::bad_input("an item of `order` is null; give `{column: \"…\"}`, or leave it out")
    })
}

/// Whether an item of an order is descending, and whether its nulls come last.
fn direction(entity: &Entity, item: &Json) -> Result<(bool, bool)> {
    let choice = |name: &str, [no, yes]: [&str; 2]| match item[name].as_str() {
        None => Ok(None),
        Some(word) if word.eq_ignore_ascii_case(no) => Ok(Some(false)),
        Some(word) if word.eq_ignore_ascii_case(yes) => Ok(Some(true)),
        Some(word) => Err(Error::bad_field(
            column_of(item)?,
            format!("is ordered with `{name}` {}; use `{no}` or `{yes}`", quoted(word)),
        )),
    };
    Ok((
        choice("order", ["asc", "desc"])?.unwrap_or(entity.default_descending),
        choice("nulls", ["first", "last"])?.unwrap_or(false),
    ))
}

/// It has only those measures that the order needs.
fn aggregation(entity: &Entity, group_by: &Json, order: &Json) -> Result<Aggregation> {
    let key = |item: &Json| {
        let unit = DateUnit::ALL.into_iter().find(|unit| item["unit"] == unit.name());
        Ok(Key { field: position(entity, column_of(item)?)?, unit })
    };
    let keys = items(group_by).map(key).collect::<Result<_>>()?;
    let mut aggregation = Aggregation { keys, ..Aggregation::default() };
    for item in items(order) {
        let column = column_of(item)?;
        let key = aggregation.keys.iter().position(|key| entity.fields[key.field].name == column);
        let measure =
            column.split_once('.').and_then(|(it, field)| Some((Function::from_name(it)?, field)));
        let by = match (key, measure) {
            (Some(key), _) => GroupPart::Key(key),
            (_, Some((function, field))) => GroupPart::Measure(
                aggregation.measure(Measure { function, field: position(entity, field)? }),
            ),
            _ if column == "count" => GroupPart::Count,
            _ => {
                let error = Error::bad_input(format!(
                    "the groups cannot be ordered by {}; use a column of `group_by`, `count`, or one such as `sum.total`",
                    quoted(column)
                ));
                return Err(if entity.field(column).is_some() {
                    error.with_field(column)
                } else {
                    error
                });
            }
        };
        let (descending, nulls_last) = direction(entity, item)?;
        aggregation.order.push(GroupOrder { by, descending, nulls_last });
    }
    Ok(aggregation)
}

/// The fields of a `count` argument, each with its label.
pub(super) fn labels<'a>(entity: &'a Entity, object: &'a Json) -> Result<Vec<(usize, &'a str)>> {
    let label = |(position, field, given): (usize, &Field, &'a Json)| {
        Ok((
            position,
            given.as_str().ok_or_else(|| {
                Error::bad_field(
                    &field.name,
                    "in `count` is null; give a label, or leave the field out",
                )
            })?,
        ))
    };
    entries(entity, object).map(|entry| label(entry?)).collect()
}

fn source(model: &Model, given: &Json) -> Result<(Hop, Uuid)> {
    let [id, type_name, direction] =
        [&given["_metadata"]["id"], &given["_metadata"]["type"], &given["_direction"]]
            .map(|text| text.as_str().unwrap_or_default());
    if given["_metadata"].is_null() {
        return Err(Error::bad_input(
            "`source` needs the `_metadata` of a row; give `{id: \"…\", type: \"…\"}`",
        ));
    }
    let start =
        model.declared().find(|entity| metadata_type(entity) == type_name).ok_or_else(|| {
            let remedy = suggest(type_name, model.declared().map(|entity| metadata_type(entity)));
            Error::bad_input(format!(
                "`source` has the type {}, which is no declared entity's; {remedy}",
                quoted(type_name)
            ))
        })?;
    let direction =
        Direction::ALL.into_iter().find(|known| known.name() == direction).ok_or_else(|| {
            Error::bad_input(format!(
                "`source` has the direction {}; use `to` or `from`",
                quoted(direction)
            ))
        })?;
    let id = parse_uuid(id).ok_or_else(|| {
        Error::bad_input("the id in `source` must be a UUID; take it from a row's `_metadata`")
    })?;
    Ok((Hop { start: Arc::clone(start), direction }, id))
}
