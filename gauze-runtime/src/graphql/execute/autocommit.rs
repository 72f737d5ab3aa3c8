//! Recognising a mutation that needs no transaction around it.

use async_graphql::parser::types::SelectionSet;
use gauze_model::{
    Value,
    names::{Root, TypeName},
};

use super::{Executor, TYPE_NAME};
use crate::{
    graphql::{arguments, schema::verb::Crud},
    query::operation::Action,
};

/// The most bytes of JSON for one of [`Value::text_bytes`]: an escape, or a number within JSON.
const JSON_EXPANSION: usize = 32;

/// More than an id, a time, a number or the name of a type takes, with its punctuation.
const SHORT_VALUE: usize = 256;

impl<'a> Executor<'a> {
    /// Whether the mutation is one plain create, after which nothing can fail: it nests nothing,
    /// and its answer is sure to be within the limit.
    pub(super) fn can_autocommit(&self, selection: &'a SelectionSet) -> bool {
        let most = self.execution.realm.app().limits.max_response_bytes;
        self.max_answer_bytes(selection).is_some_and(|bytes| bytes <= most)
    }

    fn max_answer_bytes(&self, selection: &'a SelectionSet) -> Option<usize> {
        let (root, realm) = (Root::Mutation, &self.execution.realm);
        let [field] = &self.selector().collect(root.name(), &[selection])[..] else { return None };
        let (entity, _) = (self.execution.schema.operation(root, field.name()))
            .filter(|(_, verb)| verb.crud == Crud::Create)?;
        let mut given = self.arguments(root.name(), &field.first.node).ok()?;
        given.retain(|_, value| !value.is_null());
        let operation =
            arguments::operation(&realm.app().model, entity, Crud::Create, &given).ok()?;
        let Action::Create(values) = &operation.action else { return None };
        let defaults = entity.fields.iter().filter_map(|field| field.default.as_ref());
        let longest = values.iter().flatten().chain(defaults).map(Value::text_bytes).max();

        let mut keys = vec![field.key()];
        for part in self.subfields(&TypeName::Row(root).of(&entity.name), field) {
            let object = match part.name() {
                TYPE_NAME | "id" | "_metadata" => TypeName::Metadata,
                "attributes" => TypeName::Attributes,
                _ => return None,
            };
            let leaves = self.subfields(&object.of(&entity.name), &part);
            keys.extend(leaves.iter().chain([&part]).map(|field| field.key()));
        }
        let each = longest.unwrap_or(0).saturating_mul(JSON_EXPANSION).saturating_add(SHORT_VALUE);
        let bytes = keys
            .iter()
            .fold(0_usize, |sum, key| sum.saturating_add(each.saturating_add(key.len())));
        realm.can_autocommit(&operation).then_some(bytes)
    }
}
