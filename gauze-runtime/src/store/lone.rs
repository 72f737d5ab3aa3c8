//! A create that is all of its transaction.
//!
//! On PostgreSQL it is one statement. On SQLite, where a commit costs far more than a statement,
//! those that wait for the writer at the same time share a commit, and none is answered before it.

use std::sync::Mutex;

use gauze_model::{Entity, ID, Value};
use sea_orm::{DbErr, QueryResult, Statement};
use tokio::sync::{
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    oneshot,
};

use super::{
    Lock, LockWait, Owner, Projection, Scope, Session, Watch,
    draft::all,
    failure::{self, Failure},
    fetch::Columns,
    pool::{Intent, locked},
    session::BRIEF_LOCK_WAIT,
};
use crate::{Error, Result};

/// Leads to the commit that still takes creates in, if one does.
#[derive(Debug, Default)]
pub(super) struct NextCommit(Mutex<Option<UnboundedSender<Waiting>>>);

#[derive(Debug)]
struct Waiting {
    statement: Statement,
    watch: Option<Watch>,
    answer: oneshot::Sender<Result<Vec<QueryResult>>>,
}

impl Session {
    /// Whether a write may run outside a transaction. That rests on how the connections are set up.
    pub fn takes_lone_writes(&self) -> bool {
        !self.is_in_transaction() && self.store().pools.writer.options.is_some()
    }

    /// Stores a row under an id that has just been made, with its owner, and commits. `None` if it
    /// stored nothing: then only a transaction can store the row, or tell why not.
    pub async fn insert_alone(
        &self,
        entity: &Entity,
        values: &[Value],
        owner: Option<Owner<'_>>,
        permit: &Scope,
    ) -> Result<Option<Vec<Value>>> {
        let tables = permit.locks().into_iter().map(|lock| match lock {
            Lock::Shared(table) => Some(table),
            _ => None,
        });
        let Some(tables) = tables.collect::<Option<Vec<_>>>() else { return Ok(None) };
        let (dialect, whole) = (self.dialect(), Projection::whole(entity));
        // It waits for a transaction that is writing the same unique value.
        let may_wait = self.lock_wait == LockWait::Brief
            && entity.fields[ID + 1..].iter().any(|field| field.unique);
        let statement = self.draft_on(entity, |row| {
            let locks = tables.iter().filter_map(|table| dialect.lock_in_passing(table));
            let limit =
                may_wait.then(|| dialect.limit_lock_wait(row.draft, BRIEF_LOCK_WAIT)).flatten();
            let permitted = all(limit.into_iter().chain(locks).chain([row.scope(permit)]));
            let insert = row.insert(values, &permitted) + &row.returning(&whole);
            match owner {
                Some(owner) => {
                    dialect.chain(&insert, row.table(), &|made| row.insert_owner(owner, made))
                }
                None => insert,
            }
        });
        let stored = match dialect.has_one_writer() {
            true => self.join_next_commit(statement).await?,
            false => (self.rows_of(Intent::Write, statement).await)
                .map_err(|error| failure::about(entity, &error))?,
        };
        let columns = Columns { entity, projection: &whole, flags: &[], has_parent: false };
        Ok(stored
            .first()
            .map(|row| columns.decode(&(dialect, row)))
            .transpose()?
            .map(|row| row.values))
    }

    async fn join_next_commit(&self, statement: Statement) -> Result<Vec<QueryResult>> {
        let (answer, answered) = oneshot::channel();
        self.enqueue(Waiting { statement, watch: Watch::current(), answer });
        answered.await.map_err(|_| Error::internal("a shared commit was cut off"))?
    }

    /// Joins the commit that is waiting for the writer, or else starts one.
    fn enqueue(&self, mut waiting: Waiting) {
        let mut next = locked(&self.store().next_commit.0);
        if let Some(queue) = &*next {
            let Err(too_late) = queue.send(waiting) else { return };
            waiting = too_late.0;
        }
        let (queue, queued) = unbounded_channel();
        // Its receiver is right here.
        let _ = next.insert(queue).send(waiting);
        tokio::spawn(Watch::over(Watch::current(), self.clone().commit_together(queued)));
    }

    async fn commit_together(self, mut queued: UnboundedReceiver<Waiting>) {
        let begun = self.begin().await;
        queued.close();
        let (mut statements, mut answers) = (Vec::new(), Vec::new());
        while let Some(Waiting { statement, watch, answer }) = queued.recv().await {
            if !answer.is_closed() {
                statements.push((statement, watch));
                answers.push(answer);
            }
        }
        let outcome: Result<Vec<_>, DbErr> = async {
            let (session, work) = begun?;
            let mut stored = Vec::new();
            for (statement, watch) in statements {
                stored.push(Watch::over(watch, session.rows(statement)).await?);
            }
            work.finish().await.map(|()| stored)
        }
        .await;
        let mut stored = match outcome {
            Ok(stored) => Ok(stored.into_iter()),
            Err(error) => match failure::classify(&error) {
                // One member is at fault, and none is stored. Each tries again by itself.
                Failure::Other | Failure::TimedOut | Failure::TooLarge => {
                    Ok(Vec::new().into_iter())
                }
                _ => Err(Error::from(error)),
            },
        };
        for answer in answers {
            let own = stored.as_mut().map(|stored| stored.next().unwrap_or_default());
            let _ = answer.send(own.map_err(|error| error.clone()));
        }
    }
}
