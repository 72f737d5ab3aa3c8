//! Argon2id, on a few threads of its own.
//!
//! A hash takes 19 MiB and tens of milliseconds. The allocator keeps such memory for each thread that
//! has used it, so tokio's many blocking threads would not bound it.

use std::{
    num::NonZero,
    sync::{Arc, LazyLock, Mutex, mpsc},
    thread,
    time::Instant,
};

use argon2::{
    Algorithm, Argon2, Params, Version,
    password_hash::{self, PasswordHasher, PasswordVerifier},
};
use tokio::sync::{Semaphore, SemaphorePermit, oneshot};

use super::password::Password;
use crate::{
    error::{Code, Error, Result},
    mutex::locked,
};

const MEMORY_KIB: u32 = 19_456;
const PASSES: u32 = 2;
const LANES: u32 = 1;

const MAX_THREADS: usize = 4;

type Job = Box<dyn FnOnce() + Send>;

struct Pool {
    jobs: mpsc::Sender<Job>,
    permits: Semaphore,
}

/// One for the process, as the cores are. It leaves half of them to the API.
static POOL: LazyLock<Pool> = LazyLock::new(|| {
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let threads = (cores / 2).clamp(1, MAX_THREADS);
    let (jobs, queue) = mpsc::channel::<Job>();
    let queue = Arc::new(Mutex::new(queue));
    for _ in 0..threads {
        let queue = Arc::clone(&queue);
        let work = move || std::iter::from_fn(|| locked(&queue).recv().ok()).for_each(|job| job());
        if let Err(error) = thread::Builder::new().name("gauze-hasher".to_owned()).spawn(work) {
            tracing::error!(%error, "cannot start a thread to hash passwords on");
        }
    }
    // While one caller's hash runs, the next is being counted in the database.
    Pool { jobs, permits: Semaphore::new(2 * threads) }
});

/// The right to hash. Few have one at a time, so a flood waits here, with no connection and no thread.
pub(super) struct Hasher {
    _permit: SemaphorePermit<'static>,
}

impl Hasher {
    pub async fn acquire(deadline: Instant) -> Result<Self> {
        match tokio::time::timeout_at(deadline.into(), POOL.permits.acquire()).await {
            Ok(Ok(permit)) => Ok(Self { _permit: permit }),
            _ => Err(Error::new(
                Code::Unavailable,
                "the server is checking too many passwords, and nothing was kept; try again",
            )),
        }
    }

    /// A PHC string, with a random salt.
    pub async fn hash(self, password: Password) -> Result<String> {
        let password = password.into_bytes();
        self.run(move |argon2| Ok(argon2.hash_password(&password)?.to_string())).await
    }

    /// With nothing stored, it does the same work and gives false.
    pub async fn verify(self, password: Password, stored: Option<&str>) -> Result<bool> {
        let Some(stored) = stored.map(str::to_owned) else {
            return self.hash(password).await.map(|_| false);
        };
        let password = password.into_bytes();
        self.run(move |argon2| match argon2.verify_password(&password, stored.as_str()) {
            Err(password_hash::Error::PasswordInvalid) => Ok(false),
            outcome => outcome.map(|()| true),
        })
        .await
    }

    async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce(&Argon2<'_>) -> password_hash::Result<T> + Send + 'static,
    ) -> Result<T> {
        let params = Params::new(MEMORY_KIB, PASSES, LANES, None).map_err(Error::internal)?;
        let (answer, outcome) = oneshot::channel();
        // The permit goes with the job, so a caller that hangs up cannot queue more than its share.
        let job = move || {
            let _ = answer.send(work(&Argon2::new(Algorithm::Argon2id, Version::V0x13, params)));
            drop(self);
        };
        // With no thread to take it, the job is dropped, and its answer with it.
        let _ = POOL.jobs.send(Box::new(job));
        let outcome = outcome.await.map_err(|_| Error::internal("no thread hashes passwords"))?;
        outcome.map_err(|error| Error::internal(format_args!("cannot hash a password: {error}")))
    }
}
