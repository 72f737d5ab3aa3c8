//! Seeing and managing whitelist and blacklist rows.

use serde_json::{Value, json};

use crate::support::{Client, METHODS, World, access, code_of, filter, id, literal, prefixed};

const LISTS: [&str; 2] = ["whitelist", "blacklist"];
const ROLES: [&str; 3] = ["root", "trunk", "leaf"];

fn update(list: &str, by: Value, changes: Value) -> String {
    format!(
        "update_{list}({}, attributes: {})",
        filter(list, by),
        literal(&prefixed(list, changes))
    )
}

/// "yes" if the operation reached one row, "none" if it reached none, else its error's code.
async fn outcome(client: &Client, operation: &str) -> String {
    let response = client.send(&crate::support::call(operation, "__typename")).await;
    match (
        code_of(&response),
        response["data"]
            .as_object()
            .and_then(|data| data.values().next()?.as_array().map(Vec::len)),
    ) {
        ("OK", Some(1)) => "yes".to_owned(),
        ("OK", Some(0)) => "none".to_owned(),
        (code, _) => code.to_owned(),
    }
}

#[tokio::test]
async fn every_role_against_every_action_in_both_lists() {
    // For each actor: the roles of others that it sees, and those that it creates, updates and deletes.
    let table: [(Option<&str>, &[&str], &[&str]); 4] = [
        (Some("root"), &ROLES, &["trunk", "leaf"]),
        (Some("trunk"), &["trunk", "leaf"], &["trunk", "leaf"]),
        (Some("leaf"), &[], &[]),
        (None, &[], &[]),
    ];
    let world = World::new().await;
    let (actor, other, newcomer) = (world.user(1), world.user(2), world.user(3));
    let row = id(100);
    for list in LISTS {
        for target in [Some(row.as_str()), None] {
            for (actor_role, sees, manages) in table {
                for role in ROLES {
                    let case = format!("{list} {target:?}: {actor_role:?} on {role}");
                    let verdict =
                        |roles: &[&str]| if roles.contains(&role) { "yes" } else { "FORBIDDEN" };
                    if let Some(actor_role) = actor_role {
                        world
                            .trusted
                            .create(list, access(list, actor_role, &actor, "note", target, "read"))
                            .await;
                    }
                    let by_id = json!({ "id": world.trusted.create(list, access(list, role, &other, "note", target, "read")).await });
                    let by_agent = filter(list, json!({ "agent_id": other.id() }));

                    assert_eq!(
                        outcome(&actor, &format!("read_{list}({})", filter(list, by_id.clone())))
                            .await,
                        verdict(sees),
                        "{case}"
                    );
                    assert_eq!(
                        actor.ids(&format!("read_{list}({by_agent})")).await.len(),
                        usize::from(sees.contains(&role)),
                        "{case}"
                    );
                    assert_eq!(
                        actor.count(&format!("count_{list}({by_agent})")).await,
                        u64::from(sees.contains(&role)),
                        "{case}"
                    );
                    let create = format!(
                        "create_{list}(attributes: {})",
                        literal(&access(list, role, &newcomer, "note", target, "read"))
                    );
                    assert_eq!(outcome(&actor, &create).await, verdict(manages), "{case}");
                    assert_eq!(
                        outcome(
                            &actor,
                            &update(list, by_id.clone(), json!({ "agent_type": "staff" }))
                        )
                        .await,
                        verdict(manages),
                        "{case}"
                    );
                    assert_eq!(
                        outcome(
                            &actor,
                            &update(list, by_id.clone(), json!({ "agent_role": "root" }))
                        )
                        .await,
                        "FORBIDDEN",
                        "{case}"
                    );
                    assert_eq!(
                        outcome(&actor, &format!("delete_{list}({})", filter(list, by_id))).await,
                        verdict(manages),
                        "{case}"
                    );
                    assert_eq!(
                        outcome(&actor, &format!("delete_{list}({by_agent})")).await,
                        "none",
                        "{case}"
                    );
                    assert_eq!(
                        world.trusted.count(&format!("count_{list}({by_agent})")).await,
                        u64::from(!manages.contains(&role)),
                        "{case}"
                    );

                    world
                        .trusted
                        .ids(&format!(
                            "delete_{list}({})",
                            filter(list, json!({ "realm": "system" }))
                        ))
                        .await;
                }
            }
        }
    }
}

