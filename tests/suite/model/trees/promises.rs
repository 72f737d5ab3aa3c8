//! What must hold whatever the declarations and the writes were.

use std::collections::BTreeMap;

use gauze::{App, Gauze};
use serde_json::{Value, json};

use super::{
    Trial,
    app::{METHODS, toml},
    generate::{Generator, agents, anonymous},
    rules::{AccessRow, Holder, Key, Rules, State, everyone},
    writes::Write,
};
use crate::support::{day, edge, sql, uuid};

/// The row, and all that access to it can rest on.
fn above(state: &State, key: Key) -> Vec<Key> {
    let targets = state.links(key).into_iter().filter(|(reference, _)| reference.carries_access());
    targets.flat_map(|(_, target)| above(state, target)).chain([key]).collect()
}

/// Whoever has gained a method of a row has it from a root or a trunk: of the row, of something
/// above it, or of a group. The one exception is stated: an editor moves a row between two parts of
/// one whole. What its managers granted on the new part reaches it, and a block on the old one does not.
pub fn assert_nothing_widened(who: &Holder, write: &Write, before: &State, after: &State) {
    let own = before.access.iter().filter(|row| row.holder == *who && row.role != "leaf");
    let levers = Vec::from_iter(own.map(|row| (row.kind, row.row, row.method)));
    let adds_member = write.items().iter().any(|item| matches!(item, Write::Add(row) if row.method == "member" && levers.contains(&(row.kind, row.row, "member"))));
    let is_move = matches!(write.verb(before), "move" | "upsert");
    let is_excepted = |row: &AccessRow| is_move && !before.stands_alone(row.kind);
    let mut unblocked = before.clone();
    unblocked.access.retain(|row| !(is_excepted(row) && row.is_block_list));
    for key in
        before.rows.keys().copied().filter(|key| !adds_member && after.rows.contains_key(key))
    {
        // A grant on the row itself is no grant on its new part, so a move must not wake it.
        let is_own = |row: &AccessRow| (row.kind, row.row) == (key.0, Some(key.1));
        let mut unendorsed = after.clone();
        unendorsed.access.retain(|row| {
            is_own(row) || !(is_excepted(row) && !row.is_block_list && before.is_endorsed(row))
        });
        for agent in agents().iter().chain([&anonymous()]) {
            let (had, has) = (Rules::new(&unblocked, agent), Rules::new(&unendorsed, agent));
            for method in
                before.kinds[key.0].methods().into_iter().filter(|method| *method != "create")
            {
                let has_lever = || {
                    above(before, key).iter().any(|(kind, id)| {
                        levers.iter().any(|lever| (lever.0, lever.1) == (*kind, Some(*id)))
                    })
                };
                assert!(
                    !has.may(key, method) || had.may(key, method) || has_lever(),
                    "{who:?} gave {agent:?} {method} of {key:?} by {write:?}"
                );
            }
        }
    }
}

