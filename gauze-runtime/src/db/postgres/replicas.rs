//! Streaming replicas. A read runs on one only if that has replayed all that the primary had
//! committed when the read was asked for.

use std::{
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use sea_orm::DbErr;
use tokio::sync::watch;

use super::wal::{self, PrimaryPosition};
use crate::{
    db::{
        connection::WalPosition,
        driver::ErrorKind,
        error::{classify, message},
        lease::Lease,
        log::unlogged,
        pool::{Intent, Pool},
    },
    mutex::locked,
};

/// How often each replica is asked whether it is there, and how long it may take to say so.
const CHECK_PERIOD: Duration = Duration::from_millis(500);
const CHECK_TIMEOUT: Duration = Duration::from_secs(1);

/// Under steady writes a replica is always a moment behind. So a read looks again, this often and
/// after such a pause.
const EXTRA_LOOKS: usize = 3;
const PAUSE: Duration = Duration::from_millis(1);

/// How long a replica that did not catch up is left alone, so that few reads pay for looking at it.
const REST: Duration = Duration::from_millis(100);

/// How long a read waits for a replica's connection and its position.
const LEASE_TIMEOUT: Duration = Duration::from_millis(500);

/// As [`REST`], for a replica that is up and cannot serve. And how often the log says so.
const LONG_REST: Duration = Duration::from_secs(2);
const WARNING_PERIOD: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(in crate::db) struct Replicas {
    replicas: Vec<Arc<Replica>>,
    turn: AtomicUsize,
    primary: PrimaryPosition,
}

#[derive(Debug)]
pub(in crate::db) struct Replica {
    /// From 1. The log has this, as a URL may have a password in any part.
    number: usize,
    pool: Arc<Pool>,
    /// One connection of its own, so that a replica that is busy does not seem to be down.
    monitor: Arc<Pool>,
    /// `None` until its first check.
    is_up: watch::Sender<Option<bool>>,
    rests_until: Mutex<Instant>,
    warned_at: Mutex<Option<Instant>>,
}

impl Replicas {
    /// `pool` is for reads, and `monitor` for finding out whether the replica is up.
    pub fn add(&mut self, pool: Arc<Pool>, monitor: Arc<Pool>) {
        let replica = Arc::new(Replica {
            number: self.replicas.len() + 1,
            pool,
            monitor,
            is_up: watch::Sender::new(None),
            rests_until: Mutex::new(Instant::now()),
            warned_at: Mutex::default(),
        });
        tokio::spawn(unlogged(keep_checking(Arc::downgrade(&replica))));
        self.replicas.push(replica);
    }

    /// A connection that sees every commit from before `time`, if a replica has one. They take turns.
    ///
    /// # Errors
    /// If the primary cannot be reached. Without it, no replica is known to be current.
    pub async fn lease(
        &self,
        time: Instant,
        primary: &Arc<Pool>,
    ) -> Result<Option<(&Replica, Lease)>, DbErr> {
        let first = self.turn.fetch_add(1, Ordering::Relaxed) % self.replicas.len().max(1);
        let (last, next) = self.replicas.split_at(first);
        for replica in next.iter().chain(last).filter(|replica| replica.is_worth_trying()) {
            let target = match self.primary.after(time, primary).await {
                Ok(Some(target)) => target,
                Err(error) if classify(&error) == ErrorKind::Unavailable => return Err(error),
                Err(error) => {
                    // The fault is the primary's, and no replica is of use while it lasts.
                    replica.set_aside(&format!(
                        "the primary does not tell its position: {}",
                        message(&error)
                    ));
                    continue;
                }
                Ok(None) => break,
            };
            let lease =
                tokio::time::timeout(LEASE_TIMEOUT, replica.attempt(replica.caught_up(&target)));
            match lease.await {
                Ok(Some(Some(lease))) => return Ok(Some((replica, lease))),
                Ok(_) => {}
                Err(_) => replica.set_aside("no connection to it was free in time; check its load, and its `max_connections`"),
            }
        }
        Ok(None)
    }

    pub fn pools(&self) -> impl Iterator<Item = &Arc<Pool>> {
        self.replicas.iter().flat_map(|replica| [&replica.pool, &replica.monitor])
    }

    pub fn is_empty(&self) -> bool {
        self.replicas.is_empty()
    }
}

impl Replica {
    /// `None` if the work fails, or if the replica is found to be down meanwhile. The primary must then do it.
    pub async fn attempt<T>(&self, work: impl Future<Output = Result<T, DbErr>>) -> Option<T> {
        let mut is_up = self.is_up.subscribe();
        let outcome = tokio::select! {
            biased;
            outcome = work => outcome,
            _ = is_up.wait_for(|is_up| *is_up == Some(false)) => return None,
        };
        match outcome.as_ref().map_err(|error| (classify(error), error)) {
            Err(
                (_, error @ DbErr::ConnectionAcquire(_)) | (ErrorKind::PermissionDenied, error),
            ) => {
                self.set_aside(&message(error));
            }
            Err((ErrorKind::Unavailable, error)) => self.set_down(&message(error)),
            // Any other error is the query's own, or a conflict with the replay.
            _ => {}
        }
        outcome.ok()
    }

    fn is_worth_trying(&self) -> bool {
        *self.is_up.borrow() == Some(true) && *locked(&self.rests_until) <= Instant::now()
    }

    /// The connection itself is asked. Another may lead to another server, or to this one after a
    /// restart, from which it replays anew.
    async fn caught_up(&self, target: &WalPosition) -> Result<Option<Lease>, DbErr> {
        let mut lease = Lease::acquire(&self.pool, Intent::Read).await?;
        let has_reached =
            |own: &WalPosition| own.history == target.history && own.offset >= target.offset;
        if lease.known_position().is_some_and(|known| known.as_ref().is_some_and(has_reached)) {
            return Ok(Some(lease));
        }
        for look in 0..=EXTRA_LOOKS {
            if look > 0 {
                tokio::time::sleep(PAUSE).await;
            }
            let Some(position) = wal::replayed(&mut lease).await? else { break };
            if position.history != target.history {
                self.set_aside("it has another cluster, timeline, database or search_path than the primary; have it follow the primary, and give both URLs the same path and options");
                return Ok(None);
            }
            if has_reached(&position) {
                if let Some(known) = lease.known_position() {
                    *known = Some(position);
                }
                return Ok(Some(lease));
            }
        }
        *locked(&self.rests_until) = Instant::now() + REST;
        Ok(None)
    }

    /// For a fault that the monitor does not see.
    fn set_aside(&self, cause: &str) {
        let now = Instant::now();
        *locked(&self.rests_until) = now + LONG_REST;
        let mut warned_at = locked(&self.warned_at);
        if warned_at.is_none_or(|last| now - last > WARNING_PERIOD) {
            *warned_at = Some(now);
            self.warn(cause);
        }
    }

    fn warn(&self, cause: &str) {
        tracing::warn!(
            ?cause,
            "replica {} is not used, and the primary takes its reads",
            self.number
        );
    }

    fn set_down(&self, cause: &str) {
        if self.is_up.send_replace(Some(false)) != Some(false) {
            self.warn(cause);
        }
        self.pool.retire_all();
    }

    async fn check(&self) {
        let position =
            async { wal::replayed(&mut Lease::acquire(&self.monitor, Intent::Read).await?).await };
        match tokio::time::timeout(CHECK_TIMEOUT, position).await {
            _ if self.monitor.is_closed() => {}
            Ok(Ok(Some(_))) if *self.is_up.borrow() == Some(true) => {}
            Ok(Ok(Some(_))) => {
                self.is_up.send_replace(Some(true));
                tracing::info!("replica {} is up", self.number);
            }
            Ok(Ok(None)) => self.set_down("it is not a standby; name a streaming replica"),
            Ok(Err(DbErr::ConnectionAcquire(_))) | Err(_) => {
                self.set_down("it does not answer; check that it runs, and its URL");
            }
            Ok(Err(error)) => self.set_down(&message(&error)),
        }
    }
}

async fn keep_checking(replica: Weak<Replica>) {
    while let Some(replica) = replica.upgrade().filter(|replica| !replica.monitor.is_closed()) {
        replica.check().await;
        drop(replica);
        tokio::time::sleep(CHECK_PERIOD).await;
    }
}
