//! What a sign-up gives.

use std::{fmt, sync::Arc};

use gauze_model::{Entity, Value, quoted};
use serde_json::{Map, Value as Json};

use crate::{
    config::AppConfig,
    error::{Error, Result},
    query::{attributes::values_from_json, operation::Values},
    typed::{self, operations::New},
};

/// The address and the password of an account that is to be made, and the values of its agent's row.
#[derive(Clone)]
#[must_use = "give it to `sign_up` or `create`"]
pub struct NewAccount {
    pub(super) email: String,
    pub(super) password: String,
    row: Row,
}

#[derive(Clone)]
enum Row {
    /// By the names of the fields, as the API writes them.
    Json(Map<String, Json>),
    Typed(fn(&AppConfig) -> Result<&Arc<Entity>>, Values),
}

impl NewAccount {
    /// With no values for the agent's row.
    pub fn new(email: impl Into<String>, password: impl Into<String>) -> Self {
        Self { email: email.into(), password: password.into(), row: Row::Json(Map::new()) }
    }

    /// The agent's own row, as for a create. `E` is the entity whose table is the accounts' agent type.
    pub fn row<E: typed::Entity>(self, row: impl Into<New<E>>) -> Self {
        Self { row: Row::Typed(AppConfig::entity_of::<E>, row.into().values), ..self }
    }

    pub(crate) fn attributes(self, attributes: Map<String, Json>) -> Self {
        Self { row: Row::Json(attributes), ..self }
    }

    /// `None` if the agent type has no table.
    pub(super) fn own_row(&self, app: &AppConfig) -> Result<Option<OwnRow>> {
        match &self.row {
            Row::Json(attributes) => OwnRow::from_json(app, attributes),
            Row::Typed(entity, values) => match entity(app)? {
                entity if entity.has_accounts => {
                    Ok(Some(OwnRow { entity: Arc::clone(entity), values: values.clone() }))
                }
                entity => Err(Error::bad_input(format!(
                    "an account has no row of `{}`; give one of the entity whose table is the accounts' agent type",
                    entity.name
                ))),
            },
        }
    }
}

/// Shows nothing, as all of it is personal.
impl fmt::Debug for NewAccount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NewAccount").finish_non_exhaustive()
    }
}

/// The values for the row that stands for an account's agent.
pub(super) struct OwnRow {
    pub entity: Arc<Entity>,
    pub values: Values,
}

impl OwnRow {
    /// `None` if the agent type has no table.
    pub fn from_json(app: &AppConfig, attributes: &Map<String, Json>) -> Result<Option<Self>> {
        let Some(entity) = app.model.account_entity() else {
            return attributes.keys().next().map_or(Ok(None), |name| {
                Err(Error::bad_input(format!(
                    "the accounts' agent type has no table to store {} in; leave the attributes out",
                    quoted(name)
                )))
            });
        };
        let values = values_from_json(entity, attributes)?;
        Ok(Some(Self { entity: Arc::clone(entity), values }))
    }

    pub fn to_json(&self) -> Map<String, Json> {
        let given = self.entity.fields.iter().zip(&self.values);
        given
            .filter_map(|(field, value)| {
                Some((field.name.clone(), value.as_ref().map(Value::to_json)?))
            })
            .collect()
    }
}
