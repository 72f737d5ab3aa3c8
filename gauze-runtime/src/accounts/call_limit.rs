//! A limit on how often each client may have a password hashed or a mail sent.
//!
//! It is a sliding window. A token bucket would let twice as many calls through in the first minute.

use std::{
    collections::{HashMap, VecDeque},
    time::Duration,
};

use tokio::time::Instant;

use crate::client_address::ClientAddress;
use crate::error::{Error, Result};

const MAX_CALLS: usize = 60;
const WINDOW: Duration = Duration::from_secs(60);

pub(super) struct CallLimit {
    /// When each client's calls leave the window, the first one first.
    calls: HashMap<ClientAddress, VecDeque<Instant>>,
    next_sweep: Instant,
}

impl CallLimit {
    pub fn new() -> Self {
        Self { calls: HashMap::new(), next_sweep: Instant::now() + WINDOW }
    }

    pub fn admit(&mut self, client: ClientAddress) -> Result<()> {
        let now = Instant::now();
        if now >= self.next_sweep {
            self.calls.retain(|_, ends| ends.back().is_some_and(|end| *end > now));
            self.calls.shrink_to_fit();
            self.next_sweep = now + WINDOW;
        }
        let ends = self.calls.entry(client).or_default();
        ends.retain(|end| *end > now);
        if let Some(first) = ends.front().filter(|_| ends.len() >= MAX_CALLS) {
            return Err(Error::too_often(
                "too many calls that take a password or send a mail",
                *first - now,
            ));
        }
        ends.push_back(now + WINDOW);
        Ok(())
    }
}
