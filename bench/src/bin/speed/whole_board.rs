//! A whole board in one request, which its reader has through one grant.

use anyhow::{Context, Result, ensure};
use gauze_bench::{gauze_binary, repository};
use serde_json::{Value, json};

use crate::{
    client::{Client, id, token, values_at},
    contestants::{self, App, Contestant, Question},
    data::{Data, Engine, Grants},
    peers,
    seed::{Seeder, row},
};

const PEOPLE: u64 = 2000;
const BOARDS: u64 = 1000;
const LISTS: u64 = 5 * BOARDS;
const CARDS: u64 = 100 * BOARDS;
/// Ten for each board, and five for each person.
const MEMBERS: u64 = 10 * BOARDS;

/// Rows of one kind are numbered from 1. Their ids start after these, so that no two rows share one.
const BOARD: u64 = 1 << 20;
const LIST: u64 = 2 << 20;
const CARD: u64 = 3 << 20;

/// The number of the row, out of so many, that row `n` of another kind refers to. So a board's lists
/// and cards lie scattered, as they would if they had been made over time.
fn target(n: u64, among: u64) -> u64 {
    1 + (n - 1) % among
}

fn member(n: u64) -> u64 {
    1 + (n - 1) / (MEMBERS / PEOPLE)
}

/// One of the card's board's members.
fn assignee(card: u64) -> u64 {
    member(target(card, MEMBERS))
}

pub fn run(engine: &Engine) -> Result<()> {
    let (ours, theirs) = (engine.database("our_boards")?, engine.database("their_boards")?);
    fill_ours(&ours).and(fill_theirs(&theirs))?;
    let contestants = contestants::start(App::Boards, &ours, &theirs)?;
    ours.settle().and(theirs.settle())?;
    for contestant in &contestants {
        check(contestant).with_context(|| format!("{} answers wrongly", contestant.name))?;
    }
    let boards = (1..=MEMBERS / PEOPLE).map(|board| Question::Board(BOARD + board)).collect();
    peers::time(engine, &contestants, [("a whole board", 1, boards)]).map(drop)
}

fn fill_ours(data: &Data<'_>) -> Result<()> {
    let entities = repository().join("bench/whole_board.toml");
    let mut seeder = Seeder::start(data, &gauze_binary()?, &entities)?;
    seeder
        .create("user", (1..=PEOPLE).map(|n| row(n, json!({ "name": format!("Person {n}") }))))?;
    let board = |n| row(BOARD + n, json!({ "title": format!("Board {n}") }));
    seeder.create("board", (1..=BOARDS).map(board))?;
    let list = |n| json!({ "title": format!("List {n}"), "board": id(BOARD + target(n, BOARDS)) });
    seeder.create("list", (1..=LISTS).map(|n| row(LIST + n, list(n))))?;
    let card = |n| json!({ "title": format!("Card {n}"), "list": id(LIST + target(n, LISTS)), "assignee": id(assignee(n)) });
    seeder.create("card", (1..=CARDS).map(|n| row(CARD + n, card(n))))?;
    let board = Box::new(|n| BOARD + target(n, BOARDS));
    seeder.grant(&[Grants {
        target: ("board", Some(board)),
        ..Grants::to_read(MEMBERS, member, |n| n)
    }])
}

/// A card has its board's id too, so that any policy is one lookup.
fn fill_theirs(data: &Data<'_>) -> Result<()> {
    let uuid = data.engine.either("uuid", "BLOB");
    let own = |first: u64| data.id(&format!("{first} + n"));
    let target = |first: u64, among: u64| data.id(&format!("{first} + 1 + (n - 1) % {among}"));
    let member = data.id(&format!("1 + (n - 1) % {MEMBERS} / {}", MEMBERS / PEOPLE));
    let board = target(BOARD, BOARDS);
    data.run(&format!(
        "{wal}
         CREATE TABLE person (id {uuid} PRIMARY KEY, name text NOT NULL);
         CREATE TABLE board (id {uuid} PRIMARY KEY, title text NOT NULL);
         CREATE TABLE member (agent_id {uuid}, board_id {uuid}, PRIMARY KEY (agent_id, board_id));
         CREATE TABLE list (id {uuid} PRIMARY KEY, board_id {uuid} NOT NULL REFERENCES board, title text NOT NULL);
         CREATE TABLE card (id {uuid} PRIMARY KEY, board_id {uuid} NOT NULL, list_id {uuid} NOT NULL REFERENCES list,
           assignee_id {uuid} REFERENCES person, title text NOT NULL);
         CREATE INDEX list_by_board ON list (board_id, id);
         CREATE INDEX card_by_list ON card (list_id, id);
         CREATE INDEX card_by_assignee ON card (assignee_id);
         INSERT INTO person SELECT {person_id}, 'Person ' || n {people};
         INSERT INTO board SELECT {board_id}, 'Board ' || n {boards};
         INSERT INTO member SELECT {member}, {board} {members};
         INSERT INTO list SELECT {list_id}, {board}, 'List ' || n {lists};
         INSERT INTO card SELECT {card_id}, {board}, {list}, {member}, 'Card ' || n {cards}",
        wal = data.engine.either("", "PRAGMA journal_mode = WAL;"),
        person_id = own(0),
        board_id = own(BOARD),
        list_id = own(LIST),
        card_id = own(CARD),
        list = target(LIST, LISTS),
        people = Data::numbers(PEOPLE),
        boards = Data::numbers(BOARDS),
        members = Data::numbers(MEMBERS),
        lists = Data::numbers(LISTS),
        cards = Data::numbers(CARDS),
    ))
}

/// Person 1 has the boards 1 to 5.
fn check(Contestant { server, words, .. }: &Contestant) -> Result<()> {
    let of_first_board = |rows: u64| (1..=rows).step_by(BOARDS as usize);
    let mut whole = vec!["Board 1".to_owned()];
    whole.extend(of_first_board(LISTS).map(|list| format!("List {list}")));
    whole.extend(
        of_first_board(CARDS)
            .flat_map(|n| [format!("Card {n}"), format!("Person {}", assignee(n))]),
    );
    whole.sort_unstable();
    for (board, expected) in [(1, whole), (6, Vec::new())] {
        let answer = Client::of(server)?.ask(&words(Question::Board(BOARD + board), &token(1)?))?;
        let found = values_at(&answer, &["title", "name"]);
        let mut found = Vec::from_iter(found.iter().filter_map(Value::as_str));
        found.sort_unstable();
        ensure!(found == expected && answer.get("errors").is_none(), "board {board} is {answer}");
    }
    Ok(())
}
