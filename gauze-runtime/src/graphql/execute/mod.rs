//! Running a prepared request.
//!
//! A query is walked level by level: a field is run once for all of its positions in the response,
//! such as under each row of a list. A mutation is walked depth first, one position at a time.

mod aggregates;
mod autocommit;
mod budget;
pub(super) mod custom_resolvers;
#[cfg(feature = "accounts")]
pub(crate) mod environment;
mod invitations;
mod operations;
mod references;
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
    response::{GraphqlError, JsonText, Object, Path, Response, null, text},
    schema::{
        Schema,
        names::{
            ACCEPT_INVITATION, AGENT_FIELD, AGENT_TYPE, EXPLAIN, INVITATIONS, INVITE, SHARE,
            TRANSFER, UNSHARE, WITHDRAW_INVITATION,
        },
    },
    selection::{Field, Fragments, Selector},
    service::{Prepared, Service},
};
use crate::{
    agent::Agent,
    db::{
        error::{commit_unknown, timed_out},
        request::RequestContext,
        session::LockWait,
    },
    error::{Consequence, Error, Result},
    query::operation::Link,
    realm::Realm,
};

const TYPE_NAME: &str = "__typename";

/// Its error ends the whole request.
type RequestResult<T> = Result<T, GraphqlError>;

/// What all parts of one request share, also across an app's own resolvers.
struct ExecutionContext {
    schema: Arc<Schema>,
    realm: Realm,
    cursor_key: CursorKey,
    budget: Budget,
    /// In a mutation request, any error ends it.
    is_mutation: bool,
}

impl ExecutionContext {
    fn new(
        service: &Service,
        prepared: &Prepared,
        realm: &Realm,
        deadline: Option<Instant>,
    ) -> Arc<Self> {
        Arc::new(Self {
            schema: Arc::clone(&service.schema),
            realm: realm.at_one_instant(),
            cursor_key: service.cursor_key.clone(),
            budget: Budget::new(&service.app.limits, deadline),
            is_mutation: prepared.is_mutation(),
        })
    }
}

/// Executes one document.
struct Executor<'a> {
    execution: &'a Arc<ExecutionContext>,
    fragments: &'a Fragments,
    variables: &'a Map<String, Json>,
    /// Field errors: each made a field null, and execution went on.
    errors: Vec<GraphqlError>,
}

/// The place of one object in the response.
#[derive(Clone, Default)]
struct ResponsePosition {
    path: Path,
    /// The row that it is nested under, by edges or by a reference.
    parent: Option<Uuid>,
}

/// The pauses before a request that lost a deadlock is run again. They let the winner finish.
const RETRY_BACKOFF: [Duration; 3] =
    [Duration::from_millis(50), Duration::from_millis(200), Duration::from_millis(800)];

pub(crate) async fn execute(
    service: &Service,
    prepared: &Prepared,
    mut realm: Realm,
    request: &Arc<RequestContext>,
) -> Response {
    // An app's own code may do things that no rollback undoes.
    let can_repeat = !service.has_own_code;
    let mut pauses = RETRY_BACKOFF.into_iter().filter(|_| can_repeat);
    // A request that meets a lock gives its connection up, and queues for another attempt.
    let mut queue_permit = None;
    realm.set_lock_wait(if can_repeat { LockWait::Brief } else { LockWait::Full });
    let problem = loop {
        let problem = match attempt(service, prepared, &realm, request).await {
            Ok(response) => return response,
            Err(problem) => problem,
        };
        match problem.error.consequence() {
            Consequence::Retryable => match pauses.next() {
                Some(pause) if Instant::now() + pause < request.deadline() => {
                    tokio::time::sleep(pause).await;
                }
                _ => break problem,
            },
            Consequence::RetryableWithLongerWait if can_repeat && queue_permit.is_none() => {
                queue_permit =
                    realm.connections().queue_for_lock(realm.agent(), request.deadline()).await;
                if queue_permit.is_none() {
                    break problem;
                }
                realm.set_lock_wait(LockWait::Full);
            }
            _ => break problem,
        }
    };
    failed(service, prepared, problem)
}

