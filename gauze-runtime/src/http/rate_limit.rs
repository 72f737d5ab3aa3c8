//! A limit on how often each caller may call.

use std::{
    hash::Hash,
    num::NonZeroU32,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use axum::http::{StatusCode, header};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter, clock::Clock};

use super::refusal::Refusal;
use crate::error::{Error, SetupError};

const MAX_PERIOD: Duration = Duration::from_secs(7 * 24 * 3600);

/// Callers that have been quiet are forgotten after no fewer requests than this.
const MIN_SWEEP_INTERVAL: usize = 1024;

pub(super) fn quota(requests: NonZeroU32, period: Duration) -> Result<Quota, SetupError> {
    let quota = Quota::with_period(period / requests.get()).filter(|_| period <= MAX_PERIOD);
    quota.map(|quota| quota.allow_burst(requests)).ok_or_else(|| {
        SetupError::new(
            "the rate limit's period is too short or too long; give one from a second to a week",
        )
    })
}

/// `K` tells callers apart.
pub(super) struct RateLimit<K: Clone + Eq + Hash> {
    limiter: DefaultKeyedRateLimiter<K>,
    until_sweep: AtomicUsize,
}

impl<K: Clone + Eq + Hash> RateLimit<K> {
    pub fn new(quota: Quota) -> Self {
        Self {
            limiter: RateLimiter::keyed(quota),
            until_sweep: AtomicUsize::new(MIN_SWEEP_INTERVAL),
        }
    }

    pub fn admit(&self, caller: &K) -> Result<(), Refusal> {
        if self.until_sweep.fetch_sub(1, Ordering::Relaxed) == 1 {
            self.limiter.retain_recent();
            // The next sweep comes after as many requests as there are entries, so its cost is amortized.
            self.until_sweep.store(self.limiter.len().max(MIN_SWEEP_INTERVAL), Ordering::Relaxed);
        }
        let Err(not_until) = self.limiter.check_key(caller) else { return Ok(()) };
        let wait = not_until.wait_time_from(self.limiter.clock().now());
        let error = Error::too_often("too many requests", wait);
        let seconds = error.retry_after().unwrap_or_default().as_secs();
        Err(Refusal {
            header: Some(Box::new((header::RETRY_AFTER, seconds.into()))),
            ..Refusal::new(StatusCode::TOO_MANY_REQUESTS, error)
        })
    }
}
