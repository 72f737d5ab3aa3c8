//! Groups, their members, and what they hold.

use gauze::App;
use serde_json::{Value, json};

use crate::support::{
    Client, World, access, call, code_of, day, filter, id, literal, share, unshare,
};

const MEMBER: &str = "methods: [\"member\"]";

/// User 1 owns a team and a note, which the team may read. User 2 is a member.
async fn shared_with_a_team(world: &World) -> (String, String) {
    let owner = world.user(1);
    let (team, note) = (owner.titled("team", "t").await, owner.titled("note", "a").await);
    owner.ids(&share(("team", &team), &world.user(2), MEMBER)).await;
    owner.ids(&share(("note", &note), &world.group(&team), "")).await;
    (team, note)
}

#[tokio::test]
async fn the_creator_is_root_a_trunk_invites_and_removes_and_a_leaf_may_leave() {
    let (world, _) = World::with_teams().await;
    let (team, _) = shared_with_a_team(&world).await;
    let (owner, leaf, trunk, guest) = (world.user(1), world.user(2), world.user(3), world.user(4));
    let own = |list| {
        format!(
            "count_{list}({})",
            filter(list, json!({ "entity_id": team, "agent_role": "root" }))
        )
    };
    assert_eq!(
        [owner.count(&own("whitelist")).await, owner.count(&own("blacklist")).await],
        [6, 5]
    );

    let team = ("team", &*team);
    owner.ids(&share(team, &trunk, &format!("{MEMBER}, role: \"trunk\""))).await;
    assert_eq!(leaf.code(&share(team, &guest, MEMBER)).await, "FORBIDDEN");
    trunk.ids(&share(team, &guest, MEMBER)).await;
    for (member, remover) in [(&guest, &trunk), (&leaf, &leaf)] {
        assert_eq!(member.titles("read_note").await, json!(["a"]));
        remover.ids(&unshare(team, member, "")).await;
        assert_eq!(
            [member.titles("read_note").await, member.count("count_whitelist").await.into()],
            [json!([]), json!(0)]
        );
    }
}

#[tokio::test]
async fn a_member_uses_and_sees_a_groups_grant_but_has_no_authority_from_it() {
    let (world, _) = World::with_teams().await;
    let (team, note) = shared_with_a_team(&world).await;
    let (member, group) = (world.user(2), world.group(&team));
    let on_note =
        filter("whitelist", json!({ "entity_type": "note", "entity_id": note, "method": "read" }));
    let grant = member.ids(&format!("read_whitelist({on_note})")).await;
    assert_eq!(grant.len(), 1);
    assert_eq!(
        member
            .count(&format!(
                "count_whitelist({on_note}, where_in: {{gauze__whitelist__agent_role: [\"root\"]}})"
            ))
            .await,
        0
    );
    for operation in [
        share(("note", &note), &world.user(3), ""),
        share(("note", &note), &member, ""),
        format!("delete_whitelist({})", filter("whitelist", json!({ "id": grant[0] }))),
        format!(
            "update_whitelist({on_note}, attributes: {{gauze__whitelist__agent_id: \"{}\"}})",
            id(3)
        ),
    ] {
        assert_eq!(member.code(&operation).await, "FORBIDDEN", "{operation}");
    }
    assert_eq!(member.ids(&unshare(("note", &note), &group, "")).await, [""; 0]);

    world
        .user(1)
        .ids(&share(("team", &team), &world.user(3), "methods: [\"read\", \"update\"]"))
        .await;
    assert_eq!(world.user(3).titles("read_note").await, json!([]), "only `member` makes a member");

    assert_eq!(member.titles("read_team").await, json!([]));
    world.user(1).ids(&share(("team", &team), &group, "")).await;
    assert_eq!(member.titles("read_team").await, json!(["t"]));
}

#[tokio::test]
async fn a_group_is_only_ever_a_leaf_of_the_whitelist_and_member_is_only_for_one_group() {
    let (world, _) = World::with_teams().await;
    let (team, note) = shared_with_a_team(&world).await;
    let (group, user) = (world.group(&team), world.user(3));
    for (list, role, holder, table, row, method) in [
        ("whitelist", "trunk", &group, "note", Some(&*note), "update"),
        ("whitelist", "root", &group, "note", None, "update"),
        ("blacklist", "leaf", &group, "note", Some(&note), "create"),
        ("whitelist", "leaf", &user, "team", None, "member"),
        ("whitelist", "leaf", &user, "note", Some(&note), "member"),
        ("blacklist", "leaf", &user, "team", Some(&team), "member"),
    ] {
        for realm in [&world.trusted, &world.user(1)] {
            assert_eq!(
                realm.create_code(list, access(list, role, holder, table, row, method)).await,
                "BAD_INPUT"
            );
        }
    }
    let promote = format!(
        "update_whitelist({}, attributes: {{gauze__whitelist__agent_role: \"trunk\"}})",
        filter("whitelist", json!({ "agent_id": team }))
    );
    assert_eq!(world.user(1).code(&promote).await, "BAD_INPUT");
    assert_eq!(group.code("read_note").await, "UNAUTHENTICATED");

    let both = "[app]\nagent_types = [\"team\"]\n[entities.team]\ngroup = true\n";
    assert!(App::from_toml(both).unwrap_err().to_string().contains("a group never signs in"));
}

