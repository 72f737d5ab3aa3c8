//! A field of an entity, and the rules for its values.

use std::{cmp::Ordering, collections::BTreeMap};

use crate::{Reference, Value};

/// The fields that every entity starts with, before its `field_prefix` is put in front.
pub const MANAGED_FIELDS: [&str; 4] = ["id", "created_at", "updated_at", "deleted_at"];
/// The position of the primary key among an entity's fields.
pub const ID: usize = 0;
/// The position of `created_at`.
pub const CREATED_AT: usize = 1;
/// The position of `updated_at`.
pub const UPDATED_AT: usize = 2;
/// The position of `deleted_at`.
pub const DELETED_AT: usize = 3;

/// What a field holds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FieldType {
    /// Text of bounded length.
    String,
    /// Text that is too long to index.
    Text,
    /// A 32-bit integer.
    Int,
    /// A 64-bit integer.
    BigInt,
    /// A finite double.
    Float,
    /// An exact number of 18 digits.
    Decimal {
        /// How many of them follow the point.
        scale: u32,
    },
    /// True or false.
    Boolean,
    /// A UUID.
    Uuid,
    /// An instant, to the microsecond.
    DateTime,
    /// A day.
    Date,
    /// Any JSON value.
    Json,
    /// One of these names.
    Enum(Vec<String>),
}

impl FieldType {
    /// Every type, with its default options.
    pub const ALL: [Self; 12] = [
        Self::String,
        Self::Text,
        Self::Int,
        Self::BigInt,
        Self::Float,
        Self::Decimal { scale: 2 },
        Self::Boolean,
        Self::Uuid,
        Self::DateTime,
        Self::Date,
        Self::Json,
        Self::Enum(Vec::new()),
    ];

    /// The word that declares this type.
    pub fn name(&self) -> &'static str {
        match self {
            Self::String => "string",
            Self::Text => "text",
            Self::Int => "int",
            Self::BigInt => "bigint",
            Self::Float => "float",
            Self::Decimal { .. } => "decimal",
            Self::Boolean => "boolean",
            Self::Uuid => "uuid",
            Self::DateTime => "datetime",
            Self::Date => "date",
            Self::Json => "json",
            Self::Enum(_) => "enum",
        }
    }

    /// Whether it has a length, and can be matched against a pattern.
    pub fn is_text(&self) -> bool {
        matches!(self, Self::String | Self::Text)
    }

    /// Whether it can have bounds, a sum and a mean.
    pub fn is_number(&self) -> bool {
        self.is_exact_number() || *self == Self::Float
    }

    /// Whether it is a number that adds up without rounding.
    pub fn is_exact_number(&self) -> bool {
        matches!(self, Self::Int | Self::BigInt | Self::Decimal { .. })
    }

    /// How many digits follow the point, in an exact number.
    pub fn scale(&self) -> u32 {
        if let Self::Decimal { scale } = self { *scale } else { 0 }
    }

    /// Whether it is a day or an instant.
    pub fn is_temporal(&self) -> bool {
        matches!(self, Self::DateTime | Self::Date)
    }

    /// Whether it has a least and a greatest value among some rows.
    pub fn has_extremes(&self) -> bool {
        self.is_number() || self.is_text() || self.is_temporal()
    }

    /// Whether one value can be less than another.
    pub fn is_ordered(&self) -> bool {
        self.has_extremes() || *self == Self::Uuid
    }
}

