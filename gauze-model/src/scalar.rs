//! Reading values, and holding them to their type.
//!
//! Each error completes a sentence that starts with the field's name, and never repeats the value.

use chrono::{DateTime, Datelike, NaiveDate, Utc};
use rust_decimal::Decimal;
use serde_json::{Number, Value as Json};
use uuid::Uuid;

use crate::{FieldType, Value, one_of};

pub(crate) const DECIMAL_DIGITS: u32 = 18;

/// A double holds this many decimal digits exactly; a longer number may have been rounded on its way.
pub const EXACT_FLOAT_DIGITS: usize = 15;

/// Below what serde_json will read back.
const JSON_DEPTH: usize = 100;

impl FieldType {
    /// Reads a value as the API and the declarations write it.
    pub fn parse(&self, json: &Json) -> Result<Value, String> {
        let value = match (self, json) {
            (_, Json::Null) => Some(Value::Null),
            (Self::Json, json) => Some(Value::Json(Box::new(json.clone()))),
            (Self::String | Self::Text | Self::Enum(_), Json::String(text)) => {
                Some(Value::Text(text.clone()))
            }
            (Self::Boolean, Json::Bool(flag)) => Some(Value::Boolean(*flag)),
            (Self::Int, Json::Number(number)) => {
                whole(number).and_then(|number| number.try_into().ok()).map(Value::Int)
            }
            (Self::BigInt, Json::Number(number)) => whole(number).map(Value::BigInt),
            (Self::BigInt, Json::String(text)) => text.parse().ok().map(Value::BigInt),
            (Self::Float, Json::Number(number)) => number.as_f64().map(Value::Float),
            (Self::Decimal { scale }, Json::String(text)) => Some(parse_decimal(text, *scale)?),
            (Self::Decimal { scale }, Json::Number(number)) => {
                Some(parse_decimal(&exact_text(number)?, *scale)?)
            }
            (Self::Uuid, Json::String(text)) => parse_uuid(text).map(Value::Uuid),
            (Self::DateTime, Json::String(text)) => parse_datetime(text)?.map(Value::DateTime),
            (Self::Date, Json::String(text)) => parse_date(text).map(Value::Date),
            _ => None,
        };
        self.fit(value.ok_or_else(|| self.expectation())?)
    }

    /// Brings a value to the one form in which it is stored, or says why this type cannot hold it.
    pub fn fit(&self, value: Value) -> Result<Value, String> {
        let in_range = |year: i32| (1..=9999).contains(&year);
        match (self, value) {
            (Self::String | Self::Text, Value::Text(text)) if text.contains('\0') => {
                Err("cannot hold the character U+0000; remove it".to_owned())
            }
            (Self::Enum(values), Value::Text(text)) if values.contains(&text) => {
                Ok(Value::Text(text))
            }
            // Adding zero turns -0 into 0, which is all that SQLite keeps of it.
            (Self::Float, Value::Float(number)) if number.is_finite() => {
                Ok(Value::Float(number + 0.0))
            }
            (Self::Decimal { scale }, Value::Decimal(number)) => {
                parse_decimal(&number.to_string(), *scale)
            }
            (Self::DateTime, Value::DateTime(time)) => {
                DateTime::from_timestamp_micros(time.timestamp_micros())
                    .filter(|time| in_range(time.year()))
                    .map(Value::DateTime)
                    .ok_or_else(|| "must lie in the years 1 to 9999, in UTC".to_owned())
            }
            (Self::Date, Value::Date(date)) if in_range(date.year()) => Ok(Value::Date(date)),
            (Self::Json, Value::Json(json)) if json.is_null() => Ok(Value::Null),
            (Self::Json, Value::Json(json)) if nests_deeper_than(&json, JSON_DEPTH) => {
                Err(format!("nests more than {JSON_DEPTH} levels deep; flatten it"))
            }
            (_, value @ Value::Null)
            | (Self::String | Self::Text, value @ Value::Text(_))
            | (Self::Boolean, value @ Value::Boolean(_))
            | (Self::Int, value @ Value::Int(_))
            | (Self::BigInt, value @ Value::BigInt(_))
            | (Self::Uuid, value @ Value::Uuid(_))
            | (Self::Json, value @ Value::Json(_)) => Ok(value),
            _ => Err(self.expectation()),
        }
    }

