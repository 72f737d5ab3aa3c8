//! What a session costs a read, and what a flood of sign-ins leaves of the reads.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use anyhow::{Context, Result, ensure};
use gauze::{Agent, Secret};
use gauze_bench::{SYSTEM_SECRET, Server, gauze_binary, repository};
use serde_json::json;

use crate::{
    client::{Client, id, request, to_gauze, values_at},
    contestants::{self, Question},
    data::{BODY, Data, Engine},
    latency::Line,
    load, print_lines,
};

const NOTES: u64 = 1000;
const OTHER_SESSIONS: u64 = 100_000;
const FLOODING_CONNECTIONS: usize = 128;
const ROUNDS: usize = 5;
const SECONDS: u32 = 2;

pub fn run(engines: &[Engine]) -> Result<()> {
    print_lines("Accounts: requests a second", engines, measure)
}

/// It comes from another client for each number, so that no limit refuses it before its hash.
fn to_environment(call: &str, number: u32) -> String {
    let query = format!(
        r#"mutation($email: String!, $password: String!) {{ {call}(email: $email, password: $password) {{ token agent {{ id }} }} }}"#
    );
    let variables =
        json!({ "email": format!("{number}@example.com"), "password": "a long password" });
    let body = json!({ "query": query, "variables": variables });
    let client = std::net::Ipv4Addr::from_bits(10 << 24 | number);
    request("/environment/graphql", "", Some(body)).replacen(
        "\r\n",
        &format!("\r\nX-Forwarded-For: {client}\r\n"),
        1,
    )
}

fn serve(data: &Data<'_>, folder: &tempfile::TempDir) -> Result<Server> {
    let declarations = std::fs::read_to_string(repository().join("bench/entities.toml"))?;
    std::fs::write(folder.path().join("entities.toml"), declarations + "[app.accounts]\n")?;
    let mut serve = data.command(&gauze_binary()?);
    Server::start(serve.args(["serve", "--trusted-proxy", "127.0.0.1"]).current_dir(folder))
}

/// Makes an account with its notes. Gives a JWT for its agent, and its session's token.
fn sign_up(server: &Server, data: &Data<'_>) -> Result<[String; 2]> {
    let mut client = Client::of(server)?;
    let answer = client.ask(&to_environment("sign_up", 0))?;
    let text = |key| Some(values_at(&answer, &[key]).pop()?.as_str()?.to_owned());
    let (session, agent) = text("token").zip(text("id")).context("the sign-up failed")?;
    let notes =
        Vec::from_iter((1..=NOTES).map(|n| json!({ "id": id(n), "title": "", "body": BODY })));
    let create = "mutation($notes: [Note_Mutation__Attributes!]!) { create_many_note(attributes: $notes) { id } }";
    let answer = client.ask(&to_gauze(&session, create, json!({ "notes": notes })))?;
    ensure!(answer.get("errors").is_none(), "the notes were not made: {answer}");

    data.run(&format!(
        "WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {OTHER_SESSIONS}) \
         INSERT INTO __gauze_sessions SELECT n || id, account_id, expires_at FROM numbers, __gauze_sessions"
    ))?;
    data.settle()?;
    let day = std::time::Duration::from_secs(24 * 3600);
    Ok([Secret::new(SYSTEM_SECRET)?.token(&Agent::new("user", agent.parse()?), day)?, session])
}

/// Sign-ins with unknown addresses, each of which costs a hash and a write.
#[derive(Default)]
struct Flood {
    sent: AtomicU32,
    is_over: AtomicBool,
}

impl Flood {
    fn send_until_over(&self, server: &Server) -> Result<()> {
        let mut client = Client::of(server)?;
        while !self.is_over.load(Ordering::Relaxed) {
            let number = 1 + self.sent.fetch_add(1, Ordering::Relaxed);
            let answer = client.ask(&to_environment("sign_in", number))?;
            ensure!(values_at(&answer, &["code"]) == ["UNAUTHENTICATED"], "a sign-in got {answer}");
        }
        Ok(())
    }

    /// The rate of `reads` during the flood, and that of the sign-ins.
    fn during(&self, server: &Server, reads: &[String]) -> Result<[f64; 2]> {
        self.is_over.store(false, Ordering::Relaxed);
        let rates = std::thread::scope(|scope| {
            let senders =
                [(); FLOODING_CONNECTIONS].map(|()| scope.spawn(|| self.send_until_over(server)));
            std::thread::sleep(std::time::Duration::from_secs(1));
            let before = self.sent.load(Ordering::Relaxed);
            let round = load::busy_round(server, reads, SECONDS);
            let sign_ins = self.sent.load(Ordering::Relaxed) - before;
            self.is_over.store(true, Ordering::Relaxed);
            for sender in senders {
                sender.join().ok().context("a sender panicked")??;
            }
            anyhow::Ok([round?.per_second, f64::from(sign_ins) / f64::from(SECONDS)])
        })?;
        load::wait_until_idle(server).map(|()| rates)
    }
}

fn measure(engine: &Engine) -> Result<Vec<Line>> {
    let (data, folder) = (engine.database("accounts")?, tempfile::tempdir()?);
    let server = serve(&data, &folder)?;
    let (tokens, flood) = (sign_up(&server, &data)?, Flood::default());
    let by_id = Vec::from_iter((1..=100).map(|n| Question::ById(n * NOTES / 100)));

    let mut lines = Vec::new();
    for (workload, questions, rows) in
        [("one note by id", by_id, 1), ("a page of 20", vec![Question::Page], 20)]
    {
        let [signed, in_session] = tokens
            .each_ref()
            .map(|token| Vec::from_iter(questions.iter().map(|it| contestants::gauze(*it, token))));
        for reads in [&signed, &in_session] {
            let answer = Client::of(&server)?.ask(&reads[0])?;
            ensure!(values_at(&answer, &["title"]).len() == rows, "a read got {answer}");
        }
        let mut rounds = Vec::new();
        for _ in 0..ROUNDS {
            let quiet = |reads| load::round(&server, reads, SECONDS).map(|round| round.per_second);
            let [flooded, sign_ins] = flood.during(&server, &in_session)?;
            rounds.push([quiet(&signed)?, quiet(&in_session)?, flooded, sign_ins]);
        }
        let [signed, in_session, flooded, sign_ins] = [0, 1, 2, 3].map(|figure| {
            rounds.sort_by(|left, right| left[figure].total_cmp(&right[figure]));
            rounds[ROUNDS / 2][figure]
        });
        lines.extend([
            (format!("**{workload}, with a JWT**"), format!("{signed:.0}")),
            (
                "**with a session**".to_owned(),
                format!("{in_session:.0} ({:.2})", in_session / signed),
            ),
            (
                "the same in a flood".to_owned(),
                format!("{flooded:.0} ({:.2})", flooded / in_session),
            ),
            ("sign-ins meanwhile".to_owned(), format!("{sign_ins:.0}")),
        ]);
    }
    lines.push(("the server's peak memory, MiB".to_owned(), server.peak_memory()?.to_string()));
    Ok(lines)
}
