//! How much of the primary's CPU a read saves by running on a replica, and how many reads do so.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread::{self, sleep},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use gauze::sea_orm::{ConnectionTrait, Statement};
use gauze_bench::{Server, gauze_binary};

use crate::{
    client::{Client, request, send_all, token},
    contestants::{Question, gauze, serve},
    data::{Data, Engine},
    peers, print_table,
};

const READS: usize = 12_000;

/// The most writes a second that one connection is asked for.
const WRITES_OF_ONE: u32 = 100;

pub fn run(engine: &Engine) -> Result<()> {
    let Engine::Postgres(cluster) = engine else { return Ok(()) };
    let binary = gauze_binary()?;
    let data = peers::filled(engine, "replicated", &binary)?;
    data.settle()?;
    let standby = cluster.standby();
    let replica = format!("{}?dbname=replicated", standby.url());
    let alone = Server::start(serve(&binary, &data).arg("--metrics"))?;
    let helped = Server::start(serve(&binary, &data).args(["--metrics", "--replica", &replica]))?;
    sleep(Duration::from_secs(2));
    let token = token(peers::A)?;

    let heading = "Read|At a time|Primary's CPU, µs: alone|with a replica|Saved|Latency, µs: alone|with a replica";
    let mut table = vec![heading.split('|').map(str::to_owned).collect()];
    let questions = [
        ("one note by id", Question::ById(1000)),
        ("a page of 20", Question::Page),
        ("a count of 100", Question::Count),
    ];
    for (name, question) in questions {
        for connections in [1, 16, 64] {
            eprintln!("PostgreSQL: {name}, {connections} at a time");
            let [without, with] = [&alone, &helped]
                .map(|server| reads(server, &data, connections, &gauze(question, &token)));
            let (without, with) = (without?, with?);
            ensure!(
                with.on_replica > 0.9,
                "only {} of the reads ran on the replica",
                with.on_replica
            );
            table.push(vec![
                name.to_owned(),
                connections.to_string(),
                format!("{:.0}", without.primary_micros),
                format!("{:.0}", with.primary_micros),
                format!("{:.0}%", 100.0 * (1.0 - with.primary_micros / without.primary_micros)),
                without.latency.as_micros().to_string(),
                with.latency.as_micros().to_string(),
            ]);
        }
    }
    print_table("Reads with a replica", &table);

    let mut table = vec![vec!["Writes a second".to_owned(), "Reads on the replica".to_owned()]];
    for rate in [10, 100, 1000] {
        let page = gauze(Question::Page, &token);
        let (read, written) = while_writing(&alone, rate, || reads(&helped, &data, 16, &page))?;
        table.push(vec![format!("{written:.0}"), format!("{:.0}%", 100.0 * read.on_replica)]);
    }
    print_table("Pages, 16 at a time, beside writes", &table);
    Ok(())
}

struct Reads {
    /// For each read.
    primary_micros: f64,
    latency: Duration,
    /// A share of all.
    on_replica: f64,
}

fn reads(server: &Server, data: &Data<'_>, connections: usize, request: &str) -> Result<Reads> {
    let requests = vec![request.to_owned(); READS];
    // This opens the connections, and has their statements prepared.
    send_all(server, 64, &requests[..READS / 10])?;
    let (cpu, answered) = (primary_micros(data)?, answered_by_replicas(server)?);
    let (answers, time) = send_all(server, connections, &requests)?;
    let cpu = primary_micros(data)? - cpu;
    ensure!(answers.iter().all(|answer| answer.starts_with(br#"{"data""#)), "a read failed");
    Ok(Reads {
        primary_micros: cpu / READS as f64,
        latency: time.mul_f64(connections as f64 / READS as f64),
        on_replica: (answered_by_replicas(server)? - answered) / READS as f64,
    })
}

/// The CPU time so far of the primary's processes that are there now.
fn primary_micros(data: &Data<'_>) -> Result<f64> {
    let query = "SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()";
    let rows = data.connected(async |connection| {
        let query = Statement::from_string(connection.get_database_backend(), query);
        Ok(connection.query_all_raw(query).await?)
    })?;
    let nanos = |pid: i32| {
        let figures = std::fs::read_to_string(format!("/proc/{pid}/schedstat")).ok()?;
        figures.split(' ').next()?.parse::<f64>().ok()
    };
    Ok(rows.iter().filter_map(|row| nanos(row.try_get_by_index(0).ok()?)).sum::<f64>() / 1000.0)
}

fn answered_by_replicas(server: &Server) -> Result<f64> {
    let metrics = String::from_utf8(Client::of(server)?.send(&request("/metrics", "", None))?)?;
    let total =
        metrics.lines().find_map(|line| line.strip_prefix("gauze_replica_statements_total "));
    Ok(total.context("no such metric")?.parse()?)
}

/// Runs `work` beside about so many creates a second, and gives the rate that they reached too.
fn while_writing<T>(
    server: &Server,
    rate: u32,
    work: impl FnOnce() -> Result<T>,
) -> Result<(T, f64)> {
    let (create, writers) = (gauze(Question::Create, &token(3)?), rate.div_ceil(WRITES_OF_ONE));
    let (is_done, start) = (AtomicBool::new(false), Instant::now());
    let write = |writer: u32| -> Result<u32> {
        let (mut client, mut written) = (Client::of(server)?, 0);
        while !is_done.load(Ordering::Relaxed) {
            let due = Duration::from_secs(1) * (written * writers + writer) / rate;
            sleep(due.saturating_sub(start.elapsed()));
            client.send(&create)?;
            written += 1;
        }
        Ok(written)
    };
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..writers).map(|writer| scope.spawn(move || write(writer))));
        let outcome = work();
        is_done.store(true, Ordering::Relaxed);
        let written = threads.into_iter().map(|it| it.join().ok().context("a writer panicked")?);
        Ok((outcome?, f64::from(written.sum::<Result<u32>>()?) / start.elapsed().as_secs_f64()))
    })
}
