//! A mutation that needs no transaction around it: one write, after which nothing can fail.

use std::sync::Arc;

use gauze_model::{
    Entity, List, Method, Value,
    names::{Root, TypeName},
};
use serde_json::Value as Json;

use super::{
    Executor, RequestResult, ResponsePosition, TYPE_NAME, rows::PositionedRow, sharing::read_change,
};
use crate::{
    error::Result,
    graphql::{
        arguments,
        response::{Object, Path, Response, list},
        schema::{
            names::{SHARE, UNSHARE},
            verb::{Crud, Verb},
        },
        selection::Field,
        service::Prepared,
    },
    query::{
        autocommit::MAX_VALUE_BYTES,
        operation::{Action, ResultRow},
    },
};

/// The most bytes of JSON for one of [`Value::text_bytes`]: an escape, or a number within JSON.
const JSON_EXPANSION: usize = 32;

/// More than an id, a time, a number or the name of a type takes, with its punctuation.
const SHORT_VALUE: usize = 256;

impl<'a> Executor<'a> {
    /// `None` if nothing has changed, and the mutation must run in a transaction. That is also left to
    /// report a mistake in the arguments.
    pub(super) async fn autocommit(
        mut self,
        prepared: &'a Prepared,
    ) -> RequestResult<Option<Response>> {
        let (root, execution) = (Root::Mutation, self.execution);
        let [field] = &self.selector().collect(root.name(), &[prepared.selection()])[..] else {
            return Ok(None);
        };
        let (entity, written) = match execution.schema.operation(root, field.name()) {
            Some((entity, verb)) => (entity, self.autocommit_operation(field, entity, *verb).await),
            None if matches!(field.name(), SHARE | UNSHARE)
                && !execution.schema.is_apps_own(root, field.name()) =>
            {
                let whitelist = execution.realm.app().model.list(List::White);
                (whitelist, self.autocommit_sharing(field, whitelist).await)
            }
            None => return Ok(None),
        };
        let written = written
            .or_else(|error| self.fail(error, field, &ResponsePosition::default()).map(|()| None));
        let Some(records) = written? else { return Ok(None) };

        // No field of these can fail, so none needs its path.
        let rows = records.iter().map(|record| PositionedRow { record, path: Path::default() });
        let rows = self.rows(root, entity, &field.selections(), &Vec::from_iter(rows)).await?;
        let mut data = Object::default();
        data.push(field.key(), &list(rows));
        Ok(Some(Response::new(Some(&data.finish()), &[])))
    }

    async fn autocommit_operation(
        &self,
        field: &Field<'a>,
        entity: &Arc<Entity>,
        verb: Verb,
    ) -> Result<Option<Vec<ResultRow>>> {
        let realm = &self.execution.realm;
        let prepare = || {
            if verb.paged || !matches!(verb.crud, Crud::Create | Crud::Update | Crud::Delete) {
                return None;
            }
            let mut given = self.arguments(Root::Mutation.name(), &field.first.node).ok()?;
            given.retain(|_, value| !value.is_null());
            let mut operation =
                arguments::operation(&realm.app().model, entity, verb.crud, &given).ok()?;
            let longest = match &operation.action {
                Action::Create(values) => {
                    let defaults = entity.fields.iter().filter_map(|field| field.default.as_ref());
                    let values = values.iter().flatten().chain(defaults);
                    values.map(Value::text_bytes).max().unwrap_or(0)
                }
                _ => MAX_VALUE_BYTES,
            };
            operation.criteria.shown = Some(self.shown(field, entity, verb));
            let is_simple = realm.can_autocommit(&operation);
            (is_simple && self.is_sure_to_answer(field, entity, 1, longest)).then_some(operation)
        };
        match prepare() {
            Some(operation) => realm.autocommit(operation).await,
            None => Ok(None),
        }
    }

    async fn autocommit_sharing(
        &self,
        field: &Field<'a>,
        whitelist: &Entity,
    ) -> Result<Option<Vec<ResultRow>>> {
        let realm = &self.execution.realm;
        let change = self
            .arguments(Root::Mutation.name(), &field.first.node)
            .and_then(|given| read_change(&realm.app().model, field.name(), &Json::from(given)));
        match change {
            Ok((target, agent, sharing))
                if self.is_sure_to_answer(field, whitelist, Method::ALL.len(), SHORT_VALUE) =>
            {
                realm.autocommit_sharing(&target, &agent, &sharing).await
            }
            _ => Ok(None),
        }
    }

    /// Whether the field nests nothing, and its answer is within the limits if it has so many rows,
    /// with no value longer than `longest`.
    fn is_sure_to_answer(
        &self,
        field: &Field<'a>,
        entity: &Entity,
        rows: usize,
        longest: usize,
    ) -> bool {
        let mut keys = vec![field.key()];
        for part in self.subfields(&TypeName::Row(Root::Mutation).of(&entity.name), field) {
            let object = match part.name() {
                TYPE_NAME | "id" | "_metadata" => TypeName::Metadata,
                "attributes" => TypeName::Attributes,
                _ => return false,
            };
            let leaves = self.subfields(&object.of(&entity.name), &part);
            keys.extend(leaves.iter().chain([&part]).map(|field| field.key()));
        }
        let each = longest.saturating_mul(JSON_EXPANSION).saturating_add(SHORT_VALUE);
        let bytes = keys
            .iter()
            .fold(0_usize, |sum, key| sum.saturating_add(each.saturating_add(key.len())));
        let limits = &self.execution.realm.app().limits;
        rows <= limits.max_rows && bytes.saturating_mul(rows) <= limits.max_response_bytes
    }
}
