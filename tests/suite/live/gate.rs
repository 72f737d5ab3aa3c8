//! A resolver that holds its request up for as long as a test likes.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use async_graphql::Object;
use tokio::sync::Semaphore;

use super::{Office, boards};
use crate::support::without_refresh;

/// A field that waits once for each card.
pub const WAITING: &str = "read_card { query { wait } }";

#[derive(Clone)]
pub struct Gate {
    waiting: Arc<AtomicUsize>,
    /// Each permit lets one through, and closing it all.
    pub open: Arc<Semaphore>,
}

#[Object]
impl Gate {
    async fn wait(&self) -> bool {
        self.waiting.fetch_add(1, Ordering::SeqCst);
        self.open.acquire().await.into_iter().for_each(|permit| permit.forget());
        self.waiting.fetch_sub(1, Ordering::SeqCst) > 0
    }
}

impl Gate {
    pub fn waiting(&self) -> usize {
        self.waiting.load(Ordering::SeqCst)
    }
}

impl Office {
    pub async fn with_gate() -> (Self, Gate) {
        let gate = Gate { waiting: Arc::default(), open: Arc::new(Semaphore::new(0)) };
        let app = boards::app().query(gate.clone()).mutation(gate.clone()).build().unwrap();
        (Self::of(without_refresh(app)).await, gate)
    }
}