impl Trial {
    /// `explain_access` agrees with the rules, and so with the operations, which are held to those too.
    pub async fn assert_explained(&mut self, who: &Holder) {
        let (state, rules) = (&self.state, Rules::new(&self.state, who));
        let mut generator = Generator {
            dice: &mut self.dice,
            state,
            rules: Some(Rules::new(state, who)),
            today: self.today,
        };
        let (kind, method) = (generator.kind(), generator.dice.pick(&METHODS));
        let key = generator.row(kind, |rules, key| rules.may(key, "read"));
        if !state.rows.contains_key(&key) {
            return;
        }
        let question =
            format!(r#"table: "{}", id: "{}", method: "{method}""#, state.kinds[kind].name, key.1);
        let ask = |more: String| {
            format!(
                "{{ explain_access({question} {more}) {{ allowed reason expires_at through {{ table id }} }} }}"
            )
        };
        let own = self.client(Some(who)).value(&ask(String::new())).await;
        let trusted = self
            .world
            .trusted
            .value(&ask(format!(r#"agent: {{type: "{}", id: "{}"}}"#, who.0, who.1)))
            .await;
        let is_allowed =
            if method == "create" { rules.may_link(key) } else { rules.may(key, method) };
        assert_eq!(trusted["allowed"], is_allowed, "{who:?} {question}: {trusted}");

        let names = |key: &Key| {
            json!({ "table": state.kinds[key.0].name, "id": key.1.to_string() })
                == trusted["through"]
        };
        let through = state.ancestors(key).into_iter().find(names);
        assert_eq!(
            through.is_some(),
            trusted["reason"] == "INHERITED",
            "{who:?} {question}: {trusted}"
        );
        let mut told = trusted.clone();
        let mut in_sight = vec![key];
        for position in 0.. {
            let Some(row) = in_sight.get(position) else { break };
            let open = state.links(*row).into_iter().filter(|(reference, _)| {
                reference.inherits() && (!reference.is_for_staff || who.0 == "staff")
            });
            in_sight.extend(open.map(|(_, parent)| parent));
        }
        if through
            .is_some_and(|through| !rules.may(through, "read") || !in_sight.contains(&through))
        {
            told["through"] = Value::Null;
        }
        if told["reason"] == "CONFINED" {
            assert!(!rules.is_inside(key));
            told["reason"] = "NOT_GRANTED".into();
        }
        assert_eq!(own, told, "{who:?} {question}");
        if is_allowed && method != "create" && state.confiners(state.links(key)).is_empty() {
            let is_over = |today: &u32| {
                let mut later = state.clone();
                later.access.retain(|row| row.end > *today);
                !Rules::new(&later, who).may(key, method)
            };
            // A block on an ancestor may end, and so open another way.
            let has_blocks = state.access.iter().any(|row| row.is_block_list && row.role == "leaf");
            assert!(
                has_blocks
                    || own["expires_at"]
                        == json!((self.today..self.today + 5).find(is_over).map(day)),
                "{who:?} {question}: {own}"
            );
        }
        if method == "create" && who.0 != "anonymous" {
            let end = (state.kinds[kind].name.as_str(), key.1.to_string());
            let code = self
                .client(Some(who))
                .create_code("relationship", edge((end.0, &end.1), (end.0, &end.1)))
                .await;
            assert_eq!(code != "FORBIDDEN", is_allowed, "{who:?} {question}: {code}");
        }
        self.note(format!("explained: {}", trusted["reason"].as_str().unwrap()));
    }

    /// Changes, adds and deletes what a caller may not see, and expects the same bytes as before.
    pub async fn assert_no_leak(&mut self, who: &Holder) {
        let before = self.state.clone();
        let rules = Rules::new(&before, who);
        let has_nothing = |state: &State, key: Key| {
            let rules = Rules::new(state, who);
            state.kinds[key.0]
                .methods()
                .iter()
                .all(|method| *method == "create" || !rules.may(key, method))
                && rules.managed(key).is_empty()
                && !rules.may_link(key)
                && rules.inherited_authority(key, "create").is_none()
                && !state
                    .access
                    .iter()
                    .any(|row| (row.kind, row.row) == (key.0, Some(key.1)) && rules.sees(row, true))
        };
        let mut generator = Generator {
            dice: &mut self.dice,
            state: &before,
            rules: Some(Rules::new(&before, who)),
            today: self.today,
        };
        let mut documents = Vec::from_iter(
            (0..30).filter_map(|_| Some(format!("{{ {} }}", generator.read(&rules)?.field))),
        );
        for _ in 0..10 {
            let (kind, id, method) =
                (generator.kind(), generator.any_id(), generator.dice.pick(&METHODS[1..]));
            // An `allowed` may tell that a row exists. A refusal must not.
            if has_nothing(&before, (kind, id)) {
                let question = format!(
                    r#"table: "{}", id: "{id}", method: "{method}""#,
                    before.kinds[kind].name
                );
                documents.push(format!("{{ explain_access({question}) {{ reason groups expires_at through {{ id }} }} }}"));
            }
        }
        let refused = Vec::from_iter((0..30).map(|_| generator.write()));
        let is_refused = |write: &Write, state: &State| {
            // An earlier item of an upsert may meet a chosen id that is taken, which any create tells.
            (write.verb(state) != "upsert" || write.items().len() == 1)
                && matches!(write.apply(state, Some(who)).0, Err("FORBIDDEN") | Ok(0))
        };
        let refused = Vec::from_iter(
            refused.into_iter().filter(|write| who.0 != "anonymous" && is_refused(write, &before)),
        );
        documents.extend(refused.iter().map(|write| write.document(&before, false)));
        let client = self.client(Some(who));
        let ask = async |document: &String| {
            client.post(json!({ "query": document }).to_string()).await.text
        };
        let mut answers = Vec::new();
        for document in &documents {
            answers.push(ask(document).await);
        }

        // What the caller has of each row: the row itself if it has anything, and the rows that it rests on.
        let view = |state: &State| {
            let known = state.rows.keys().filter(|key| !has_nothing(state, **key));
            let rows = BTreeMap::from_iter(
                known.flat_map(|key| above(state, *key)).map(|key| (key, state.rows[&key].clone())),
            );
            let rules = Rules::new(state, who);
            let is_relevant = |row: &&AccessRow| {
                row.row.is_none_or(|id| rows.contains_key(&(row.kind, id)))
                    || rules.principals.contains(&row.holder)
                    || row.holder == everyone()
                    // Even one on a row that is not there.
                    || rules.sees(row, true)
            };
            let mut access = Vec::from_iter(state.access.iter().filter(is_relevant).cloned());
            access.sort();
            (rows, access)
        };
        let (seen, mut changes) = (view(&before), 0);
        for _ in 0..60 {
            let write = Generator {
                dice: &mut self.dice,
                state: &self.state,
                rules: None,
                today: self.today,
            }
            .write();
            let (outcome, after) = write.apply(&self.state, None);
            if outcome.is_ok_and(|rows| rows > 0) && view(&after) == seen {
                self.write(None, write).await;
                changes += 1;
            }
        }
        for (document, answer) in documents.iter().zip(answers) {
            assert_eq!(ask(document).await, answer, "{who:?}: {document}");
        }
        self.note(format!("hidden changes: {}", changes > 5));
    }

    async fn stored_ancestors(&self) -> Vec<String> {
        let text = |column| match self.world.scratch.is_postgres() {
            true => format!("replace(CAST({column} AS text), '-', '')"),
            false => format!("lower(hex({column}))"),
        };
        let entry = format!(
            "{} || ' ' || {} || ' ' || chains || ' ' || path || ' ' || row_created_at",
            text("row_id"),
            text("ancestor_id")
        );
        let mut entries =
            sql::texts(&self.world.scratch.url, &format!("SELECT {entry} FROM __gauze_ancestors"))
                .await;
        entries.sort();
        entries
    }

    /// The table of ancestors has what the reference computes, and what a migration would put in it.
    pub async fn assert_ancestors_are_fresh(&mut self) {
        let state = &self.state;
        if !state
            .kinds
            .iter()
            .flat_map(|kind| &kind.references)
            .any(|reference| reference.carries_access())
        {
            return;
        }
        let kept = self.stored_ancestors().await;
        let (mut stored, mut expected) = (BTreeMap::<_, usize>::new(), BTreeMap::<_, usize>::new());
        for entry in &kept {
            let [row, ancestor, chains, ..] = Vec::from_iter(entry.split(' '))[..] else {
                panic!("{entry}")
            };
            *stored
                .entry((row.parse().unwrap_or(uuid(0)), ancestor.parse().unwrap_or(uuid(0))))
                .or_default() += chains.parse::<usize>().unwrap();
        }
        for key in state.rows.keys() {
            let confiners =
                state.confiners(state.links(*key)).into_iter().map(|(target, _)| target);
            for (_, id) in state.ancestors(*key).into_iter().chain(confiners) {
                *expected.entry((key.1, id)).or_default() += 1;
            }
        }
        assert_eq!(stored, expected);
        for carries_access in [false, true] {
            let app = App::from_toml(&toml(&self.state.kinds, carries_access)).unwrap();
            self.world.serve(Gauze::connect(app, &self.world.scratch.url).await.unwrap()).await;
        }
        assert_eq!(self.stored_ancestors().await, kept);
    }
}
