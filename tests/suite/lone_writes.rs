//! An update, a delete, a share or an unshare of one row that is all of its request runs with no
//! transaction of its own, and promises the same.

use futures_util::future::join_all;
use gauze::{App, Gauze, sea_orm::DatabaseTransaction};
use serde_json::{Value, json};

use crate::{
    references::{delete, put, update},
    support::{
        Client, World, call, code_of, day, eventually, filter, id, invite, pause, share, sql,
        unshare,
    },
};

const APP: &str = r#"
[app]
agent_types = ["user"]
[entities.team]
group = true
methods.create = "public"
[entities.folder]
methods.create = "public"
fields.title = "string"
[entities.note]
methods = { create = "public", count = "read" }
relationships = ["note"]
fields.title = "string"
fields.folder = { type = "reference", to = "folder", on_delete = "cascade", inherit = true }
"#;

const ALL: &str = r#"methods: ["create", "read", "update", "delete", "count"], role: "trunk""#;

/// User 1 has folder 1, and in it note 2, which user 3 may read.
async fn world() -> World {
    let world = World::of(App::from_toml(APP).unwrap()).await;
    let owner = world.user(1);
    put(&owner, "folder", 1, &[]).await;
    put(&owner, "note", 2, &[("folder", 1)]).await;
    owner.ids(&share(("note", &id(2)), &world.user(3), "")).await;
    world
}

