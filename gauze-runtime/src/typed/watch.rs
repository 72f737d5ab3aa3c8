//! Reads, counts and aggregates as live queries.

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::{
    Stream, StreamExt,
    stream::{self, BoxStream},
};

use super::{
    Entity,
    aggregate::{Aggregate, GroupColumns, read_groups},
    call::{Call, rows_of},
    operations::{Count, Read},
};
use crate::{
    error::{Code, Error, Result},
    live::{
        permits::Load,
        query::{LiveQuery, Run},
        quota::Owner,
    },
    query::operation::{Action, Outcome},
};

/// The result of an operation: at once, and again whenever it has changed. It is a `Stream`, and has a
/// [`next`](Watch::next) of its own.
///
/// Each item is what awaiting the operation would give then. So an error is an item like any other,
/// and the stream goes on; but one that is `UNAVAILABLE` is tried again instead. Changes in quick
/// succession may be merged. The stream ends when its [`Gauze`](crate::Gauze) is closed.
#[must_use = "a stream reads nothing until it is polled"]
pub struct Watch<T>(BoxStream<'static, Result<T>>);

impl<E: Entity> Read<E> {
    /// The rows, and again whenever they have changed: by a write, a share, a revocation or an expiry.
    ///
    /// ```
    /// # use gauze::{Agent, App, Entity, Gauze, Uuid};
    /// # #[derive(Entity)]
    /// # #[gauze(create = "public")]
    /// # struct Card { title: String }
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let app = App::builder().agent_types(["user"]).entity::<Card>().build()?;
    /// # let gauze = Gauze::connect(app, "sqlite::memory:").await?;
    /// # let realm = gauze.as_agent(Agent::new("user", Uuid::now_v7()));
    /// let mut cards = card::read(&realm).limit(100).watch();
    /// assert_eq!(cards.next().await, Some(Ok(vec![])));
    ///
    /// let plan = card::create(&realm, Card { title: "Plan".into() }).await?;
    /// assert_eq!(cards.next().await, Some(Ok(vec![plan])));
    /// # Ok(())
    /// # }
    /// ```
    pub fn watch(self) -> Watch<Vec<E::Row>> {
        Watch::new(self.call, Action::Read, rows_of::<E>)
    }
}

impl<E: Entity> Count<E> {
    /// The count, and again whenever it has changed.
    pub fn watch(self) -> Watch<u64> {
        Watch::new(self.call, Action::Count(Vec::new()), |outcome| Ok(outcome.counts.iter().sum()))
    }
}

impl<E: Entity, Columns: GroupColumns<E>> Aggregate<E, Columns> {
    /// The groups, and again whenever they have changed.
    pub fn watch(self) -> Watch<Vec<Columns::Row>> {
        let Self { call, columns, aggregation } = self;
        Watch::new(call, Action::Aggregate(aggregation.clone()), move |outcome| {
            read_groups(columns, &aggregation, &outcome.groups)
        })
    }
}

impl<T> Watch<T> {
    fn new<E: Entity>(
        call: Call<E>,
        action: Action,
        decode: impl Fn(Outcome) -> Result<T> + Send + 'static,
    ) -> Self {
        let outcomes = match call.realm.session().is_in_transaction() {
            true => stream::iter([Err(Error::bad_input(
                "a transaction cannot be watched; use a handle from `Gauze::as_agent` or its siblings",
            ))])
            .boxed(),
            false => outcomes(call, action),
        };
        Self(outcomes.map(move |outcome| outcome.and_then(&decode)).boxed())
    }

    /// The next result, or `None` once the database is closed. Nothing is lost if this is cancelled.
    pub async fn next(&mut self) -> Option<Result<T>> {
        self.0.next().await
    }
}

fn outcomes<E: Entity>(call: Call<E>, action: Action) -> BoxStream<'static, Result<Outcome>> {
    let scheduler = Arc::clone(call.realm.scheduler());
    let owner = call.realm.agent().cloned().map_or(Owner::Trusted, Owner::Agent);
    let call = Arc::new(call);
    let run = move |subscriber| {
        let (call, action) = (Arc::clone(&call), action.clone());
        async move {
            match call.run_in(&call.realm.for_run(subscriber), action).await {
                Err(error) if error.code() == Code::Unavailable => Run::Unavailable,
                result => {
                    Run::Done { fingerprint: result.clone(), is_repeatable: result.is_ok(), result }
                }
            }
        }
    };
    LiveQuery::new(&scheduler, Load::Query(owner), run)
        .results()
        .map(|delivery| delivery.result)
        .boxed()
}

impl<T> Stream for Watch<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(context)
    }
}

impl<T> fmt::Debug for Watch<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}
