//! A document that is safe to walk and known to be valid.

pub(crate) mod cache;
mod check;
mod read;
mod scan;
mod size;
mod strings;

use async_graphql::{
    Name, Pos, Positioned,
    parser::types::{DocumentOperations, OperationDefinition},
};
use gauze_model::{one_of, quoted};
use indexmap::IndexMap;
use serde_json::{Map, Value as Json};

use super::{response::GraphqlError, selection::Fragments};
use crate::error::{Code, Error, Result};

/// More errors than this tell a client nothing new.
const MAX_ERRORS: usize = 50;

/// Variables that stand in a directive, each with its first place there.
type Conditions = IndexMap<Name, Pos>;

pub(super) struct Document {
    /// In document order.
    pub operations: Vec<(Option<Name>, Positioned<OperationDefinition>)>,
    pub fragments: Fragments,
    /// For each operation, its variables that stand in a `@skip` or an `@include`.
    conditions: Vec<Conditions>,
    pub text_bytes: usize,
}

fn invalid(message: impl Into<String>, locations: impl IntoIterator<Item = Pos>) -> GraphqlError {
    GraphqlError::at(Error::new(Code::ValidationFailed, message), locations)
}

impl Document {
    /// A variable with a default may stand for a `Boolean!`, and still be null. Taken as false, it
    /// would run a field that was to be skipped.
    pub fn check_conditions(
        &self,
        operation: usize,
        variables: &Map<String, Json>,
    ) -> Result<(), GraphqlError> {
        let is_null = |name: &Name| variables.get(name.as_str()).is_some_and(Json::is_null);
        let Some((name, pos)) = self.conditions[operation].iter().find(|(name, _)| is_null(name))
        else {
            return Ok(());
        };
        let message = format!(
            "variable `${name}` is null, and decides a `@skip` or an `@include`; give true or false, or leave it out"
        );
        Err(GraphqlError::at(Error::bad_input(message), [*pos]))
    }

    /// The position of the operation to run.
    pub fn choose(&self, name: Option<&str>) -> Result<usize> {
        let problem = match name {
            None if self.operations.len() == 1 => return Ok(0),
            None => "the document has several operations, so it needs `operationName`".to_owned(),
            Some(name) => {
                match self.operations.iter().position(|(own, _)| own.as_deref() == Some(name)) {
                    Some(position) => return Ok(position),
                    None => format!("the document has no operation {}", quoted(name)),
                }
            }
        };
        let names = self.operations.iter().filter_map(|(name, _)| name.as_deref()).take(MAX_ERRORS);
        Err(Error::new(Code::ValidationFailed, format!("{problem}; {}", one_of(names))))
    }
}

fn operations_mut(operations: &mut DocumentOperations) -> Vec<&mut OperationDefinition> {
    match operations {
        DocumentOperations::Single(only) => vec![&mut only.node],
        DocumentOperations::Multiple(named) => {
            named.values_mut().map(|operation| &mut operation.node).collect()
        }
    }
}