/// The response of a request that this error has ended.
fn failed(service: &Service, prepared: &Prepared, problem: GraphqlError) -> Response {
    let data = if prepared.is_mutation() {
        rolled_back_data(service.selector(prepared), prepared.selection())
    } else {
        null()
    };
    Response::new(Some(&data), &[problem])
}

async fn attempt(
    service: &Service,
    prepared: &Prepared,
    realm: &Realm,
    request: &Arc<RequestContext>,
) -> RequestResult<Response> {
    let root = prepared.root();
    let execution_on =
        |realm: &Realm, deadline| ExecutionContext::new(service, prepared, realm, deadline);
    if root == Root::Mutation {
        // A write that commits by itself gets no deadline here, as it might be reported as failed
        // and yet be kept. The database cancels its one statement instead.
        let execution = execution_on(realm, None);
        let work = Box::pin(Executor::new(&execution, prepared).autocommit(prepared));
        let work = RequestContext::scope(Some(Arc::clone(request)), work);
        let answer = tokio::time::timeout(service.app.limits.timeout * 2, work).await;
        if let Some(response) = answer.map_err(|_| commit_unknown())?? {
            return Ok(response);
        }
    }
    let work = async {
        let transaction = if root == Root::Mutation { Some(realm.begin().await?) } else { None };
        let execution =
            execution_on(transaction.as_deref().unwrap_or(realm), Some(request.deadline()));
        let response = Executor::new(&execution, prepared).respond(prepared).await?;
        if let Some(transaction) = &transaction {
            transaction.check_deferred().await?;
        }
        RequestResult::Ok((response, transaction))
    };
    // Unwinding drops the transaction, which is all the state that a request has.
    let work =
        AssertUnwindSafe(RequestContext::scope(Some(Arc::clone(request)), work)).catch_unwind();
    let (response, transaction) = tokio::time::timeout_at(request.deadline().into(), work)
        .await
        .map_err(|_| timed_out())?
        .map_err(|_| Error::internal("a hook or resolver panicked"))??;
    // The commit is outside the time limit: a request that was cut off must not have been kept.
    if let Some(transaction) = transaction {
        RequestContext::scope(Some(Arc::clone(request)), transaction.commit()).await?;
    }
    Ok(response)
}

/// The `data` of a failed mutation: each field null, or all of it if a field cannot be.
fn rolled_back_data<'a>(selector: Selector<'a>, selection: &'a SelectionSet) -> JsonText {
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

impl<'a> Executor<'a> {
    fn new(execution: &'a Arc<ExecutionContext>, prepared: &'a Prepared) -> Self {
        let (fragments, variables) = (&prepared.document.fragments, &prepared.variables);
        Self { execution, fragments, variables, errors: Vec::new() }
    }

    async fn respond(mut self, prepared: &'a Prepared) -> RequestResult<Response> {
        let (selections, top) = ([prepared.selection()], [ResponsePosition::default()]);
        let data =
            self.roots(prepared.root(), prepared.root_type(), &selections, &top, None).await?.pop();
        let response = Response::new(data.as_deref(), &self.errors);
        self.execution.budget.check_size(response.body.len())?;
        Ok(response)
    }

