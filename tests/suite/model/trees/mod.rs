//! References, inherited access and confinement, against a reference of their own. Each case has
//! other declarations, so that the options meet each other in ways that no example has.

mod app;
mod batches;
mod dice;
mod filters;
mod generate;
mod invitations;
mod live;
mod promises;
mod reads;
mod rules;
mod writes;

use std::collections::BTreeMap;

use gauze::{Agent, App};
use proptest::prelude::Rng;
use serde_json::{Value, json};

use self::{
    app::{TEAM, USER},
    dice::Dice,
    generate::{Generator, agents, anonymous},
    invitations::Invitation,
    reads::{ACCESS_ROW, access_row},
    rules::{AccessRow, Holder, Key, NEVER, Rules, State},
    writes::Write,
};
use super::wanted_operations;
use crate::support::{Client, Clock, World, block_on, code_of, seeded, uuid, without_refresh};

const STEPS_IN_A_CASE: usize = 275;
const MOVE_BY_LEAF: &str = "a move by a leaf";
const CASCADE: &str = "a cascade";
const INHERITED_AUTHORITY: &str = "inherited authority";
const TRANSFER: &str = "a transfer";
const REVOCATION_BELOW: &str = "a revocation below";
const RESTRICTED: &str = "delete: CONFLICT";

struct Trial {
    world: World,
    clock: Clock,
    today: u32,
    dice: Dice,
    state: State,
    /// Those that have ended too, to try their codes.
    invitations: Vec<Invitation>,
    operations: usize,
    /// How often each kind of thing has happened.
    outcomes: BTreeMap<String, usize>,
}

fn sorted(rows: &Value) -> Vec<String> {
    let mut rows = Vec::from_iter(rows.as_array().unwrap().iter().map(Value::to_string));
    rows.sort();
    rows
}

/// What a write did that chance could miss without anyone noticing.
fn rarity(who: &Holder, write: &Write, before: &State, after: &State) -> Option<&'static str> {
    let rules = Rules::new(before, who);
    let is_by_leaf = |key| {
        before.ancestors(key) != after.ancestors(key)
            && rules.authority(false, key, "update", true).is_none()
    };
    let has_no_role =
        |row: &AccessRow| rules.own_role(false, (row.kind, row.row.unwrap()), row.method).is_none();
    let is_lost_below =
        |row: &AccessRow, key: &Key| row.row != Some(key.1) && !after.access.contains(row);
    match write {
        Write::Update { kind, ids, .. } if is_by_leaf((*kind, ids[0])) => Some(MOVE_BY_LEAF),
        Write::Delete { ids, .. } if before.rows.len() > after.rows.len() + ids.len() => {
            Some(CASCADE)
        }
        Write::Add(row) if before.access != after.access && has_no_role(row) => {
            Some(INHERITED_AUTHORITY)
        }
        Write::Unshare { key, .. } if before.access.iter().any(|row| is_lost_below(row, key)) => {
            Some(REVOCATION_BELOW)
        }
        Write::Transfer { .. } if before.access != after.access => Some(TRANSFER),
        _ => None,
    }
}

impl Trial {
    async fn start(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let kinds = app::generate(&mut dice);
        // The test shows it only if the case fails.
        println!("case {seed}\n{}", app::toml(&kinds, true));
        let (world, clock) =
            World::with_clock(without_refresh(App::from_toml(&app::toml(&kinds, true)).unwrap()))
                .await;
        let state = State { kinds: kinds.into(), ..State::default() };
        let (invitations, outcomes) = Default::default();
        let mut trial =
            Self { world, clock, today: 0, dice, state, invitations, operations: 0, outcomes };
        // From the top down, so that there are rows to put others under, and agents that are inside.
        for kind in [USER, TEAM, 2, 3, 4, 5] {
            for turn in 0..9 {
                trial
                    .write_one(
                        |generator| {
                            if turn < 4 { generator.create(kind) } else { generator.add(kind) }
                        },
                    )
                    .await;
            }
        }
        trial.seat_an_editor().await;
        trial
    }