#[tokio::test]
async fn every_role_on_its_own_row() {
    let world = World::new().await;
    let agent = world.user(1);
    for (number, (list, role, updates, deletes)) in (100..).zip([
        ("whitelist", "root", "FORBIDDEN", "FORBIDDEN"),
        ("whitelist", "trunk", "yes", "yes"),
        ("whitelist", "leaf", "FORBIDDEN", "yes"),
        ("blacklist", "root", "FORBIDDEN", "FORBIDDEN"),
        ("blacklist", "trunk", "yes", "yes"),
        ("blacklist", "leaf", "FORBIDDEN", "FORBIDDEN"),
    ]) {
        let by_id = json!({ "id": world.trusted.create(list, access(list, role, &agent, "note", Some(&id(number)), "read")).await });
        assert_eq!(
            outcome(&agent, &format!("read_{list}({})", filter(list, by_id.clone()))).await,
            "yes",
            "{list} {role}"
        );
        assert_eq!(
            outcome(&world.staff(1), &format!("delete_{list}({})", filter(list, by_id.clone())))
                .await,
            "FORBIDDEN",
            "{list} {role}"
        );
        assert_eq!(
            outcome(&agent, &update(list, by_id.clone(), json!({ "agent_role": "trunk" }))).await,
            updates,
            "{list} {role}"
        );
        assert_eq!(
            outcome(&agent, &format!("delete_{list}({})", filter(list, by_id))).await,
            deletes,
            "{list} {role}"
        );
    }
}

#[tokio::test]
async fn authority_is_for_one_list_and_exactly_one_target() {
    let world = World::new().await;
    let (agent, guest, row) = (world.user(1), world.user(2), id(100));
    for (list, table, target, method) in [
        ("blacklist", "note", Some(row.as_str()), "read"),
        ("whitelist", "vault", Some(&row), "read"),
        ("whitelist", "note", Some(&id(101)), "read"),
        ("whitelist", "note", None, "read"),
        ("whitelist", "note", Some(&row), "update"),
    ] {
        world.trusted.create(list, access(list, "root", &agent, table, target, method)).await;
    }
    assert_eq!(
        agent
            .create_code(
                "whitelist",
                access("whitelist", "leaf", &guest, "note", Some(&row), "read")
            )
            .await,
        "FORBIDDEN"
    );
    assert_eq!(
        agent
            .create_code("whitelist", access("whitelist", "leaf", &guest, "note", None, "update"))
            .await,
        "FORBIDDEN"
    );
    world.allow(&guest, "note", Some(&row), &["read"]).await;
    assert_eq!(
        agent
            .count(&format!(
                "count_whitelist({})",
                filter("whitelist", json!({ "agent_id": guest.id() }))
            ))
            .await,
        0
    );
}

#[tokio::test]
async fn an_update_needs_authority_over_the_row_as_it_will_be_and_really_updates() {
    let world = World::new().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let (first, second, foreign) = (
        owner.titled("note", "first").await,
        owner.titled("note", "second").await,
        world.user(3).titled("note", "foreign").await,
    );
    let by_id = json!({ "id": owner.create("whitelist", access("whitelist", "leaf", &guest, "note", Some(&first), "read")).await });
    for changes in [
        json!({ "entity_id": foreign }),
        json!({ "entity_id": null }),
        json!({ "entity_type": "vault" }),
    ] {
        assert_eq!(owner.code(&update("whitelist", by_id.clone(), changes)).await, "FORBIDDEN");
    }
    assert_eq!(
        owner.code(&update("whitelist", by_id.clone(), json!({ "agent_id": owner.id() }))).await,
        "CONFLICT"
    );
    assert_eq!(guest.titles("read_note").await, json!(["first"]));
    assert_eq!(
        json!(owner.ids(&update("whitelist", by_id.clone(), json!({ "entity_id": second }))).await),
        json!([by_id["id"]])
    );
    assert_eq!(guest.titles("read_note").await, json!(["second"]));
    owner.ids(&update("whitelist", by_id, json!({ "method": "count" }))).await;
    assert_eq!((guest.titles("read_note").await, guest.count("count_note").await), (json!([]), 1));
}

