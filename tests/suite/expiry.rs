//! Access rows that expire. The clock is set, so nothing sleeps.

use std::time::Duration;

use gauze::{Agent, Method};
use serde_json::{Value, json};

use crate::{
    entities::{Note, note},
    support::{Client, World, access, day, filter, id, share, sql, uuid},
};

fn until(list: &str, mut row: Value, number: u32) -> Value {
    row[format!("gauze__{list}__expires_at")] = day(number).into();
    row
}

fn expiring(number: u32) -> String {
    format!("expires_at: \"{}\"", day(number))
}

#[tokio::test]
async fn from_that_instant_a_row_is_absent_everywhere() {
    let (world, clock) = World::with_teams().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let (note, board) = (owner.titled("note", "a").await, owner.titled("board", "b").await);
    let mut grant = access("whitelist", "trunk", &guest, "note", Some(&note), "read");
    grant["gauze__whitelist__id"] = id(77).into();
    owner.create("whitelist", until("whitelist", grant.clone(), 2)).await;
    let block = access("blacklist", "leaf", &guest, "board", None, "read");
    world.trusted.create("blacklist", until("blacklist", block.clone(), 2)).await;

    clock.set(1);
    assert_eq!(
        (guest.titles("read_note").await, guest.code("read_board").await),
        (json!(["a"]), "FORBIDDEN".into())
    );
    let soon = format!(
        "count_whitelist(where_between: {{gauze__whitelist__expires_at: [null, \"{}\"]}})",
        day(2)
    );
    assert_eq!(owner.count(&soon).await, 1);

    clock.set(2);
    assert_eq!(
        (guest.titles("read_note").await, guest.ids("read_board").await),
        (json!([]), vec![board])
    );
    assert_eq!(
        guest.code(&share(("note", &note), &world.user(3), &expiring(3))).await,
        "FORBIDDEN"
    );
    let by_id = filter("whitelist", json!({ "id": id(77) }));
    for caller in [&owner, &guest, &world.user(3), &world.trusted] {
        assert_eq!(caller.count(&soon).await, 0);
        assert_eq!(
            caller
                .ids(&format!(
                    "update_whitelist({by_id}, attributes: {{gauze__whitelist__expires_at: null}})"
                ))
                .await,
            [""; 0]
        );
    }
    // Neither its target nor its id is taken any more.
    owner.create("whitelist", grant).await;
    world.trusted.create("blacklist", block).await;
}

#[tokio::test]
async fn an_expiry_is_in_the_future_and_never_on_a_root_row() {
    let (world, clock) = World::with_teams().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let note = owner.titled("note", "a").await;
    clock.set(5);
    for list in ["whitelist", "blacklist"] {
        let row = |role, number| {
            until(list, access(list, role, &guest, "note", Some(&note), "read"), number)
        };
        let fault = json!(["BAD_INPUT", format!("gauze__{list}__expires_at")]);
        let create = |row| format!("create_{list}(attributes: {})", crate::support::literal(&row));
        assert_eq!(owner.fault(&create(row("leaf", 5))).await, fault);
        assert_eq!(world.trusted.fault(&create(row("root", 6))).await, fault);
        let grant = filter(list, json!({ "id": owner.create(list, row("leaf", 6)).await }));
        for (rows, change) in [
            (&grant, expiring(4)),
            (&grant, "agent_role: \"root\"".into()),
            (&filter(list, json!({ "agent_role": "root" })), expiring(9)),
        ] {
            assert_eq!(
                world
                    .trusted
                    .fault(&format!(
                        "update_{list}({rows}, attributes: {{gauze__{list}__{change}}})"
                    ))
                    .await,
                fault
            );
        }
    }
    assert_eq!(owner.code(&share(("note", &note), &guest, &expiring(4))).await, "BAD_INPUT");
}

