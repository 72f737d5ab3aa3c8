//! Two server processes on one database. Each race is run many times, and must always end as if
//! one side had run before the other.

use futures_util::future::join_all;
use gauze::Agent;
use serde_json::{Value, json};

use crate::support::{
    Client, Project, Server, access, call, code_of, edge, filter, id, literal, race, share,
    transfer, unshare, uuid,
};

const APP: &str = r#"
[app]
agent_types = ["user"]
[entities.note]
relationships = ["note"]
methods = { create = "public", count = "read" }
fields = { title = "string" }
[entities.team]
group = true
[entities.board]
methods = { create = "public", read = "public", update = "public" }
fields = { title = "string" }
"#;

const ROUNDS: u32 = 20;

struct Pair {
    servers: [Server; 2],
    _project: Project,
}

impl Pair {
    fn new(flags: &[&str]) -> Self {
        let project = Project::new(APP);
        Self { servers: [(); 2].map(|()| project.serve(flags)), _project: project }
    }

    fn user(&self, number: u32, server: usize) -> Client {
        self.servers[server % 2].client(Some(Agent::new("user", uuid(number))))
    }

    fn trusted(&self) -> Client {
        self.servers[0].client(None)
    }
}

fn create(entity: &str, attributes: &Value) -> String {
    format!("create_{entity}(attributes: {})", literal(attributes))
}

fn mutation(operations: &[String]) -> String {
    let field = |(number, operation)| format!("o{number}: {operation} {{ __typename }} ");
    format!("mutation {{ {} }}", operations.iter().enumerate().map(field).collect::<String>())
}

#[tokio::test]
async fn a_revocation_on_one_server_holds_on_the_other_at_once() {
    let pair = Pair::new(&[]);
    let (owner, guest) = (pair.user(1, 0), pair.user(2, 1));
    let note = owner.titled("note", "a").await;
    for _ in 0..ROUNDS {
        let row = access("whitelist", "leaf", &guest, "note", Some(&note), "read");
        let grant = owner.create("whitelist", row).await;
        assert_eq!(guest.titles("read_note").await, json!(["a"]));
        owner
            .ids(&format!("delete_whitelist({})", filter("whitelist", json!({ "id": grant }))))
            .await;
        assert_eq!(guest.titles("read_note").await, json!([]));
    }
}

#[tokio::test]
async fn sixteen_equal_creates_give_one_row_and_fifteen_conflicts() {
    let pair = Pair::new(&[]);
    let (owner, guest) = (pair.user(1, 0), pair.user(2, 0));
    let note = owner.titled("note", "a").await;
    pair.trusted()
        .create("whitelist", access("whitelist", "root", &owner, "note", None, "read"))
        .await;
    for (entity, row) in [
        ("whitelist", access("whitelist", "leaf", &guest, "note", Some(&note), "read")),
        ("whitelist", access("whitelist", "leaf", &guest, "note", None, "read")),
        ("blacklist", access("blacklist", "leaf", &guest, "note", Some(&note), "read")),
        ("relationship", edge(("note", &note), ("note", &note))),
        ("note", json!({ "id": id(7) })),
    ] {
        let count = format!("count_{entity}");
        let before = pair.trusted().count(&count).await;
        let attempt = async |server| pair.user(1, server).create_code(entity, row.clone()).await;
        let mut codes = join_all((0..16).map(attempt)).await;
        codes.sort();
        assert_eq!(codes, [vec!["CONFLICT"; 15], vec!["OK"]].concat(), "{row}");
        assert_eq!(pair.trusted().count(&count).await, before + 1);
    }
}

#[tokio::test]
async fn what_races_with_the_delete_of_its_row_leaves_nothing_behind() {
    let pair = Pair::new(&[]);
    let (owner, elsewhere, guest) = (pair.user(1, 0), pair.user(1, 1), pair.user(2, 0));
    let kept = owner.titled("note", "kept").await;
    for round in 0..ROUNDS * 2 {
        let note = owner.titled("note", "doomed").await;
        let rival = match round % 4 {
            0 => create(
                "whitelist",
                &access("whitelist", "leaf", &guest, "note", Some(&note), "read"),
            ),
            1 => create(
                "blacklist",
                &access("blacklist", "leaf", &guest, "note", Some(&note), "read"),
            ),
            2 => create("relationship", &edge(("note", &kept), ("note", &note))),
            _ => format!(
                "create_note(source: {{_metadata: {{id: \"{note}\", type: \"NOTE\"}}, _direction: \"to\"}})"
            ),
        };
        let delete = format!("delete_note(where: {{id: \"{note}\"}})");
        let (deleted, code) = race(round, owner.ids(&delete), elsewhere.code(&rival)).await;
        assert!(
            deleted == [note.clone()] && ["OK", "FORBIDDEN"].contains(&code.as_str()),
            "{code}"
        );
        for list in ["whitelist", "blacklist"] {
            let on_note = filter(list, json!({ "entity_id": note }));
            assert_eq!(pair.trusted().count(&format!("count_{list}({on_note})")).await, 0);
        }
        assert_eq!(pair.trusted().count("count_relationship").await, 0);
    }
}

