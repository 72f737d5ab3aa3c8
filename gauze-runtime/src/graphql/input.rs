//! Holding literals and variables to their GraphQL types, and putting them together as arguments.
//!
//! Only the shape of a value is judged here. Whether a string is a UUID, or fits a field's bounds,
//! is for the operation to say.

use async_graphql::{
    Pos, Positioned,
    parser::types::{self as ast, BaseType, Type, VariableDefinition},
};
pub(super) use async_graphql_value::Value as Literal;
use gauze_model::{FieldType, names::TypeName, one_of, quoted, suggest};
use indexmap::IndexMap;
use serde_json::{Map, Value as Json};

use super::{
    hints,
    response::GraphqlError,
    rounded::RoundedNumbers,
    schema::types::{InputDef, TypeKind, Types},
};
use crate::error::{Error, Result};

/// Where a value stands, for messages.
#[derive(Clone, Copy)]
pub(super) struct InputLocation<'a> {
    /// "argument `where`", or "variable `$id`".
    pub root: &'a str,
    /// The nearest input field around the value.
    pub field: Option<&'a str>,
}

impl<'a> InputLocation<'a> {
    /// The place of the value under this key.
    fn enter(self, key: &'a str, input: &InputDef) -> Self {
        Self { field: self.field.filter(|_| input.is_operator).or(Some(key)), ..self }
    }

    fn error(self, problem: impl std::fmt::Display) -> Error {
        match self.field {
            Some(field) => Error::bad_input(format!("`{field}`, in {}, {problem}", self.root))
                .with_field(field),
            None => Error::bad_input(format!("{} {problem}", self.root)),
        }
    }

    fn null(self, ty: &Type) -> Error {
        self.error(format!("cannot be null or left out; give a value of type `{ty}`"))
    }

    fn not_an_object(
        self,
        name: &str,
        fields: &IndexMap<String, InputDef>,
        is_list: bool,
    ) -> Error {
        if is_list && TypeName::is_attributes_input(name) {
            return self
                .error("must be one object; a list of rows goes to `create_many_…` or `upsert_…`");
        }
        let operator = fields.first().filter(|(_, input)| input.is_operator);
        let example =
            operator.map_or(String::new(), |(key, _)| format!(", such as `{{{key}: …}}`"));
        self.error(format!("must be an object of type `{name}`{example}"))
    }

    fn unknown_field(self, key: &str, name: &str, fields: &IndexMap<String, InputDef>) -> Error {
        let is_filter = name.contains("__Where") || name.ends_with("__Filter");
        let (why, remedy) = match hints::unknown_key(name, key) {
            Some(remedy) => ("", remedy),
            None if is_filter => {
                (" (only `indexed` and `filterable` ones are)", suggest(key, fields.keys()))
            }
            None => ("", suggest(key, fields.keys())),
        };
        let error = Error::bad_input(format!(
            "{} has {}, which is no field of `{name}`{why}; {remedy}",
            self.root,
            quoted(key)
        ));
        match self.field.filter(|_| fields.values().any(|input| input.is_operator)) {
            Some(tested) => error.with_field(tested),
            None if gauze_model::names::is_graphql_name(key) => error.with_field(key),
            None => error,
        }
    }

    fn require_fields(
        self,
        fields: &IndexMap<String, InputDef>,
        is_given: impl Fn(&str) -> bool,
    ) -> Result<()> {
        match fields
            .iter()
            .find(|(key, field)| !field.ty.nullable && field.default.is_none() && !is_given(key))
        {
            Some((key, field)) => Err(InputLocation { field: Some(key), ..self }.null(&field.ty)),
            None => Ok(()),
        }
    }
}

/// What a scalar must look like, if `value` does not. An app's own scalars are left to their parsers.
fn scalar_mismatch(name: &str, value: &Json, rounded: &RoundedNumbers) -> Option<String> {
    let (fits, like) = match name {
        "Int" => (FieldType::Int.parse(value).is_ok(), FieldType::Int),
        "Float" => (value.is_number(), FieldType::Float),
        "String" => (value.is_string(), FieldType::String),
        "Boolean" => (value.is_boolean(), FieldType::Boolean),
        "ID" => (value.is_string() || value.is_i64() || value.is_u64(), FieldType::String),
        "BigInt" => (value.is_string() || value.is_number(), FieldType::BigInt),
        "Decimal" => (value.is_string() || value.is_number(), FieldType::Decimal { scale: 0 }),
        "DateTime" => (value.is_string(), FieldType::DateTime),
        "Date" => (value.is_string(), FieldType::Date),
        _ => return None,
    };
    (!fits).then(|| like.expectation()).or_else(|| rounded.mismatch(name, value.as_number()?))
}

/// Gives an error about an item of a `create_many` or an `upsert` its position. `item` is its type.
fn in_item(item: &Type, index: usize) -> impl FnOnce(Error) -> Error {
    move |error| match TypeName::is_attributes_input(Types::name_of(item)) {
        true => error.at_index(index),
        false => error,
    }
}