    /// Where the kinds 2, 3 and 4 are like boards, lists and cards, this makes a board with two lists
    /// and a card, which a leaf then tries to move. Chance alone seldom builds that.
    async fn seat_an_editor(&mut self) {
        if self.state.stands_alone(3) || self.state.stands_alone(4) {
            return;
        }
        let [board, list, other_list, card] = [101, 102, 103, 104].map(uuid);
        for (key, parent) in [
            ((2, board), None),
            ((3, list), Some(board)),
            ((3, other_list), Some(board)),
            ((4, card), Some(list)),
        ] {
            let Write::Create { mut settings, title, .. } = self.generator(None).create(key.0)
            else {
                unreachable!()
            };
            let references = &self.state.kinds[key.0].references;
            settings.retain(|(at, _)| references[*at].is_required && (*at > 0 || parent.is_none()));
            settings.extend(parent.map(|parent| (0, Some(parent))));
            self.write(None, Write::Create { key, settings, title }).await;
        }
        let editor = self.dice.pick(&agents());
        for method in ["read", "update"] {
            let (holder, row) = (editor.clone(), Some(board));
            let grant = AccessRow {
                holder,
                row,
                method,
                kind: 2,
                role: "leaf",
                end: NEVER,
                is_block_list: false,
            };
            self.write(None, Write::Add(grant)).await;
        }
        let settings = vec![(0, Some(other_list))];
        self.write(Some(&editor), Write::Update { kind: 4, ids: vec![card], settings, title: 0 })
            .await;
    }

    fn generator<'a>(&'a mut self, who: Option<&'a Holder>) -> Generator<'a> {
        let rules = who.map(|who| Rules::new(&self.state, who));
        Generator { dice: &mut self.dice, state: &self.state, rules, today: self.today }
    }

    fn client(&self, who: Option<&Holder>) -> Client {
        match who {
            None => self.world.trusted.clone(),
            Some(who) if *who == anonymous() => self.world.anonymous(),
            Some((agent_type, id)) => {
                Client::agent(self.world.router.clone(), Agent::new(agent_type, *id))
            }
        }
    }

    fn note(&mut self, outcome: String) {
        *self.outcomes.entry(outcome).or_default() += 1;
    }

    fn end_the_day(&mut self) {
        self.today += 1;
        self.clock.set(self.today);
        self.state.access.retain(|row| row.end > self.today);
    }

    async fn step(&mut self) {
        let reader = if self.dice.chance(12) { anonymous() } else { self.dice.pick(&agents()) };
        match self.dice.below(125) {
            0 => self.end_the_day(),
            1..25 => self.read(&reader).await,
            25..37 => self.assert_explained(&reader).await,
            37..100 => self.write_one(|generator| generator.write()).await,
            _ => self.use_invitations(&reader).await,
        }
    }

