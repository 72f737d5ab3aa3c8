//! The same six workloads, on every contestant.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use gauze_bench::{gauze_binary, repository};
use serde_json::Value;

use crate::{
    client::{Client, titles, token, values_at},
    contestants::{self, App, Contestant, Question},
    data::{Data, Engine, Grants},
    load::{self, Round},
    print_table,
    seed::{self, Seeder},
};

pub const NOTES: u64 = 100_000;
const ROUNDS: usize = 5;
const SECONDS: u32 = 2;

/// Reads every thousandth note.
pub const A: u64 = 1;
/// Reads every other note.
const B: u64 = 2;
const AUTHOR: u64 = 3;

/// The medians of requests a second on one database: for each workload, of each contestant.
pub struct Rates {
    pub database: &'static str,
    pub workloads: Vec<(&'static str, Vec<(&'static str, f64)>)>,
}

pub fn grants() -> Vec<Grants> {
    let mut grants = Vec::from_iter((0..5).map(|turn| Grants::of_others(NOTES, turn)));
    grants.extend([
        Grants::to_read(100, |_| A, |n| n * 1000),
        Grants::to_read(NOTES / 2, |_| B, |n| n * 2),
    ]);
    grants
}

/// A database for the workloads, made by this build of Gauze.
pub fn filled<'a>(engine: &'a Engine, name: &str, binary: &Path) -> Result<Data<'a>> {
    let (data, entities) = (engine.database(name)?, repository().join("bench/entities.toml"));
    let mut seeder = Seeder::start(&data, binary, &entities)?;
    seeder.create("note", (1..=NOTES).map(|n| seed::note(n, serde_json::json!({}))))?;
    seeder.grant(&grants())?;
    Ok(data)
}

pub fn run(engine: &Engine) -> Result<Rates> {
    let (ours, theirs) = (filled(engine, "ours", &gauze_binary()?)?, engine.database("theirs")?);
    theirs.fill_for_peers(NOTES, &grants())?;
    let contestants = contestants::start(App::Notes, &ours, &theirs)?;
    ours.settle().and(theirs.settle())?;
    compare(engine, &contestants)
}

/// Checks and times them, and prints each one's ratio to the first.
pub fn compare(engine: &Engine, contestants: &[Contestant]) -> Result<Rates> {
    for contestant in contestants {
        check(contestant).with_context(|| format!("{} answers wrongly", contestant.name))?;
    }

    let workloads = [
        ("one note by id", A, (1..=100).map(|n| Question::ById(n * 1000)).collect()),
        ("a page of 20, A", A, vec![Question::Page]),
        ("a page of 20, B", B, vec![Question::Page]),
        ("count, A", A, vec![Question::Count]),
        ("count, B", B, vec![Question::Count]),
        ("create, with its owner", AUTHOR, vec![Question::Create]),
    ];
    time(engine, contestants, workloads)
}

/// Each workload has a name, a user, and the questions that are asked in turn.
pub fn time(
    engine: &Engine,
    contestants: &[Contestant],
    workloads: impl IntoIterator<Item = (&'static str, u64, Vec<Question>)>,
) -> Result<Rates> {
    let heading = "Workload|Server|Requests/s|Spread|To the first|p99, ms|CPU, µs: server|machine";
    let mut table = vec![heading.split('|').map(str::to_owned).collect()];
    let mut rates = Rates { database: engine.name(), workloads: Vec::new() };
    for (workload, user, questions) in workloads {
        eprintln!("{}: {workload}", engine.name());
        let rounds = interleaved(contestants, &questions, &token(user)?)?;
        let rate = |rounds: &[Round]| middle(rounds, |round| round.per_second);
        for (contestant, own) in contestants.iter().zip(&rounds) {
            let sorted = sorted(own, |round| round.per_second);
            table.push(vec![
                workload.to_owned(),
                contestant.name.to_owned(),
                format!("{:.0}", rate(own)),
                format!("±{:.0}%", (sorted[ROUNDS - 1] - sorted[0]) / rate(own) * 50.0),
                format!("{:.2}", rate(own) / rate(&rounds[0])),
                format!("{:.1}", middle(own, |round| round.p99_millis)),
                format!("{:.0}", middle(own, |round| round.server_micros)),
                format!("{:.0}", middle(own, |round| round.machine_micros)),
            ]);
        }
        let names = contestants.iter().map(|contestant| contestant.name);
        rates.workloads.push((workload, names.zip(rounds.iter().map(|own| rate(own))).collect()));
    }
    print_table(engine.name(), &table);

    let mut memory = vec![vec!["Server".to_owned(), "MiB".to_owned()]];
    for Contestant { name, server, .. } in contestants {
        memory.push(vec![(*name).to_owned(), server.peak_memory()?.to_string()]);
    }
    print_table(&format!("Peak memory on {}", engine.name()), &memory);
    Ok(rates)
}

/// Each contestant's rounds. They take turns, so that a slow minute of the machine is shared.
fn interleaved(
    contestants: &[Contestant],
    questions: &[Question],
    token: &str,
) -> Result<Vec<Vec<Round>>> {
    let mut rounds = Vec::from_iter(contestants.iter().map(|_| Vec::new()));
    for turn in 0..=ROUNDS {
        for (contestant, own) in contestants.iter().zip(&mut rounds) {
            let requests =
                Vec::from_iter(questions.iter().map(|one| (contestant.words)(*one, token)));
            let is_warm_up = turn == 0;
            let round =
                load::round(&contestant.server, &requests, if is_warm_up { 1 } else { SECONDS });
            own.extend(Some(round.context(contestant.name)?).filter(|_| !is_warm_up));
        }
    }
    Ok(rounds)
}

fn sorted(rounds: &[Round], figure: impl Fn(&Round) -> f64) -> Vec<f64> {
    let mut figures = Vec::from_iter(rounds.iter().map(figure));
    figures.sort_by(f64::total_cmp);
    figures
}

fn middle(rounds: &[Round], figure: impl Fn(&Round) -> f64) -> f64 {
    sorted(rounds, figure)[rounds.len() / 2]
}

fn check(contestant: &Contestant) -> Result<()> {
    let ask = |question, token: &str| -> Result<(Vec<Value>, Value)> {
        let answer = Client::of(&contestant.server)?.ask(&(contestant.words)(question, token))?;
        Ok((values_at(&answer, &["title", "count", "total", "totalCount"]), answer))
    };
    let [a, b, author] = [token(A)?, token(B)?, token(AUTHOR)?];
    let owned = ask(Question::Count, &author)?.0.first().and_then(Value::as_u64).unwrap_or(0);
    let forged =
        format!("{}.{}", &a[..a.rfind('.').unwrap_or(0)], &b[b.rfind('.').unwrap_or(0) + 1..]);
    for (question, token, expected) in [
        (Question::ById(3000), &a, titles([3000])),
        (Question::ById(3001), &a, titles([])),
        (Question::ById(3000), &forged, titles([])),
        (Question::Page, &a, titles((1..=20).map(|n| n * 1000))),
        (Question::Page, &b, titles((1..=20).map(|n| n * 2))),
        (Question::Count, &a, vec![100.into()]),
        (Question::Count, &b, vec![(NOTES / 2).into()]),
        (Question::Create, &author, vec!["New".into()]),
        (Question::Count, &author, vec![(owned + 1).into()]),
    ] {
        let (found, answer) = ask(question, token)?;
        ensure!(found == expected, "expected {expected:?} in {answer}");
    }
    Ok(())
}