/// One use of a variable.
pub(super) struct Usage<'a> {
    pub name: &'a str,
    pub pos: Pos,
    pub expected: &'a Type,
    pub has_default: bool,
}

/// Checks the literals of a document, and notes where its variables are used.
pub(super) struct LiteralCheck<'a> {
    pub types: &'a Types,
    pub rounded: &'a RoundedNumbers,
    pub usages: Vec<Usage<'a>>,
}

impl<'a> LiteralCheck<'a> {
    pub fn check(
        &mut self,
        value: &'a Literal,
        ty: &'a Type,
        has_default: bool,
        pos: Pos,
        place: InputLocation<'_>,
    ) -> Result<()> {
        match (value, &ty.base) {
            (Literal::Variable(name), _) => {
                self.usages.push(Usage { name, pos, expected: ty, has_default })
            }
            (Literal::Null, _) if ty.nullable => {}
            (Literal::Null, _) => return Err(place.null(ty)),
            (Literal::List(items), BaseType::List(item)) => {
                for (index, value) in items.iter().enumerate() {
                    self.check(value, item, false, pos, place).map_err(in_item(item, index))?;
                }
            }
            (single, BaseType::List(item)) => {
                self.check(single, item, false, pos, place).map_err(in_item(item, 0))?
            }
            (value, BaseType::Named(name)) => self.check_named(value, name, pos, place)?,
        }
        Ok(())
    }

    fn check_named(
        &mut self,
        value: &'a Literal,
        name: &str,
        pos: Pos,
        place: InputLocation<'_>,
    ) -> Result<()> {
        match (self.types.kind(name), value) {
            (Some(TypeKind::Input(fields)), Literal::Object(given)) => {
                for (key, value) in given {
                    let field = fields
                        .get(key.as_str())
                        .ok_or_else(|| place.unknown_field(key, name, fields))?;
                    self.check(
                        value,
                        &field.ty,
                        field.default.is_some(),
                        pos,
                        place.enter(key, field),
                    )?;
                }
                place.require_fields(fields, |key| given.contains_key(key))
            }
            (Some(TypeKind::Input(fields)), value) => {
                Err(place.not_an_object(name, fields, matches!(value, Literal::List(_))))
            }
            (Some(TypeKind::Enum(values)), Literal::Enum(word))
                if values.iter().any(|value| value == word.as_str()) =>
            {
                Ok(())
            }
            (Some(TypeKind::Enum(values)), _) => Err(place
                .error(format!("must be a value of `{name}`, without quotes; {}", one_of(values)))),
            (Some(TypeKind::Scalar), value) => {
                // Only the kind of value matters, so a text need not be copied.
                let fits_no_scalar = Json::Array(Vec::new());
                let sample = match value {
                    Literal::Number(number) if name == "Int" && number.is_f64() => fits_no_scalar,
                    Literal::Number(number) => number.clone().into(),
                    Literal::String(_) => "".into(),
                    Literal::Boolean(flag) => (*flag).into(),
                    _ => fits_no_scalar,
                };
                scalar_mismatch(name, &sample, self.rounded)
                    .map_or(Ok(()), |problem| Err(place.error(problem)))
            }
            _ => Ok(()),
        }
    }
}

/// Holds a request's variables to their types.
#[derive(Clone, Copy)]
pub(super) struct Coercion<'a> {
    pub types: &'a Types,
    pub rounded: &'a RoundedNumbers,
}

