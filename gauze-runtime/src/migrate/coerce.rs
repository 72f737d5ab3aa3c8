//! What a change to a field means for a stored value. The rules are those that every write is held to.

use std::borrow::Cow;

use chrono::NaiveTime;
use gauze_model::{Field, FieldType, Value};
use serde_json::Value as Json;

/// Whether the one type becomes the other with no value lost, given that each fits the new rules.
pub(super) fn keeps_values(old: &FieldType, new: &FieldType) -> bool {
    use FieldType::{BigInt, Int, String, Text};
    old.name() == new.name() || matches!((old, new), (Int, BigInt) | (String, Text))
}

/// A stored value as the field now takes it: as it is, or else in another type that means the same.
pub(super) fn coerce(value: &Value, field: &Field) -> Result<Value, String> {
    let json = value.to_json();
    let converted = field.ty.parse(&json).or_else(|problem| {
        equivalents(value, json).iter().find_map(|json| field.ty.parse(json).ok()).ok_or(problem)
    });
    field.accept(converted?)
}

fn equivalents(value: &Value, json: Json) -> Vec<Json> {
    let mut others: Vec<Json> = Vec::new();
    match &json {
        Json::String(text) => {
            others.extend(text.trim().parse::<i64>().map(Json::from));
            others.extend(crate::json::parse(text).ok().filter(|json| !json.is_null()));
        }
        other => others.push(other.to_string().into()),
    }
    others.extend(match value {
        Value::Boolean(flag) => Some(i32::from(*flag).into()),
        Value::Int(number @ (0 | 1)) => Some((*number == 1).into()),
        Value::Date(date) => Some(format!("{date}T00:00:00Z").into()),
        Value::DateTime(time) if time.time() == NaiveTime::MIN => {
            Some(time.date_naive().to_string().into())
        }
        _ => None,
    });
    others
}

/// What a change of type makes of a value. One that does not convert becomes the default, or null.
pub(super) fn convert(value: &Value, field: &Field) -> Result<Value, String> {
    let fallback = || field.accept(field.default.clone().unwrap_or(Value::Null));
    coerce(value, field).or_else(|problem| fallback().map_err(|_| problem))
}

/// A field that is new or changed.
#[derive(Clone)]
pub(super) struct FieldChange {
    /// `entity.field`, as they are now called.
    pub label: String,
    /// As it is called before the migration.
    pub table: String,
    pub old: Option<Field>,
    pub new: Field,
    /// The values of an enum that get new names, each with the old name first.
    pub renamed_values: Vec<[String; 2]>,
}

impl FieldChange {
    /// A stored value under the name that it is going to have.
    pub fn renamed<'a>(&self, value: &'a Value) -> Cow<'a, Value> {
        let rename = self.renamed_values.iter().find(|[old, _]| value.as_str() == Some(old));
        rename.map_or(Cow::Borrowed(value), |[_, new]| Cow::Owned(new.as_str().into()))
    }

    /// Whether stored rows can break the new rules.
    pub fn can_fail(&self) -> bool {
        let new = &self.new;
        match &self.old {
            None if new.default.is_some() => new.unique,
            None => new.required,
            Some(old) => self.is_narrower(old) || (new.unique && !old.unique),
        }
    }

    pub fn is_narrower(&self, old: &Field) -> bool {
        let new = &self.new;
        let is_tighter = |old: &Option<Value>, new_bound: &Option<Value>| {
            new_bound.is_some() && old.as_ref().is_none_or(|bound| coerce(bound, new).is_err())
        };
        let fewer_values = match (&old.ty, &new.ty) {
            (FieldType::Enum(old), FieldType::Enum(new)) => {
                old.iter().any(|value| !new.contains(value))
            }
            // A decimal has 18 digits in all, so more places leave fewer before the point.
            (FieldType::Decimal { .. }, _) => old.ty != new.ty,
            _ => !keeps_values(&old.ty, &new.ty),
        };
        fewer_values
            || (new.required && !old.required)
            || is_tighter(&old.min, &new.min)
            || is_tighter(&old.max, &new.max)
            || new.min_length > old.min_length
            || new.max_length.unwrap_or(usize::MAX) < old.max_length.unwrap_or(usize::MAX)
    }
}
