//! `creator`, `immutable`, `owner = false`, `create = "own"` and `holders_visible`.

use serde_json::{Value, json};

use super::{Office, attempt, create, delete, put, update, world_of};
use crate::support::{Client, call, filter, id, share};

#[tokio::test]
async fn a_creator_is_the_caller_if_that_has_a_row() {
    let Office { world, owner, viewer, outsider, .. } = Office::new().await;
    let staff = world.staff(3);
    let comment = |author: Value| create("comment", json!({ "card": id(30), "author": author }));
    for other in [&outsider, &staff] {
        owner.ids(&share(("board", &id(10)), other, "")).await;
        assert_eq!(other.column(&comment(json!(null)), "author").await, json!([null]));
    }
    // It needs no `read` on the target.
    world.block(&viewer, "user", None, "read").await;
    for given in [json!(null), json!(viewer.id())] {
        assert_eq!(viewer.column(&comment(given), "author").await, json!([viewer.id()]));
    }
    // The member of staff has the viewer's id, but is not the viewer.
    for (forger, author) in [(&viewer, owner.id()), (&staff, viewer.id())] {
        assert_eq!(attempt(forger, &comment(author.into())).await, json!(["FORBIDDEN", "author"]));
    }
    assert_eq!(
        world.trusted.column(&comment(owner.id().into()), "author").await,
        json!([owner.id()])
    );
}

#[tokio::test]
async fn a_required_creator_asks_for_the_callers_row_and_a_uuid_takes_any_type() {
    let world = world_of(
        r#"[app]
        agent_types = ["user", "staff"]
        [entities]
        user.methods.create = "own"
        post.methods.create = "public"
        post.fields.by = { type = "reference", to = "user", required = true, on_delete = "cascade", creator = true }
        log.methods.create = "public"
        log.fields.by = { type = "uuid", required = true, creator = true, agent_types = ["staff"] }"#,
    )
    .await;
    let (user, staff) = (world.user(1), world.staff(2));
    for (caller, remedy) in [
        (&user, "create your own `user`, with your id, first"),
        (&staff, "call as an agent of type `user`"),
    ] {
        let refusal = caller.send(&call("create_post", "id")).await["errors"][0].take();
        assert_eq!(refusal["extensions"], json!({ "code": "BAD_INPUT", "field": "by" }));
        assert!(refusal["message"].as_str().unwrap().ends_with(remedy), "{refusal}");
        caller.ids("create_log").await;
    }
    user.ids("create_user").await;
    assert_eq!(user.column("create_post", "by").await, json!([user.id()]));
    assert_eq!(world.trusted.column("read_log", "by").await, json!([user.id(), staff.id()]));
}

#[tokio::test]
async fn an_immutable_field_can_be_sent_back_by_a_reader_and_changed_by_trusted_code() {
    let Office { world, viewer, editor, .. } = Office::new().await;
    viewer
        .create("comment", json!({ "id": id(40), "card": id(30), "mood": { "a": 1, "b": 2 } }))
        .await;
    let same = update(
        "comment",
        40,
        json!({ "title": "x", "mood": { "b": 2, "a": 1 }, "author": viewer.id(), "card": id(30) }),
    );
    assert_eq!(attempt(&viewer, &same).await, 1);
    for (field, value) in
        [("mood", json!(null)), ("mood", json!({ "a": 1 })), ("author", json!(editor.id()))]
    {
        let change = update("comment", 40, json!({ field: value }));
        assert_eq!(attempt(&viewer, &change).await, json!(["BAD_INPUT", field]));
    }
    assert_eq!(attempt(&world.trusted, &update("comment", 40, json!({ "mood": 3 }))).await, 1);

    let blind = world.user(9);
    world.allow(&blind, "comment", None, &["update"]).await;
    assert_eq!(
        attempt(&blind, &update("comment", 40, json!({ "mood": 3 }))).await,
        json!(["BAD_INPUT", "mood"])
    );
}

#[tokio::test]
async fn a_row_with_no_owner_has_no_access_rows_not_even_waiting_ones() {
    let Office { world, editor, outsider, .. } = Office::new().await;
    world.allow(&outsider, "card", Some(&id(31)), &["read"]).await;
    put(&editor, "card", 31, &[("list", 20)]).await;
    for list in ["whitelist", "blacklist"] {
        assert_eq!(
            world
                .trusted
                .count(&format!("count_{list}({})", filter(list, json!({ "entity_id": id(31) }))))
                .await,
            0
        );
    }
}

#[tokio::test]
async fn an_agent_creates_its_own_row_once_and_cannot_delete_it() {
    let Office { world, outsider, .. } = Office::new().await;
    assert_eq!(
        attempt(&outsider, &create("user", json!({ "id": id(5) }))).await,
        json!(["FORBIDDEN", "id"])
    );
    assert_eq!(attempt(&world.staff(4), "create_user").await, json!(["FORBIDDEN", null]));
    assert_eq!(outsider.ids("create_user").await, [outsider.id()]);
    assert_eq!(attempt(&outsider, "create_user").await, json!(["CONFLICT", "id"]));
    assert_eq!(
        [
            attempt(&outsider, &update("user", 4, json!({}))).await,
            attempt(&outsider, &delete("user", 4)).await
        ],
        [1, 0]
    );
    assert_eq!(
        attempt(&outsider, &share(("user", &id(4)), &outsider, r#"methods: ["delete"]"#)).await,
        json!(["FORBIDDEN", null])
    );

    world.block(&world.user(5), "user", None, "create").await;
    assert_eq!(attempt(&world.user(5), "create_user").await, json!(["FORBIDDEN", null]));
}

async fn holders(client: &Client, row: &str) -> Vec<Value> {
    let operation =
        format!("read_whitelist(limit: 99, {})", filter("whitelist", json!({ "entity_id": row })));
    let mut holders =
        client.column(&operation, "gauze__whitelist__agent_id").await.as_array().unwrap().clone();
    holders.sort_by_key(Value::to_string);
    holders.dedup();
    holders
}

#[tokio::test]
async fn holders_are_visible_to_readers_and_members_but_not_to_the_public() {
    let office = Office::new().await;
    let (team, Office { world: _world, owner, viewer, outsider, .. }) =
        (office.confine().await, office);
    owner
        .ids(&format!(
            r#"share(target: {{table: "board", id: "{}"}}, with: {{type: "*"}})"#,
            id(10)
        ))
        .await;
    for row in [id(10), team] {
        assert_eq!(holders(&viewer, &row).await, [id(1), id(2), id(3)]);
        assert_eq!(holders(&outsider, &row).await, [""; 0]);
    }
    assert_eq!(holders(&owner, &id(10)).await, [id(0), id(1), id(2), id(3)]);
    assert_eq!(
        listed_holders(&viewer).await,
        [viewer.id()],
        "a list that names no row stays as it was"
    );
}

async fn listed_holders(client: &Client) -> Vec<Value> {
    let mut holders = client
        .column("read_whitelist(limit: 99)", "gauze__whitelist__agent_id")
        .await
        .as_array()
        .unwrap()
        .clone();
    holders.dedup();
    holders
}
