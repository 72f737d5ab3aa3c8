//! One round of wrk.

use std::{io::Write, process::Command};

use anyhow::{Context, Result, ensure};
use gauze_bench::{Server, output};

/// Sends `requests` in turn, and counts the answers that are no success. GraphQL's have status 200 too.
const SCRIPT: &str = r#"
local threads, turn = {}, 0
failures = 0
function setup(thread) table.insert(threads, thread) end
function request() turn = turn % #requests + 1; return requests[turn] end
function response(status, _, body)
  if status ~= 200 or body:find('"errors"', 1, true) then failures = failures + 1 end
end
function done(summary, latency)
  local failed = threads[1]:get("failures") + summary.errors.read + summary.errors.write
  print(summary.requests, summary.duration, latency:percentile(99), failed)
end
"#;

/// Linux counts CPU time in hundredths of a second.
const MICROS_IN_A_TICK: f64 = 10_000.0;

pub struct Round {
    pub per_second: f64,
    pub p99_millis: f64,
    /// For each request, in the server's process.
    pub server_micros: f64,
    /// With the database and wrk.
    pub machine_micros: f64,
}

/// The sum of these columns in the first line of a file in `/proc`.
fn ticks(file: &str, columns: &[usize]) -> Result<f64> {
    let text = std::fs::read_to_string(file)?;
    let words: Vec<_> = text.split_whitespace().collect();
    columns.iter().map(|column| Ok(words[*column].parse::<f64>()?)).sum()
}

/// The CPU time so far of the server, and of the whole machine.
pub fn cpu_micros(server: &Server) -> Result<[f64; 2]> {
    let own = ticks(&format!("/proc/{}/stat", server.id()), &[13, 14])?;
    Ok([own, ticks("/proc/stat", &[1, 2, 3, 6, 7])?].map(|ticks| ticks * MICROS_IN_A_TICK))
}

pub fn round(server: &Server, requests: &[String], seconds: u32) -> Result<Round> {
    let round = busy_round(server, requests, seconds)?;
    wait_until_idle(server).map(|()| round)
}

/// A round after which the machine may stay busy.
pub fn busy_round(server: &Server, requests: &[String], seconds: u32) -> Result<Round> {
    let mut script = tempfile::NamedTempFile::new()?;
    // Rust and Lua write such text alike.
    let quoted = Vec::from_iter(requests.iter().map(|request| format!("{request:?}")));
    write!(script, "requests = {{{}}}{SCRIPT}", quoted.join(","))?;
    let mut wrk = Command::new("wrk");
    wrk.args([
        "--threads=1",
        "--connections=16",
        "--timeout=30s",
        &format!("--duration={seconds}s"),
    ]);
    wrk.arg("--script").arg(script.path()).arg(format!("http://{}", server.address));

    let before = cpu_micros(server)?;
    let printed = output(&mut wrk)?;
    let after = cpu_micros(server)?;
    let figures = printed.lines().last().context("wrk printed nothing")?.split('\t');
    let figures: Vec<f64> = figures.map(str::parse).collect::<Result<_, _>>()?;
    let [answers, micros, p99, failed] = figures[..] else {
        anyhow::bail!("wrk printed {printed}")
    };
    ensure!(failed == 0.0, "{failed} of {answers} requests failed");
    Ok(Round {
        per_second: answers / micros * 1e6,
        p99_millis: p99 / 1000.0,
        server_micros: (after[0] - before[0]) / answers,
        machine_micros: (after[1] - before[1]) / answers,
    })
}

/// A slow server is still at its last requests when wrk stops, which would count against the next.
pub fn wait_until_idle(server: &Server) -> Result<()> {
    for _ in 0..100 {
        let before = cpu_micros(server)?[1];
        std::thread::sleep(std::time::Duration::from_millis(100));
        if cpu_micros(server)?[1] - before <= 3.0 * MICROS_IN_A_TICK {
            return Ok(());
        }
    }
    anyhow::bail!("the machine stays busy; stop what else runs on it")
}