impl Coercion<'_> {
    /// The variables that the operation declares, with defaults filled in. One that is not supplied stays absent.
    pub fn variables(
        self,
        definitions: &[Positioned<VariableDefinition>],
        mut supplied: Map<String, Json>,
    ) -> Result<Map<String, Json>, GraphqlError> {
        let mut variables = Map::new();
        for definition in definitions {
            let VariableDefinition { name, var_type, default_value, .. } = &definition.node;
            let root = format!("variable `${name}`");
            let place = InputLocation { root: &root, field: None };
            let default =
                || default_value.as_ref().and_then(|value| value.node.clone().into_json().ok());
            let coerced = match supplied.swap_remove(name.node.as_str()).or_else(default) {
                Some(value) => self.coerce(value, &var_type.node, place),
                None if var_type.node.nullable => continue,
                None => Err(place.null(&var_type.node)),
            };
            variables.insert(
                name.to_string(),
                coerced.map_err(|error| GraphqlError::at(error, [definition.pos]))?,
            );
        }
        Ok(variables)
    }

    fn coerce(self, value: Json, ty: &Type, place: InputLocation<'_>) -> Result<Json> {
        let name = match (&value, &ty.base) {
            (Json::Null, _) => {
                return if ty.nullable { Ok(Json::Null) } else { Err(place.null(ty)) };
            }
            (_, BaseType::Named(name)) => name.as_str(),
            (_, BaseType::List(item)) => {
                let items = match value {
                    Json::Array(items) => items,
                    single => vec![single],
                };
                let coerce =
                    |(index, value)| self.coerce(value, item, place).map_err(in_item(item, index));
                return items.into_iter().enumerate().map(coerce).collect();
            }
        };
        match (self.types.kind(name), value) {
            (Some(TypeKind::Input(fields)), Json::Object(mut given)) => {
                for (key, value) in &mut given {
                    let field =
                        fields.get(key).ok_or_else(|| place.unknown_field(key, name, fields))?;
                    *value = self.coerce(value.take(), &field.ty, place.enter(key, field))?;
                }
                place.require_fields(fields, |key| given.contains_key(key))?;
                Ok(given.into())
            }
            (Some(TypeKind::Input(fields)), value) => {
                Err(place.not_an_object(name, fields, value.is_array()))
            }
            (Some(TypeKind::Enum(values)), Json::String(word)) if values.contains(&word) => {
                Ok(word.into())
            }
            (Some(TypeKind::Enum(values)), _) => {
                Err(place.error(format!("must be a value of `{name}`; {}", one_of(values))))
            }
            (_, value) => match scalar_mismatch(name, &value, self.rounded) {
                Some(problem) => Err(place.error(problem)),
                // JSON does not tell 1.0 from 1.
                None if name == "Int" => {
                    Ok(FieldType::Int.parse(&value).map_or(value, |whole| whole.to_json()))
                }
                None => Ok(value),
            },
        }
    }
}

/// A field's arguments, with its variables put in. What an absent variable stands for is left out.
pub(super) fn arguments(
    types: &Types,
    field: &ast::Field,
    definitions: &IndexMap<String, InputDef>,
    variables: &Map<String, Json>,
) -> Result<Map<String, Json>> {
    let mut arguments = Map::new();
    for (name, value) in &field.arguments {
        let root = format!("argument `{name}`");
        let ty = definitions.get(name.node.as_str()).map(|definition| &definition.ty);
        let value = Substitution { types, variables }.apply(
            &value.node,
            ty,
            false,
            InputLocation { root: &root, field: None },
        )?;
        arguments.extend(value.map(|value| (name.to_string(), value)));
    }
    Ok(arguments)
}

#[derive(Clone, Copy)]
struct Substitution<'a> {
    types: &'a Types,
    variables: &'a Map<String, Json>,
}

impl Substitution<'_> {
    /// `ty` is `None` inside a JSON scalar. Where `absence_widens`, a variable must be supplied.
    fn apply(
        self,
        value: &Literal,
        ty: Option<&Type>,
        absence_widens: bool,
        place: InputLocation<'_>,
    ) -> Result<Option<Json>> {
        let base = ty.map(|ty| &ty.base);
        Ok(Some(match (value, base) {
            (Literal::Variable(name), _) => match (self.variables.get(name.as_str()), ty) {
                (None, _) if absence_widens => {
                    return Err(place.error(format!("uses `${name}`, which the request does not supply; leaving it out would reach more rows, so supply it")));
                }
                (Some(Json::Null), Some(ty)) if !ty.nullable => return Err(place.null(ty)),
                (supplied, _) => return Ok(supplied.cloned()),
            },
            (Literal::Null, _) => Json::Null,
            (Literal::List(items), _) => {
                let item = match base {
                    Some(BaseType::List(item)) => Some(&**item),
                    _ => None,
                };
                let apply =
                    |(index, value)| match (self.apply(value, item, absence_widens, place), item) {
                        (Err(error), Some(item)) => Err(in_item(item, index)(error)),
                        (value, _) => value.map(Option::unwrap_or_default),
                    };
                items.iter().enumerate().map(apply).collect::<Result<_>>()?
            }
            (single, Some(BaseType::List(item))) => Json::from_iter(
                self.apply(single, Some(item), absence_widens, place).map_err(in_item(item, 0))?,
            ),
            (Literal::Object(given), _) => {
                let fields = ty.and_then(|ty| self.types.input_fields(ty));
                let mut object = Map::new();
                for (key, value) in given {
                    let field = fields.and_then(|fields| fields.get(key.as_str()));
                    let widens = absence_widens || field.is_some_and(|field| field.absence_widens);
                    let place = field.map_or(place, |field| place.enter(key, field));
                    let value = self.apply(value, field.map(|field| &field.ty), widens, place)?;
                    object.extend(value.map(|value| (key.to_string(), value)));
                }
                object.into()
            }
            (Literal::Number(number), _) => number.clone().into(),
            (Literal::String(text), _) => text.as_str().into(),
            (Literal::Enum(word), _) => word.as_str().into(),
            (Literal::Boolean(flag), _) => (*flag).into(),
            // The parser makes none of these.
            (Literal::Binary(_), _) => Json::Null,
        }))
    }
}