#[tokio::test]
async fn a_trunk_cannot_hand_on_more_time_than_it_has() {
    let (world, _) = World::with_teams().await;
    let (owner, trunk, guest, lasting) =
        (world.user(1), world.user(2), world.user(3), world.user(4));
    let note = ("note", &*owner.titled("note", "a").await);
    owner.ids(&share(note, &trunk, &format!("role: \"trunk\", {}", expiring(5)))).await;
    owner.ids(&share(note, &lasting, "")).await;
    let update = |holder: &Client, change: &str| {
        format!(
            "update_whitelist({}, attributes: {{gauze__whitelist__{change}}})",
            filter("whitelist", json!({ "agent_id": holder.id() }))
        )
    };
    for (operation, code) in [
        (share(note, &guest, ""), "FORBIDDEN"),
        (share(note, &guest, &expiring(6)), "FORBIDDEN"),
        (share(note, &guest, &expiring(5)), "OK"),
        (update(&guest, "expires_at: null"), "FORBIDDEN"),
        (update(&trunk, &expiring(6)), "FORBIDDEN"),
        (share(note, &trunk, "expires_at: null"), "FORBIDDEN"),
        (update(&lasting, "agent_role: \"trunk\""), "FORBIDDEN"),
        (update(&lasting, &format!("agent_id: \"{}\"", id(9))), "FORBIDDEN"),
        (update(&lasting, &expiring(4)), "OK"),
    ] {
        assert_eq!(trunk.code(&operation).await, code, "{operation}");
    }
}

#[tokio::test]
async fn a_transaction_is_judged_at_one_instant_and_a_lone_call_at_its_own() -> gauze::Result<()> {
    let (world, clock) = World::with_teams().await;
    let note = world.user(1).titled("note", "a").await.parse().unwrap();
    let end: gauze::DateTime = day(1).parse().unwrap();
    world
        .realm(1)
        .share::<Note>(note, &Agent::new("user", uuid(2)))
        .methods([Method::Count])
        .expires_at(end)
        .await?;
    let guest = world.realm(2);
    let transaction = guest.begin().await?;
    clock.set(1);
    assert_eq!([note::count(&transaction).await?, note::count(&guest).await?], [1, 0]);
    Ok(())
}

#[tokio::test]
async fn a_request_reads_the_clock_once() {
    use std::sync::atomic::{AtomicU32, Ordering};
    static DAY: AtomicU32 = AtomicU32::new(0);
    let app = crate::entities::builder().build().unwrap();
    let world =
        World::of(app.with_clock(|| day(DAY.fetch_add(1, Ordering::SeqCst)).parse().unwrap()))
            .await;
    let note = world.user(1).titled("note", "a").await;
    world.user(1).ids(&share(("note", &note), &world.user(2), &expiring(1000))).await;
    DAY.store(998, Ordering::SeqCst);
    let reads: String =
        (0..5).map(|number| format!("r{number}: read_note {{ _access {{ read }} }} ")).collect();
    let data = world.user(2).send(&format!("{{ {reads} }}")).await["data"].clone();
    assert!(
        data.as_object().unwrap().values().all(|rows| rows[0]["_access"]["read"] == true),
        "{data}"
    );
}

#[tokio::test]
async fn expired_rows_are_removed_in_the_background() {
    let (world, clock) = World::with_teams().await;
    let note = ("note", &*world.user(1).titled("note", "a").await);
    for number in [1, 9] {
        world.user(1).ids(&share(note, &world.user(number + 1), &expiring(number))).await;
    }
    clock.set(2);
    let stored = async || {
        sql::texts(&world.scratch.url, "SELECT role FROM __gauze_access ORDER BY role").await
    };
    crate::support::let_time_pass(10).await;
    let removal = async {
        while stored().await != ["leaf", "root"] {
            tokio::task::yield_now().await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), removal).await.expect("the row is still stored");
}

#[tokio::test]
async fn a_membership_that_expires_takes_the_groups_rows_with_it() {
    let (world, clock) = World::with_teams().await;
    let (owner, member) = (world.user(1), world.user(2));
    let (team, note) = (owner.titled("team", "t").await, owner.titled("note", "a").await);
    owner
        .ids(&share(("team", &team), &member, &format!("methods: [\"member\"], {}", expiring(1))))
        .await;
    owner.ids(&share(("note", &note), &world.group(&team), "")).await;
    for (today, titles) in [(0, json!(["a"])), (1, json!([]))] {
        clock.set(today);
        assert_eq!(member.titles("read_note").await, titles);
    }
}
