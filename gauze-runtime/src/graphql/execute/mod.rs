//! Running a prepared request.
//!
//! A query is walked level by level: a field is run once for all the places where it stands, which
//! are its *slots*. A mutation is walked depth first, so each field has one slot at a time.

mod budget;
mod delegate;
mod operations;
mod rows;

use std::{panic::AssertUnwindSafe, sync::Arc, time::Instant};

use async_graphql::parser::types::SelectionSet;
use futures_util::{FutureExt, future::BoxFuture};
use gauze_model::names::Root;
use serde_json::{Map, Value as Json};
use uuid::Uuid;

use self::budget::Budget;
pub(super) use self::delegate::returned_row;
use super::{
    CursorKey, Prepared, Problem, Response, Service, input,
    response::{Object, Path, Text, null, text},
    schema::{AGENT_FIELD, AGENT_TYPE, Schema},
    selection::{Field, Fragments, Selector},
};
use crate::{
    Error, Realm, Result,
    operation::Hop,
    store::{timed_out, with_deadline},
};

const TYPE_NAME: &str = "__typename";

/// A problem that ends the request.
type Halting<T> = Result<T, Problem>;

/// What all parts of one request share, also across an app's own resolvers.
struct Shared {
    schema: Arc<Schema>,
    realm: Realm,
    cursor_key: CursorKey,
    budget: Budget,
    /// In a mutation request, any problem ends it.
    is_mutation: bool,
}

/// A walk over one document.
struct Walk<'a> {
    shared: &'a Arc<Shared>,
    fragments: &'a Fragments,
    variables: &'a Map<String, Json>,
    /// Those that nulled a field and let the walk go on.
    problems: Vec<Problem>,
}

/// An object that fields are wanted for.
#[derive(Clone, Default)]
struct Slot {
    path: Path,
    /// The row that it hangs under, in `relationships_to` or `relationships_from`.
    parent: Option<Uuid>,
}

pub(super) async fn request(service: &Service, prepared: &Prepared, realm: Realm) -> Response {
    let selection = &prepared.document.operations[prepared.operation].1.node.selection_set.node;
    let root = if prepared.is_mutation() { Root::Mutation } else { Root::Query };
    let limits = service.app.limits();
    let deadline = Instant::now() + limits.timeout;

    let attempt = async {
        let transaction = if root == Root::Mutation { Some(realm.begin().await?) } else { None };
        let shared = Arc::new(Shared {
            schema: Arc::clone(&service.schema),
            realm: transaction.as_deref().unwrap_or(&realm).clone(),
            cursor_key: service.cursor_key.clone(),
            budget: Budget::new(limits, deadline),
            is_mutation: root == Root::Mutation,
        });
        let mut walk = Walk {
            shared: &shared,
            fragments: &prepared.document.fragments,
            variables: &prepared.variables,
            problems: Vec::new(),
        };
        let data =
            walk.roots(root, root.name(), &[selection], &[Slot::default()], None).await?.pop();
        let response = Response::new(data.as_deref(), &walk.problems);
        shared.budget.check_size(response.body.len())?;
        Ok((response, transaction))
    };
    // Unwinding drops the transaction, which is all the state that a request has.
    let attempt = AssertUnwindSafe(with_deadline(Some(deadline), attempt)).catch_unwind();
    let outcome: Halting<_> = match tokio::time::timeout_at(deadline.into(), attempt).await {
        Ok(Ok(outcome)) => outcome,
        Ok(Err(_)) => Err(Error::internal("a hook or resolver panicked").into()),
        Err(_) => Err(timed_out().into()),
    };
    // The commit is outside the time limit: a request that was cut off must not have been kept.
    let problem = match outcome {
        Ok((response, None)) => return response,
        Ok((response, Some(transaction))) => match transaction.commit().await {
            Ok(()) => return response,
            Err(error) => error.into(),
        },
        Err(problem) => problem,
    };

    let selector = Selector {
        types: &service.schema.types,
        fragments: &prepared.document.fragments,
        variables: Some(&prepared.variables),
    };
    let data = if root == Root::Mutation { nothing_kept(selector, selection) } else { null() };
    Response::new(Some(&data), &[problem])
}

/// The `data` of a failed mutation: each field null, or all of it if a field cannot be.
fn nothing_kept<'a>(selector: Selector<'a>, selection: &'a SelectionSet) -> Text {
    let root = Root::Mutation.name();
    let mut data = Object::default();
    for field in selector.collect(root, &[selection]) {
        if !selector
            .types
            .field(root, field.name())
            .is_some_and(|definition| definition.ty.nullable)
        {
            return null();
        }
        data.push(field.key(), &null());
    }
    data.finish()
}

