//! The operations that are running on one WebSocket.

use std::{collections::HashMap, sync::Arc};

use futures_util::{
    FutureExt, StreamExt,
    stream::{self, AbortHandle, BoxStream, SelectAll},
};
use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;

use super::client::{Client, Results};
use crate::{
    error::{Error, Result},
    graphql::{execute::execute, response::Response, service::Prepared},
    http::telemetry::{RequestLog, Work},
    live::{query::Delivery, quota::Allowance},
};

/// How many results of one socket can be in the making, or waiting to be sent: so many of its
/// subscriptions, and as many of its queries and mutations.
const WINDOW: usize = 8;

/// How many queries and mutations a socket can have that are not answered yet.
const MAX_REQUESTS: usize = 100;

pub(super) struct Operations {
    client: Arc<Client>,
    subscription_window: Arc<Semaphore>,
    request_window: Arc<Semaphore>,
    by_id: HashMap<Arc<str>, Operation>,
    results: SelectAll<BoxStream<'static, Output>>,
}

struct Operation {
    abort: AbortHandle,
    is_mutation: bool,
    /// A subscription has one.
    allowance: Option<Allowance>,
}

pub(super) struct Output {
    pub id: Arc<str>,
    pub delivery: Delivery<Result<Response>>,
    pub is_last: bool,
}

impl Operations {
    pub fn new(client: Arc<Client>) -> Self {
        let [subscription_window, request_window] = [WINDOW; 2].map(Semaphore::new).map(Arc::new);
        Self {
            client,
            subscription_window,
            request_window,
            by_id: HashMap::new(),
            results: SelectAll::new(),
        }
    }

    pub fn has(&self, id: &str) -> bool {
        self.by_id.contains_key(id)
    }

    /// Stops all but the mutations, and gives their ids.
    pub fn stop_reads(&mut self) -> Vec<Arc<str>> {
        let reads = self.by_id.iter().filter(|(_, operation)| !operation.is_mutation);
        let ids = Vec::from_iter(reads.map(|(id, _)| Arc::clone(id)));
        ids.iter().for_each(|id| self.stop(id));
        ids
    }

    /// The log is written when a query or a mutation ends, and when a subscription has begun.
    pub fn start(&mut self, id: &str, prepared: Prepared, mut log: RequestLog) -> Result<()> {
        let (is_subscription, is_mutation) = (prepared.is_subscription(), prepared.is_mutation());
        if let Err(error) = self.check_room(is_subscription) {
            log.set_outcome(Some(error.code()));
            return Err(error);
        }
        let (allowance, results) = if is_subscription {
            let started =
                self.client.subscribe(prepared, Some(Arc::clone(&self.subscription_window)));
            log.set_outcome(started.as_ref().err().map(Error::code));
            started.map(|(allowance, results)| (Some(allowance), results))?
        } else {
            (None, self.run_once(prepared, log))
        };
        let ((results, abort), id) = (stream::abortable(results), Arc::<str>::from(id));
        self.by_id.insert(Arc::clone(&id), Operation { abort, is_mutation, allowance });
        let output =
            move |delivery| Output { id: Arc::clone(&id), delivery, is_last: !is_subscription };
        self.results.push(results.map(output).boxed());
        Ok(())
    }

    /// Queries and mutations are counted apart, so that they still run beside the most subscriptions.
    fn check_room(&self, is_subscription: bool) -> Result<()> {
        let (most, what) = match is_subscription {
            true => (self.client.live.limits().max_subscriptions_per_connection, "subscriptions"),
            false => (MAX_REQUESTS, "queries and mutations running"),
        };
        let same_kind = self.by_id.values().filter(|it| it.allowance.is_some() == is_subscription);
        if same_kind.count() < most {
            return Ok(());
        }
        Err(Error::limit_exceeded(format!(
            "one connection can have {most} {what}; send this one when another has ended"
        )))
    }

    /// In a task, so that it holds no transaction open while the socket waits for its reader.
    fn run_once(&self, prepared: Prepared, mut log: RequestLog) -> Results {
        let (client, window) = (Arc::clone(&self.client), Arc::clone(&self.request_window));
        let task = tokio::spawn(async move {
            let (window_permit, admitted) = match Arc::clone(&window).try_acquire_owned() {
                Ok(permit) => (Some(permit), Ok(())),
                // The credentials may end during the wait.
                Err(_) => (window.acquire_owned().await.ok(), client.verify().await),
            };
            let (endpoint, realm) = (&client.live.endpoint, client.realm.clone());
            let context =
                log.start_work(endpoint.limits.timeout, Work::of(&endpoint.service, &prepared));
            let result = match admitted {
                Ok(()) => Ok(execute(&endpoint.service, &prepared, realm, &context).await),
                Err(error) => Err(error),
            };
            log.set_outcome(result.as_ref().map_or_else(|error| Some(error.code()), |it| it.code));
            Delivery { result, window_permit }
        });
        let failed = |cause| Delivery { result: Err(Error::internal(cause)), window_permit: None };
        AbortOnDropHandle::new(task).map(move |it| it.unwrap_or_else(failed)).into_stream().boxed()
    }

    pub fn stop(&mut self, id: &str) {
        if let Some(operation) = self.by_id.remove(id) {
            operation.abort.abort();
        }
    }

    /// `None` if nothing is running. An operation's id is free again once its last output is given.
    pub async fn next(&mut self) -> Option<Output> {
        self.results.next().await.inspect(|output| {
            if output.is_last {
                self.stop(&output.id);
            }
        })
    }
}