/// Each kind of write to note 2, with the statement that it is.
fn writes(world: &World) -> [(String, &'static str); 4] {
    let note = ("note", &*id(2));
    [
        (update("note", 2, json!({ "title": "new" })), "UPDATE ON note"),
        (delete("note", 2), "DELETE ON note"),
        (share(note, &world.user(4), ""), "INSERT ON __gauze_access"),
        (unshare(note, &world.user(3), ""), "DELETE ON __gauze_access"),
    ]
}

/// A second field makes a mutation take a transaction.
async fn in_transaction(client: &Client, operation: &str, selection: &str) -> Value {
    client.send(&format!("mutation {{ rows: {operation} {{ {selection} }} __typename }}")).await
}

/// Whatever those writes can change.
async fn state(world: &World) -> Value {
    let holders =
        format!("read_whitelist({})", filter("whitelist", json!({ "agent_role": "leaf" })));
    let holders = world.trusted.column(&holders, "gauze__whitelist__agent_id").await;
    json!([world.trusted.titles("read_note").await, holders])
}

/// Holds up each write of this kind that takes its own locks, until the gate's end. `when` is `BEFORE`,
/// for once its snapshot is fixed and it has no lock yet, or `AFTER`.
async fn hold(world: &World, when: &str, event: &str) -> DatabaseTransaction {
    let is_lone = "current_query() LIKE '%row_in_passing%' AND pg_trigger_depth() = 0";
    let url = &world.scratch.url;
    sql::run(url, "DROP FUNCTION IF EXISTS pause CASCADE").await;
    pause::patiently_at(url, &format!("{when} {event} WHEN ({is_lone})")).await;
    pause::close_gate(url).await
}

async fn until_waiting_for(world: &World, event: &str) {
    let waiting = format!(
        "SELECT 'yes' FROM pg_stat_activity WHERE datname = current_database() AND wait_event IN ({event})"
    );
    eventually(async || !sql::texts(&world.scratch.url, &waiting).await.is_empty()).await;
}

async fn until_held(world: &World) {
    until_waiting_for(world, "'advisory'").await;
}

/// Lets user 2 do everything to note 2 in one of three ways, and gives the operation that ends it.
async fn empower(world: &World, way: usize) -> (Client, String) {
    let (owner, user) = (world.user(1), world.user(2));
    let (table, row) = [("note", id(2)), ("folder", id(1)), ("folder", id(1))][way].clone();
    owner.ids(&share((table, &row), &user, ALL)).await;
    match way {
        2 => (owner, update("note", 2, json!({ "folder": null }))),
        _ => (owner, unshare((table, &row), &user, "")),
    }
}

#[tokio::test]
async fn a_loss_that_commits_between_a_writes_snapshot_and_its_locks_holds() {
    let world = world().await;
    // On SQLite a write begins only once it is the one writer, so there is no such moment.
    if !world.scratch.is_postgres() {
        return;
    }
    let before = state(&world).await;
    for (write, event) in writes(&world) {
        // The loss itself commits alone too, unless it would be held up as well.
        let can_be_lone = event != "DELETE ON __gauze_access";
        for (way, is_lone) in [(0, false), (1, false), (2, false), (0, true), (1, true)] {
            let (owner, loss) = empower(&world, way).await;
            let gate = hold(&world, "BEFORE", event).await;
            let take_away = async {
                until_held(&world).await;
                match is_lone && can_be_lone {
                    true => assert_eq!(owner.ids(&loss).await.len(), 5),
                    false => assert_eq!(code_of(&in_transaction(&owner, &loss, "id").await), "OK"),
                }
                gate.commit().await.unwrap();
            };
            tokio::join!(async { world.user(2).send(&call(&write, "id")).await }, take_away);
            assert_eq!(state(&world).await, before, "{write} after {loss}");
            owner.ids(&unshare(("folder", &id(1)), &world.user(2), "")).await;
            owner.ids(&update("note", 2, json!({ "folder": id(1) }))).await;
        }
    }
}

#[tokio::test]
async fn so_does_the_loss_of_a_whole_table() {
    let world = world().await;
    if !world.scratch.is_postgres() {
        return;
    }
    let (user, before) = (world.user(2), state(&world).await);
    let revoke = format!("delete_whitelist({})", filter("whitelist", json!({ "agent_id": id(2) })));
    for (write, event) in &writes(&world)[..2] {
        world.allow(&user, "note", None, &["read", "update", "delete"]).await;
        let gate = hold(&world, "BEFORE", event).await;
        let take_away = async {
            until_held(&world).await;
            world.trusted.ids(&revoke).await;
            gate.commit().await.unwrap();
        };
        let (written, ()) = tokio::join!(user.ids(write), take_away);
        assert_eq!((written.len(), state(&world).await), (0, before.clone()), "{write}");
    }
}

#[tokio::test]
async fn a_loss_waits_for_a_write_that_has_its_locks_and_a_stranger_does_not() {
    for (kind, way) in [(0, 0), (0, 1), (1, 1), (2, 0), (2, 1), (2, 2)] {
        let world = world().await;
        if !world.scratch.is_postgres() {
            return;
        }
        let ((owner, loss), (write, event)) = (empower(&world, way).await, &writes(&world)[kind]);
        let (user, gate) = (world.user(2), hold(&world, "AFTER", event).await);
        let lose = async {
            until_held(&world).await;
            // Its pause would hold up a stranger's write of the same kind.
            let (other, _) = &writes(&world)[usize::from(kind == 0)];
            assert_eq!(world.user(5).ids(other).await.len(), 0);
            owner.ids(&loss).await
        };
        let open = async {
            until_waiting_for(&world, "'transactionid', 'tuple'").await;
            gate.commit().await.unwrap();
        };
        let (written, lost, ()) = tokio::join!(user.ids(write), lose, open);
        assert_eq!((written.len(), lost.is_empty()), (1, false), "{write} and {loss}");
    }
}

#[tokio::test]
async fn a_delete_leaves_nothing_that_came_to_point_at_its_row_while_it_waited() {
    let world = world().await;
    let (owner, url) = (world.user(1), &world.scratch.url);
    put(&owner, "note", 3, &[]).await;
    put(&owner, "folder", 4, &[]).await;
    let point_at_note = async {
        owner.ids(&share(("note", &id(2)), &world.user(4), "")).await;
        owner.value(&call(&invite(("note", &id(2)), ""), "code")).await;
        world.link(("note", &id(3)), ("note", &id(2))).await;
        world.link(("note", &id(2)), ("note", &id(3))).await;
    };
    let fill_folder = put(&owner, "note", 5, &[("folder", 4)]);
    let meanwhile =
        async |table: &str, row, work: std::pin::Pin<Box<dyn Future<Output = ()> + '_>>| {
            let delete = delete(table, row);
            if !world.scratch.is_postgres() {
                work.await;
                return owner.ids(&delete).await;
            }
            let gate = hold(&world, "BEFORE", &format!("DELETE ON {table}")).await;
            let work = async {
                until_held(&world).await;
                work.await;
                gate.commit().await.unwrap();
            };
            tokio::join!(owner.ids(&delete), work).0
        };
    assert_eq!(meanwhile("note", 2, Box::pin(point_at_note)).await, [id(2)]);
    assert_eq!(meanwhile("folder", 4, Box::pin(fill_folder)).await, [id(4)]);

    assert_eq!(world.trusted.ids("read_note").await, [id(3)]);
    assert_eq!(world.trusted.count("count_whitelist").await, 10);
    assert_eq!(world.trusted.count("count_relationship").await, 0);
    assert_eq!(sql::texts(url, "SELECT entity_type FROM __gauze_invitations").await.len(), 0);
}