    /// What a value of this type must be.
    pub fn expectation(&self) -> String {
        match self {
            Self::String | Self::Text => "must be a string".to_owned(),
            Self::Int => format!("must be a whole number from {} to {}", i32::MIN, i32::MAX),
            Self::BigInt => format!(
                "must be a whole number from {} to {}, best written as a string",
                i64::MIN,
                i64::MAX
            ),
            Self::Float => "must be a finite number".to_owned(),
            Self::Decimal { .. } => NOT_A_DECIMAL.to_owned(),
            Self::Boolean => "must be true or false".to_owned(),
            Self::Uuid => "must be a UUID: hex digits in groups of 8-4-4-4-12".to_owned(),
            Self::DateTime => {
                "must be an RFC 3339 time, such as \"2026-01-31T09:30:00Z\"".to_owned()
            }
            Self::Date => {
                "must be a date in the years 1 to 9999, such as \"2026-01-31\"".to_owned()
            }
            Self::Json => "must be a JSON value".to_owned(),
            Self::Enum(values) => format!("must be a declared value; {}", one_of(values)),
        }
    }
}

const NOT_A_DECIMAL: &str = "must be a decimal number in plain digits, such as \"12.50\"";

/// Reads the hyphenated form alone, in either case.
pub fn parse_uuid(text: &str) -> Option<Uuid> {
    Uuid::try_parse(text).ok().filter(|_| text.len() == uuid::fmt::Hyphenated::LENGTH)
}

fn whole(number: &Number) -> Option<i64> {
    const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    number.as_i64().or_else(|| {
        let float = number.as_f64()?;
        (float.fract() == 0.0 && float.abs() < EXACT).then_some(float as i64)
    })
}

fn exact_text(number: &Number) -> Result<String, String> {
    // `f64`'s `Display` gives the shortest digits that read back the same, and never an exponent.
    let text = match number.as_f64() {
        Some(float) if number.is_f64() => float.to_string(),
        _ => number.to_string(),
    };
    let digits = text.replace(['-', '.'], "");
    if digits.trim_start_matches('0').len() > EXACT_FLOAT_DIGITS {
        return Err(format!(
            "is a number of more than {EXACT_FLOAT_DIGITS} digits, which may not be exact; write it as a string"
        ));
    }
    Ok(text)
}

fn parse_decimal(text: &str, scale: u32) -> Result<Value, String> {
    let (negative, unsigned) = match text.strip_prefix('-') {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    let (units, places) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = || units.bytes().chain(places.bytes());
    if digits().next().is_none() || !digits().all(|digit| digit.is_ascii_digit()) {
        return Err(NOT_A_DECIMAL.to_owned());
    }
    let (units, places) = (units.trim_start_matches('0'), places.trim_end_matches('0'));
    let width = scale as usize;
    if places.len() > width {
        return Err(format!("has more than {scale} decimal places; round it first"));
    }
    let room = DECIMAL_DIGITS.saturating_sub(scale);
    if units.len() > room as usize {
        return Err(format!("is too large; it can have at most {room} digits before the point"));
    }
    let scaled: i64 = format!("0{units}{places:0<width$}").parse().map_err(|_| NOT_A_DECIMAL)?;
    Decimal::try_new(if negative { -scaled } else { scaled }, scale)
        .map(Value::Decimal)
        .map_err(|_| NOT_A_DECIMAL.to_owned())
}

fn parse_datetime(text: &str) -> Result<Option<DateTime<Utc>>, String> {
    match DateTime::parse_from_rfc3339(text) {
        Ok(time) => Ok(Some(time.to_utc())),
        Err(_) if DateTime::parse_from_rfc3339(&format!("{text}Z")).is_ok() => {
            Err("has no offset from UTC; end it with `Z` or an offset such as `+01:00`".to_owned())
        }
        Err(_) => Ok(None),
    }
}

fn parse_date(text: &str) -> Option<NaiveDate> {
    // chrono also takes `2026-1-31` and spaces.
    text.parse().ok().filter(|date: &NaiveDate| date.to_string() == text)
}

fn nests_deeper_than(json: &Json, levels: usize) -> bool {
    let deeper = |inner: &Json| nests_deeper_than(inner, levels - 1);
    match json {
        Json::Array(items) => levels == 0 || items.iter().any(deeper),
        Json::Object(entries) => levels == 0 || entries.values().any(deeper),
        _ => false,
    }
}