/// Makes `holder` a member of the team with this number, which need not exist.
fn membership(holder: &Client, team: u32) -> Value {
    access("whitelist", "leaf", holder, "team", Some(&id(team)), "member")
}

async fn create_all(world: &World, rows: impl Iterator<Item = Value>) {
    let field = |(number, row)| {
        format!("r{number}: create_whitelist(attributes: {}) {{ __typename }} ", literal(&row))
    };
    world
        .trusted
        .value(&format!("mutation {{ {} }}", rows.enumerate().map(field).collect::<String>()))
        .await;
}

#[tokio::test]
async fn eight_levels_are_followed_and_a_cycle_is_harmless() {
    let (world, _) = World::with_teams().await;
    let (user, team) = (world.user(2), |number| world.group(&id(number)));
    let chain = (1..10).map(|level| membership(&team(level), level + 1));
    let cycles = [membership(&team(1), 1), membership(&team(3), 1), membership(&team(2), 1)];
    create_all(&world, chain.chain(cycles).chain([membership(&user, 1)])).await;
    for level in 1..=10 {
        let note = world.trusted.create("note", json!({ "rank": level })).await;
        world.allow(&team(level), "note", Some(&note), &["read"]).await;
    }
    assert_eq!(user.column("read_note", "rank").await, json!([1, 2, 3, 4, 5, 6, 7, 8]));
    for (level, is_member) in [(8, true), (9, false)] {
        let query = format!(
            "{{ explain_access(table: \"team\", id: \"{}\", method: \"member\") {{ allowed }} }}",
            id(level)
        );
        assert_eq!(user.value(&query).await["allowed"], is_member);
    }
}

#[tokio::test]
async fn through_itself_and_a_hundred_groups_an_agent_gets_full_pages_and_each_row_once() {
    let (world, _) = World::with_teams().await;
    let (user, team) = (world.user(2), |number| world.group(&id(number)));
    for rank in 0..60 {
        world.trusted.create("note", json!({ "id": id(rank), "rank": rank })).await;
    }
    let grants = |holder: Client, note: u32| {
        ["read", "count"]
            .map(|method| access("whitelist", "leaf", &holder, "note", Some(&id(note)), method))
    };
    let of_groups = (0..100).flat_map(|number| grants(team(number), number % 20 * 3));
    let own = (0..10).flat_map(|number| grants(user.clone(), number * 6));
    create_all(
        &world,
        (0..100).map(|number| membership(&user, number)).chain(of_groups).chain(own),
    )
    .await;

    assert_eq!(user.count("count_note").await, 20);
    for order in ["id", "created_at", "rank"] {
        let page = user
            .column(
                &format!("read_note(order: [{{column: \"{order}\"}}], limit: 5, offset: 14)"),
                "rank",
            )
            .await;
        assert_eq!(page, json!([42, 45, 48, 51, 54]));
    }
    world.allow(&team(7), "note", None, &["count"]).await;
    assert_eq!(user.count("count_note").await, 60);
}

#[tokio::test]
async fn an_agent_is_directly_in_at_most_a_thousand_groups() {
    let (world, clock) = World::with_teams().await;
    let (user, other) = (world.user(2), world.user(3));
    let mut temporary = membership(&user, 0);
    temporary["gauze__whitelist__expires_at"] = crate::support::day(1).into();
    create_all(&world, (1..1000).map(|number| membership(&user, number)).chain([temporary])).await;

    let others = other.titled("team", "t").await;
    let moved = world.trusted.create("whitelist", membership(&other, 2000)).await;
    let take_over = format!(
        "update_whitelist({}, attributes: {{gauze__whitelist__agent_id: \"{}\"}})",
        filter("whitelist", json!({ "id": moved })),
        user.id()
    );
    for (caller, operation) in [
        (&user, "create_team".to_owned()),
        (&other, share(("team", &others), &user, MEMBER)),
        (&other, crate::support::transfer(("team", &others), &user)),
        (&world.trusted, take_over),
    ] {
        assert_eq!(caller.code(&operation).await, "LIMIT_EXCEEDED", "{operation}");
    }
    clock.set(1);
    user.titled("team", "in place of the one that expired").await;
}

