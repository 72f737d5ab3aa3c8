//! Building and starting each server, and the words in which it is asked.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Result;
use gauze_bench::{Server, gauze_binary, output, repository};
use serde_json::json;

use crate::{
    client::{id, request, to_gauze},
    data::{BODY, Data},
};

pub const FLOOR: &str = "floor";
pub const GAUZE: &str = "gauze";

#[derive(Clone, Copy)]
pub enum Question {
    ById(u64),
    Page,
    Count,
    Create,
    /// With its lists, their cards and the cards' assignees.
    Board(u64),
}

/// What the contestants serve.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum App {
    Notes,
    Boards,
}

pub struct Contestant {
    pub name: &'static str,
    pub server: Server,
    pub words: Words,
}

/// The request for a question, with a token.
type Words = fn(Question, &str) -> String;

/// Builds a binary of the crate in `folder`, unless `BENCH_BINARIES` names a folder that has it.
pub fn built(folder: &str, name: &str, target: &str) -> Result<PathBuf> {
    if let Some(ready) = std::env::var_os("BENCH_BINARIES") {
        return Ok(std::path::absolute(ready)?.join(name));
    }
    let target = repository().join(target);
    let mut build = Command::new("cargo");
    build
        .args(["build", "--profile", "contestant", "--locked", "--bin", name, "--target-dir"])
        .arg(&target);
    output(build.current_dir(repository().join(folder)))?;
    Ok(target.join("contestant").join(name))
}

/// Serves the benchmark's app with this build of Gauze.
pub fn serve(program: &Path, data: &Data<'_>) -> Command {
    let mut command = data.command(program);
    command.arg("serve").current_dir(repository().join("bench"));
    command
}

pub fn start(app: App, ours: &Data<'_>, theirs: &Data<'_>) -> Result<Vec<Contestant>> {
    let bench = repository().join("bench");
    let seaography_server =
        built("bench/seaography", "gauze-bench-seaography", "target/seaography")?;
    let (entities, policies) = match app {
        App::Notes => ("entities.toml", "notes.sql"),
        App::Boards => ("whole_board.toml", "boards.sql"),
    };
    let mut binary = serve(&gauze_binary()?, ours);
    binary.args(["--entities", entities]);
    let mut commands: Vec<(_, _, Words)> = vec![
        (FLOOR, theirs.command(&built("bench", "floor", "target")?), floor),
        (GAUZE, binary, gauze),
    ];
    if app == App::Notes {
        let derived = serve(&built("bench", "derived", "target")?, ours);
        commands.push(("gauze, macro-built", derived, gauze));
    }
    commands.push(("Seaography", theirs.command(&seaography_server), seaography));
    if theirs.engine.either(true, false) {
        let folder = bench.join("postgraphile");
        output(Command::new("npm").args(["ci", "--silent"]).current_dir(&folder))?;
        for file in ["roles.sql", policies] {
            theirs.run(&std::fs::read_to_string(folder.join(file))?)?;
        }
        for (name, role) in
            [("PostGraphile, EXISTS", "by_exists"), ("PostGraphile, ANY", "by_array")]
        {
            let mut node = theirs.command(&folder.join("node_modules/.bin/node"));
            node.arg(folder.join("server.js")).env("ROLE", role);
            node.env("NODE_ENV", "production").env("GRAPHILE_ENV", "production");
            commands.push((name, node, postgraphile));
        }
    }
    let start = |(name, mut command, words)| {
        Ok(Contestant { name, server: Server::start(&mut command)?, words })
    };
    commands.into_iter().map(start).collect()
}

fn floor(question: Question, token: &str) -> String {
    match question {
        Question::ById(note) => request(&format!("/notes/{}", id(note)), token, None),
        Question::Page => request("/notes", token, None),
        Question::Count => request("/notes/count", token, None),
        Question::Create => request("/notes", token, Some(json!({ "title": "New", "body": BODY }))),
        Question::Board(board) => request(&format!("/boards/{}", id(board)), token, None),
    }
}

/// `documents` are for the questions in turn, with `NOTE` where the fields of a note go.
fn graphql(question: Question, documents: [&str; 5], note: &str) -> (String, serde_json::Value) {
    let (document, variables) = match question {
        Question::ById(note) => (documents[0], json!({ "id": id(note) })),
        Question::Page => (documents[1], json!({})),
        Question::Count => (documents[2], json!({})),
        Question::Create => (documents[3], json!({ "title": "New", "body": BODY })),
        Question::Board(board) => (documents[4], json!({ "id": id(board) })),
    };
    (document.replace("NOTE", note), variables)
}

pub fn gauze(question: Question, token: &str) -> String {
    let documents = [
        "query($id: ID) { read_note(where: {id: $id}) { NOTE } }",
        "{ read_note(limit: 20) { NOTE } }",
        "{ count_note { count } }",
        "mutation($title: String, $body: String) { create_note(attributes: {title: $title, body: $body}) { NOTE } }",
        "query($id: ID) { read_board(where: {id: $id}) { attributes { id title } read_list { attributes { id title } \
         read_card(limit: 100) { attributes { id title } assignee { attributes { id name } } } } } }",
    ];
    let (query, variables) =
        graphql(question, documents, "attributes { id created_at title body }");
    to_gauze(token, &query, variables)
}

fn to_peer(question: Question, token: &str, documents: [&str; 5], note: &str) -> String {
    let (query, variables) = graphql(question, documents, note);
    request("/graphql", token, Some(json!({ "query": query, "variables": variables })))
}

fn seaography(question: Question, token: &str) -> String {
    let documents = [
        "query($id: String) { note(filters: {id: {eq: $id}}) { nodes { NOTE } } }",
        "{ note(pagination: {cursor: {limit: 20}}) { nodes { NOTE } } }",
        "{ note(pagination: {page: {limit: 1, page: 0}}) { paginationInfo { total } } }",
        "mutation($title: String!, $body: String!) { noteCreateOne(data: {title: $title, body: $body}) { NOTE } }",
        "query($id: String) { board(filters: {id: {eq: $id}}) { nodes { id title list { nodes { id title \
         card { nodes { id title person { id name } } } } } } } }",
    ];
    to_peer(question, token, documents, "id createdAt title body")
}

fn postgraphile(question: Question, token: &str) -> String {
    let documents = [
        "query($id: UUID!) { noteByRowId(rowId: $id) { NOTE } }",
        "{ allNotes(first: 20) { nodes { NOTE } } }",
        "{ allNotes { totalCount } }",
        "mutation($title: String, $body: String) { addNote(input: {title: $title, body: $body}) { result { NOTE } } }",
        "query($id: UUID!) { boardByRowId(rowId: $id) { rowId title listsByBoardId { nodes { rowId title \
         cardsByListId { nodes { rowId title personByAssigneeId { rowId name } } } } } } }",
    ];
    to_peer(question, token, documents, "rowId createdAt title body")
}
