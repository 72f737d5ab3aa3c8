//! Running a prepared request.
//!
//! A query is walked level by level: a field is run once for all the places where it stands, which
//! are its *slots*. A mutation is walked depth first, so each field has one slot at a time.

mod autocommit;
mod budget;
pub(super) mod custom_resolvers;
mod operations;
mod rows;
mod sharing;

use std::{
    panic::AssertUnwindSafe,
    sync::Arc,
    time::{Duration, Instant},
};

use async_graphql::parser::types::SelectionSet;
use futures_util::{FutureExt, future::BoxFuture};
use gauze_model::names::Root;
use serde_json::{Map, Value as Json};
use uuid::Uuid;

use self::budget::Budget;
use super::{
    cursor::CursorKey,
    input,
    response::{Object, Path, Problem, Response, Text, null, text},
    schema::{
        Schema,
        names::{AGENT_FIELD, AGENT_TYPE, EXPLAIN, SHARE, TRANSFER, UNSHARE},
    },
    selection::{Field, Fragments, Selector},
    service::{Prepared, Service},
};
use crate::{
    db::{
        error::{commit_unknown, timed_out},
        request::RequestContext,
        session::LockWait,
    },
    error::{Consequence, Error, Result},
    query::operation::Hop,
    realm::Realm,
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

/// The pauses before a request that lost a deadlock is run again. They let the winner finish.
const PAUSES: [Duration; 3] =
    [Duration::from_millis(50), Duration::from_millis(200), Duration::from_millis(800)];

pub(crate) async fn request(
    service: &Service,
    prepared: &Prepared,
    mut realm: Realm,
    context: &Arc<RequestContext>,
) -> Response {
    // An app's own code may do things that no rollback undoes.
    let can_repeat = !service.has_own_code;
    let mut pauses = PAUSES.into_iter().filter(|_| can_repeat);
    // A request that meets a lock gives its connection up, and queues for another attempt.
    let mut queue_permit = None;
    realm.set_lock_wait(if can_repeat { LockWait::Brief } else { LockWait::Full });
    let problem = loop {
        let problem = match attempt(service, prepared, &realm, context).await {
            Ok(response) => return response,
            Err(problem) => problem,
        };
        match problem.error.consequence() {
            Consequence::WorthRetrying => match pauses.next() {
                Some(pause) if Instant::now() + pause < context.deadline() => {
                    tokio::time::sleep(pause).await;
                }
                _ => break problem,
            },
            Consequence::WorthWaiting if can_repeat && queue_permit.is_none() => {
                queue_permit =
                    realm.connections().queue_for_lock(realm.agent(), context.deadline()).await;
                if queue_permit.is_none() {
                    break problem;
                }
                realm.set_lock_wait(LockWait::Full);
            }
            _ => break problem,
        }
    };
    let selector = Selector {
        types: &service.schema.types,
        fragments: &prepared.document.fragments,
        variables: Some(&prepared.variables),
    };
    let data =
        if prepared.is_mutation() { nothing_kept(selector, prepared.selection()) } else { null() };
    Response::new(Some(&data), &[problem])
}

async fn attempt(
    service: &Service,
    prepared: &Prepared,
    realm: &Realm,
    context: &Arc<RequestContext>,
) -> Halting<Response> {
    let root = if prepared.is_mutation() { Root::Mutation } else { Root::Query };
    let share = |realm: &Realm, deadline| {
        Arc::new(Shared {
            schema: Arc::clone(&service.schema),
            realm: realm.at_one_instant(),
            cursor_key: service.cursor_key.clone(),
            budget: Budget::new(&service.app.limits, deadline),
            is_mutation: root == Root::Mutation,
        })
    };
    if root == Root::Mutation {
        // Its one statement is its commit, so it is for the database to cut it off.
        let shared = share(realm, None);
        let walk = Walk::new(&shared, prepared);
        if walk.can_autocommit(prepared.selection()) {
            let work = RequestContext::scope(
                Some(Arc::clone(context)),
                walk.respond(root, prepared.selection()),
            );
            let timeout = service.app.limits.timeout * 2;
            return tokio::time::timeout(timeout, work).await.map_err(|_| commit_unknown())?;
        }
    }
    let work = async {
        let transaction = if root == Root::Mutation { Some(realm.begin().await?) } else { None };
        let shared = share(transaction.as_deref().unwrap_or(realm), Some(context.deadline()));
        let response = Walk::new(&shared, prepared).respond(root, prepared.selection()).await?;
        if let Some(transaction) = &transaction {
            transaction.check_deferred().await?;
        }
        Halting::Ok((response, transaction))
    };
    // Unwinding drops the transaction, which is all the state that a request has.
    let work =
        AssertUnwindSafe(RequestContext::scope(Some(Arc::clone(context)), work)).catch_unwind();
    let (response, transaction) = tokio::time::timeout_at(context.deadline().into(), work)
        .await
        .map_err(|_| timed_out())?
        .map_err(|_| Error::internal("a hook or resolver panicked"))??;
    // The commit is outside the time limit: a request that was cut off must not have been kept.
    if let Some(transaction) = transaction {
        RequestContext::scope(Some(Arc::clone(context)), transaction.commit()).await?;
    }
    Ok(response)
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
    fn new(shared: &'a Arc<Shared>, prepared: &'a Prepared) -> Self {
        let (fragments, variables) = (&prepared.document.fragments, &prepared.variables);
        Self { shared, fragments, variables, problems: Vec::new() }
    }

    async fn respond(mut self, root: Root, selection: &'a SelectionSet) -> Halting<Response> {
        let data =
            self.roots(root, root.name(), &[selection], &[Slot::default()], None).await?.pop();
        let response = Response::new(data.as_deref(), &self.problems);
        self.shared.budget.check_size(response.body.len())?;
        Ok(response)
    }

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
                    (EXPLAIN, _) if root == Root::Query => self.explain(&field, slots).await?,
                    (SHARE | UNSHARE | TRANSFER, _) if root == Root::Mutation => {
                        self.change_sharing(&field, slots).await?
                    }
                    _ => self.resolve_custom(root, &field, slots).await?,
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
        if self.shared.is_mutation || problem.error.consequence() == Consequence::EndsRequest {
            return Err(problem);
        }
        self.shared.budget.spend_bytes(text(&problem.to_json()).len())?;
        self.problems.push(problem);
        Ok(())
    }
}
