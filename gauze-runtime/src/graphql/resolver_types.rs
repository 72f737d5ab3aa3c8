//! Lets an app's own resolvers take generated parameter types, and return generated rows.

use std::borrow::Cow;

use async_graphql::{
    ContextSelectionSet, InputType, InputValueError, InputValueResult, ServerResult,
    Value as GraphValue, registry::Registry,
};
use gauze_model::{
    Value,
    names::{Root, TypeName},
};
use serde_json::{Value as Json, json};

pub use super::arguments::FilterArgument;
use super::{arguments, execute::custom_resolvers::returned_row};
use crate::{
    error::Result,
    query::{
        condition::{Condition, Test},
        order::SortKey,
    },
    typed::{
        Entity,
        filter::Filter,
        generated::{Attributes, Row},
    },
};

/// The GraphQL type of a generated `Row`.
pub fn row_type<E: Entity>() -> Cow<'static, str> {
    TypeName::Row(Root::Query).of(E::NAME).into()
}

/// Answers a selection on a row as a generated read would, with the caller's field gates.
pub async fn resolve_row<E: Entity>(
    row: &E::Row,
    context: &ContextSelectionSet<'_>,
) -> ServerResult<GraphValue> {
    returned_row(E::NAME, row.clone().into_values(), context).await
}

/// The GraphQL type of a generated filter.
pub fn filter_type<E: Entity>(filter: FilterArgument) -> Cow<'static, str> {
    let name = if filter.takes_lists() { TypeName::WhereArray } else { TypeName::Where };
    name(Root::Query).of(E::NAME).into()
}

/// Reads a generated filter.
pub fn parse_filter<E: Entity, T: InputType>(
    given: Option<GraphValue>,
    filter: FilterArgument,
    wrap: fn(Vec<Condition>) -> T,
) -> InputValueResult<T> {
    parse(given, |json| arguments::conditions(E::declaration().entity(), filter, json).map(wrap))
}

/// Writes a generated filter, as a default in the schema.
pub fn filter_value<E: Entity>(conditions: &[Condition]) -> GraphValue {
    let given = |test: &Test| match test {
        Test::Is(value) | Test::Compare(_, value) => value.to_json(),
        Test::In(values) | Test::NotIn(values) => values.iter().map(Value::to_json).collect(),
        Test::Like(text) | Test::Ilike(text) | Test::StartsWith(text) | Test::Contains(text) => {
            text.as_str().into()
        }
        Test::Between(low, high) => json!([low.to_json(), high.to_json()]),
    };
    graph_value(
        conditions
            .iter()
            .map(|condition| (field_name::<E>(condition.field), given(&condition.test)))
            .collect(),
    )
}

/// Reads a generated `Order`.
pub fn parse_order<E: Entity, T: InputType>(
    given: Option<GraphValue>,
    wrap: fn(Vec<SortKey>) -> T,
) -> InputValueResult<T> {
    parse(given, |json| arguments::order(E::declaration().entity(), json).map(wrap))
}

/// Writes a generated `Order`, as a default in the schema.
pub fn order_value<E: Entity>(keys: &[SortKey]) -> GraphValue {
    let item = |key: &SortKey| {
        let (order, nulls) = (
            if key.descending { "desc" } else { "asc" },
            if key.nulls_last { "last" } else { "first" },
        );
        json!({ "column": key.column.name(E::declaration().entity()), "order": order, "nulls": nulls })
    };
    graph_value(keys.iter().map(item).collect())
}

/// The GraphQL type of generated `Attributes`.
pub fn attributes_type<E: Entity>() -> Cow<'static, str> {
    TypeName::AttributesInput.of(E::NAME).into()
}

/// Reads generated `Attributes`.
pub fn parse_attributes<E: Entity<Attributes: InputType>>(
    given: Option<GraphValue>,
) -> InputValueResult<E::Attributes> {
    parse(given, |json| {
        E::Attributes::from_values(arguments::attributes(E::declaration().entity(), json)?)
    })
}

/// Writes generated `Attributes`, as a default in the schema.
pub fn attributes_value<E: Entity>(attributes: &E::Attributes) -> GraphValue {
    let values = attributes.clone().into_values().into_iter().enumerate();
    graph_value(
        values
            .filter_map(|(field, value)| Some((field_name::<E>(field), value?.to_json())))
            .collect(),
    )
}

/// It is held to the app's rules by the operation that it is given to.
impl<E: Entity> InputType for Filter<E> {
    type RawValueType = Self;

    fn type_name() -> Cow<'static, str> {
        TypeName::Filter.of(E::NAME).into()
    }

    fn create_type_info(_: &mut Registry) -> String {
        Self::qualified_type_name()
    }

    fn parse(given: Option<GraphValue>) -> InputValueResult<Self> {
        parse(given, |json| Ok(Self::from_json(json.clone())))
    }

    fn to_value(&self) -> GraphValue {
        graph_value(self.as_json().clone())
    }

    fn as_raw_value(&self) -> Option<&Self> {
        Some(self)
    }
}

fn field_name<E: Entity>(field: usize) -> &'static str {
    &E::declaration().entity().fields[field].name
}

fn graph_value(json: Json) -> GraphValue {
    GraphValue::from_json(json).unwrap_or_default()
}

fn parse<T: InputType>(
    given: Option<GraphValue>,
    read: impl FnOnce(&Json) -> Result<T>,
) -> InputValueResult<T> {
    let json = given.unwrap_or_default().into_json().map_err(InputValueError::custom)?;
    read(&json).map_err(|error| {
        let coded = InputValueError::custom(&error).with_extension("code", error.code().as_str());
        match error.field() {
            Some(field) => coded.with_extension("field", field),
            None => coded,
        }
    })
}

/// Implements `InputType` for a generated parameter type. The schema has the type already.
#[doc(hidden)]
#[macro_export]
macro_rules! __input_type {
    ($ty:ty, name: $name:expr, parse: |$given:ident| $parse:expr, to_value: |$this:ident| $to_value:expr) => {
        impl $crate::async_graphql::InputType for $ty {
            type RawValueType = Self;

            fn type_name() -> ::std::borrow::Cow<'static, str> {
                $name
            }

            fn create_type_info(_: &mut $crate::async_graphql::registry::Registry) -> String {
                <Self as $crate::async_graphql::InputType>::qualified_type_name()
            }

            fn parse($given: Option<$crate::async_graphql::Value>) -> $crate::async_graphql::InputValueResult<Self> {
                $parse
            }

            fn to_value(&$this) -> $crate::async_graphql::Value {
                $to_value
            }

            fn as_raw_value(&self) -> Option<&Self> {
                Some(self)
            }
        }
    };
}

/// Implements `OutputType` for a generated `Row`. The schema has the type already.
#[doc(hidden)]
#[macro_export]
macro_rules! __output_type {
    ($row:ty, $entity:ty) => {
        impl $crate::async_graphql::OutputType for $row {
            fn type_name() -> ::std::borrow::Cow<'static, str> {
                $crate::__private::resolver_types::row_type::<$entity>()
            }

            fn create_type_info(_: &mut $crate::async_graphql::registry::Registry) -> String {
                <Self as $crate::async_graphql::OutputType>::qualified_type_name()
            }

            async fn resolve(
                &self,
                context: &$crate::async_graphql::ContextSelectionSet<'_>,
                _: &$crate::async_graphql::Positioned<$crate::async_graphql::parser::types::Field>,
            ) -> $crate::async_graphql::ServerResult<$crate::async_graphql::Value> {
                $crate::__private::resolver_types::resolve_row::<$entity>(self, context).await
            }
        }
    };
}