#[tokio::test]
async fn gates_go_by_the_callers_own_type() {
    let (world, _) = World::with_teams().await;
    let (team, note) = shared_with_a_team(&world).await;
    let staff = world.staff(5);
    world.user(1).ids(&share(("team", &team), &staff, MEMBER)).await;
    world
        .trusted
        .ids(&format!("update_note(where: {{id: \"{note}\"}}, attributes: {{review: \"r\"}})"))
        .await;
    world.allow(&world.group(&team), "app__memo", None, &["read"]).await;
    for (member, review, memos) in
        [(&world.user(2), Value::Null, "FORBIDDEN"), (&staff, json!("r"), "OK")]
    {
        assert_eq!(member.column("read_note", "review").await, json!([review]));
        assert_eq!(member.code("read_memo").await, memos);
    }
}

#[tokio::test]
async fn deleting_a_group_deletes_what_it_holds_and_nobody_takes_over_its_id() {
    let (world, _) = World::with_teams().await;
    let (team, _) = shared_with_a_team(&world).await;
    world.user(1).ids(&format!("delete_team(where: {{id: \"{team}\"}})")).await;
    assert_eq!(world.trusted.count("count_whitelist").await, 5);
    let again = format!("create_team(attributes: {{id: \"{team}\"}})");
    assert_eq!(world.user(2).fault(&again).await, json!(["FORBIDDEN", "id"]));
    assert_eq!(code_of(&world.trusted.send(&call(&again, "__typename")).await), "OK");
}

#[tokio::test]
async fn fields_named_true_and_false_take_no_part_in_the_checks() {
    let app = r#"
        app.agent_types = ["user"]
        entities.team = { group = true }
        entities.note.methods = { create = "public" }
        entities.note.fields = { true = { type = "boolean", default = false }, false = { type = "boolean", default = true } }
    "#;
    let world = World::of(App::from_toml(app).unwrap()).await;
    let note = world.user(1).create("note", json!({})).await;
    world.allow(&world.group(&id(9)), "note", Some(&note), &["read"]).await;
    for read in ["read_note".to_owned(), format!(r#"read_note(where: {{id: "{note}"}})"#)] {
        assert_eq!(world.user(1).ids(&read).await, [&*note]);
        assert!(world.user(2).ids(&read).await.is_empty());
    }
}

#[tokio::test]
async fn a_page_through_many_groups_misses_no_row_in_any_order() {
    const NOTES: u32 = 120;
    let (world, clock) = World::with_teams().await;
    let member = world.user(1);
    for team in 0..30 {
        world.allow(&member, "team", Some(&id(500 + team)), &["member"]).await;
    }
    let made = |note: u32| note * 7 % 40;
    let has_expired = |note: u32| note.is_multiple_of(11);
    for note in 0..NOTES {
        world
            .trusted
            .create("note", json!({ "id": id(note), "created_at": day(made(note)) }))
            .await;
        // One group has a run of rows, and some rows have two groups.
        let teams = if note < 20 { vec![29] } else { vec![note % 29, 29 - note % 2 * 29] };
        for team in std::collections::BTreeSet::from_iter(teams) {
            let holder = world.group(&id(500 + team));
            let mut grant = access("whitelist", "leaf", &holder, "note", Some(&id(note)), "read");
            grant["gauze__whitelist__expires_at"] = has_expired(note).then(|| day(1)).into();
            world.trusted.create("whitelist", grant).await;
        }
    }
    clock.set(1);
    for (column, order) in
        [("id", "asc"), ("id", "desc"), ("created_at", "asc"), ("created_at", "desc")]
    {
        let mut notes = Vec::from_iter((0..NOTES).filter(|note| !has_expired(*note)));
        notes.sort_by_key(|note| (column != "id").then(|| made(*note)));
        if order == "desc" {
            notes.reverse();
        }
        for (limit, offset) in [(0, 0), (1, 0), (2, 0), (5, 0), (5, 3), (20, 0), (20, 30), (200, 0)]
        {
            let page = format!(
                r#"read_note(order: [{{column: "{column}", order: "{order}"}}], limit: {limit}, offset: {offset})"#
            );
            let expected = Vec::from_iter(notes.iter().skip(offset).take(limit).copied().map(id));
            assert_eq!(member.ids(&page).await, expected, "{page}");
        }
    }
}
