//! Live queries. Most tests have no refresh, so a result that comes was caused by a write. That a
//! message is not sent shows in the next one, which a later write causes. `model/` has the property tests.

mod credentials;
mod event_streams;
mod gate;
mod limits;
mod origins;
mod refreshes;
mod results;
mod schema;
#[cfg(unix)]
mod servers;
mod waking;
mod watch;
mod websockets;

use std::time::Duration;

use gauze::{
    App, Limits,
    axum::{body::Body, http::Request},
};
use serde_json::{Value, json};

use crate::{
    references::{self, BOARDS, boards, put},
    support::{Client, Clock, Events, Reply, World, id, listen, routes, share, without_refresh},
};

/// Board 10 has the lists 20 and 21, and list 20 the card 30. Board 11 has the list 22.
struct Office {
    world: World,
    clock: Clock,
    address: String,
    /// Of both boards.
    owner: Client,
    /// Of board 10.
    viewer: Client,
    outsider: Client,
}

impl Office {
    async fn new() -> Self {
        Self::limited(|_| {}).await
    }

    async fn limited(adjust: impl FnOnce(&mut Limits)) -> Self {
        let app = without_refresh(boards::app().build().unwrap());
        let mut limits = app.limits().clone();
        adjust(&mut limits);
        Self::of(app.with_limits(limits).unwrap()).await
    }

    async fn of(app: App) -> Self {
        let (world, clock) = World::with_clock(app).await;
        Self::on(world, clock).await
    }

    async fn on(mut world: World, clock: Clock) -> Self {
        world.router = routes(&world.gauze).metrics(true).into_router();
        let [owner, viewer, outsider] = [1, 2, 3].map(|number| world.user(number));
        for board in [10, 11] {
            put(&owner, "board", board, &[]).await;
        }
        owner.ids(&share(("board", &id(10)), &viewer, "")).await;
        for (list, board) in [(20, 10), (21, 10), (22, 11)] {
            put(&owner, "list", list, &[("board", board)]).await;
        }
        put(&owner, "card", 30, &[("list", 20)]).await;
        Self { address: listen(world.router.clone()).await, world, clock, owner, viewer, outsider }
    }

    async fn metric(&self, name: &str) -> u64 {
        let request = Request::get("/metrics").body(Body::empty()).unwrap();
        let text = Reply::to(&self.world.router, request).await.text;
        let line = text.lines().find_map(|line| line.strip_prefix(&format!("gauze_{name} ")));
        line.unwrap().parse().unwrap()
    }

    /// How often subscriptions have run, once any that were just woken have had the time to.
    async fn runs(&self) -> u64 {
        tokio::time::sleep(Duration::from_millis(100)).await;
        self.metric("subscription_runs_total").await
    }
}

async fn set(client: &Client, entity: &str, row: u32, attributes: Value) {
    assert_eq!(client.ids(&references::update(entity, row, attributes)).await.len(), 1);
}

async fn delete(client: &Client, entity: &str, row: u32) {
    assert_eq!(client.ids(&references::delete(entity, row)).await.len(), 1);
}

const CARDS: &str = "read_card { attributes { title } }";

fn cards_of(list: u32) -> String {
    format!(r#"read_card(where: {{list: "{}"}}) {{ attributes {{ title }} }}"#, id(list))
}

/// Rows with these titles, as a query gives them.
fn titled(titles: &[&str]) -> Value {
    titles.iter().map(|title| json!({ "attributes": { "title": title } })).collect()
}

/// A subscription whose first result had these titles.
async fn showing(client: &Client, field: &str, titles: &[&str]) -> Events {
    let mut events = client.subscribe(field).await;
    assert_eq!(events.value().await, titled(titles));
    events
}
