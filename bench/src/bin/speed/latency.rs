//! The time of requests that are sent one at a time.

use std::time::{Duration, Instant};

use anyhow::Result;
use gauze_bench::{Server, median};

use crate::client::Client;

const ROUNDS: usize = 9;
const REQUESTS_IN_A_ROUND: usize = 60;

/// The median time of each request. They take turns, so that the machine's noise meets all alike.
pub fn medians(requests: &[(&Server, &str)]) -> Result<Vec<Duration>> {
    let mut times = vec![Vec::new(); requests.len()];
    for _ in 0..ROUNDS {
        for ((server, request), times) in requests.iter().zip(&mut times) {
            let mut client = Client::of(server)?;
            for _ in 0..REQUESTS_IN_A_ROUND {
                let start = Instant::now();
                client.send(request)?;
                times.push(start.elapsed());
            }
        }
    }
    Ok(times.into_iter().map(median).collect())
}

/// A line of a table: what was measured, and its figure.
pub type Line = (String, String);

/// The first in bold, and each other with its ratio to that.
pub fn lines(times: &[(String, Duration)]) -> Vec<Line> {
    let line = |(position, (name, time)): (usize, &(String, Duration))| {
        let micros = format!("{} µs", time.as_micros());
        match position {
            0 => (format!("**{name}**"), micros),
            _ => (name.clone(), format!("{micros} ({:.2})", time.div_duration_f64(times[0].1))),
        }
    };
    times.iter().enumerate().map(line).collect()
}
