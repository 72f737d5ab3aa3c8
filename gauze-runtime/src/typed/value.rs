//! Between Rust's types and a field's value.

use std::fmt::Debug;

use chrono::{DateTime, NaiveDate, Utc};
use gauze_model::Value;
use rust_decimal::Decimal;
use serde_json::Value as Json;
use uuid::Uuid;

/// A Rust enum that is the type of an `enum` field. Get it from `#[derive(gauze::Enum)]`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be the type of an entity's field",
    note = "derive `gauze::Enum` on an enum of your own, or use String, i32, i64, f64, bool, or gauze's Decimal, Uuid, DateTime, Date or Json"
)]
pub trait Enum: Clone + Debug + PartialEq + Send + Sync + 'static {
    /// The values, as the API and the database spell them.
    const VALUES: &'static [&'static str];

    /// This value's spelling.
    fn as_str(&self) -> &'static str;

    /// The value with this spelling.
    fn from_name(name: &str) -> Option<Self>;
}

/// A Rust type that holds a field's value.
pub trait FieldValue: Sized {
    /// The value in the engine's form.
    fn into_value(self) -> Value;

    /// `None` if the value is of another type.
    fn from_value(value: Value) -> Option<Self>;
}

macro_rules! field_values {
    ($($rust:ty => $variant:ident),+) => {$(
        impl FieldValue for $rust {
            fn into_value(self) -> Value {
                Value::$variant(self)
            }

            fn from_value(value: Value) -> Option<Self> {
                match value {
                    Value::$variant(inner) => Some(inner),
                    _ => None,
                }
            }
        }
    )+};
}

field_values! {
    String => Text, i32 => Int, i64 => BigInt, f64 => Float, Decimal => Decimal, bool => Boolean,
    Uuid => Uuid, DateTime<Utc> => DateTime, NaiveDate => Date
}

impl FieldValue for Json {
    fn into_value(self) -> Value {
        if self.is_null() { Value::Null } else { Value::Json(Box::new(self)) }
    }

    fn from_value(value: Value) -> Option<Self> {
        match value {
            Value::Json(json) => Some(*json),
            _ => None,
        }
    }
}

impl<T: Enum> FieldValue for T {
    fn into_value(self) -> Value {
        self.as_str().into()
    }

    fn from_value(value: Value) -> Option<Self> {
        Self::from_name(value.as_str()?)
    }
}

impl<T: FieldValue> FieldValue for Option<T> {
    fn into_value(self) -> Value {
        self.map_or(Value::Null, T::into_value)
    }

    fn from_value(value: Value) -> Option<Self> {
        if value.is_null() { Some(None) } else { T::from_value(value).map(Some) }
    }
}

/// A `T`, or null: takes `5`, `Some(5)` and `None` alike, and a `&str` for a `String`.
pub trait Nullable<T> {
    /// `None` is null.
    fn into_option(self) -> Option<T>;
}

impl<T> Nullable<T> for T {
    fn into_option(self) -> Option<T> {
        Some(self)
    }
}

impl<T> Nullable<T> for Option<T> {
    fn into_option(self) -> Option<T> {
        self
    }
}

impl Nullable<String> for &str {
    fn into_option(self) -> Option<String> {
        Some(self.to_owned())
    }
}

impl Nullable<String> for &String {
    fn into_option(self) -> Option<String> {
        Some(self.clone())
    }
}
