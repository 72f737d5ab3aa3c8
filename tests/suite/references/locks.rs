//! Who waits for whom on PostgreSQL, with one transaction held open. SQLite has one writer.

use gauze::{Agent, Gauze, Method, Realm, Ref};
use serde_json::json;

use super::{
    Office, attempt,
    boards::{self, Board, Team, board, card},
    create, delete, numbers, put, update,
};
use crate::support::{Cluster, Scratch, World, id, share, unshare, until_waiting, uuid};

async fn office(cluster: &Cluster) -> Office {
    let gauze = Gauze::connect(boards::app().build().unwrap(), cluster.url()).await.unwrap();
    Office::on(World::on(gauze, Scratch::at(&cluster.url()))).await
}

async fn add_card(realm: &Realm, list: u32) -> gauze::Result<card::Row> {
    card::create(realm, card::Required { list: Ref::new(uuid(list)) }).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn writers_under_one_board_wait_neither_for_each_other_nor_for_a_share_or_a_rename() {
    let cluster = Cluster::start();
    let office = office(&cluster).await;
    let (_, Office { world, owner, editor, outsider, .. }) = (office.confine().await, office);
    let open = world.realm(2).begin().await.unwrap();
    add_card(&open, 20).await.unwrap();
    for write in [
        create("card", json!({ "list": id(20) })),
        update("card", 30, json!({ "list": id(21) })),
        update("board", 10, json!({ "title": "x" })),
        share(("board", &id(10)), &outsider, ""),
        share(("board", &id(10)), &outsider, r#"role: "trunk""#),
        delete("card", 30),
        // Another tree has nothing to do with this one.
        unshare(("board", &id(11)), &editor, r#"methods: ["update"]"#),
        delete("board", 11),
    ] {
        assert_eq!(attempt(&owner, &write).await, 1, "{write}");
    }
    open.commit().await.unwrap();

    let open = world.realm(1).begin().await.unwrap();
    board::update(&open, board::Attributes::new().title("y")).id(uuid(10)).await.unwrap();
    open.share::<Board>(uuid(10), &Agent::new("user", uuid(9))).await.unwrap();
    put(&editor, "card", 31, &[("list", 20)]).await;
    open.commit().await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_revocation_waits_for_the_writers_below_and_new_ones_wait_behind_it() {
    let cluster = Cluster::start();
    let Office { world, owner, editor, .. } = office(&cluster).await;
    let open = world.realm(2).begin().await.unwrap();
    add_card(&open, 20).await.unwrap();
    let (revoker, realm) = (world.realm(1), world.realm(2));
    let revocation = revoker.unshare::<Board>(uuid(10), editor.agent.as_ref().unwrap());
    let latecomer = async {
        until_waiting(&cluster.url(), 1).await;
        add_card(&realm, 20).await
    };
    let first = async {
        until_waiting(&cluster.url(), 2).await;
        // It has the board already, so it goes on, also under another list.
        add_card(&open, 21).await.unwrap();
        open.commit().await.unwrap();
    };
    let (revoked, late, ()) = tokio::join!(revocation, latecomer, first);
    assert_eq!((revoked.unwrap().len(), late.unwrap_err().code()), (2, gauze::Code::Forbidden));
    assert_eq!(numbers(&owner, "card").await.len(), 3);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_write_waits_for_a_removal_from_any_group_that_lets_it_in() {
    let cluster = Cluster::start();
    let office = office(&cluster).await;
    let (team, Office { world, owner, editor, .. }) = (office.confine().await, office);
    let inner = owner.titled("team", "inner").await;
    owner.ids(&share(("team", &team), &world.group(&inner), r#"methods: ["member"]"#)).await;
    for group in [&team, &inner] {
        owner.ids(&share(("team", group), &editor, r#"methods: ["member"]"#)).await;
        let open = world.realm(1).begin().await.unwrap();
        let removal = open.unshare::<Team>(group.parse().unwrap(), editor.agent.as_ref().unwrap());
        removal.methods([Method::Member]).await.unwrap();
        let commit = async {
            until_waiting(&cluster.url(), 1).await;
            open.commit().await.unwrap();
        };
        let realm = world.realm(2);
        let (written, ()) = tokio::join!(
            card::update(&realm, card::Attributes::new().title("x")).id(uuid(30)),
            commit
        );
        assert!(written.unwrap().is_empty());
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_stranger_holds_up_no_tree() {
    let cluster = Cluster::start();
    let Office { world, owner, editor, outsider, .. } = office(&cluster).await;
    // Its own rows have the ids of the other tree's, in other tables.
    put(&outsider, "board", 20, &[]).await;
    put(&outsider, "list", 10, &[("board", 20)]).await;
    let open = world.realm(4).begin().await.unwrap();
    open.unshare::<Board>(uuid(10), editor.agent.as_ref().unwrap()).below().await.unwrap();
    assert!(board::delete(&open).id(uuid(10)).await.unwrap().is_empty());
    assert_eq!(board::delete(&open).id(uuid(20)).await.unwrap().len(), 1);
    put(&editor, "card", 31, &[("list", 20)]).await;
    assert_eq!(attempt(&owner, &delete("board", 10)).await, 1);
    open.commit().await.unwrap();
}
