//! Changes that no server tells of, and what a quiet database costs.

use serde_json::json;

use super::{CARDS, Office, showing, titled};
use crate::support::{Scratch, World, day, eventually, id, refresh, share, sql, without_refresh};

#[tokio::test]
async fn an_expiry_and_the_users_own_sql_show_after_a_refresh() {
    let Office { world, clock, owner, outsider, .. } = &Office::new().await;
    owner.ids(&share(("board", &id(10)), outsider, &format!(r#"expires_at: "{}""#, day(1)))).await;
    let mut cards = showing(outsider, CARDS, &["30"]).await;

    sql::run(&world.scratch.url, "UPDATE card SET title = 'by hand'").await;
    refresh().await;
    assert_eq!(cards.value().await, titled(&["by hand"]));
    clock.set(1);
    refresh().await;
    assert_eq!(cards.value().await, titled(&[]));
}

/// On a server of its own, since a snapshot shows the commits to all of its databases.
#[cfg(unix)]
#[tokio::test]
#[ignore = "needs PostgreSQL's server programs; `.ci/run` runs it"]
async fn a_quiet_postgres_runs_nothing() {
    let cluster = crate::support::Cluster::start();
    assert_quiet_is_free(Scratch::at(&cluster.url())).await;
}

#[tokio::test]
async fn a_quiet_sqlite_file_runs_nothing() {
    let folder = tempfile::tempdir().unwrap();
    assert_quiet_is_free(Scratch::at(&format!("sqlite://{}/quiet.db", folder.path().display())))
        .await;
}

async fn assert_quiet_is_free(scratch: Scratch) {
    const REFRESH: std::time::Duration = std::time::Duration::from_millis(100);
    let app = without_refresh(super::boards::app().build().unwrap());
    let mut limits = app.limits().clone();
    limits.live_refresh = REFRESH;
    let gauze =
        gauze::Gauze::connect(app.with_limits(limits).unwrap(), &scratch.url).await.unwrap();
    let office = Office::on(World::on(gauze, scratch), Default::default()).await;
    let mut cards = showing(&office.viewer, CARDS, &["30"]).await;
    let read = async {
        assert_eq!(cards.value().await, titled(&["by hand"]));
    };
    let write = async {
        eventually(async || {
            let before = office.runs().await;
            tokio::time::sleep(5 * REFRESH).await;
            office.runs().await == before
        })
        .await;
        sql::run(&office.world.scratch.url, "UPDATE card SET title = 'by hand'").await;
    };
    tokio::join!(read, write);
}

#[tokio::test]
async fn a_database_in_memory_and_an_attached_one_have_live_queries_too() {
    let (app, scratch) = (without_refresh(super::boards::app().build().unwrap()), Scratch::new());
    let create = if scratch.is_postgres() { "" } else { "?mode=rwc" };
    let pool = gauze::sea_orm::Database::connect(format!("{}{create}", scratch.url)).await.unwrap();
    for gauze in [
        gauze::Gauze::connect(app.clone(), "sqlite::memory:").await.unwrap(),
        gauze::Gauze::attach(app, pool).await.unwrap(),
    ] {
        let world = World::on(gauze, Scratch::at(&scratch.url));
        let mut folders =
            showing(&world.user(1), "read_folder { attributes { title } }", &[]).await;
        world.user(1).create("folder", json!({ "title": "a" })).await;
        assert_eq!(folders.value().await, titled(&["a"]));

        let realm = world.gauze.trusted();
        let update = "UPDATE folder SET title = 'b'";
        gauze::sea_orm::ConnectionTrait::execute_unprepared(realm.trusted_connection(), update)
            .await
            .unwrap();
        refresh().await;
        assert_eq!(folders.value().await, titled(&["b"]));
    }
}
