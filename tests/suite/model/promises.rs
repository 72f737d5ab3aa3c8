//! Two promises of sharing, held to whatever the generated requests have made of the tables.

use gauze::{Access, Realm, Uuid};
use serde_json::{Value, json};

use super::{
    Trial, client,
    generate::Generator,
    kinds::{AGENTS, BLACKLIST, DECLARED, Kind, MEMO, NOTE, TEAM, WHITELIST, Who, by_table},
    operation::{Filter, Operation, Row, Start},
    reference::Tables,
    rules::{Rules, grants_of_groups},
};
use crate::{
    entities,
    support::{METHODS, day, id},
};

pub const QUESTIONS: [&str; 6] = ["read", "count", "update", "delete", "link", "manage"];

/// From Rust, since GraphQL has `_access` only on rows that it returns.
async fn access(realm: &Realm, kind: &Kind, id: Uuid) -> Access {
    let answers = match kind.name {
        "note" => realm.access::<entities::Note>([id]).await,
        "board" => realm.access::<entities::Board>([id]).await,
        "vault" => realm.access::<entities::Vault>([id]).await,
        "user" => realm.access::<entities::User>([id]).await,
        "team" => realm.access::<entities::Team>([id]).await,
        _ => realm.access::<entities::Memo>([id]).await,
    };
    answers.unwrap().remove(0)
}

impl Trial {
    /// Asks `_access` and `explain_access` about a row, and then does what was asked about.
    pub async fn do_as_foretold(&mut self, who: &Who, seed: u64) -> Vec<String> {
        let (tables, today) = (self.reference.tables.clone(), self.reference.today);
        let mut generator = Generator::new(seed.rotate_left(17), &tables, today);
        let (question, managed) = (generator.pick(&QUESTIONS), generator.pick(&METHODS));
        let of_a_group = generator
            .stored(WHITELIST, |row| row["agent_type"] == "team" && row["method"] == question);
        let of_a_group = of_a_group.filter(|_| generator.chance(50));
        let kind = of_a_group.as_ref().and_then(|grant| by_table(&grant["entity_type"]));
        let kind = kind.unwrap_or_else(|| generator.pick(&DECLARED));
        let row = of_a_group.and_then(|grant| tables.find(kind, &grant["entity_id"]).cloned());
        let Some(row) = row.or_else(|| generator.stored(kind, |_| true)) else { return Vec::new() };
        let row_id = &row["id"];

        let client = client(&self.world, who);
        let realm = client
            .agent
            .clone()
            .map_or_else(|| self.world.gauze.anonymous(), |agent| self.world.gauze.as_agent(agent));
        let Access { read, count, update, delete, link, manage, .. } =
            access(&realm, kind, row_id.as_str().unwrap().parse().unwrap()).await;
        let manage: Vec<_> = manage.iter().map(|method| method.as_str()).collect();
        let access = json!({ "read": read, "count": count, "update": update, "delete": delete, "link": link, "manage": manage });
        if read {
            let fields = QUESTIONS.join(" ");
            let query = format!(
                "{{ read_{}(where: {{{}: {row_id}}}) {{ _access {{ {fields} }} }} }}",
                kind.name,
                kind.column("id")
            );
            assert_eq!(client.value(&query).await, json!([{ "_access": access }]));
        }
        let explain = async |table: &str, id: &Value, method: &str| {
            let arguments = format!("table: \"{table}\", id: {id}, method: \"{method}\"");
            client
                .value(&format!(
                    "{{ explain_access({arguments}) {{ allowed reason groups expires_at }} }}"
                ))
                .await
        };

        let mut outcomes = Vec::new();
        let by_id = vec![Filter { argument: "where", field: "id", given: row_id.clone() }];
        let (operation, foretold) = match question {
            "manage" => {
                let list = if kind.public.contains(&kind.governing(managed)) {
                    BLACKLIST
                } else {
                    WHITELIST
                };
                let attributes = json!({
                    "realm": "system", "agent_role": "leaf", "agent_type": "user", "agent_id": id((seed >> 32) as u32),
                    "entity_type": kind.table, "entity_id": row_id, "method": managed, "expires_at": day(today + 1),
                });
                (
                    Operation { attributes, ..Operation::new(list, "create") },
                    manage.contains(&managed),
                )
            }
            "link" => {
                assert_eq!(
                    explain(kind.table, row_id, "create").await["allowed"],
                    link,
                    "{who:?} {row}"
                );
                let direction = if kind == MEMO { "from" } else { "to" };
                let source = Some(Start { kind, id: row_id.clone(), direction });
                let may_create = explain("note", &Value::Null, "create").await["allowed"] == true;
                (Operation { source, ..Operation::new(NOTE, "create") }, link && may_create)
            }
            method => {
                let explanation = explain(kind.table, row_id, method).await;
                assert_eq!(explanation["allowed"], access[method], "{who:?} {row}");
                if explanation["reason"].as_str().unwrap().starts_with("GRANTED") {
                    let is_over = |today: &u32| {
                        let mut later = tables.clone();
                        later.expire(*today);
                        !Rules::new(&later, who).may(kind, method, row_id)
                    };
                    assert_eq!(
                        explanation["expires_at"],
                        json!((today..today + 10).find(is_over).map(day))
                    );
                }
                outcomes.extend(
                    explanation["groups"].get(0).map(|_| "foretold through a group".to_owned()),
                );
                (
                    Operation { filters: by_id, ..Operation::new(kind, method) },
                    access[method] == true,
                )
            }
        };
        let word = self.send(who, &[operation]).await[0];
        assert_eq!(
            ["rows", "hidden"].contains(&word),
            foretold,
            "{who:?} {question} {row}: {word}"
        );
        outcomes.push(format!("foretold {question}: {foretold}"));
        outcomes
    }
}

/// An agent that is root or trunk neither of a row nor of a group that reaches it has not widened
/// who has that row. The tables are the server's, which the reference has just been compared with.
pub fn assert_nothing_widened(who: &Who, before: &Tables, after: &Tables, request: &str) {
    if *who == Who::Trusted
        || [WHITELIST, BLACKLIST].iter().all(|list| before.of(list) == after.of(list))
    {
        return;
    }
    let is_manager = |row: &&Row| who.holds(row) && row["agent_role"] != "leaf";
    let mut levers: Vec<_> =
        [WHITELIST, BLACKLIST].iter().flat_map(|list| before.of(list)).filter(is_manager).collect();
    levers.extend(grants_of_groups(before, &levers));
    let agents = AGENTS;
    let rules: Vec<_> = agents
        .iter()
        .map(|agent| [before, after].map(|tables| Rules::new(tables, agent)))
        .collect();
    for kind in DECLARED {
        for row in before.of(kind) {
            let is_on_it = |lever: &&Row| {
                lever["entity_type"] == kind.table
                    && (lever["entity_id"].is_null() || lever["entity_id"] == row["id"])
            };
            let is_still_there = after
                .find(kind, &row["id"])
                .is_some_and(|later| later["created_at"] == row["created_at"]);
            if !is_still_there || levers.iter().any(is_on_it) {
                continue;
            }
            for [before, after] in &rules {
                for method in METHODS.into_iter().chain((kind == TEAM).then_some("member")) {
                    let has_gained = after.may(kind, method, &row["id"])
                        && !before.may(kind, method, &row["id"]);
                    assert!(
                        !has_gained,
                        "{who:?} gave {:?} {method} of {row} by {request}",
                        after.who
                    );
                }
            }
        }
    }
}
