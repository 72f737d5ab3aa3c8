//! The times and ids that the server gives to rows.

use std::sync::atomic::{AtomicI64, Ordering};

use chrono::{DateTime, Utc};
use uuid::{Builder, Uuid};

static LAST_MICROS: AtomicI64 = AtomicI64::new(0);

/// The time, later than any that this process has given before, even if the clock steps back.
pub(crate) fn tick() -> DateTime<Utc> {
    let now = Utc::now();
    let after = |last: i64| now.timestamp_micros().max(last + 1);
    let last = LAST_MICROS.update(Ordering::Relaxed, Ordering::Relaxed, after);
    DateTime::from_timestamp_micros(after(last)).unwrap_or(now)
}

/// A version 7 UUID that sorts as `time` does, to the microsecond.
pub(crate) fn id_at(time: DateTime<Utc>) -> Uuid {
    let micros = time.timestamp_micros().unsigned_abs();
    let [high, low] = ((micros % 1000) as u16).to_be_bytes();
    let [.., a, b, c, d, e, f, g, h] = Uuid::new_v4().into_bytes();
    Builder::from_unix_timestamp_millis(micros / 1000, &[high, low, a, b, c, d, e, f, g, h])
        .into_uuid()
}
