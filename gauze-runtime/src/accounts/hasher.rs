//! Argon2id, off the async threads and a few at a time.

use std::{
    num::NonZero,
    sync::{LazyLock, Mutex},
    time::Instant,
};

use argon2::{
    Algorithm, Argon2, Block, Params, Version,
    password_hash::{
        self,
        phc::{Output, PasswordHash, Salt},
    },
};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::password::Password;
use crate::{
    error::{Code, Error, Result},
    mutex::locked,
};

const MEMORY_KIB: u32 = 19_456;
const PASSES: u32 = 2;
const LANES: u32 = 1;

const MAX_AT_ONCE: usize = 4;

struct Pool {
    admitted: Semaphore,
    hashing: Semaphore,
    /// The working memory of earlier hashes. Were it freed each time, glibc would keep a dozen copies.
    memories: Mutex<Vec<Vec<Block>>>,
}

/// One for the process, as the cores are. It leaves half of them to the API.
static POOL: LazyLock<Pool> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    let at_once = (cores / 2).clamp(1, MAX_AT_ONCE);
    Pool {
        // While one caller's hash runs, the next is being counted in the database.
        admitted: Semaphore::new(2 * at_once),
        hashing: Semaphore::new(at_once),
        memories: Mutex::default(),
    }
});

/// The right to hash. Few have one at a time, so a flood waits here, with no connection and no thread.
pub(super) struct Hasher {
    _admitted: SemaphorePermit<'static>,
}

impl Hasher {
    pub async fn acquire(deadline: Instant) -> Result<Self> {
        match tokio::time::timeout_at(deadline.into(), POOL.admitted.acquire()).await {
            Ok(Ok(permit)) => Ok(Self { _admitted: permit }),
            _ => Err(Error::new(
                Code::Unavailable,
                "the server is checking too many passwords, and nothing was kept; try again",
            )),
        }
    }

    /// A PHC string, with a random salt.
    pub async fn hash(self, password: Password) -> Result<String> {
        self.run(move |memory| {
            let mut new = PasswordHash {
                algorithm: Algorithm::Argon2id.ident(),
                version: Some(Version::V0x13.into()),
                params: Params::new(MEMORY_KIB, PASSES, LANES, None)?.try_into()?,
                salt: Some(Salt::new(&password_hash::try_generate_salt()?)?),
                hash: None,
            };
            new.hash = Some(compute(&password, &new, memory)?);
            Ok(new.to_string())
        })
        .await
    }

    /// With nothing stored, it does the same work and gives false.
    pub async fn verify(self, password: Password, stored: Option<&str>) -> Result<bool> {
        let Some(stored) = stored else { return self.hash(password).await.map(|_| false) };
        let stored = PasswordHash::new(stored).map_err(cannot_hash)?;
        // Outputs are compared in constant time.
        self.run(move |memory| Ok(Some(compute(&password, &stored, memory)?) == stored.hash)).await
    }

    async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce(&mut Vec<Block>) -> password_hash::Result<T> + Send + 'static,
    ) -> Result<T> {
        let hashing = POOL.hashing.acquire().await.map_err(cannot_hash)?;
        let job = tokio::task::spawn_blocking(move || {
            let mut memory = locked(&POOL.memories).pop().unwrap_or_default();
            let outcome = work(&mut memory);
            locked(&POOL.memories).push(memory);
            // Only now, or a caller could start more hashes than its share by hanging up.
            drop((hashing, self));
            outcome
        });
        job.await.map_err(cannot_hash)?.map_err(cannot_hash)
    }
}

/// The hash of a password, by the algorithm, the parameters and the salt of `settings`.
fn compute(
    password: &Password,
    settings: &PasswordHash,
    memory: &mut Vec<Block>,
) -> password_hash::Result<Output> {
    let params = Params::try_from(settings)?;
    let mut output = vec![0; params.output_len().unwrap_or(Params::DEFAULT_OUTPUT_LEN)];
    memory.resize(params.block_count(), Block::new());
    let algorithm = Algorithm::try_from(settings.algorithm.as_str())?;
    let version = settings.version.map_or(Ok(Version::V0x13), Version::try_from)?;
    let salt = settings.salt.as_ref().ok_or(password_hash::Error::SaltInvalid)?;
    Argon2::new(algorithm, version, params).hash_password_into_with_memory(
        password.as_bytes(),
        salt,
        &mut output,
        memory,
    )?;
    Ok(Output::new(&output)?)
}

fn cannot_hash(cause: impl std::fmt::Display) -> Error {
    Error::internal(format_args!("cannot hash a password: {cause}"))
}
