//! Live queries: how soon a write shows, what idle subscriptions take, and what writes pay.

use std::{
    path::Path,
    thread::{self, sleep},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use gauze_bench::{Server, gauze_binary, repository};
use serde_json::{Value, json};

use crate::{
    client::{Client, id, request, to_gauze, token},
    data::{Data, Engine},
    latency::Line,
    load::{self, Round},
    print_lines,
    subscribers::{Subscribers, Transport},
};

const BOARDS: u64 = 100;
const CARDS_ON_A_BOARD: u64 = 20;
/// User `n` reads the board `n % BOARDS`.
const READERS: u64 = 1000;
const OWNER: u64 = 1_000_000;
const IDLE_SUBSCRIPTIONS: u64 = 10_000;

const WRITES: u64 = 2000;
const WRITE_INTERVAL: Duration = Duration::from_millis(10);
const WRITERS: u64 = 20;

/// The default.
const REFRESH: Duration = Duration::from_secs(10);
const ROUNDS: usize = 15;

pub fn run(engines: &[Engine]) -> Result<()> {
    print_lines("Live queries", engines, |engine| {
        let (binary, data) = (gauze_binary()?, engine.database("live")?);
        fill(&serve(&binary, &data)?, &data)?;
        Ok([delays(&binary, &data)?, idle(&binary, &data)?, notices(&binary, &data)?].concat())
    })
}

/// Writes with no subscriber, in another build and in this one.
pub fn against(baseline: &Path, engines: &[Engine]) -> Result<()> {
    print_lines("Writes a second with no subscriber", engines, |engine| {
        let start = |name: &str, binary: &Path| {
            let data = engine.database(name)?;
            let server = serve(binary, &data)?;
            fill(&server, &data).map(|()| server)
        };
        let [old, new] = [
            start("baseline", &std::path::absolute(baseline)?)?,
            start("gauze", &gauze_binary()?)?,
        ];
        compare_writes([("the baseline", &old), ("this build", &new)])
    })
}

fn serve(binary: &Path, data: &Data<'_>) -> Result<Server> {
    let mut command = data.command(binary);
    command.args(["serve", "--metrics", "--entities"]).arg(repository().join("bench/boards.toml"));
    Server::start(&mut command)
}

fn mutate(client: &mut Client, request: &str) -> Result<()> {
    let answer = client.ask(request)?;
    ensure!(answer["data"].is_object() && answer.get("errors").is_none(), "a write got {answer}");
    Ok(())
}

fn fill(server: &Server, data: &Data<'_>) -> Result<()> {
    let (mut client, owner) = (Client::of(server)?, token(OWNER)?);
    for board in 0..BOARDS {
        let board_id = id(board);
        let card = |n: u64| {
            format!(
                r#"{{id: "{}", board: "{board_id}", title: "Card {n}"}}"#,
                id(n * BOARDS + board)
            )
        };
        let share = |n: u64| {
            let (target, reader) =
                (format!(r#"{{table: "board", id: "{board_id}"}}"#), id(n * BOARDS + board));
            format!(
                r#"s{n}: share(target: {target}, with: {{type: "user", id: "{reader}"}}) {{ id }}"#
            )
        };
        let document = format!(
            r#"mutation {{ create_board(attributes: {{id: "{board_id}"}}) {{ id }} create_many_card(attributes: [{}]) {{ id }} {} }}"#,
            String::from_iter((1..=CARDS_ON_A_BOARD).map(card)),
            String::from_iter((0..READERS / BOARDS).map(share)),
        );
        mutate(&mut client, &to_gauze(&owner, &document, Value::Null))?;
    }
    data.settle()
}

fn subscribe(server: &Server, transport: Transport, count: u64) -> Result<Subscribers> {
    let query = "subscription($board: ID!) { read_card(where: {board: $board}, limit: 20) { id attributes { title } } }";
    let subscription = |n: u64| {
        Ok((
            token(n % READERS)?,
            json!({ "query": query, "variables": { "board": id(n % BOARDS) } }),
        ))
    };
    let has_all_cards = |result: &str| result.matches("title").count() as u64 == CARDS_ON_A_BOARD;
    Subscribers::start(
        server,
        transport,
        (0..count).map(subscription).collect::<Result<_>>()?,
        has_all_cards,
    )
}

/// The write with this number retitles the first card of the board `number % BOARDS`.
fn retitle(owner: &str, number: u64) -> String {
    let update = "mutation($id: ID!, $title: String) { update_card(where: {id: $id}, attributes: {title: $title}) { id } }";
    to_gauze(
        owner,
        update,
        json!({ "id": id(BOARDS + number % BOARDS), "title": format!("#{number}#") }),
    )
}

fn percentiles(mut times: Vec<Duration>) -> String {
    times.sort_unstable();
    let at = |percent: usize| times[times.len() * percent / 100].as_secs_f64() * 1000.0;
    format!("{:.0} / {:.0}", at(50), at(99))
}

/// For each write, when it was sent and how long its answer took.
fn write_steadily(server: &Server) -> Result<Vec<(u64, Instant, Duration)>> {
    let (owner, start) = (&token(OWNER)?, Instant::now());
    let write = |writer: u64| {
        let mut client = Client::of(server)?;
        let send = |number: u64| {
            // From when it was due, so that a slow server cannot hide behind writes that start late.
            let due = start + WRITE_INTERVAL * u32::try_from(number)?;
            sleep(due.saturating_duration_since(Instant::now()));
            mutate(&mut client, &retitle(owner, number)).map(|()| (number, due, due.elapsed()))
        };
        (0..WRITES)
            .filter(|number| number % WRITERS == writer)
            .map(send)
            .collect::<Result<Vec<_>>>()
    };
    thread::scope(|scope| {
        let writers = Vec::from_iter((0..WRITERS).map(|writer| scope.spawn(move || write(writer))));
        let done =
            writers.into_iter().map(|writer| writer.join().ok().context("a writer panicked")?);
        Ok(done.collect::<Result<Vec<_>>>()?.concat())
    })
}

fn delays(binary: &Path, data: &Data<'_>) -> Result<Vec<Line>> {
    let [server, other] = [serve(binary, data)?, serve(binary, data)?];
    let subscribers = subscribe(&server, Transport::WebSocket, READERS)?;
    let mut lines = Vec::new();
    for (name, writer) in [("the same server", &server), ("another server", &other)] {
        let writes = write_steadily(writer)?;
        sleep(Duration::from_secs(2));
        let mut delays = Vec::new();
        for (reader, results) in (0..).zip(subscribers.take_results()) {
            for (number, sent, _) in writes.iter().filter(|it| it.0 % BOARDS == reader % BOARDS) {
                let shows_it = |result: &str| {
                    result.split('#').nth(1).and_then(|it| it.parse().ok()) >= Some(*number)
                };
                let shown = results.iter().find(|(_, result)| shows_it(result));
                delays.push(shown.context("a write never showed")?.0 - *sent);
            }
        }
        lines.extend([
            (
                format!("a write through {name}: its answer, median / p99 ms"),
                percentiles(writes.iter().map(|it| it.2).collect()),
            ),
            ("its messages".to_owned(), percentiles(delays)),
        ]);
    }
    Ok(lines)
}

fn runs_so_far(server: &Server) -> Result<f64> {
    let metrics = String::from_utf8(Client::of(server)?.send(&request("/metrics", "", None))?)?;
    let runs = metrics.lines().find_map(|line| line.strip_prefix("gauze_subscription_runs_total "));
    Ok(runs.context("the server counts no runs")?.parse()?)
}

/// Runs a second, and the share of a core that the server and the whole machine took, while `each_second`
/// is called. Two refreshes go by first.
fn cost(server: &Server, mut each_second: impl FnMut() -> Result<()>) -> Result<String> {
    let mut pass = |time: Duration| {
        (0..time.as_secs()).try_for_each(|_| each_second().map(|()| sleep(Duration::from_secs(1))))
    };
    pass(2 * REFRESH)?;
    let (start, runs, before) = (Instant::now(), runs_so_far(server)?, load::cpu_micros(server)?);
    pass(REFRESH.mul_f32(2.4))?;
    let (seconds, after) = (start.elapsed().as_secs_f64(), load::cpu_micros(server)?);
    let [own, all] = [0, 1].map(|it| (after[it] - before[it]) / seconds / 1e4);
    Ok(format!("{:.0}; {own:.0}%; {all:.0}%", (runs_so_far(server)? - runs) / seconds))
}

fn idle(binary: &Path, data: &Data<'_>) -> Result<Vec<Line>> {
    // Or autovacuum would get to the earlier writes, and the database would not be quiet.
    data.settle()?;
    let mut lines = Vec::new();
    let server = serve(binary, data)?;
    let subscribers = subscribe(&server, Transport::WebSocket, IDLE_SUBSCRIPTIONS)?;
    let create = to_gauze(&token(OWNER)?, "mutation { create_board { id } }", Value::Null);
    let unit = "runs a second; of a core, the server; the machine";
    lines.push((format!("10,000 idle, on a quiet database: {unit}"), cost(&server, || Ok(()))?));
    lines.push((
        "beside one unrelated write a second".to_owned(),
        cost(&server, || mutate(&mut Client::of(&server)?, &create))?,
    ));
    ensure!(subscribers.take_results().concat().is_empty(), "an idle subscriber got a message");
    lines.push((
        "peak memory with 10,000 WebSockets, MiB".to_owned(),
        server.peak_memory()?.to_string(),
    ));
    drop((server, subscribers));

    let server = serve(binary, data)?;
    let _subscribers = subscribe(&server, Transport::EventStream, IDLE_SUBSCRIPTIONS)?;
    sleep(2 * REFRESH);
    lines.push(("with 10,000 event streams".to_owned(), server.peak_memory()?.to_string()));
    Ok(lines)
}

/// What it costs a writer that another server listens.
fn notices(binary: &Path, data: &Data<'_>) -> Result<Vec<Line>> {
    let [unheard, heard] = [data.engine.database("unheard")?, data.engine.database("heard")?];
    let [alone, writer, listener] =
        [serve(binary, &unheard)?, serve(binary, &heard)?, serve(binary, &heard)?];
    fill(&alone, &unheard)?;
    fill(&writer, &heard)?;
    let subscription = (token(OWNER)?, json!({ "query": "subscription { read_board { id } }" }));
    let _subscriber =
        Subscribers::start(&listener, Transport::WebSocket, vec![subscription], |it| {
            it.contains("read_board")
        })?;
    compare_writes([("no subscriber", &alone), ("one on another server", &writer)])
}

fn compare_writes(servers: [(&str, &Server); 2]) -> Result<Vec<Line>> {
    let owner = token(OWNER)?;
    let create = |board: u64| {
        let create = r#"mutation($board: ID!) { create_card(attributes: {board: $board, title: "New"}) { id } }"#;
        to_gauze(&owner, create, json!({ "board": id(board) }))
    };
    let mut lines = Vec::new();
    for (workload, requests) in [
        ("updates", Vec::from_iter((0..BOARDS).map(|number| retitle(&owner, number)))),
        ("creates", Vec::from_iter((0..BOARDS).map(create))),
    ] {
        let mut rounds = [Vec::new(), Vec::new()];
        // Each goes first in turn.
        for side in (0..2 * ROUNDS).map(|turn| turn.div_ceil(2) % 2) {
            rounds[side].push(load::round(servers[side].1, &requests, 1)?);
        }
        let medians = |figure: fn(&Round) -> f64| {
            rounds.each_ref().map(|rounds| {
                let mut figures = Vec::from_iter(rounds.iter().map(figure));
                figures.sort_by(f64::total_cmp);
                figures[ROUNDS / 2]
            })
        };
        let ([first, second], cpu) = (medians(|it| it.per_second), medians(|it| it.server_micros));
        let heading =
            format!("**{workload} a second; the server's µs for each: {}**", servers[0].0);
        lines.extend([
            (heading, format!("{first:.0}; {:.0}", cpu[0])),
            (
                servers[1].0.to_owned(),
                format!("{second:.0} ({:.2}); {:.0}", second / first, cpu[1]),
            ),
        ]);
    }
    Ok(lines)
}