#[tokio::test]
async fn an_update_that_comes_second_never_has_the_earlier_time() {
    let world = world().await;
    if !world.scratch.is_postgres() {
        return;
    }
    let (owner, gate) = (world.user(1), hold(&world, "BEFORE", "UPDATE ON note").await);
    let retitle = |title: &str| update("note", 2, json!({ "title": title }));
    let overtake = async {
        until_held(&world).await;
        let first = in_transaction(&owner, &retitle("first"), "attributes { updated_at }").await;
        gate.commit().await.unwrap();
        first["data"]["rows"][0]["attributes"]["updated_at"].clone()
    };
    let late = retitle("second");
    let (second, first) = tokio::join!(owner.column(&late, "updated_at"), overtake);
    assert!(second[0].as_str().unwrap() > first.as_str().unwrap(), "{second} {first}");
    assert_eq!(owner.titles("read_note").await, json!(["second"]));
}

#[tokio::test]
async fn sharing_gives_the_same_rows_alone_as_in_a_transaction() {
    let fields = ["realm", "agent_role", "agent_type", "agent_id", "entity_type", "entity_id"];
    let fields = fields.iter().chain(&["method", "expires_at", "granted_by_id", "granted_by_type"]);
    let fields = String::from_iter(fields.map(|field| format!("gauze__whitelist__{field} ")));
    let selection = format!("attributes {{ {fields} }}");
    let (mut answers, note) = (Vec::new(), ("note", &*id(2)));
    for is_lone in [true, false] {
        let (world, clock) = World::with_clock(App::from_toml(APP).unwrap()).await;
        let (owner, user) = (world.user(1), world.user(2));
        put(&owner, "note", 2, &[]).await;
        let until_day_5 = format!(r#"methods: ["count", "update"], expires_at: "{}""#, day(5));
        let mut own = Vec::new();
        for (day, client, operation) in [
            (
                1,
                &owner,
                share(note, &user, r#"methods: ["update", "read", "update"], role: "trunk""#),
            ),
            (1, &owner, share(note, &user, r#"methods: ["delete", "read"]"#)),
            (1, &user, share(note, &world.user(3), r#"methods: ["read", "delete"]"#)),
            (1, &user, unshare(note, &owner, "")),
            (1, &owner, unshare(note, &owner, "")),
            (1, &owner, unshare(note, &user, r#"methods: ["delete", "count", "update"]"#)),
            (1, &owner, share(note, &user, &until_day_5)),
            (6, &owner, share(note, &user, r#"methods: ["update"]"#)),
            (6, &owner, share(note, &user, r#"methods: ["create"]"#)),
            (6, &owner, unshare(note, &user, "")),
            (6, &owner, unshare(note, &user, "")),
        ] {
            clock.set(day);
            let answer = match is_lone {
                true => client.send(&call(&format!("rows: {operation}"), &selection)).await,
                false => in_transaction(client, &operation, &selection).await,
            };
            own.push(json!([operation, code_of(&answer), answer["data"]["rows"]]));
        }
        answers.push(own);
    }
    assert_eq!(answers[0], answers[1]);
    assert_eq!(answers[0][9][2].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn equal_shares_at_once_all_succeed_and_store_each_row_once() {
    let world = world().await;
    let (owner, before) = (world.user(1), world.trusted.count("count_whitelist").await);
    let operation = share(("note", &id(2)), &world.user(2), ALL);
    let answers = join_all((0..8).map(|_| owner.ids(&operation))).await;
    assert!(answers.iter().all(|ids| *ids == answers[0] && ids.len() == 5), "{answers:?}");
    assert_eq!(world.trusted.count("count_whitelist").await, before + 5);
}

#[tokio::test]
async fn a_write_does_not_look_through_all_who_have_its_row() {
    let World { gauze, scratch, .. } = world().await;
    // Only PostgreSQL goes by statistics, in which a row has few holders.
    if !scratch.is_postgres() {
        return;
    }
    gauze.close().await;
    let (url, holders) = (scratch.url.clone(), 5000);
    let grants = format!(
        "INSERT INTO __gauze_access (id, kind, bits, created_at, updated_at, role, agent_type, agent_id, entity_type, entity_id)
         SELECT md5(n::text)::uuid, 1, 2, now(), now(), 'leaf', 'user', md5(n::text)::uuid, 'note',
                CASE WHEN n <= {holders} THEN '{}' ELSE md5(n::text)::uuid END
         FROM generate_series(1, 10 * {holders}) AS n;
         ANALYZE",
        id(2)
    );
    sql::run(&url, &grants).await;
    let world =
        World::on(Gauze::connect(App::from_toml(APP).unwrap(), &url).await.unwrap(), scratch);
    let [(update, _), _, (share, _), _] = writes(&world);
    // From its sixth run, a statement has the plan that is kept.
    for _ in 0..10 {
        for write in [&update, &share, &unshare(("note", &id(2)), &world.user(4), "")] {
            assert_eq!(world.user(1).ids(write).await.len(), 1);
        }
    }
    // A backend reports its counts when it ends.
    world.gauze.clone().close().await;
    let of_records = async |count: &str| {
        let query = format!(
            "SELECT CAST({count} AS text) FROM pg_stat_user_tables WHERE relname = '__gauze_access'"
        );
        sql::texts(&url, &query).await[0].parse::<u32>().unwrap()
    };
    eventually(async || of_records("n_tup_del").await == 10).await;
    let fetched = of_records("idx_tup_fetch + seq_tup_read").await;
    assert!(fetched < holders, "{fetched} records were read");
}

#[tokio::test]
async fn a_write_whose_answer_is_too_large_is_not_kept() {
    // The limit leaves room for a short body in each of the keys, and none for this one.
    let world = World::limited(|limits| limits.max_response_bytes = 16 << 20).await;
    let user = world.user(1);
    user.create("note", json!({ "id": id(1), "title": "old", "body": "\u{1}".repeat(800_000) }))
        .await;
    for write in [update("note", 1, json!({ "title": "new" })), delete("note", 1)] {
        let answer =
            user.send(&call(&write, "attributes { a: body b: body c: body d: body }")).await;
        assert_eq!(code_of(&answer), "LIMIT_EXCEEDED", "{write}");
        assert_eq!(user.titles("read_note").await, json!(["old"]));
    }
}