#[tokio::test]
async fn a_write_covers_the_rows_that_were_manageable_before_it() {
    let world = World::new().await;
    let (owner, trunk) = (world.user(1), world.user(2));
    let row = owner.titled("note", "a").await;
    let by_row = json!({ "entity_id": row });
    let delegate = async || {
        owner
            .create("whitelist", access("whitelist", "trunk", &trunk, "note", Some(&row), "read"))
            .await;
        for number in [3, 4] {
            trunk
                .create(
                    "whitelist",
                    access("whitelist", "trunk", &world.user(number), "note", Some(&row), "read"),
                )
                .await;
        }
    };
    let revoke_all = format!("delete_whitelist({})", filter("whitelist", by_row.clone()));

    delegate().await;
    assert_eq!(
        trunk
            .column(
                &update("whitelist", by_row, json!({ "agent_role": "leaf" })),
                "gauze__whitelist__agent_role"
            )
            .await,
        json!(["leaf", "leaf", "leaf"])
    );
    assert_eq!(owner.ids(&revoke_all).await.len(), 3);
    assert_eq!(owner.count("count_whitelist").await, 5);

    delegate().await;
    assert_eq!(trunk.ids(&revoke_all).await.len(), 3);

    delegate().await;
    owner
        .ids(&format!(
            "delete_whitelist({})",
            filter("whitelist", json!({ "agent_id": trunk.id() }))
        ))
        .await;
    assert_eq!(
        world.user(3).titles("read_note").await,
        json!(["a"]),
        "removing a trunk leaves the rows that it made"
    );
}

#[tokio::test]
async fn naming_a_target_without_a_role_on_it_is_forbidden() {
    let world = World::new().await;
    let (owner, stranger) = (world.user(1), world.user(2));
    let row = owner.titled("note", "a").await;
    for list in LISTS {
        for (by, expected) in [
            (json!({ "entity_type": "note", "entity_id": row, "method": "read" }), "FORBIDDEN"),
            (json!({ "entity_type": "note", "entity_id": id(404), "method": "read" }), "FORBIDDEN"),
            (json!({ "entity_type": "note", "entity_id": null, "method": "read" }), "FORBIDDEN"),
            (
                json!({ "entity_type": "note", "entity_id": row, "method": "read", "agent_id": owner.id() }),
                "FORBIDDEN",
            ),
            (
                json!({ "entity_type": "note", "entity_id": row, "method": "read", "agent_id": stranger.id(), "agent_type": "staff" }),
                "FORBIDDEN",
            ),
            (
                json!({ "entity_type": "note", "entity_id": row, "method": "read", "agent_id": stranger.id(), "agent_type": "user" }),
                "OK",
            ),
            (json!({ "entity_type": "note", "entity_id": row }), "OK"),
            (json!({ "id": id(404) }), "OK"),
        ] {
            let by_filter = filter(list, by.clone());
            for operation in [
                format!("read_{list}({by_filter})"),
                format!("count_{list}({by_filter})"),
                format!("delete_{list}({by_filter})"),
                update(list, by, json!({})),
            ] {
                assert_eq!(stranger.code(&operation).await, expected, "{operation}");
            }
        }
    }
    let hidden = json!(owner.ids("read_whitelist").await);
    assert!(
        stranger
            .ids(&format!("read_whitelist(where_in: {{gauze__whitelist__id: {hidden}}})"))
            .await
            .is_empty()
    );
}

#[tokio::test]
async fn an_agent_has_one_row_for_a_target_and_an_id_is_used_once() {
    let world = World::new().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let row = owner.titled("note", "a").await;
    for list in LISTS {
        for target in [Some(row.as_str()), None] {
            world.trusted.create(list, access(list, "leaf", &guest, "note", target, "read")).await;
            assert_eq!(
                world
                    .trusted
                    .create_code(list, access(list, "trunk", &guest, "note", target, "read"))
                    .await,
                "CONFLICT"
            );
        }
        assert_eq!(
            owner.create_code(list, access(list, "leaf", &owner, "note", Some(&row), "read")).await,
            "CONFLICT"
        );
        assert_eq!(
            guest.create_code(list, access(list, "leaf", &guest, "note", Some(&row), "read")).await,
            "FORBIDDEN"
        );

        let with_id = |id: &str, method| {
            let mut attributes = access(list, "leaf", &guest, "note", Some(&row), method);
            attributes[format!("gauze__{list}__id")] = id.into();
            attributes
        };
        assert_eq!(owner.create(list, with_id(&id(7), "update")).await, id(7));
        for taken in [id(7), owner.ids(&format!("read_{list}")).await.remove(2)] {
            let response = owner.try_create(list, with_id(&taken, "delete")).await;
            assert_eq!(
                response["errors"][0]["extensions"],
                json!({ "code": "CONFLICT", "field": format!("gauze__{list}__id") })
            );
        }
    }
}

