//! Inheriting, confining, inherited authority, and publishing.

use gauze::App;
use serde_json::{Value, json};

use super::{BOARDS, EDIT, Office, attempt, create, numbers, put, update, world_of};
use crate::support::{
    Client, World, access, day, edge, filter, id, prefixed, share, transfer, unshare,
};

async fn explain(client: &Client, table: &str, row: u32, more: &str) -> Value {
    let question = format!(r#"table: "{table}", id: "{}", method: "read", {more}"#, id(row));
    client
        .value(&format!("{{ explain_access({question}) {{ reason through {{ table id }} }} }}"))
        .await
}

#[tokio::test]
async fn one_share_gives_all_that_lies_below_and_one_revocation_takes_it() {
    let Office { world: _world, owner, editor, viewer, outsider, .. } = Office::new().await;
    put(&editor, "card", 31, &[("list", 21)]).await;
    assert_eq!(
        [numbers(&viewer, "card").await, numbers(&outsider, "card").await],
        [vec![30, 31], vec![]]
    );
    let retitle = update("card", 31, json!({ "title": "x" }));
    let link = create("relationship", edge(("card", &id(30)), ("card", &id(31))));
    assert_eq!(
        [attempt(&viewer, &retitle).await, attempt(&viewer, &link).await],
        [json!(0), json!(["FORBIDDEN", null])]
    );
    assert_eq!([attempt(&editor, &retitle).await, attempt(&editor, &link).await], [1, 1]);

    owner.ids(&unshare(("board", &id(10)), &editor, "")).await;
    assert_eq!(
        (numbers(&editor, "card").await, attempt(&editor, &retitle).await),
        (vec![], json!(0))
    );
}

#[tokio::test]
async fn a_row_of_another_table_with_the_same_id_gives_nothing() {
    let Office { world: _world, outsider, .. } = Office::new().await;
    for (entity, row, references) in [
        ("board", 20, &[][..]),
        ("list", 10, &[("board", 20)]),
        ("list", 30, &[("board", 20)]),
        ("folder", 10, &[]),
    ] {
        put(&outsider, entity, row, references).await;
    }
    assert_eq!(
        [numbers(&outsider, "list").await, numbers(&outsider, "card").await],
        [vec![10, 30], vec![]]
    );
}

#[tokio::test]
async fn a_table_wide_create_row_puts_nothing_under_a_target() {
    let Office { world, viewer, .. } = Office::new().await;
    world.allow(&viewer, "card", None, &["create"]).await;
    assert_eq!(
        attempt(&viewer, &create("card", json!({ "list": id(20) }))).await,
        json!(["FORBIDDEN", "list"])
    );
}

#[tokio::test]
async fn whoever_leaves_loses_its_rows_and_its_roles_until_it_comes_back() {
    let office = Office::new().await;
    let (team, Office { world, owner, editor, viewer, .. }) = (office.confine().await, office);
    put(&viewer, "comment", 40, &[("card", 30)]).await;
    viewer.ids(&share(("comment", &id(40)), &editor, "")).await;
    owner.ids(&unshare(("team", &team), &viewer, "")).await;

    assert_eq!([numbers(&viewer, "board").await, numbers(&viewer, "comment").await], [[0; 0]; 2]);
    for refused in [share(("comment", &id(40)), &owner, ""), transfer(("comment", &id(40)), &owner)]
    {
        assert_eq!(attempt(&viewer, &refused).await, json!(["FORBIDDEN", null]));
    }
    let on_comment =
        format!("count_whitelist({})", filter("whitelist", json!({ "entity_id": id(40) })));
    assert_eq!(viewer.count(&on_comment).await, 5, "its own rows, and not the editor's");
    assert_eq!(explain(&viewer, "comment", 40, "").await["reason"], "NOT_GRANTED");
    let about_viewer = format!(r#"agent: {{type: "user", id: "{}"}}"#, viewer.id());
    assert_eq!(explain(&world.trusted, "comment", 40, &about_viewer).await["reason"], "CONFINED");

    owner.ids(&share(("team", &team), &viewer, r#"methods: ["member"]"#)).await;
    assert_eq!((numbers(&viewer, "comment").await, viewer.count(&on_comment).await), (vec![40], 6));
    owner.ids(&unshare(("team", &team), &viewer, "")).await;
    assert_eq!(attempt(&viewer, &unshare(("board", &id(10)), &viewer, "")).await, 1);
}

#[tokio::test]
async fn membership_confines_through_eight_levels_as_it_grants() {
    let office = Office::new().await;
    let (mut team, Office { world, owner, outsider, .. }) = (office.confine().await, office);
    owner.ids(&share(("board", &id(10)), &outsider, "")).await;
    for level in 2..=9 {
        let inner = owner.titled("team", "inner").await;
        owner.ids(&share(("team", &team), &world.group(&inner), r#"methods: ["member"]"#)).await;
        owner.ids(&share(("team", &inner), &outsider, r#"methods: ["member"]"#)).await;
        assert_eq!(outsider.count("count_card").await, u64::from(level <= 8));
        assert_eq!(explain(&outsider, "card", 30, "").await["reason"] == "INHERITED", level <= 8);
        owner.ids(&unshare(("team", &inner), &outsider, "")).await;
        team = inner;
    }
}

#[tokio::test]
async fn authority_is_inherited_for_as_long_as_it_lasts_and_never_from_a_group_or_a_table() {
    let (world, _) = World::with_clock(App::from_toml(BOARDS).unwrap()).await;
    let Office { world, owner, editor, viewer, outsider } = Office::on(world).await;
    let until = |days| format!(r#"expires_at: "{}""#, day(days));
    let pass_on = |more: &str| share(("card", &id(30)), &world.user(9), more);
    owner
        .ids(&share(("board", &id(10)), &outsider, &format!(r#"role: "trunk", {}"#, until(5))))
        .await;
    world
        .trusted
        .create("whitelist", access("whitelist", "root", &viewer, "board", None, "read"))
        .await;
    for (caller, more) in [
        (&editor, until(1)),
        (&viewer, until(1)),
        (&outsider, until(6)),
        (&outsider, format!("{EDIT}, {}", until(1))),
    ] {
        assert_eq!(attempt(caller, &pass_on(&more)).await, json!(["FORBIDDEN", null]));
    }
    assert_eq!(attempt(&outsider, &pass_on(&until(5))).await, 1);
    assert_eq!(
        outsider.value("{ read_card { _access { manage } } }").await[0]["_access"]["manage"],
        json!(["read", "count"])
    );
    let block =
        create("blacklist", access("blacklist", "leaf", &viewer, "card", Some(&id(30)), "read"));
    assert_eq!(attempt(&owner, &block).await, json!(["FORBIDDEN", null]));

    let count = async |fields| {
        owner.count(&format!("count_whitelist({})", filter("whitelist", fields))).await
    };
    assert_eq!(
        [
            count(json!({ "entity_id": id(30) })).await,
            count(json!({ "entity_type": "card" })).await
        ],
        [1, 0]
    );
}

#[tokio::test]
async fn unsharing_below_takes_grants_further_down_and_leaves_owners_their_rows() {
    let Office { world: _world, owner, viewer, .. } = Office::new().await;
    put(&viewer, "comment", 40, &[("card", 30)]).await;
    owner.ids(&share(("card", &id(30)), &viewer, EDIT)).await;
    owner.ids(&share(("list", &id(22)), &viewer, "")).await;
    let below = |more| unshare(("board", &id(10)), &viewer, &format!("below: true, {more}"));
    assert_eq!(attempt(&owner, &below(r#"methods: ["update"]"#)).await, 1);
    assert_eq!(attempt(&owner, &below("")).await, 2);
    assert_eq!(
        [numbers(&viewer, "list").await, numbers(&viewer, "card").await],
        [vec![22], vec![]]
    );
    assert_eq!(
        viewer
            .count(&format!(
                "count_whitelist({})",
                filter("whitelist", json!({ "entity_id": id(40) }))
            ))
            .await,
        5
    );
}

#[tokio::test]
async fn an_explanation_names_the_nearest_ancestor_if_the_caller_may_read_it() {
    let Office { world: _world, owner, viewer, .. } = Office::new().await;
    let through = |table: &str, row| json!({ "reason": "INHERITED", "through": { "table": table, "id": id(row) } });
    assert_eq!(explain(&viewer, "card", 30, "").await, through("board", 10));
    owner.ids(&share(("list", &id(20)), &viewer, "")).await;
    assert_eq!(explain(&viewer, "card", 30, "").await, through("list", 20));
    owner.ids(&share(("card", &id(30)), &viewer, "")).await;
    assert_eq!(
        explain(&viewer, "card", 30, "").await,
        json!({ "reason": "GRANTED", "through": null })
    );

    let world = world_of(
        &BOARDS.replace(r#"inherit = { read = "read" }"#, r#"inherit = { read = "delete" }"#),
    )
    .await;
    let (owner, guest) = (world.user(1), world.user(2));
    put(&owner, "folder", 1, &[]).await;
    put(&owner, "folder", 2, &[("also_in", 1)]).await;
    owner.ids(&share(("folder", &id(1)), &guest, r#"methods: ["delete"]"#)).await;
    assert_eq!(
        explain(&guest, "folder", 2, "").await,
        json!({ "reason": "INHERITED", "through": null })
    );
}

fn publish(verb: &str, table: &str, more: &str) -> String {
    format!(
        r#"{verb}(target: {{table: "{table}", id: "{}"}}, with: {{type: "*"}}, {more})"#,
        id(10)
    )
}

#[tokio::test]
async fn a_published_row_is_read_from_outside_by_every_type_that_its_method_admits() {
    let office = Office::new().await;
    let (_, Office { world, owner, editor, outsider, .. }) = (office.confine().await, office);
    let nobody = world.anonymous();
    assert_eq!(attempt(&editor, &publish("share", "board", "")).await, json!(["FORBIDDEN", null]));
    assert_eq!(attempt(&owner, &publish("share", "board", "")).await, 1);
    assert_eq!(
        [numbers(&outsider, "card").await, numbers(&nobody, "list").await],
        [vec![30], vec![20, 21]]
    );
    assert_eq!(nobody.code("read_card").await, "UNAUTHENTICATED");
    assert_eq!(
        attempt(&outsider, &create("comment", json!({ "card": id(30) }))).await,
        json!(["FORBIDDEN", "card"])
    );
    assert_eq!(attempt(&editor, &publish("unshare", "board", "")).await, 0);
    assert_eq!(attempt(&owner, &publish("unshare", "board", "")).await, 1);
    assert_eq!(numbers(&nobody, "list").await, [0; 0]);
}

#[tokio::test]
async fn everyone_is_only_ever_a_leaf_of_a_method_that_takes_it() {
    let Office { world, owner, .. } = Office::new().await;
    let grant = |list: &str, changes: Value| {
        let mut row = json!({ "realm": "system", "agent_type": "*", "agent_role": "leaf", "entity_type": "board", "entity_id": id(10), "method": "read" });
        row.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        create(list, prefixed(list, row))
    };
    for wrong in [
        publish("share", "board", r#"methods: ["update"]"#),
        publish("share", "board", r#"methods: ["count"]"#),
        publish("share", "board", r#"role: "trunk""#),
        publish("share", "list", ""),
        publish("unshare", "list", ""),
        publish("share", "board", "").replace('*', "user"),
        grant("whitelist", json!({ "agent_id": id(1) })),
        grant("whitelist", json!({ "entity_id": null })),
        grant("blacklist", json!({ "agent_id": id(0) })),
    ] {
        assert_eq!(attempt(&world.trusted, &wrong).await[0], "BAD_INPUT", "{wrong}");
    }
    assert_eq!(
        attempt(&owner, &publish("transfer", "board", "").replace("with", "to")).await[0],
        "BAD_INPUT"
    );
    assert_eq!(
        owner.column(&grant("whitelist", json!({})), "gauze__whitelist__agent_id").await,
        json!([id(0)])
    );
}

#[tokio::test]
async fn an_explanation_names_no_ancestor_that_a_gate_hides() {
    let gated =
        BOARDS.replace(r#"reverse = "linked""#, r#"reverse = "linked", agent_types = ["staff"]"#);
    let world = world_of(&gated).await;
    let (user, staff) = (world.user(1), world.agent("staff", 2));
    put(&staff, "folder", 10, &[]).await;
    put(&staff, "folder", 11, &[("also_in", 10)]).await;
    put(&staff, "folder", 12, &[("parent", 10)]).await;
    staff.ids(&share(("folder", &id(10)), &user, "")).await;
    for (row, through) in [(11, Value::Null), (12, json!({ "table": "folder", "id": id(10) }))] {
        let explanation = explain(&user, "folder", row, "").await;
        assert_eq!(explanation, json!({ "reason": "INHERITED", "through": through }));
    }
}

#[tokio::test]
async fn unsharing_below_tells_nothing_of_a_hidden_ancestor() {
    let Office { world: _world, owner, outsider, viewer, .. } = Office::new().await;
    for (guest, removed) in [(&outsider, 0), (&viewer, 2)] {
        owner.ids(&share(("card", &id(30)), guest, "")).await;
        assert_eq!(
            attempt(guest, &unshare(("board", &id(10)), guest, "below: true")).await,
            removed
        );
    }
}

#[tokio::test]
async fn unsharing_oneself_below_takes_more_rows_than_a_page_though_the_first_shut_one_out() {
    let mut limits = gauze::Limits::default();
    (limits.default_limit, limits.max_limit) = (2, 2);
    let app = App::from_toml(BOARDS).unwrap().with_limits(limits).unwrap();
    let Office { world, owner, outsider, .. } = Office::on(World::of(app).await).await;
    let manages = r#"methods: ["update"], role: "trunk""#;
    owner.ids(&share(("card", &id(30)), &outsider, "")).await;
    for comment in 40..44 {
        put(&owner, "comment", comment, &[("card", 30)]).await;
        owner.ids(&share(("comment", &id(comment)), &outsider, manages)).await;
    }
    owner.ids(&share(("board", &id(10)), &outsider, manages)).await;
    let leave = unshare(("board", &id(10)), &outsider, "below: true");
    assert_eq!(attempt(&outsider, &leave).await, 6);
    let own = filter("whitelist", json!({ "agent_id": outsider.id() }));
    assert_eq!(world.trusted.count(&format!("count_whitelist({own})")).await, 0);
}
