//! A create under a parent that is all of its request is one statement on PostgreSQL, which must
//! miss no revocation and no move. On SQLite it begins only once it is the one writer.

use serde_json::json;

use super::{EDIT, FOLDERS, attempt, create, delete, put, update, world_of};
use crate::support::{World, id, pause, share, sql, unshare, until_waiting};

/// User 1 has the folders 1 to 3, each under the one before, and user 2 may edit them. Each
/// statement that `event` names then waits for [`pause::close_gate`]. `None` on SQLite.
async fn folders(event: &str) -> Option<World> {
    let world = Some(world_of(FOLDERS).await).filter(|world| world.scratch.is_postgres())?;
    let owner = world.user(1);
    for (folder, references) in [(1, &[][..]), (2, &[("parent", 1)]), (3, &[("parent", 2)])] {
        put(&owner, "folder", folder, references).await;
    }
    owner.ids(&share(("folder", &id(1)), &world.user(2), EDIT)).await;
    pause::at(&world.scratch.url, event).await;
    Some(world)
}

fn add() -> String {
    create("folder", json!({ "parent": id(3) }))
}

/// The ways in which user 2 can lose folder 3.
fn loss(world: &World, way: usize) -> String {
    let ways = [
        unshare(("folder", &id(1)), &world.user(2), r#"methods: ["update"]"#),
        update("folder", 2, json!({ "parent": null })),
        delete("folder", 1),
    ];
    ways[way].clone()
}

#[tokio::test]
async fn what_commits_between_its_snapshot_and_its_locks_holds() {
    for way in 0..3 {
        let Some(world) = folders("BEFORE INSERT ON folder").await else { return };
        let (owner, editor, add) = (world.user(1), world.user(2), add());
        put(&owner, "folder", 4, &[]).await;
        let gate = pause::close_gate(&world.scratch.url).await;
        let take_away = async {
            until_waiting(&world.scratch.url, 1).await;
            assert_eq!(attempt(&owner, &loss(&world, way)).await, 1);
            // This deletes the trace that the loss has left, and leaves its own.
            owner.ids(&delete("folder", 4)).await;
            gate.commit().await.unwrap();
        };
        let (added, ()) = tokio::join!(attempt(&editor, &add), take_away);
        assert_eq!(added, json!(["FORBIDDEN", "parent"]), "{way}");
        assert_eq!(sql::texts(&world.scratch.url, "SELECT name FROM __gauze_turns").await.len(), 1);
    }
}

#[tokio::test]
async fn it_waits_for_a_loss_that_is_under_way() {
    let events = ["DELETE ON __gauze_access", "UPDATE ON folder", "DELETE ON folder"];
    for (way, event) in events.iter().enumerate() {
        let Some(world) = folders(&format!("AFTER {event} FOR EACH ROW")).await else { return };
        let (owner, editor, loss) = (world.user(1), world.user(2), loss(&world, way));
        let gate = pause::close_gate(&world.scratch.url).await;
        let added = async {
            until_waiting(&world.scratch.url, 1).await;
            attempt(&editor, &add()).await
        };
        let open = async {
            until_waiting(&world.scratch.url, 2).await;
            gate.commit().await.unwrap();
        };
        let (lost, added, ()) = tokio::join!(attempt(&owner, &loss), added, open);
        assert_eq!((lost, added), (json!(1), json!(["FORBIDDEN", "parent"])), "{way}");
    }
}

#[tokio::test]
async fn a_loss_waits_for_it() {
    for way in 0..3 {
        let Some(world) = folders("AFTER INSERT ON folder").await else { return };
        let (owner, editor, add) = (world.user(1), world.user(2), add());
        let gate = pause::close_gate(&world.scratch.url).await;
        let lost = async {
            until_waiting(&world.scratch.url, 1).await;
            attempt(&owner, &loss(&world, way)).await
        };
        let open = async {
            until_waiting(&world.scratch.url, 2).await;
            let waiting = "SELECT query FROM pg_stat_activity \
                           WHERE datname = current_database() AND wait_event = 'advisory'";
            assert!(
                sql::texts(&world.scratch.url, waiting).await[0].starts_with("WITH __inserted")
            );
            gate.commit().await.unwrap();
        };
        let (added, lost, ()) = tokio::join!(attempt(&editor, &add), lost, open);
        assert_eq!((added, lost), (json!(1), json!(1)), "{way}");
    }
}