#[tokio::test]
async fn words_must_be_declared_ones_in_both_realms() {
    let world = World::new().await;
    let owner = world.user(1);
    let row = owner.titled("note", "a").await;
    let valid = access("whitelist", "leaf", &world.user(2), "note", Some(&row), "read");
    let by_id = json!({ "id": owner.create("whitelist", valid.clone()).await });
    for (field, word, a_choice) in [
        ("realm", "database", "`system`"),
        ("agent_role", "owner", "`trunk`"),
        ("method", "READ", "`count`"),
        ("agent_type", "robot", "`staff`"),
        ("entity_type", "memo", "`app__memo`"),
        ("entity_type", "gauze__whitelist", "`note`"),
    ] {
        for client in [&owner, &world.trusted] {
            let name = format!("gauze__whitelist__{field}");
            let mut attributes = valid.clone();
            attributes[&name] = word.into();
            let error = &client.try_create("whitelist", attributes.clone()).await["errors"][0];
            assert!(
                error["extensions"] == json!({ "code": "BAD_INPUT", "field": name })
                    && error["message"].as_str().unwrap().contains(a_choice),
                "{error}"
            );
            assert_eq!(
                client.code(&update("whitelist", by_id.clone(), json!({ field: word }))).await,
                "BAD_INPUT"
            );
            attributes[&name] = Value::Null;
            assert_eq!(client.create_code("whitelist", attributes).await, "BAD_INPUT");
        }
    }
}

#[tokio::test]
async fn an_absent_variable_never_means_the_whole_table() {
    let world = World::new().await;
    let attributes = literal(&access("whitelist", "leaf", &world.user(2), "note", None, "read"))
        .replace("null", "$row");
    let query = format!(
        "mutation($row: ID) {{ create_whitelist(attributes: {attributes}) {{ __typename }} }}"
    );
    let error = &world.trusted.send(&query).await["errors"][0];
    assert_eq!(
        error["extensions"],
        json!({ "code": "BAD_INPUT", "field": "gauze__whitelist__entity_id" })
    );
    assert_eq!(code_of(&world.trusted.send_with(&query, json!({ "row": null })).await), "OK");
}

#[tokio::test]
async fn the_database_realm_changes_an_owners_rows_one_by_one() {
    let world = World::new().await;
    let (owner, heir) = (world.user(1), world.user(2));
    let row = owner.titled("note", "a").await;
    let before = world.trusted.ids("read_whitelist").await;
    let by_id = |method: usize| filter("whitelist", json!({ "id": before[method] }));
    for (position, method) in METHODS.into_iter().enumerate() {
        assert_eq!(
            world
                .trusted
                .column(&format!("read_whitelist({})", by_id(position)), "gauze__whitelist__method")
                .await,
            json!([method])
        );
        assert!(
            world
                .trusted
                .ids(&format!(
                    "read_blacklist({})",
                    filter("blacklist", json!({ "id": before[position] }))
                ))
                .await
                .is_empty()
        );
    }

    world
        .trusted
        .ids(&update("whitelist", json!({ "id": before[1] }), json!({ "agent_id": heir.id() })))
        .await;
    assert_eq!(world.trusted.ids("read_whitelist").await, before, "ids and order are stable");
    assert_eq!(
        (owner.titles("read_note").await, heir.titles("read_note").await),
        (json!([]), json!(["a"]))
    );
    assert_eq!(
        world
            .trusted
            .code(&update("whitelist", json!({ "id": before[0] }), json!({ "method": "count" })))
            .await,
        "CONFLICT"
    );

    assert_eq!(
        world.trusted.ids(&format!("delete_whitelist({})", by_id(4))).await,
        [before[4].clone()]
    );
    assert_eq!(owner.count("count_note").await, 0);
    assert_eq!(
        owner.ids(&format!("update_note(where: {{id: \"{row}\"}}, attributes: {{}})")).await.len(),
        1
    );
    world.allow(&owner, "note", Some(&row), &["count"]).await;

    for list in LISTS {
        assert_eq!(
            world
                .trusted
                .ids(&format!("delete_{list}({})", filter(list, json!({ "entity_id": row }))))
                .await
                .len(),
            5
        );
        assert_eq!(world.trusted.count(&format!("count_{list}")).await, 0);
    }
}

#[tokio::test]
async fn access_rows_take_any_filter_and_order() {
    let world = World::new().await;
    let owner = world.user(1);
    owner.titled("note", "a").await;
    let arguments = "where_ilike: {gauze__whitelist__method: \"%E%\", gauze__whitelist__realm: \"SYS%\"}, where_not_in: {gauze__whitelist__method: [\"read\"]},
        order: [{column: \"gauze__whitelist__method\", order: \"desc\"}], offset: 1";
    assert_eq!(
        owner.column(&format!("read_whitelist({arguments})"), "gauze__whitelist__method").await,
        json!(["delete", "create"])
    );
}