impl<'a> Walk<'a> {
    fn selector(&self) -> Selector<'a> {
        Selector {
            types: &self.shared.schema.types,
            fragments: self.fragments,
            variables: Some(self.variables),
        }
    }

    fn arguments(
        &self,
        parent: &str,
        field: &async_graphql::parser::types::Field,
    ) -> Result<Map<String, Json>> {
        let types = &self.shared.schema.types;
        types.field(parent, &field.name.node).map_or(Ok(Map::new()), |definition| {
            input::arguments(types, field, &definition.arguments, self.variables)
        })
    }

    /// For each slot, an object whose fields are operations: a root, or the relationships of a row.
    fn roots<'s>(
        &'s mut self,
        root: Root,
        object: &'s str,
        selections: &'s [&'a SelectionSet],
        slots: &'s [Slot],
        hop: Option<&'s Hop>,
    ) -> BoxFuture<'s, Halting<Vec<Text>>> {
        Box::pin(async move {
            let shared = self.shared;
            // `None` once a field that cannot be null has failed.
            let mut objects = vec![Some(Object::default()); slots.len()];
            for field in self.selector().collect(object, selections) {
                let values = match (field.name(), shared.schema.operation(root, field.name())) {
                    (_, Some((entity, verb))) => self
                        .operation(&field, entity, *verb, slots, hop)
                        .await?
                        .into_iter()
                        .map(Some)
                        .collect(),
                    (TYPE_NAME, _) => self.each(slots, || self.leaf(object).map(Some))?,
                    (AGENT_FIELD, _) if root == Root::Query => {
                        self.each(slots, || self.agent(&field).map(Some))?
                    }
                    _ => self.delegate(root, &field, slots).await?,
                };
                shared.budget.spend_bytes(Object::overhead(field.key()) * slots.len())?;
                for (object, value) in objects.iter_mut().zip(values) {
                    match (object.as_mut(), value) {
                        (Some(object), Some(value)) => object.push(field.key(), &value),
                        _ => *object = None,
                    }
                }
            }
            Ok(objects.into_iter().map(|object| object.map_or_else(null, Object::finish)).collect())
        })
    }

    fn each<T>(&self, slots: &[Slot], value: impl Fn() -> Result<T>) -> Result<Vec<T>> {
        slots.iter().map(|_| value()).collect()
    }

    fn agent(&self, field: &Field<'a>) -> Result<Text> {
        let agent = self.shared.realm.agent();
        self.flat(AGENT_TYPE, &self.subfields(AGENT_TYPE, field), |name| match name {
            "id" => text(&agent.map(|agent| agent.id().to_string())),
            _ => text(agent.map_or(gauze_model::ANONYMOUS, |agent| agent.agent_type())),
        })
    }

    fn subfields(&self, object: &str, field: &Field<'a>) -> Vec<Field<'a>> {
        self.selector().collect(object, &field.selections())
    }

    fn leaf(&self, value: &str) -> Result<Text> {
        let value = text(value);
        self.shared.budget.spend_bytes(value.len())?;
        Ok(value)
    }

    /// An object of scalars, which `value` gives by field name.
    fn flat(
        &self,
        object: &str,
        fields: &[Field<'_>],
        value: impl Fn(&str) -> Text,
    ) -> Result<Text> {
        let mut written = Object::default();
        for field in fields {
            let value = if field.name() == TYPE_NAME { text(object) } else { value(field.name()) };
            self.shared.budget.spend_bytes(Object::overhead(field.key()) + value.len())?;
            written.push(field.key(), &value);
        }
        Ok(written.finish())
    }

    /// Notes that a field failed in one slot, or ends the request if that is what the error does.
    fn fail(&mut self, error: Error, field: &Field<'_>, slot: &Slot) -> Halting<()> {
        let mut problem = Problem::at(error, [field.pos()]);
        problem.path = slot.path.key(field.key()).steps();
        self.report(problem)
    }

    fn report(&mut self, problem: Problem) -> Halting<()> {
        if self.shared.is_mutation || problem.error.ends_request() {
            return Err(problem);
        }
        self.shared.budget.spend_bytes(text(&problem.to_json()).len())?;
        self.problems.push(problem);
        Ok(())
    }
}