/// A field with every option resolved.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// Its name in GraphQL and in SQL.
    pub name: String,
    /// The name that it had before, for a migration to follow.
    pub renamed_from: Option<String>,
    /// For values of an enum, the names that they had before, likewise.
    pub renamed_values: BTreeMap<String, String>,
    /// What it holds.
    pub ty: FieldType,
    /// For the schema and the generated docs.
    pub description: Option<String>,
    /// Never null.
    pub required: bool,
    /// Fills the field when a create leaves it out.
    pub default: Option<Value>,
    /// Can be filtered and ordered by.
    pub filterable: bool,
    /// Has an index.
    pub indexed: bool,
    /// No two rows share a value.
    pub unique: bool,
    /// The least number allowed.
    pub min: Option<Value>,
    /// The greatest number allowed.
    pub max: Option<Value>,
    /// The fewest code points allowed.
    pub min_length: Option<usize>,
    /// The most code points allowed.
    pub max_length: Option<usize>,
    /// The gate: the only agent types that may read or write the field.
    pub agent_types: Option<Vec<String>>,
    /// Set if the field is a `reference`. Its `ty` is then [`FieldType::Uuid`].
    pub reference: Option<Reference>,
    /// The system realm sets it to the caller, at create.
    pub creator: bool,
    /// No agent can change it.
    pub immutable: bool,
}

impl Field {
    pub(crate) fn new(name: String, ty: FieldType) -> Self {
        Self {
            name,
            renamed_from: None,
            renamed_values: BTreeMap::new(),
            ty,
            description: None,
            required: false,
            default: None,
            filterable: false,
            indexed: false,
            unique: false,
            min: None,
            max: None,
            min_length: None,
            max_length: None,
            agent_types: None,
            reference: None,
            creator: false,
            immutable: false,
        }
    }

    pub(crate) fn managed(prefix: &str) -> Vec<Self> {
        let descriptions = [
            "The primary key: a version 7 UUID, unless one was given at create.",
            "When the row was created. The server sets it.",
            "When the row was last written. The server sets it.",
            "Always null: a delete removes the row.",
        ];
        (MANAGED_FIELDS.into_iter().zip(descriptions).enumerate())
            .map(|(position, (name, description))| Self {
                description: Some(description.to_owned()),
                required: position != DELETED_AT,
                filterable: true,
                indexed: matches!(position, ID | CREATED_AT),
                unique: position == ID,
                ..Self::new(
                    format!("{prefix}{name}"),
                    if position == ID { FieldType::Uuid } else { FieldType::DateTime },
                )
            })
            .collect()
    }

    /// The word that declares its type.
    pub fn type_name(&self) -> &'static str {
        if self.reference.is_some() { "reference" } else { self.ty.name() }
    }

    /// Whether the gate lets this agent type through.
    pub fn admits(&self, agent_type: &str) -> bool {
        self.agent_types.as_ref().is_none_or(|types| types.iter().any(|open| open == agent_type))
    }

    /// Holds a value that is to be written to the field's type and options.
    ///
    /// The error completes a sentence that starts with the field's name.
    pub fn accept(&self, value: Value) -> Result<Value, String> {
        let value = self.ty.fit(value)?;
        if self.required && value.is_null() {
            return Err("is required; give it a value".to_owned());
        }
        if let Some(length) = value.as_str().map(|text| text.chars().count()) {
            if let Some(most) = self.max_length.filter(|most| length > *most) {
                return Err(format!("has {length} characters; shorten it to at most {most}"));
            }
            if let Some(least) = self.min_length.filter(|least| length < *least) {
                return Err(format!("has {length} characters; lengthen it to at least {least}"));
            }
        }
        for (bound, beyond, words) in
            [(&self.min, Ordering::Less, "least"), (&self.max, Ordering::Greater, "most")]
        {
            if let Some(bound) =
                bound.as_ref().filter(|bound| compare_numbers(&value, bound) == Some(beyond))
            {
                return Err(format!(
                    "must be at {words} {}",
                    bound.to_json().to_string().trim_matches('"')
                ));
            }
        }
        Ok(value)
    }
}

pub(crate) fn compare_numbers(left: &Value, right: &Value) -> Option<Ordering> {
    match (left, right) {
        (Value::Int(left), Value::Int(right)) => left.partial_cmp(right),
        (Value::BigInt(left), Value::BigInt(right)) => left.partial_cmp(right),
        (Value::Float(left), Value::Float(right)) => left.partial_cmp(right),
        (Value::Decimal(left), Value::Decimal(right)) => left.partial_cmp(right),
        _ => None,
    }
}
