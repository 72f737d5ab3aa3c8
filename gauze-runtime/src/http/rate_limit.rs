//! A limit on how often each agent may call.

use std::{
    num::NonZeroU32,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use axum::http::{StatusCode, header};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter, clock::Clock};

use super::refusal::Refusal;
use crate::{
    agent::Agent,
    error::{Error, SetupError},
};

const MAX_PERIOD: Duration = Duration::from_secs(7 * 24 * 3600);

/// Agents that have been quiet are forgotten after no fewer requests than this.
const MIN_SWEEP_INTERVAL: usize = 1024;

pub(super) struct RateLimit {
    /// Anonymous callers count as one, since nothing tells them apart.
    limiter: DefaultKeyedRateLimiter<Option<Agent>>,
    until_sweep: AtomicUsize,
}

impl RateLimit {
    pub fn new(requests: NonZeroU32, period: Duration) -> Result<Self, SetupError> {
        let quota = Quota::with_period(period / requests.get()).filter(|_| period <= MAX_PERIOD);
        let quota = quota.ok_or_else(|| {
            SetupError::new("the rate limit's period is too short or too long; give one from a second to a week")
        })?;
        Ok(Self {
            limiter: RateLimiter::keyed(quota.allow_burst(requests)),
            until_sweep: AtomicUsize::new(MIN_SWEEP_INTERVAL),
        })
    }

    pub fn admit(&self, agent: Option<&Agent>) -> Result<(), Refusal> {
        if self.until_sweep.fetch_sub(1, Ordering::Relaxed) == 1 {
            self.limiter.retain_recent();
            // The next sweep comes after as many requests as there are entries, so its cost is amortized.
            self.until_sweep.store(self.limiter.len().max(MIN_SWEEP_INTERVAL), Ordering::Relaxed);
        }
        let Err(not_until) = self.limiter.check_key(&agent.cloned()) else { return Ok(()) };
        let wait = not_until.wait_time_from(self.limiter.clock().now());
        let seconds = (wait.as_secs_f64().ceil() as u64).max(1);
        let error = Error::limit_exceeded(format!("too many requests; try again in {seconds} s"));
        Err(Refusal {
            header: Some(Box::new((header::RETRY_AFTER, seconds.into()))),
            ..Refusal::new(StatusCode::TOO_MANY_REQUESTS, error)
        })
    }
}
