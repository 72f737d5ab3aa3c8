//! What is left of a request's rows, bytes and time.

use std::{
    sync::atomic::{AtomicUsize, Ordering},
    time::Instant,
};

use crate::{
    db::error::timed_out,
    error::{Error, Result},
    limits::Limits,
};

pub(super) struct Budget {
    limits: Limits,
    deadline: Option<Instant>,
    rows: AtomicUsize,
    /// At most the size of the response so far, so that a huge one is given up before it is built.
    bytes: AtomicUsize,
}

impl Budget {
    pub fn new(limits: &Limits, deadline: Option<Instant>) -> Self {
        Self {
            limits: limits.clone(),
            deadline,
            rows: AtomicUsize::new(0),
            bytes: AtomicUsize::new(0),
        }
    }

    pub fn spend_rows(&self, rows: usize) -> Result<()> {
        if self.rows.fetch_add(rows, Ordering::Relaxed) + rows > self.limits.max_rows {
            return Err(self.limits.too_many_rows());
        }
        // A timer cannot end work that never waits.
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() > deadline);
        if is_late { Err(timed_out()) } else { Ok(()) }
    }

    pub fn spend_bytes(&self, bytes: usize) -> Result<()> {
        self.check_size(self.bytes.fetch_add(bytes, Ordering::Relaxed) + bytes)
    }

    /// For text that is going to be counted again as part of something larger.
    pub fn refund_bytes(&self, bytes: usize) {
        self.bytes
            .update(Ordering::Relaxed, Ordering::Relaxed, |spent| spent.saturating_sub(bytes));
    }

    pub fn check_size(&self, bytes: usize) -> Result<()> {
        let most = self.limits.max_response_bytes;
        if bytes > most {
            return Err(Error::request_limit(format!(
                "the response would be over {most} bytes; ask for fewer rows or fields"
            )));
        }
        Ok(())
    }
}
