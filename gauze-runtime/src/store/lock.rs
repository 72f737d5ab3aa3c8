//! What a write keeps other writers from, until its transaction ends.

use std::{collections::HashSet, time::Instant};

use gauze_model::Value;
use sea_orm::ConnectionTrait;
use uuid::Uuid;

use super::{
    Holder, LockWait, Scope, Session, Term, Watch,
    draft::{Draft, all},
    pool::locked,
};
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lock {
    /// A table's row, present or not, with the access rows that target it and its edges.
    Row(String, Uuid),
    /// To rely on a table's table-wide access rows. Many transactions can hold this at once.
    Shared(String),
    /// To change them.
    Exclusive(String),
    /// Stands for each [`Self::Membership`] by which an agent has an access row on a row or a table
    /// that is locked along with this. Its other groups cannot hold the write up.
    Memberships(Holder),
    /// To rely on the `member` row in this record. Many transactions can hold this at once.
    Membership { group: Uuid, member: Uuid, record: Uuid },
    /// To take one member out of a group, or with `None` all of them. No write comes to rely on
    /// such a membership meanwhile.
    Removal { group: Uuid, member: Option<Uuid> },
    /// To count the groups that this agent or group is in.
    GroupsOf(Uuid),
}

impl Scope {
    /// The locks that keep the table-wide rows and the memberships which this speaks of as they are.
    pub fn locks(&self) -> Vec<Lock> {
        let memberships =
            |holder: &Holder| holder.has_groups().then(|| Lock::Memberships(holder.clone()));
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::locks).collect(),
            Self::Not(scope) | Self::Exists { scope, .. } => scope.locks(),
            Self::ByTable(_, cases) => cases.iter().flat_map(|(_, case)| case.locks()).collect(),
            Self::Holds(holding) => {
                let table = match (&holding.table, &holding.row) {
                    (Term::Value(Value::Text(table)), Term::Value(Value::Null)) => {
                        Some(Lock::Shared(table.clone()))
                    }
                    _ => None,
                };
                table.into_iter().chain(memberships(&holding.holder)).collect()
            }
            Self::HeldBy(holder) => Vec::from_iter(memberships(holder)),
            Self::Equal(..) => Vec::new(),
        }
    }
}

impl Session {
    /// Lets the transaction wait for locks for nearly all of the time that it has. A revocation must
    /// outwait the longest write that it meets, or the writer could keep its access for ever.
    pub async fn extend_lock_wait(&self) -> Result<()> {
        let time_limit = self.store().pools.writer.options.and_then(|pool| pool.statement_timeout);
        let Some(time_limit) = time_limit.filter(|_| self.lock_wait == LockWait::Full) else {
            return Ok(());
        };
        let left = |watch: Watch| watch.deadline().saturating_duration_since(Instant::now());
        let wait = Watch::current().map_or(time_limit, left).mul_f32(0.98);
        let limit =
            |draft: &Draft| format!("SELECT {}", all(draft.dialect.limit_lock_wait(draft, wait)));
        self.execute_raw(self.draft(limit)).await?;
        Ok(())
    }

    /// Waits for these locks, and holds them until the transaction ends.
    ///
    /// Tells whether another writer may have been at one of them since this transaction last read.
    pub async fn lock(&self, locks: Vec<Lock>) -> Result<bool> {
        let transaction = self.transaction.as_ref();
        let held =
            &transaction.ok_or_else(|| Error::internal("a lock outside a transaction"))?.locks;
        if self.dialect().has_one_writer() {
            return Ok(false);
        }
        let mut locks: HashSet<_> = locks.into_iter().collect();
        let agents: Vec<_> =
            locks.extract_if(|lock| matches!(lock, Lock::Memberships(_))).collect();

        let fresh: HashSet<_> = locks.difference(&locked(held)).cloned().collect();
        let mut has_waited = false;
        if let Some(statement) = self.dialect().lock(&fresh).filter(|_| !fresh.is_empty()) {
            self.execute_raw(statement).await?;
            locked(held).extend(fresh);
            has_waited = true;
        }
        for lock in agents {
            let Lock::Memberships(holder) = lock else { continue };
            // Which memberships count can change until they are held.
            loop {
                let mut fresh = self.memberships_behind(&holder, &locks).await?;
                fresh.retain(|membership| !locked(held).contains(membership));
                let statement = self.dialect().lock_memberships(&fresh);
                let Some(statement) = statement.filter(|_| !fresh.is_empty()) else { break };
                let got: HashSet<_> = self.returned_ids(statement).await?.into_iter().collect();
                fresh.retain(
                    |lock| matches!(lock, Lock::Membership { record, .. } if got.contains(record)),
                );
                locked(held).extend(fresh);
                has_waited = true;
            }
        }
        Ok(has_waited)
    }
}
