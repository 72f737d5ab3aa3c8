//! `share`, `unshare` and `transfer`, and who granted a row.

use gauze::{Agent, Code, Method, RealmKind, Reason, Role};
use serde_json::{Value, json};

use crate::{
    entities::{Note, Team, team},
    support::{Client, World, access, day, filter, id, share, transfer, unshare, uuid},
};

const FIELD: &str = "gauze__whitelist__";

/// One field of each whitelist row that an operation returns.
async fn field(client: &Client, operation: &str, name: &str) -> Value {
    client.column(operation, &format!("{FIELD}{name}")).await
}

#[tokio::test]
async fn share_grants_read_as_a_leaf_unless_told_and_both_can_be_repeated() {
    let world = World::new().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let note = ("note", &*owner.titled("note", "a").await);
    let first = owner.ids(&share(note, &guest, "")).await;
    assert_eq!((first.len(), guest.titles("read_note").await), (1, json!(["a"])));
    assert_eq!(owner.ids(&share(note, &guest, "")).await, first);
    assert_eq!(field(&guest, "read_whitelist", "agent_role").await, json!(["leaf"]));

    let more = share(note, &guest, r#"methods: ["update", "read", "count", "update"]"#);
    assert_eq!(field(&owner, &more, "method").await, json!(["update", "read", "count"]));
    for (arguments, removed) in [
        ("methods: []", json!([])),
        ("methods: [\"update\"]", json!(["update"])),
        ("methods: [\"update\"]", json!([])),
        ("", json!(["read", "count"])),
        ("", json!([])),
    ] {
        assert_eq!(field(&owner, &unshare(note, &guest, arguments), "method").await, removed);
    }
    assert_eq!(guest.titles("read_note").await, json!([]));
}

#[tokio::test]
async fn share_only_adds() {
    let (world, _) = World::with_teams().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let note = ("note", &*owner.titled("note", "a").await);
    let until = |number| format!("expires_at: \"{}\"", day(number));
    for (arguments, role, end) in [
        (until(5), "leaf", json!(day(5))),
        (until(3), "leaf", json!(day(5))),
        ("role: \"trunk\"".to_owned(), "trunk", json!(day(5))),
        (until(7), "trunk", json!(day(7))),
        ("expires_at: null".to_owned(), "trunk", Value::Null),
        (until(9), "trunk", Value::Null),
    ] {
        let operation = share(note, &guest, &arguments);
        assert_eq!(field(&owner, &operation, "agent_role").await, json!([role]), "{arguments}");
        assert_eq!(
            field(&guest, "read_whitelist", "expires_at").await,
            json!([end]),
            "{arguments}"
        );
    }
    // The owner stays root, and a trunk is not shown that row.
    assert_eq!(field(&guest, &share(note, &owner, ""), "agent_role").await, json!([]));
    assert_eq!(field(&owner, &share(note, &owner, ""), "agent_role").await, json!(["root"]));
}

#[tokio::test]
async fn share_and_unshare_have_the_authority_of_the_access_operations() {
    let world = World::new().await;
    let (owner, trunk, leaf, other) = (world.user(1), world.user(2), world.user(3), world.user(4));
    let note = ("note", &*owner.titled("note", "a").await);
    owner.ids(&share(note, &trunk, "role: \"trunk\"")).await;
    trunk.ids(&share(note, &leaf, "")).await;
    for (caller, operation) in [
        (&leaf, share(note, &other, "")),
        (&leaf, share(note, &leaf, "")),
        (&other, share(note, &leaf, "")),
        (&owner, share(note, &other, "role: \"root\"")),
        (&trunk, share(note, &other, r#"methods: ["read", "update"]"#)),
        (&other, unshare(note, &leaf, "methods: [\"read\"]")),
    ] {
        assert_eq!(caller.code(&operation).await, "FORBIDDEN", "{operation}");
    }
    assert_eq!(other.count("count_whitelist").await, 0, "share is all or nothing");
    for (caller, holder, removed) in
        [(&other, &leaf, 0), (&leaf, &trunk, 0), (&trunk, &owner, 0), (&leaf, &leaf, 1)]
    {
        assert_eq!(caller.ids(&unshare(note, holder, "")).await.len(), removed);
    }
    assert_eq!(world.anonymous().code(&share(note, &leaf, "")).await, "UNAUTHENTICATED");
    assert_eq!(
        field(&world.trusted, &share(note, &other, "role: \"root\""), "agent_role").await,
        json!(["root"])
    );
}

#[tokio::test]
async fn a_wrong_word_is_bad_input_and_never_a_quiet_nothing() {
    let (world, _) = World::with_teams().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let note = ("note", &*owner.titled("note", "a").await);
    for (operation, field) in [
        (unshare(("notes", note.1), &guest, ""), "table"),
        (unshare(("gauze__whitelist", note.1), &guest, ""), "table"),
        (unshare(("note", "7"), &guest, ""), "id"),
        (unshare(note, &world.agent("robot", 2), ""), "type"),
        (unshare(note, &guest, "methods: [\"reed\"]"), "methods"),
        (share(note, &guest, "methods: [\"member\"]"), "methods"),
        (share(note, &guest, "role: \"admin\""), "role"),
        (share(note, &guest, "expires_at: \"tomorrow\""), "expires_at"),
    ] {
        assert_eq!(owner.fault(&operation).await, json!(["BAD_INPUT", field]), "{operation}");
    }
}

#[tokio::test]
async fn transfer_moves_all_of_the_owners_rows_and_leaves_the_others() {
    let world = World::new().await;
    let (owner, heir, guest) = (world.user(1), world.user(2), world.user(3));
    let board = ("board", &*owner.titled("board", "a").await);
    let untouched = owner.titled("board", "b").await;
    owner.ids(&share(board, &heir, "role: \"trunk\"")).await;
    owner.ids(&share(board, &guest, "")).await;
    world.block(&heir, "board", Some(board.1), "read").await;

    let own = owner.ids(&transfer(board, &owner)).await;
    assert_eq!(owner.ids(&transfer(board, &heir)).await, own);
    for list in ["whitelist", "blacklist"] {
        let held = async |agent: &Client, row: &str| {
            let rows = filter(list, json!({ "agent_id": agent.id(), "entity_id": row }));
            world
                .trusted
                .column(&format!("read_{list}({rows})"), &format!("gauze__{list}__agent_role"))
                .await
        };
        assert_eq!(
            [held(&owner, board.1).await, held(&heir, board.1).await],
            [json!([]), json!(vec!["root"; 5])]
        );
        assert_eq!(held(&owner, &untouched).await, json!(vec!["root"; 5]));
    }
    assert_eq!(guest.count("count_whitelist").await, 1);
    assert_eq!(
        field(&heir, "read_whitelist(limit: 1)", "granted_by_id").await,
        json!([owner.id()])
    );
    assert_eq!(owner.code(&transfer(board, &owner)).await, "FORBIDDEN");
    assert!(!world.gauze.app().sdl(RealmKind::Database).contains("transfer("));
}

#[tokio::test]
async fn transfer_takes_every_root_row_and_an_heir_that_can_own() {
    let (world, _) = World::with_teams().await;
    let (owner, heir) = (world.staff(1), world.user(2));
    let team = owner.titled("team", "t").await;
    let (memo, note) = (owner.titled("memo", "m").await, owner.titled("note", "n").await);
    heir.create("user", json!({ "id": heir.id() })).await;
    for (caller, operation) in [
        (&owner, transfer(("note", &note), &world.group(&team))),
        (&owner, transfer(("app__memo", &memo), &heir)),
        (&heir, transfer(("user", &heir.id()), &owner)),
    ] {
        assert_eq!(caller.code(&operation).await, "BAD_INPUT", "{operation}");
    }
    for (list, target, method) in
        [("blacklist", ("note", &*note), "count"), ("whitelist", ("team", &team), "member")]
    {
        let row = filter(list, json!({ "entity_id": target.1, "method": method }));
        let role = |role| {
            format!("update_{list}({row}, attributes: {{gauze__{list}__agent_role: \"{role}\"}})")
        };
        world.trusted.ids(&role("trunk")).await;
        assert_eq!(owner.code(&transfer(target, &heir)).await, "FORBIDDEN");
        world.trusted.ids(&role("root")).await;
        assert_eq!(
            owner.ids(&transfer(target, &heir)).await.len(),
            if method == "member" { 6 } else { 5 }
        );
    }
}

#[tokio::test]
async fn the_system_realm_names_the_grantor_at_each_real_change_and_the_other_keeps_what_it_is_given()
 {
    let world = World::new().await;
    let (owner, trunk, guest) = (world.user(1), world.staff(2), world.user(3));
    let note = ("note", &*owner.titled("note", "a").await);
    owner.ids(&share(note, &trunk, "role: \"trunk\"")).await;
    let mut forged = access("whitelist", "leaf", &guest, "note", Some(note.1), "read");
    forged[format!("{FIELD}granted_by_id")] = id(9).into();
    let grant = trunk.create("whitelist", forged).await;

    let by = |agent: &Client| {
        let agent_type = agent.agent.as_ref().unwrap().agent_type();
        format!(
            "read_whitelist({})",
            filter(
                "whitelist",
                json!({ "granted_by_type": agent_type, "granted_by_id": agent.id() })
            )
        )
    };
    let update = |attributes: &str| {
        format!(
            "update_whitelist({}, attributes: {{{FIELD}{attributes}}})",
            filter("whitelist", json!({ "id": grant }))
        )
    };
    for unchanged in ["agent_role: \"leaf\"".to_owned(), format!("granted_by_id: \"{}\"", id(9))] {
        owner.ids(&update(&unchanged)).await;
        assert_eq!(owner.ids(&by(&trunk)).await, [&*grant]);
    }
    owner.ids(&update("agent_role: \"trunk\"")).await;
    assert_eq!([owner.ids(&by(&trunk)).await.len(), owner.ids(&by(&owner)).await.len()], [0, 7]);

    let given = update("granted_by_type: \"an import\"");
    assert_eq!(field(&world.trusted, &given, "granted_by_type").await, json!(["an import"]));
    assert_eq!(
        field(&world.trusted, &share(note, &world.user(4), ""), "granted_by_id").await,
        json!([null])
    );
}

#[tokio::test]
async fn a_blocked_agent_is_not_told_who_blocked_it() {
    let world = World::new().await;
    let (owner, blocked) = (world.user(1), world.user(2));
    let board = owner.titled("board", "a").await;
    owner
        .create("blacklist", access("blacklist", "leaf", &blocked, "board", Some(&board), "read"))
        .await;
    let block = filter("blacklist", json!({ "agent_role": "leaf" }));
    for (caller, grantor) in [(&owner, json!(owner.id())), (&blocked, Value::Null)] {
        assert_eq!(
            caller
                .column(&format!("read_blacklist({block})"), "gauze__blacklist__granted_by_id")
                .await,
            json!([grantor])
        );
    }
    for (arguments, count) in [
        (filter("blacklist", json!({ "granted_by_id": owner.id() })), 0),
        (filter("blacklist", json!({ "granted_by_id": null })), 1),
        ("where_like: {gauze__blacklist__granted_by_type: \"u%\"}".to_owned(), 0),
        ("count: {gauze__blacklist__granted_by_id: \"known\"}".to_owned(), 0),
    ] {
        assert_eq!(
            blocked.count(&format!("count_blacklist({arguments})")).await,
            count,
            "{arguments}"
        );
    }
}

#[tokio::test]
async fn all_of_it_works_from_rust() -> gauze::Result<()> {
    let (world, _) = World::with_teams().await;
    let (owner, member) = (world.realm(1), world.realm(2));
    let (member_agent, note) =
        (Agent::new("user", uuid(2)), world.user(1).titled("note", "a").await.parse().unwrap());
    let team = team::create(&owner, Team { title: None }).await?.id;
    let end: gauze::DateTime = day(3).parse().unwrap();
    owner
        .share::<Team>(team, &member_agent)
        .methods([Method::Member])
        .role(Role::Trunk)
        .expires_at(end)
        .await?;
    let grants = owner
        .share::<Note>(note, &Agent::group::<Team>(team))
        .methods([Method::Read, Method::Update])
        .await?;
    assert_eq!((grants.len(), grants[0].granted_by_id), (2, Some(uuid(1))));

    let access = member.access::<Note>([note, uuid(404)]).await?;
    assert_eq!(
        (access[0].update, access[0].delete, &access[1]),
        (true, false, &gauze::Access::default())
    );
    assert_eq!(member.access::<Team>([team]).await?[0].manage, [Method::Member]);
    let why =
        world.gauze.trusted().explain::<Note>(note, Method::Read).agent(&member_agent).await?;
    assert_eq!((why.reason, why.groups, why.expires_at), (Reason::Granted, vec![team], Some(end)));

    assert_eq!(
        owner
            .unshare::<Note>(note, &Agent::group::<Team>(team))
            .methods([Method::Read])
            .await?
            .len(),
        1
    );
    assert_eq!(member.explain::<Note>(note, Method::Read).await?.reason, Reason::NotGranted);
    assert_eq!(owner.transfer::<Note>(note, &member_agent).await?.len(), 5);
    assert_eq!(owner.share::<Note>(note, &member_agent).await.unwrap_err().code(), Code::Forbidden);
    assert_eq!(
        world.gauze.trusted().transfer::<Note>(note, &member_agent).await.unwrap_err().code(),
        Code::BadInput
    );
    Ok(())
}

#[tokio::test]
async fn a_mistake_is_named_even_if_there_is_no_row_to_write() {
    let world = World::new().await;
    let (user, row) = (world.user(1), id(7));
    for operation in [share, unshare].map(|verb| verb(("note", &row), &user, "methods: []")) {
        assert_eq!(world.anonymous().code(&operation).await, "UNAUTHENTICATED");
    }
    let expired = format!(
        r#"update_whitelist(where: {{gauze__whitelist__id: "{row}"}}, attributes: {{gauze__whitelist__expires_at: "2001-01-01T00:00:00Z"}})"#
    );
    assert_eq!(user.code(&expired).await, "BAD_INPUT");
}

#[tokio::test]
async fn a_share_of_no_methods_still_has_its_other_arguments_checked() {
    let (world, _) = World::with_teams().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let (note, team) = (owner.titled("note", "a").await, owner.titled("team", "t").await);
    for (with, more, code) in [
        (&guest, "", "OK"),
        (&guest, r#"role: "boss""#, "BAD_INPUT"),
        (&guest, r#"expires_at: "1960-01-01T00:00:00Z""#, "BAD_INPUT"),
        (&world.group(&team), r#"role: "trunk""#, "BAD_INPUT"),
    ] {
        assert_eq!(
            owner.code(&share(("note", &note), with, &format!("methods: [], {more}"))).await,
            code,
            "{more}"
        );
    }
}