    async fn write_one(&mut self, generate: impl Fn(&mut Generator<'_>) -> Write) {
        let (who, write, _) = self.choose_write(generate);
        self.write(who.as_ref(), write).await;
    }

    /// Most writes of a random caller are refused, so this often tries several in the reference
    /// alone, until one succeeds or does something rare. It also gives the state after the write.
    fn choose_write(
        &mut self,
        generate: impl Fn(&mut Generator<'_>) -> Write,
    ) -> (Option<Holder>, Write, State) {
        let (wanted, mut tries) = match self.dice.below(10) {
            0..3 => (None, 1),
            3..7 => (None, 8),
            _ => (
                Some(self.dice.pick(&[
                    MOVE_BY_LEAF,
                    MOVE_BY_LEAF,
                    MOVE_BY_LEAF,
                    CASCADE,
                    REVOCATION_BELOW,
                    TRANSFER,
                    RESTRICTED,
                ])),
                50,
            ),
        };
        loop {
            let who = self.dice.chance(88).then(|| self.dice.pick(&agents()));
            let write = generate(&mut self.generator(who.as_ref()));
            let (outcome, after) = write.apply(&self.state, who.as_ref());
            let rarity = || rarity(who.as_ref()?, &write, &self.state, &after);
            tries -= 1;
            let is_restricted =
                matches!((&write, outcome), (Write::Delete { .. }, Err("CONFLICT")));
            if tries == 0
                || (is_restricted && wanted == Some(RESTRICTED))
                || (outcome.is_ok_and(|rows| rows > 0) && (wanted.is_none() || rarity() == wanted))
            {
                return (who, write, after);
            }
        }
    }

    async fn read(&mut self, who: &Holder) {
        let state = self.state.clone();
        let (rules, mut generator) = (Rules::new(&state, who), self.generator(Some(who)));
        let reads = Vec::from_iter((0..6).filter_map(|_| generator.read(&rules)));
        let fields = String::from_iter(
            reads.iter().enumerate().map(|(number, read)| format!("o{number}: {} ", read.field)),
        );
        let response = self.client(Some(who)).send(&format!("{{ __typename {fields} }}")).await;
        assert_eq!(code_of(&response), "OK", "{who:?} {fields}: {response}");
        for (number, read) in reads.into_iter().enumerate() {
            let answer = &response["data"][format!("o{number}")];
            let agrees = if read.is_unordered {
                sorted(answer) == sorted(&read.expected)
            } else {
                *answer == read.expected
            };
            assert!(
                agrees,
                "{who:?} {}\nserver:    {answer}\nreference: {}\n{:?}",
                read.field, read.expected, state.rows
            );
            self.operations += read.operations;
        }
    }

    /// Sends a write to both, and compares the answers and then the tables.
    async fn write(&mut self, who: Option<&Holder>, mut write: Write) {
        let document = write.document(&self.state, who.is_none());
        let response = self.client(who).send(&document).await;
        let rows = response["data"]["rows"].as_array();
        if let (Write::Create { key, .. }, Some(rows)) = (&mut write, rows) {
            key.1 = rows[0]["id"].as_str().unwrap().parse().unwrap();
        }
        let (expected, after) = write.apply(&self.state, who);
        let outcome = rows.map(Vec::len).ok_or(code_of(&response));
        assert_eq!(outcome, expected, "{who:?} {document}\n{response}\n{:?}", self.state.rows);
        if let Write::Many(batch, items) = &write {
            let (failures, _) = batches::run((*batch, items), &self.state, who);
            let index = &response["errors"][0]["extensions"]["index"];
            // A caller whose type may not create at all is refused before any item is looked at.
            let is_right =
                index.is_null() || *index == json!(failures.first().map(|(index, _)| index));
            assert!(is_right, "{who:?} {document}\n{response}\n{failures:?}");
        }
        self.operations += 1;

        let before = std::mem::replace(&mut self.state, after);
        self.end_invitations(&before, who.is_some());
        let has_changed = (&before.rows, &before.access) != (&self.state.rows, &self.state.access);
        if has_changed {
            self.compare_tables(&before, &document).await;
        }
        if let Some(who) = who {
            promises::assert_nothing_widened(who, &write, &before, &self.state);
            let word =
                expected.map_or_else(|code| code, |rows| if rows > 0 { "rows" } else { "nothing" });
            self.note(format!("{}: {word}", write.verb(&before)));
            rarity(who, &write, &before, &self.state)
                .into_iter()
                .for_each(|rarity| self.note(rarity.to_owned()));
        }
    }

    /// Compares the tables that differ from those of `before`.
    async fn compare_tables(&self, before: &State, after: &str) {
        let (state, mut fields, mut expected) = (&self.state, String::new(), Vec::new());
        for (position, kind) in state.kinds.iter().enumerate() {
            let row = |state: &State, key| {
                let targets = kind.references.iter().zip(&state.rows[&key].targets);
                let targets = targets.map(|(reference, id)| {
                    (reference.name.clone(), json!(id.map(|id| id.to_string())))
                });
                let own = [
                    ("id".to_owned(), json!(key.1.to_string())),
                    ("title".to_owned(), json!(state.rows[&key].title)),
                ];
                json!({ "attributes": Value::from_iter(own.into_iter().chain(targets)) })
            };
            let [old, new] = [before, state].map(|state| {
                Value::from_iter(state.of(position).into_iter().map(|key| row(state, key)))
            });
            if old != new {
                let names = String::from_iter(
                    kind.references.iter().map(|reference| format!(" {}", reference.name)),
                );
                fields += &format!(
                    "read_{}(limit: 1000) {{ attributes {{ id title{names} }} }} ",
                    kind.name
                );
                expected.push(new);
            }
        }
        for (list, is_block_list) in [("whitelist", false), ("blacklist", true)] {
            let [old, new] = [before, state].map(|state| {
                Vec::from_iter(state.access.iter().filter(|row| row.is_block_list == is_block_list))
            });
            if old != new {
                fields += &format!("read_{list}(limit: 1000) {{ {ACCESS_ROW} }} ")
                    .replace("LIST", &format!("gauze__{list}_"));
                expected.push(new.into_iter().map(|row| access_row(state, row)).collect());
            }
        }
        let response = self.world.trusted.send(&format!("{{ {fields} __typename }}")).await;
        for ((name, stored), expected) in response["data"].as_object().unwrap().iter().zip(expected)
        {
            assert_eq!(sorted(stored), sorted(&expected), "{name} after {after}");
        }
    }
}

#[test]
fn the_server_and_the_reference_agree_on_inherited_access() {
    let (mut seeds, mut operations) = (seeded(1).new_rng(), 0);
    let mut outcomes = BTreeMap::<String, usize>::new();
    // It goes on for longer if chance has left something out.
    while operations < wanted_operations() * if missing_from(&outcomes).is_empty() { 1 } else { 3 }
    {
        let trial = block_on(async {
            let mut trial = Trial::start(seeds.next_u64()).await;
            for _ in 0..STEPS_IN_A_CASE {
                trial.step().await;
            }
            let who = trial.dice.pick(&[agents(), vec![anonymous()]].concat());
            trial.assert_no_leak(&who).await;
            let nothing = State { kinds: trial.state.kinds.clone(), ..State::default() };
            trial.compare_tables(&nothing, "the last request").await;
            trial.assert_ancestors_are_fresh().await;
            trial.world.gauze.close().await;
            (trial.operations, trial.outcomes)
        });
        operations += trial.0;
        trial
            .1
            .into_iter()
            .for_each(|(outcome, times)| *outcomes.entry(outcome).or_default() += times);
        println!("{operations} operations agree; yet to come up: {:?}", missing_from(&outcomes));
    }

    println!("{outcomes:?}");
    let missing = missing_from(&outcomes);
    assert!(missing.is_empty(), "these never came up: {missing:?}");
}

/// Agreeing on nothing but refusals would prove little.
fn missing_from(outcomes: &BTreeMap<String, usize>) -> Vec<String> {
    let mut wanted = Vec::from_iter(
        [
            MOVE_BY_LEAF,
            CASCADE,
            INHERITED_AUTHORITY,
            REVOCATION_BELOW,
            "hidden changes: true",
            RESTRICTED,
            "move: BAD_INPUT",
            "increment: rows",
            "upsert: CONFLICT",
            "invite: made",
            "invite: refused",
            "accept: granted",
            "accept: by inherited authority",
            "accept: repeated",
            "accept: ended",
            "accept: dead",
            "withdraw: true",
            "withdraw: false",
            "invitations: some",
            "invitations: hidden",
        ]
        .map(str::to_owned),
    );
    wanted.extend(
        ["INHERITED", "CONFINED", "GRANTED", "NOT_GRANTED"]
            .map(|reason| format!("explained: {reason}")),
    );
    for verb in ["create", "move", "share", "transfer", "create_many", "upsert"] {
        wanted.extend(["rows", "FORBIDDEN"].map(|word| format!("{verb}: {word}")));
    }
    wanted.retain(|outcome| !outcomes.contains_key(outcome));
    wanted
}
