//! The database realm: validates an operation, runs it, and keeps the tables consistent.
//!
//! It checks no access. It works within the [`Bounds`] that it is handed, and knows nothing of how
//! they were decided.

mod access;
mod create;
mod group_limits;
mod locks;
mod membership_graph;
mod modify;
mod plan;
mod read;
mod values;

use futures_util::future::BoxFuture;
use gauze_model::{Entity, Model, Value};

pub(super) use self::values::accept;
use crate::{
    Agent, Error, Limits, Result,
    operation::{Action, Criteria, Operation, Outcome, Values},
    store::{Projection, Scope, Session, Veil},
};

/// What an operation is held to.
#[derive(Debug)]
pub(crate) struct Bounds {
    /// The rows that it covers. The others are as if absent.
    pub reach: Scope,
    /// The written rows whose values come back.
    pub reveal: Scope,
    /// Must hold for a create, and of each row that an update covers.
    pub required: Vec<Requirement>,
    /// Becomes the owner of a declared row that is created, and the grantor of an access row that
    /// is created or changed.
    pub author: Option<Agent>,
    pub veil: Option<Veil>,
}

impl Bounds {
    pub const NONE: Self = Self::reaching(Scope::EVERYTHING);

    pub const fn reaching(reach: Scope) -> Self {
        Self { reach, reveal: Scope::EVERYTHING, required: Vec::new(), author: None, veil: None }
    }
}

/// A scope that must hold, and the answer if it does not.
#[derive(Debug)]
pub(crate) struct Requirement {
    pub scope: Scope,
    pub refusal: Error,
}

/// A step in the writing of one row. Rows are whole; changes may be edited.
pub(crate) enum Event<'a> {
    BeforeCreate(&'a mut Values),
    AfterCreate(&'a [Value]),
    BeforeUpdate(&'a [Value], &'a mut Values),
    AfterUpdate(&'a [Value], &'a [Value]),
    BeforeDelete(&'a [Value]),
    AfterDelete(&'a [Value]),
}

/// Is told of each [`Event`], and can refuse it.
pub(crate) trait Observer: Sync {
    fn notify<'a>(&'a self, event: Event<'a>) -> BoxFuture<'a, Result<()>>;
}

pub(crate) struct Database<'a> {
    pub model: &'a Model,
    pub limits: &'a Limits,
    /// In a transaction, if the operation writes anything but a plain create.
    pub session: &'a Session,
    pub observer: Option<&'a dyn Observer>,
}

impl Database<'_> {
    /// Gives one outcome for each parent, or just one.
    pub async fn run(&self, operation: &Operation, bounds: &Bounds) -> Result<Vec<Outcome>> {
        let Operation { entity, action, criteria } = operation;
        plan::check_hops(entity, criteria)?;
        if locks::may_revoke(entity, action) {
            self.session.extend_lock_wait().await?;
        }
        match action {
            Action::Read => self.read(entity, criteria, bounds).await,
            Action::Count(fields) => self.count(entity, criteria, fields, bounds).await,
            Action::Create(values) => {
                Ok(vec![self.create(entity, criteria, values.clone(), bounds).await?])
            }
            Action::Update(changes) => {
                Ok(vec![self.update(entity, criteria, changes, bounds).await?])
            }
            Action::Delete => Ok(vec![self.delete(entity, criteria, bounds).await?]),
        }
    }

    /// The fields that the caller is shown, and `also`.
    fn shown(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        also: impl IntoIterator<Item = usize>,
    ) -> Projection {
        // The margin is for keys that are not shown, and for the row that a page looks ahead to.
        let most_bytes = self.limits.max_response_bytes.saturating_add(self.limits.max_body_bytes);
        match &criteria.shown {
            Some(shown) => Projection::of(shown.iter().copied().chain(also)).within(most_bytes),
            None => Projection::whole(entity),
        }
    }

    /// Fails with the refusal of the first requirement that does not hold.
    pub async fn insist(&self, entity: &Entity, requirements: &[Requirement]) -> Result<()> {
        let scopes: Vec<_> = requirements.iter().map(|requirement| &requirement.scope).collect();
        match self.session.first_unmet(entity, &scopes).await? {
            Some(unmet) => Err(requirements[unmet].refusal.clone()),
            None => Ok(()),
        }
    }
}