    fn selector(&self) -> Selector<'a> {
        Selector {
            types: &self.execution.schema.types,
            fragments: self.fragments,
            variables: Some(self.variables),
        }
    }

    fn arguments(
        &self,
        parent: &str,
        field: &async_graphql::parser::types::Field,
    ) -> Result<Map<String, Json>> {
        let types = &self.execution.schema.types;
        types.field(parent, &field.name.node).map_or(Ok(Map::new()), |definition| {
            input::arguments(types, field, &definition.arguments, self.variables)
        })
    }

    /// For each position, an object whose fields are operations: a root, or the relationships of a row.
    fn roots<'s>(
        &'s mut self,
        root: Root,
        object: &'s str,
        selections: &'s [&'a SelectionSet],
        positions: &'s [ResponsePosition],
        link: Option<&'s Link>,
    ) -> BoxFuture<'s, RequestResult<Vec<JsonText>>> {
        Box::pin(async move {
            let execution = self.execution;
            // `None` once a field that cannot be null has failed.
            let mut objects = vec![Some(Object::default()); positions.len()];
            for field in self.selector().collect(object, selections) {
                let values = match (field.name(), execution.schema.operation(root, field.name())) {
                    (_, Some((entity, verb))) => self
                        .operation((object, &field), entity, *verb, positions, link)
                        .await?
                        .into_iter()
                        .map(Some)
                        .collect(),
                    (TYPE_NAME, _) => self.each(positions, || self.leaf(object).map(Some))?,
                    (name, _) if execution.schema.is_apps_own(root, name) => {
                        execution.realm.session().depend_on_any_write();
                        self.resolve_custom(root, &field, positions).await?
                    }
                    (AGENT_FIELD, _) => self.each(positions, || {
                        self.agent(execution.realm.agent(), &field).map(Some)
                    })?,
                    (EXPLAIN, _) => self.explain(&field, positions).await?,
                    (SHARE | UNSHARE | TRANSFER | ACCEPT_INVITATION, _) => {
                        self.change_sharing(&field, positions).await?
                    }
                    (INVITATIONS, _) => self.invitations(&field, positions).await?,
                    (INVITE | WITHDRAW_INVITATION, _) => {
                        self.change_invitations(&field, positions).await?
                    }
                    _ => self.resolve_custom(root, &field, positions).await?,
                };
                execution.budget.spend_bytes(Object::overhead(field.key()) * positions.len())?;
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

    fn each<T>(
        &self,
        positions: &[ResponsePosition],
        value: impl Fn() -> Result<T>,
    ) -> Result<Vec<T>> {
        positions.iter().map(|_| value()).collect()
    }

    /// `None` is an anonymous caller.
    fn agent(&self, agent: Option<&Agent>, field: &Field<'a>) -> Result<JsonText> {
        self.scalar_object(AGENT_TYPE, &self.subfields(AGENT_TYPE, field), |name| match name {
            "id" => text(&agent.map(|agent| agent.id().to_string())),
            _ => text(agent.map_or(gauze_model::ANONYMOUS, |agent| agent.agent_type())),
        })
    }

    fn subfields(&self, object: &str, field: &Field<'a>) -> Vec<Field<'a>> {
        self.selector().collect(object, &field.selections())
    }

    fn leaf(&self, value: &str) -> Result<JsonText> {
        let value = text(value);
        self.execution.budget.spend_bytes(value.len())?;
        Ok(value)
    }

    /// An object of scalars, which `value` gives by field name.
    fn scalar_object(
        &self,
        object: &str,
        fields: &[Field<'_>],
        value: impl Fn(&str) -> JsonText,
    ) -> Result<JsonText> {
        let mut written = Object::default();
        for field in fields {
            let value = if field.name() == TYPE_NAME { text(object) } else { value(field.name()) };
            self.execution.budget.spend_bytes(Object::overhead(field.key()) + value.len())?;
            written.push(field.key(), &value);
        }
        Ok(written.finish())
    }

    /// Notes that a field failed in one position, or ends the request if that is what the error does.
    fn fail(
        &mut self,
        error: Error,
        field: &Field<'_>,
        position: &ResponsePosition,
    ) -> RequestResult<()> {
        let mut problem = GraphqlError::at(error, [field.pos()]);
        problem.path = position.path.key(field.key()).steps();
        self.report(problem)
    }

    fn report(&mut self, problem: GraphqlError) -> RequestResult<()> {
        if self.execution.is_mutation || problem.error.consequence() == Consequence::EndsRequest {
            return Err(problem);
        }
        self.execution.budget.spend_bytes(text(&problem.to_json()).len())?;
        self.errors.push(problem);
        Ok(())
    }
}
