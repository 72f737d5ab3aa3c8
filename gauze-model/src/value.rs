//! A field's value, in a form that belongs to neither GraphQL nor a database.

use chrono::{DateTime, Datelike, NaiveDate, SecondsFormat, Timelike, Utc};
use rust_decimal::Decimal;
use serde_json::Value as Json;
use uuid::Uuid;

/// The value of one field of one row.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// No value.
    Null,
    /// Of a `boolean` field.
    Boolean(bool),
    /// Of an `int` field.
    Int(i32),
    /// Of a `bigint` field.
    BigInt(i64),
    /// Of a `float` field.
    Float(f64),
    /// Of a `decimal` field.
    Decimal(Decimal),
    /// Of a `string`, `text` or `enum` field.
    Text(String),
    /// Of a `uuid` field.
    Uuid(Uuid),
    /// Of a `datetime` field.
    DateTime(DateTime<Utc>),
    /// Of a `date` field.
    Date(NaiveDate),
    /// Of a `json` field.
    Json(Box<Json>),
}

impl Value {
    /// Whether this is [`Value::Null`].
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The text, if this is text.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The UUID, if this is one.
    pub fn as_uuid(&self) -> Option<Uuid> {
        match self {
            Self::Uuid(id) => Some(*id),
            _ => None,
        }
    }

    /// The bytes of text in the value. Its JSON is never shorter.
    pub fn text_bytes(&self) -> usize {
        fn in_json(json: &Json) -> usize {
            match json {
                Json::String(text) => text.len(),
                Json::Array(items) => items.iter().map(|item| 1 + in_json(item)).sum(),
                Json::Object(entries) => {
                    entries.iter().map(|(key, value)| 1 + key.len() + in_json(value)).sum()
                }
                _ => 1,
            }
        }
        match self {
            Self::Text(text) => text.len(),
            Self::Json(json) => in_json(json),
            _ => 0,
        }
    }

    /// The instant, if this is one.
    pub fn as_time(&self) -> Option<DateTime<Utc>> {
        match self {
            Self::DateTime(time) => Some(*time),
            _ => None,
        }
    }

    /// The value as the API writes it. [`FieldType::parse`](crate::FieldType::parse) reads it back.
    pub fn to_json(&self) -> Json {
        match self {
            Self::Null => Json::Null,
            Self::Boolean(flag) => (*flag).into(),
            Self::Int(number) => (*number).into(),
            Self::BigInt(number) => number.to_string().into(),
            Self::Float(number) => (*number).into(),
            Self::Decimal(number) => number.to_string().into(),
            Self::Text(text) => text.as_str().into(),
            Self::Uuid(id) => id.to_string().into(),
            Self::DateTime(time) => format_datetime(time).into(),
            Self::Date(date) => date.to_string().into(),
            Self::Json(json) => (**json).clone(),
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<Uuid> for Value {
    fn from(id: Uuid) -> Self {
        Self::Uuid(id)
    }
}

/// UTC at a fixed width, so that the text sorts as the instants do.
pub fn format_datetime(time: &DateTime<Utc>) -> String {
    let (time, micros) = (time.naive_utc(), time.timestamp_subsec_micros());
    let Ok(year @ ..10_000) = u32::try_from(time.year()) else {
        return time.and_utc().to_rfc3339_opts(SecondsFormat::Micros, true);
    };
    // chrono takes several times as long, and a page can have hundreds of times.
    let mut text = String::with_capacity("2026-01-31T09:30:00.000000Z".len());
    let mut push = |number: u32, end: &str| {
        text.extend([number / 10 % 10, number % 10].map(|digit| char::from(b'0' + digit as u8)));
        text.push_str(end);
    };
    push(year / 100, "");
    push(year, "-");
    push(time.month(), "-");
    push(time.day(), "T");
    push(time.hour(), ":");
    push(time.minute(), ":");
    // A leap second is in the fraction.
    push(time.second() + micros / 1_000_000, ".");
    push(micros / 10_000, "");
    push(micros / 100, "");
    push(micros, "Z");
    text
}

#[cfg(test)]
mod tests {
    use super::{DateTime, SecondsFormat, format_datetime};

    #[test]
    fn a_time_is_written_as_chrono_would() {
        let spread =
            (-2000..9000).map(|n: i64| (n * 31_415_927 - 62_000_000_000, n * n % 1_000_000));
        for (seconds, micros) in spread.chain([(0, 0), (59, 1_500_000), (253_402_300_800, 1)]) {
            let time = DateTime::from_timestamp(seconds, micros as u32 * 1000).unwrap();
            assert_eq!(format_datetime(&time), time.to_rfc3339_opts(SecondsFormat::Micros, true));
        }
    }
}
