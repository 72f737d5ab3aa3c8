//! Each kind of write to one row, against a create and against the floor.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use gauze_bench::{Server, gauze_binary, median, repository};
use serde_json::{Value, json};

use crate::{
    client::{Client, id, request, send_all, to_gauze, token, values_at},
    contestants::{built, serve},
    data::{BODY, Engine},
    peers, print_table,
};

const ROUNDS: usize = 5;
const OWNER: u64 = 3;
/// It is in a team that may edit the owner's board.
const MEMBER: u64 = 4;
const READER: u64 = 5;

const GROUPS_AND_BOARDS: &str = r#"
[entities.team]
group = true
methods.create = "public"
[entities.board]
methods.create = "public"
[entities.card]
owner = false
fields = { title = "string", body = "text", board = { type = "reference", to = "board", required = true, on_delete = "cascade", inherit = true } }
"#;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Write {
    Create,
    Update,
    Share,
    Unshare,
    Delete,
}

/// In the order in which a row goes through them.
const WRITES: [Write; 5] =
    [Write::Create, Write::Update, Write::Share, Write::Unshare, Write::Delete];

/// The request for a write to the row with this id.
type Words<'a> = Box<dyn Fn(Write, &str) -> String + 'a>;

pub fn run(engine: &Engine) -> Result<()> {
    let binary = gauze_binary()?;
    let (ours, theirs) =
        (peers::filled(engine, "our_writes", &binary)?, engine.database("their_writes")?);
    theirs.fill_for_peers(peers::NOTES, &peers::grants())?;
    let floor = Server::start(&mut theirs.command(&built("bench", "floor", "target")?))?;
    // The second start migrates the database, which the first server does not mind.
    let plain = Server::start(&mut serve(&binary, &ours))?;
    let entities = tempfile::NamedTempFile::new()?;
    let notes = std::fs::read_to_string(repository().join("bench/entities.toml"))?;
    std::fs::write(&entities, notes + GROUPS_AND_BOARDS)?;
    let with_groups = Server::start(serve(&binary, &ours).arg("--entities").arg(entities.path()))?;
    ours.settle().and(theirs.settle())?;

    let (owner, member) = (token(OWNER)?, token(MEMBER)?);
    let board = shared_board(&with_groups, &owner)?;
    let on_board = json!({ "board": board });
    let writers: [(&str, &Server, Words<'_>); 5] = [
        ("the floor", &floor, Box::new(|write, row| by_hand(write, row, &owner))),
        ("a note", &plain, words("note", json!({}), [&owner, &owner])),
        ("in an app with groups", &with_groups, words("note", json!({}), [&owner, &owner])),
        (
            "a card, through its board",
            &with_groups,
            words("card", on_board.clone(), [&owner, &owner]),
        ),
        ("the same through a group", &with_groups, words("card", on_board, [&member, &owner])),
    ];
    for (connections, rows) in [(1, 200), (16, 1600)] {
        eprintln!("{}: writes over {connections} connections", engine.name());
        let mut times = vec![[const { Vec::new() }; WRITES.len()]; writers.len()];
        for _ in 0..ROUNDS {
            for ((name, server, words), times) in writers.iter().zip(&mut times) {
                let round = round(server, words, connections, rows).context(*name)?;
                times.iter_mut().zip(round).for_each(|(times, time)| times.push(time));
            }
        }
        let heading = WRITES.map(|write| format!("{write:?}"));
        let mut table = vec![[&["Writer".to_owned()][..], &heading].concat()];
        for ((name, ..), times) in writers.iter().zip(times) {
            let times = times.map(median);
            let cell = |time: Duration| {
                format!("{} ({:.2})", time.as_micros(), time.div_duration_f64(times[0]))
            };
            table.push([&[(*name).to_owned()][..], &times.map(cell)].concat());
        }
        let title = "microseconds for each write, and the ratio to the create";
        print_table(&format!("{}, {connections} at a time: {title}", engine.name()), &table);
    }
    Ok(())
}

/// Takes so many new rows through each of the writes, and gives the time of one of each.
fn round(
    server: &Server,
    words: &Words<'_>,
    connections: usize,
    rows: u32,
) -> Result<Vec<Duration>> {
    let (mut ids, mut times) = (vec![String::new(); rows as usize], Vec::new());
    for write in WRITES {
        let requests = Vec::from_iter(ids.iter().map(|row| words(write, row)));
        let (answers, time) = send_all(server, connections, &requests)?;
        let written = answers.iter().map(|answer| only_id(&serde_json::from_slice(answer)?));
        let written = written.collect::<Result<_>>().with_context(|| format!("{write:?}"))?;
        if write == Write::Create {
            ids = written;
        }
        times.push(time / rows);
    }
    Ok(times)
}

fn only_id(answer: &Value) -> Result<String> {
    let ids = values_at(answer, &["id"]);
    ensure!(ids.len() == 1, "a write got {answer}");
    Ok(ids[0].as_str().context("an id is no text")?.to_owned())
}

/// A board of the owner's, which the member may edit through a team.
fn shared_board(server: &Server, owner: &str) -> Result<String> {
    let mut client = Client::of(server)?;
    let mut mutate = |field: &str| {
        client.ask(&to_gauze(owner, &format!("mutation {{ {field} {{ id }} }}"), json!({})))
    };
    let [board, team] = [only_id(&mutate("create_board")?)?, only_id(&mutate("create_team")?)?];
    for (table, row, agent_type, agent, methods) in [
        ("team", &team, "user", &id(MEMBER), r#"["member"]"#),
        ("board", &board, "team", &team, r#"["read", "update", "delete"]"#),
    ] {
        let answer = mutate(&format!(
            r#"share(target: {{table: "{table}", id: "{row}"}}, with: {{type: "{agent_type}", id: "{agent}"}}, methods: {methods})"#
        ))?;
        ensure!(answer.get("errors").is_none(), "{answer}");
    }
    Ok(board)
}

fn by_hand(write: Write, row: &str, token: &str) -> String {
    let path = match write {
        Write::Create => "/notes".to_owned(),
        Write::Update => format!("/notes/{row}"),
        Write::Share => format!("/notes/{row}/share/{}", id(READER)),
        Write::Unshare => format!("/notes/{row}/unshare/{}", id(READER)),
        Write::Delete => format!("/notes/{row}/delete"),
    };
    request(&path, token, Some(json!({ "title": format!("{write:?}"), "body": BODY })))
}

/// A new row has the attributes in `place` too. A group cannot share, so `manager` does that.
fn words<'a>(entity: &'a str, place: Value, [writer, manager]: [&'a str; 2]) -> Words<'a> {
    let values =
        format!("$values: {}{}_Mutation__Attributes", entity[..1].to_uppercase(), &entity[1..]);
    let shown = "attributes { id created_at title body }";
    let sharing = format!(
        r#"target: {{table: "{entity}", id: $id}}, with: {{type: "user", id: "{}"}}"#,
        id(READER)
    );
    Box::new(move |write, row| {
        let mut attributes = if write == Write::Create { place.clone() } else { json!({}) };
        (attributes["title"], attributes["body"]) = (format!("{write:?}").into(), BODY.into());
        let (token, mutation, variables) = match write {
            Write::Create => (
                writer,
                format!("({values}) {{ create_{entity}(attributes: $values) {{ {shown} }} }}"),
                json!({ "values": attributes }),
            ),
            Write::Update => (
                writer,
                format!(
                    "($id: ID, {values}) {{ update_{entity}(where: {{id: $id}}, attributes: $values) {{ {shown} }} }}"
                ),
                json!({ "id": row, "values": attributes }),
            ),
            Write::Share => (
                manager,
                format!("($id: ID!) {{ share({sharing}) {{ id }} }}"),
                json!({ "id": row }),
            ),
            Write::Unshare => (
                manager,
                format!("($id: ID!) {{ unshare({sharing}) {{ id }} }}"),
                json!({ "id": row }),
            ),
            Write::Delete => (
                writer,
                format!("($id: ID) {{ delete_{entity}(where: {{id: $id}}) {{ id }} }}"),
                json!({ "id": row }),
            ),
        };
        to_gauze(token, &format!("mutation{mutation}"), variables)
    })
}
