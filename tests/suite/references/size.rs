//! Declarations that are large enough to meet the databases' limits on one statement.

use serde_json::json;

use super::{attempt, create, delete, numbers, put, update, world_of};
use crate::support::{edge, filter, id, share};

const LEVELS: u32 = 30;

/// Each entity lies under the one before it, and every tenth is confined by that too.
fn tower() -> String {
    let level = |level: u32| {
        let confine = level % 10 == 1;
        format!(
            r#"[entities.e{level}]
            holders_visible = true
            relationships = ["e{level}"]
            methods = {{ read = {{ everyone = true }}, count = "read" }}
            fields.title = {{ type = "string", indexed = true }}
            fields.up = {{ type = "reference", to = "e{above}", on_delete = "cascade", inherit = true, confine = {confine} }}
            "#,
            above = level - 1
        )
    };
    let top = "[app]\nagent_types = [\"user\"]\n[entities]\nteam = { group = true, methods.create = \"public\" }\ne0 = { methods.create = \"public\", fields.title = \"string\" }\n";
    top.to_owned() + &String::from_iter((1..=LEVELS).map(level))
}

#[tokio::test]
async fn thirty_entities_in_a_chain_with_groups_answer_every_kind_of_operation() {
    let world = world_of(&tower()).await;
    let (owner, member, outsider) = (world.user(1), world.user(2), world.user(3));
    put(&owner, "e0", 0, &[]).await;
    for level in 1..=LEVELS {
        put(&owner, &format!("e{level}"), level, &[("up", level - 1)]).await;
    }
    let [inner, outer] =
        [owner.create("team", json!({})).await, owner.create("team", json!({})).await];
    owner.ids(&share(("team", &inner), &member, r#"methods: ["member"]"#)).await;
    owner.ids(&share(("team", &outer), &world.group(&inner), r#"methods: ["member"]"#)).await;
    owner.ids(&share(("e0", &id(0)), &world.group(&outer), super::EDIT)).await;

    let (last, row) = (format!("e{LEVELS}"), id(LEVELS));
    assert_eq!(
        attempt(&member, &create("relationship", edge((&last, &row), (&last, &row)))).await,
        1
    );
    for (client, rows) in [(&member, 1), (&outsider, 0)] {
        assert_eq!(numbers(client, &last).await.len(), rows);
        let by_parent = format!(
            r#"read_{last}(where: {{up: "{}"}}, order: [{{column: "title"}}])"#,
            id(LEVELS - 1)
        );
        assert_eq!(client.ids(&by_parent).await.len(), rows);
        assert_eq!(client.ids("read_relationship").await.len(), rows);
        assert_eq!(
            client
                .ids(&format!(
                    "read_whitelist({})",
                    filter("whitelist", json!({ "entity_id": row }))
                ))
                .await
                .len(),
            5 * rows
        );
        assert_eq!(
            attempt(client, &update(&last, LEVELS, json!({ "up": id(LEVELS - 1) }))).await,
            rows
        );
    }
    assert_eq!(
        member.value(&format!("{{ read_{last} {{ _access {{ link }} }} }}")).await,
        json!([{ "_access": { "link": true } }])
    );
    assert_eq!(
        (attempt(&owner, &delete("e0", 0)).await, numbers(&world.trusted, &last).await),
        (json!(1), vec![])
    );
}

#[tokio::test]
async fn more_chains_to_one_ancestor_than_can_be_counted_exceed_a_limit() {
    const PARENTS: [&str; 4] = ["a", "b", "c", "d"];
    let field = |name| {
        format!(
            r#"fields.{name} = {{ type = "reference", to = "node", on_delete = "cascade", inherit = true, reverse = "{name}_of" }}"#
        )
    };
    let fields = PARENTS.map(field).join("\n");
    let world = world_of(&format!("[entities.node]\nfields.title = \"string\"\n{fields}")).await;
    put(&world.trusted, "node", 1, &[]).await;
    for row in 2..=32 {
        put(&world.trusted, "node", row, &PARENTS.map(|name| (name, row - 1))).await;
    }
    let under_all = serde_json::Value::from_iter(PARENTS.map(|name| (name, id(32))));
    assert_eq!(world.trusted.create_code("node", under_all).await, "LIMIT_EXCEEDED");
}

/// The rule for each level asks about the next, and would double with each if it asked twice.
#[tokio::test]
async fn a_public_read_under_a_chain_of_confining_targets_is_answered() {
    const LAST: u32 = 12;
    let level = |level: u32| {
        format!(
            r#"[entities.e{level}]
            methods.read = "public"
            fields.title = "string"
            fields.up = {{ type = "reference", to = "e{}", required = true, on_delete = "cascade", confine = true }}
            "#,
            level - 1
        )
    };
    let top = "[app]\nagent_types = [\"user\"]\n[entities.e0]\nfields.title = \"string\"\n";
    let world = world_of(&(top.to_owned() + &String::from_iter((1..=LAST).map(level)))).await;
    put(&world.trusted, "e0", 0, &[]).await;
    for level in 1..=LAST {
        put(&world.trusted, &format!("e{level}"), level, &[("up", level - 1)]).await;
    }
    world.allow(&world.user(1), "e0", Some(&id(0)), &["read"]).await;
    for (user, rows) in [(1, vec![LAST.into()]), (2, Vec::<u128>::new())] {
        assert_eq!(numbers(&world.user(user), &format!("e{LAST}")).await, rows);
    }
}