/// The arguments that pick the whitelist rows for reading a row, or the table.
fn readers_of(row: Option<&str>) -> String {
    filter("whitelist", json!({ "entity_type": "note", "entity_id": row, "method": "read" }))
}

#[tokio::test]
async fn a_grant_that_races_with_its_grantors_removal_is_refused_or_removed_with_it() {
    let pair = Pair::new(&[]);
    let (owner, trunk, guest) = (pair.user(1, 0), pair.user(2, 1), pair.user(3, 0));
    let note = owner.titled("note", "a").await;
    pair.trusted()
        .create("whitelist", access("whitelist", "root", &owner, "note", None, "read"))
        .await;
    for round in 0..ROUNDS * 2 {
        let row = (round % 2 == 0).then_some(note.as_str());
        owner.create("whitelist", access("whitelist", "trunk", &trunk, "note", row, "read")).await;
        let grant = create("whitelist", &access("whitelist", "leaf", &guest, "note", row, "read"));
        let revoke_all = format!("delete_whitelist({})", readers_of(row));
        let (revoked, code) = race(round, owner.ids(&revoke_all), trunk.code(&grant)).await;
        assert!(
            matches!((revoked.len(), code.as_str()), (2, "OK") | (1, "FORBIDDEN")),
            "{revoked:?} {code}"
        );
        assert_eq!(guest.count("count_note").await, 0);
    }
}

#[tokio::test]
async fn of_two_trunks_that_remove_each_other_one_stays() {
    let pair = Pair::new(&[]);
    let trunks = [pair.user(2, 0), pair.user(3, 1)];
    let note = pair.trusted().titled("note", "a").await;
    for round in 0..ROUNDS * 2 {
        let row = (round % 2 == 0).then_some(note.as_str());
        let mut removals = Vec::new();
        for trunk in &trunks {
            let grant = access("whitelist", "trunk", trunk, "note", row, "read");
            let grant = pair.trusted().create("whitelist", grant).await;
            removals
                .push(format!("delete_whitelist({})", filter("whitelist", json!({ "id": grant }))));
        }
        let codes = race(round, trunks[0].code(&removals[1]), trunks[1].code(&removals[0])).await;
        assert!(
            matches!((&*codes.0, &*codes.1), ("OK", "FORBIDDEN") | ("FORBIDDEN", "OK")),
            "{codes:?}"
        );
        let left = pair.trusted().ids(&format!("delete_whitelist({})", readers_of(row))).await;
        assert_eq!(left.len(), 1);
    }
}

/// Races `close`, which ends the writer's access, with a write. What is seen once it has returned must be final.
async fn assert_no_late_write(
    round: u32,
    admin: &Client,
    close: &str,
    writer: &Client,
    (entity, id): (&str, &str),
) {
    let update =
        format!("update_{entity}(where: {{id: \"{id}\"}}, attributes: {{title: \"new\"}})");
    // The other fields keep the write's transaction open for a while.
    let write = mutation(&[vec![update], vec!["create_note".to_owned(); 10]].concat());
    let title = async || admin.titles(&format!("read_{entity}(where: {{id: \"{id}\"}})")).await;
    let close_and_look = async {
        tokio::time::sleep(std::time::Duration::from_millis((round % 5 * 5).into())).await;
        admin.ids(close).await;
        title().await
    };
    let (seen, _) = race(round, close_and_look, writer.send(&write)).await;
    assert_eq!(title().await, seen);
}

#[tokio::test]
async fn no_write_lands_after_the_revocation_or_the_block_that_it_raced_with() {
    let pair = Pair::new(&[]);
    let (admin, guest) = (pair.trusted(), pair.user(2, 1));
    for round in 0..ROUNDS * 2 {
        let (entity, list) =
            if round % 4 < 2 { ("note", "whitelist") } else { ("board", "blacklist") };
        let id = admin.titled(entity, "old").await;
        let row = access(list, "leaf", &guest, entity, (round % 2 == 0).then_some(&id), "update");
        let remove = format!("delete_{list}({})", filter(list, json!({ "agent_id": guest.id() })));
        let (open, close) = match list {
            "whitelist" => (create(list, &row), remove),
            _ => (remove, create(list, &row)),
        };
        admin.ids(&open).await;

        assert_no_late_write(round, &admin, &close, &guest, (entity, &id)).await;
    }
}

#[tokio::test]
async fn requests_that_deadlock_are_run_again() {
    let pair = Pair::new(&[]);
    let clients = [pair.user(1, 0), pair.user(1, 1)];
    let mut notes = Vec::new();
    for _ in 0..6 {
        notes.push(clients[0].titled("note", "").await);
    }
    let retitle = |title: &str, notes: &[String]| {
        let update = |id| {
            format!("update_note(where: {{id: \"{id}\"}}, attributes: {{title: \"{title}\"}})")
        };
        mutation(&notes.iter().map(update).collect::<Vec<_>>())
    };
    let (up, down) =
        (retitle("up", &notes), retitle("down", &Vec::from_iter(notes.iter().rev().cloned())));
    for _ in 0..2 {
        let answers = tokio::join!(clients[0].send(&up), clients[1].send(&down));
        assert_eq!([code_of(&answers.0), code_of(&answers.1)], ["OK"; 2]);
        let titles = clients[0].titles("read_note").await;
        assert_eq!(titles, json!(vec![&titles[0]; 6]));
    }
}

