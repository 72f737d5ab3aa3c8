//! The database realm: validates an operation, takes its locks, runs it and calls its hooks.
//!
//! It decides nothing about access. It enforces the [`Policy`] that it is handed.

mod access_rows;
mod aggregate;
pub(super) mod autocommit;
mod cascade;
mod conditions;
pub(super) mod create;
mod create_many;
pub(super) mod criteria;
mod crossings;
mod delete;
mod group_limits;
mod increments;
pub(super) mod locks;
mod membership_graph;
mod modify;
mod paging;
mod read;
pub(super) mod references;
pub(super) mod unique_keys;
mod update;
pub(super) mod values;

use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use gauze_model::{Entity, Model, Value};

use crate::{
    db::session::Session,
    error::Result,
    exec,
    limits::Limits,
    query::{
        lock::Lock,
        operation::{Action, Criteria, Operation, Outcome, Values},
        policy::{Policy, Requirement},
        predicate::Predicate,
        row_set::Projection,
    },
};

/// A step in the writing of one row. Rows are whole; changes may be edited.
pub(crate) enum Event<'a> {
    BeforeCreate(&'a mut Values),
    AfterCreate(&'a [Value]),
    BeforeUpdate(&'a [Value], &'a mut Values),
    AfterUpdate(&'a [Value], &'a [Value]),
    BeforeDelete(&'a [Value]),
    AfterDelete(&'a [Value]),
}

/// Is told of each [`Event`] of the entities that it watches, and can refuse it.
pub(crate) trait Observer: Sync {
    fn watches(&self, entity: &Entity) -> bool;

    fn notify<'a>(&'a self, entity: &'a Entity, event: Event<'a>) -> BoxFuture<'a, Result<()>>;
}

pub(crate) struct DatabaseRealm<'a> {
    pub model: &'a Model,
    pub limits: &'a Limits,
    /// In a transaction, if the operation writes anything that does not commit by itself.
    pub session: &'a Session,
    pub observer: Option<&'a dyn Observer>,
}

impl DatabaseRealm<'_> {
    /// Gives one outcome for each parent, or just one.
    pub async fn run(&self, operation: &Operation, policy: &Policy) -> Result<Vec<Outcome>> {
        let Operation { entity, action, criteria } = operation;
        criteria::check_hops(entity, criteria)?;
        if locks::may_revoke(self.model, entity, action) {
            exec::lock::extend_lock_timeout(self.session).await?;
        }
        let outcomes = self.perform(operation, policy).await?;
        if outcomes.iter().all(Outcome::is_empty) {
            self.require(entity, &policy.if_empty).await?;
        }
        Ok(outcomes)
    }

    /// Boxed, so that no action carries the state of all others. Hooks run operations within
    /// operations, and the stack would not hold them.
    fn perform<'a>(
        &'a self,
        Operation { entity, action, criteria }: &'a Operation,
        policy: &'a Policy,
    ) -> BoxFuture<'a, Result<Vec<Outcome>>> {
        let only = |outcome| vec![outcome];
        match action {
            Action::Read => self.read(entity, criteria, policy).boxed(),
            Action::Count(fields) => self.count(entity, criteria, fields, policy).boxed(),
            Action::Aggregate(asked) => self.aggregate(entity, criteria, asked, policy).boxed(),
            Action::Create(values) => {
                self.create(entity, criteria, values.clone(), policy).map_ok(only).boxed()
            }
            Action::CreateMany(items, _) => {
                self.create_many(entity, criteria, items, policy).map_ok(only).boxed()
            }
            Action::Update(changes) => {
                self.update(entity, criteria, changes, policy).map_ok(only).boxed()
            }
            Action::Delete => self.delete(entity, criteria, policy).map_ok(only).boxed(),
        }
    }

    /// Waits for these locks, and for those on all that the access to each [`Lock::Row`] rests on.
    /// Tells whether any was new, in which case what was read before may be out of date.
    pub async fn lock(&self, locks: Vec<Lock>) -> Result<bool> {
        exec::lock::acquire(self.session, locks::with_ancestors(self.model, locks)).await
    }

    fn observer_of(&self, entity: &Entity) -> Option<&dyn Observer> {
        self.observer.filter(|observer| observer.watches(entity))
    }

    /// The fields that the caller is shown, and `also`.
    fn projection(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        also: impl IntoIterator<Item = usize>,
    ) -> Projection {
        match &criteria.shown {
            Some(shown) => {
                Projection::of(shown.iter().copied().chain(also)).with_max_bytes(self.max_bytes())
            }
            None => Projection::whole(entity),
        }
    }

    /// The most text that one statement may fetch for a response. The margin is for keys that are not
    /// shown, and for the row that a page looks ahead to.
    fn max_bytes(&self) -> usize {
        self.limits.max_response_bytes.saturating_add(self.limits.max_body_bytes)
    }

    /// Whether a predicate that refers to no current row holds.
    pub async fn holds(&self, entity: &Entity, predicate: &Predicate) -> Result<bool> {
        Ok(exec::read::first_unmet(self.session, entity, &[predicate]).await?.is_none())
    }

    /// Fails with the refusal of the first requirement that does not hold.
    pub async fn require(&self, entity: &Entity, requirements: &[Requirement]) -> Result<()> {
        let predicates: Vec<_> =
            requirements.iter().map(|requirement| &requirement.predicate).collect();
        match exec::read::first_unmet(self.session, entity, &predicates).await? {
            Some(unmet) => Err(requirements[unmet].refusal.clone()),
            None => Ok(()),
        }
    }
}
