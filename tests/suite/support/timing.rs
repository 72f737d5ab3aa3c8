//! Running things at once, and waiting for what another task or process does.

use std::time::Duration;

use super::sql;

/// Runs both at once, with a head start that differs from round to round.
pub async fn race<A, B>(
    round: u32,
    left: impl Future<Output = A>,
    right: impl Future<Output = B>,
) -> (A, B) {
    let pause = |steps: u32| tokio::time::sleep(Duration::from_millis(steps.into()));
    let left = async {
        pause((round % 7).saturating_sub(3)).await;
        left.await
    };
    let right = async {
        pause(3_u32.saturating_sub(round % 7)).await;
        right.await
    };
    tokio::join!(left, right)
}

/// Waits until so many statements wait for a lock, and for longer than a first attempt would.
pub async fn until_waiting(url: &str, statements: usize) {
    let waiting = "SELECT 'yes' FROM pg_stat_activity WHERE datname = current_database()
        AND wait_event_type = 'Lock' AND clock_timestamp() - query_start > interval '400 ms'";
    eventually(async || sql::texts(url, waiting).await.len() >= statements).await;
}

/// The limit is only there to end a test that would hang.
pub async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(90), work).await.expect("it never happened")
}

pub async fn eventually(mut condition: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    soon(wait).await;
}
