//! Reading JSON as it is written.
//!
//! sqlx turns on a feature of serde_json, by which an object with the key
//! `$serde_json::private::RawValue` becomes whatever JSON its string spells. That would change a
//! caller's value, and slip past the limits. So all JSON text is read through here.

use std::{fmt, sync::LazyLock};

use serde::{
    Deserialize, Deserializer,
    de::{Error, MapAccess, SeqAccess, Visitor},
};
use serde_json::{Map, Number, Value as Json};

pub(crate) fn parse(text: impl AsRef<[u8]>) -> serde_json::Result<Json> {
    serde_json::from_slice(text.as_ref()).map(|Verbatim(json)| json)
}

/// A value in which no key has a meaning.
pub(crate) struct Verbatim(pub Json);

impl sea_orm::TryGetableFromJson for Verbatim {}

impl<'de> Deserialize<'de> for Verbatim {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue).map(Self)
    }
}

/// Where an app turns on `arbitrary_precision`, serde_json hands a number over as a map with this key.
static NUMBER_KEY: LazyLock<Option<&str>> =
    LazyLock::new(|| "1e999".parse::<Number>().is_ok().then_some("$serde_json::private::Number"));

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Json, E> {
        Ok(flag.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_u64<E>(self, number: u64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Json, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        let mut list = Vec::new();
        while let Some(Verbatim(item)) = items.next_element()? {
            list.push(item);
        }
        Ok(Json::Array(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Json, A::Error> {
        let mut object = Map::new();
        while let Some(key) = entries.next_key::<String>()? {
            if *NUMBER_KEY == Some(&key) {
                return entries
                    .next_value::<String>()?
                    .parse()
                    .map(Json::Number)
                    .map_err(Error::custom);
            }
            object.insert(key, entries.next_value::<Verbatim>()?.0);
        }
        Ok(Json::Object(object))
    }
}