#[tokio::test]
async fn many_connections_of_reads_and_writes_get_no_error_even_from_a_pool_of_one() {
    const CONNECTIONS: u32 = 256;
    for pool_size in ["10", "1"] {
        let pair = Pair::new(&["--pool-size", pool_size, "--timeout", "5m"]);
        let board = pair.trusted().titled("board", "shared").await;
        let visit = async |number: u32| {
            let (user, next) = (pair.user(number, number as usize), pair.user(number + 1, 0));
            let note = user.titled("note", "mine").await;
            let share = access("whitelist", "leaf", &next, "note", Some(&note), "read");
            let update = format!("update_board(where: {{id: \"{board}\"}}, attributes: {{}})");
            user.value(&call("read_note", "relationships_to { count_note { count } }")).await;
            user.value(&mutation(&[create("whitelist", &share), update])).await;
        };
        join_all((0..CONNECTIONS).map(visit)).await;
        assert_eq!(pair.trusted().count("count_whitelist").await, u64::from(CONNECTIONS) * 6);
    }
}

#[tokio::test]
async fn equal_shares_at_once_all_succeed_and_of_two_transfers_one_does() {
    let pair = Pair::new(&[]);
    let (owner, elsewhere, heirs) =
        (pair.user(1, 0), pair.user(1, 1), [pair.user(2, 0), pair.user(3, 0)]);
    for round in 0..ROUNDS / 2 {
        let note = ("note", &*owner.titled("note", "a").await);
        let grant = async |server| pair.user(1, server).ids(&share(note, &heirs[0], "")).await;
        let rows = join_all((0..8).map(grant)).await;
        assert_eq!(rows, vec![rows[0].clone(); 8]);

        let [first, second] = heirs.each_ref().map(|heir| transfer(note, heir));
        let codes = race(round, owner.code(&first), elsewhere.code(&second)).await;
        assert!(
            matches!((&*codes.0, &*codes.1), ("OK", "FORBIDDEN") | ("FORBIDDEN", "OK")),
            "{codes:?}"
        );
        let roots = filter("whitelist", json!({ "entity_id": note.1, "agent_role": "root" }));
        let holders = pair
            .trusted()
            .column(&format!("read_whitelist({roots})"), "gauze__whitelist__agent_id")
            .await;
        assert_eq!(holders, json!(vec![heirs[usize::from(codes.1 == "OK")].id(); 5]));
    }
}

#[tokio::test]
async fn no_write_lands_after_the_membership_that_it_rests_on_has_ended() {
    let pair = Pair::new(&[]);
    let (admin, member) = (pair.trusted(), pair.user(2, 1));
    for round in 0..ROUNDS * 2 {
        let note = admin.titled("note", "old").await;
        let (inner, outer) =
            (admin.create("team", json!({})).await, admin.create("team", json!({})).await);
        let group =
            |id: &str| pair.servers[0].client(Some(Agent::new("team", id.parse().unwrap())));
        admin.ids(&share(("team", &inner), &member, "methods: [\"member\"]")).await;
        admin.ids(&share(("team", &outer), &group(&inner), "methods: [\"member\"]")).await;
        admin.ids(&share(("note", &note), &group(&outer), "methods: [\"update\"]")).await;
        let close = match round % 3 {
            0 => unshare(("team", &inner), &member, ""),
            1 => unshare(("team", &outer), &group(&inner), ""),
            _ => format!("delete_team(where: {{id: \"{outer}\"}})"),
        };
        assert_no_late_write(round, &admin, &close, &member, ("note", &note)).await;
    }
}

#[tokio::test]
async fn a_member_that_never_stops_writing_can_still_be_removed() {
    let pair = Pair::new(&[]);
    let (owner, member) = (pair.user(1, 0), pair.user(2, 0));
    let team = pair.trusted().create("team", json!({})).await;
    pair.trusted()
        .ids(&share(("team", &team), &owner, "methods: [\"member\"], role: \"trunk\""))
        .await;
    owner.ids(&share(("team", &team), &member, "methods: [\"member\"]")).await;
    let (rounds, is_removed) = (std::cell::Cell::new(0), std::cell::Cell::new(false));
    let write_on = async |updates: usize| {
        let note = member.titled("note", "its own").await;
        let request =
            mutation(&vec![
                format!("update_note(where: {{id: \"{note}\"}}, attributes: {{}})");
                updates
            ]);
        while !is_removed.get() {
            member.value(&request).await;
            rounds.set(rounds.get() + 1);
        }
    };
    let remove = async {
        while rounds.get() < 3 {
            tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        }
        let code = owner.code(&unshare(("team", &team), &member, "")).await;
        is_removed.set(true);
        code
    };
    assert_eq!(tokio::join!(remove, join_all([30, 41, 57].map(write_on))).0, "OK");
}
