//! Reading the values to write from JSON, as the API takes them.

use gauze_model::Entity;
use serde_json::Value as Json;

use super::{operation::Values, order::position};
use crate::error::{Error, Result};

/// `attributes` has them by the names of their fields.
pub(crate) fn values_from_json<'a>(
    entity: &Entity,
    attributes: impl IntoIterator<Item = (&'a String, &'a Json)>,
) -> Result<Values> {
    let mut values = vec![None; entity.fields.len()];
    for (name, given) in attributes {
        let field = position(entity, name)?;
        let value = entity.fields[field].ty.parse(given);
        values[field] = Some(value.map_err(|problem| Error::bad_field(name, problem))?);
    }
    Ok(values)
}
