mod client;
#[cfg(unix)]
mod cluster;
mod database;
mod events;
mod mail;
pub mod pause;
mod process;
#[cfg(unix)]
mod relay;
mod socket;
pub mod sql;
mod timing;

use std::{
    num::NonZeroU32,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

pub use client::{Client, Reply, call, code_of};
#[cfg(unix)]
pub use cluster::{Cluster, PgBouncer, free_port, url_at};
pub use database::Scratch;
pub use events::Events;
use gauze::{Agent, App, DatabaseOptions, Gauze, Limits, Routes, Secret, Uuid, axum::Router};
pub use mail::{Inbox, code_in};
pub use process::{Project, Ran, Server};
#[cfg(unix)]
pub use relay::Relay;
use serde_json::{Value, json};
pub use socket::{Socket, listen};
pub use timing::{eventually, race, soon, until_waiting};

pub const SYSTEM_SECRET: &str = "a system secret of at least 32 bytes";
pub const DATABASE_SECRET: &str = "a database secret of at least 32 bytes";
pub const METHODS: [&str; 5] = ["create", "read", "update", "delete", "count"];

pub fn block_on<F: Future>(work: F) -> F::Output {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

pub fn uuid(number: u32) -> Uuid {
    Uuid::from_u128(number.into())
}

pub fn id(number: u32) -> String {
    uuid(number).to_string()
}

/// A property test runner that does the same on every run with the same `GAUZE_TEST_SEED`, from 0 to 255.
pub fn seeded(cases: u32) -> proptest::test_runner::TestRunner {
    use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
    let config =
        Config { cases, failure_persistence: None, max_shrink_time: 20_000, ..Config::default() };
    let seed: u8 = std::env::var("GAUZE_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());
    TestRunner::new_with_rng(config, TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]))
}

/// So many days after an instant that is long past, as the API writes it.
pub fn day(number: u32) -> String {
    let time = gauze::DateTime::UNIX_EPOCH + gauze::chrono::Days::new(number.into());
    time.format("%FT%T%.6fZ").to_string()
}

#[derive(Default)]
pub struct Clock(Arc<AtomicU32>);

impl Clock {
    pub fn set(&self, day: u32) {
        self.0.store(day, Ordering::SeqCst);
    }
}

/// An app on a database of its own, with both realms served.
pub struct World {
    pub gauze: Gauze,
    pub router: Router,
    /// The database realm.
    pub trusted: Client,
    pub scratch: Scratch,
}

impl World {
    pub async fn new() -> Self {
        Self::of(crate::entities::builder().build().unwrap()).await
    }

    pub async fn limited(adjust: impl FnOnce(&mut Limits)) -> Self {
        let mut limits = Limits::default();
        adjust(&mut limits);
        Self::of(crate::entities::builder().build().unwrap().with_limits(limits).unwrap()).await
    }

    /// With a group, and as [`Self::with_clock`].
    pub async fn with_teams() -> (Self, Clock) {
        Self::with_clock(
            crate::entities::builder().entity::<crate::entities::Team>().build().unwrap(),
        )
        .await
    }

    /// With a clock that stands at [`day`] 0 until it is set, and room to read whole tables.
    pub async fn with_clock(app: App) -> (Self, Clock) {
        let (clock, mut limits) = (Clock::default(), app.limits().clone());
        limits.max_limit = 100_000;
        let days = Arc::clone(&clock.0);
        let now = move || day(days.load(Ordering::SeqCst)).parse().unwrap();
        (Self::of(app.with_limits(limits).unwrap().with_clock(now)).await, clock)
    }

    /// With a pool of one connection, and this time limit.
    pub async fn narrow(app: App, timeout: Duration) -> Self {
        let mut limits = Limits::default();
        limits.timeout = timeout;
        let scratch = Scratch::new();
        let options = DatabaseOptions::new(&scratch.url).pool_size(NonZeroU32::MIN);
        Self::on(Gauze::connect(app.with_limits(limits).unwrap(), options).await.unwrap(), scratch)
    }

    pub async fn of(app: App) -> Self {
        let scratch = Scratch::new();
        Self::on(Gauze::connect(app, &scratch.url).await.unwrap(), scratch)
    }

    pub fn on(gauze: Gauze, scratch: Scratch) -> Self {
        let router = router(&gauze);
        Self { trusted: Client::trusted(router.clone()), gauze, router, scratch }
    }

    /// Stops, and starts again as another app on the same database.
    pub async fn serve(&mut self, gauze: Gauze) {
        self.router = router(&gauze);
        self.trusted = Client::trusted(self.router.clone());
        std::mem::replace(&mut self.gauze, gauze).close().await;
    }

    /// Starts again with other declarations. On success the layout is that of a new database.
    pub async fn migrate(
        &mut self,
        declarations: &str,
        allow_data_loss: bool,
    ) -> Result<(), String> {
        let app = App::from_toml(declarations).unwrap();
        let options = DatabaseOptions::new(&self.scratch.url).allow_data_loss(allow_data_loss);
        self.serve(Gauze::connect(app.clone(), options).await.map_err(|error| error.to_string())?)
            .await;
        assert_eq!(self.scratch.layout().await, Self::of(app).await.scratch.layout().await);
        Ok(())
    }

    pub fn agent(&self, agent_type: &str, number: u32) -> Client {
        Client::agent(self.router.clone(), Agent::new(agent_type, uuid(number)))
    }

    pub fn user(&self, number: u32) -> Client {
        self.agent("user", number)
    }

    pub fn staff(&self, number: u32) -> Client {
        self.agent("staff", number)
    }

    /// A team, to name in access rows.
    pub fn group(&self, id: &str) -> Client {
        Client::agent(self.router.clone(), Agent::new("team", id.parse().unwrap()))
    }

    pub fn anonymous(&self) -> Client {
        Client::anonymous(self.router.clone())
    }

    /// A caller of the environment realm.
    pub fn visitor(&self) -> Client {
        Client::visitor(self.router.clone())
    }

    pub fn realm(&self, user: u32) -> gauze::Realm {
        self.gauze.as_agent(Agent::new("user", uuid(user)))
    }

    /// Gives `agent` a whitelist leaf for each method, in the database realm.
    pub async fn allow(&self, agent: &Client, table: &str, row: Option<&str>, methods: &[&str]) {
        for method in methods {
            self.trusted
                .create("whitelist", access("whitelist", "leaf", agent, table, row, method))
                .await;
        }
    }

    pub async fn block(&self, agent: &Client, table: &str, row: Option<&str>, method: &str) {
        self.trusted
            .create("blacklist", access("blacklist", "leaf", agent, table, row, method))
            .await;
    }

    /// Makes an edge in the database realm.
    pub async fn link(&self, from: (&str, &str), to: (&str, &str)) -> String {
        self.trusted.create("relationship", edge(from, to)).await
    }
}

fn router(gauze: &Gauze) -> Router {
    routes(gauze).into_router()
}

pub fn routes(gauze: &Gauze) -> Routes {
    let routes = Routes::new(gauze.clone(), Secret::new(SYSTEM_SECRET).unwrap());
    routes.trusted_realm(Secret::new(DATABASE_SECRET).unwrap()).unwrap()
}

pub fn token(agent: &Agent) -> String {
    Secret::new(SYSTEM_SECRET).unwrap().token(agent, Duration::from_secs(3600)).unwrap()
}

/// Puts a built-in entity's prefix before each key.
pub fn prefixed(entity: &str, fields: Value) -> Value {
    fields
        .as_object()
        .unwrap()
        .iter()
        .map(|(key, value)| (format!("gauze__{entity}__{key}"), value.clone()))
        .collect()
}

/// The attributes of an access row.
pub fn access(
    list: &str,
    role: &str,
    agent: &Client,
    table: &str,
    row: Option<&str>,
    method: &str,
) -> Value {
    let agent = agent.agent.as_ref().unwrap();
    prefixed(
        list,
        json!({
            "realm": "system", "agent_role": role, "agent_type": agent.agent_type(), "agent_id": agent.id().to_string(),
            "entity_type": table, "entity_id": row, "method": method,
        }),
    )
}

/// The attributes of a relationship row.
pub fn edge((from_type, from_id): (&str, &str), (to_type, to_id): (&str, &str)) -> Value {
    prefixed(
        "relationship",
        json!({ "from_type": from_type, "from_id": from_id, "to_type": to_type, "to_id": to_id }),
    )
}

/// A JSON value as a GraphQL literal.
pub fn literal(value: &Value) -> String {
    match value {
        Value::Array(items) => {
            format!("[{}]", items.iter().map(literal).collect::<Vec<_>>().join(", "))
        }
        Value::Object(fields) => format!(
            "{{{}}}",
            fields
                .iter()
                .map(|(key, value)| format!("{key}: {}", literal(value)))
                .collect::<Vec<_>>()
                .join(", ")
        ),
        scalar => scalar.to_string(),
    }
}

/// `(where: {…})` on a built-in entity, whose fields are given without their prefix.
pub fn filter(entity: &str, fields: Value) -> String {
    format!("where: {}", literal(&prefixed(entity, fields)))
}

/// A table, and the id of a row in it.
type Target<'a> = (&'a str, &'a str);

fn sharing(
    verb: &str,
    (table, id): Target<'_>,
    preposition: &str,
    other: &Client,
    more: &str,
) -> String {
    let (agent_type, agent_id) = (other.agent.as_ref().unwrap().agent_type(), other.id());
    format!(
        r#"{verb}(target: {{table: "{table}", id: "{id}"}}, {preposition}: {{type: "{agent_type}", id: "{agent_id}"}}, {more})"#
    )
}

/// The operation, with `more` arguments.
pub fn share(target: Target<'_>, with: &Client, more: &str) -> String {
    sharing("share", target, "with", with, more)
}

pub fn unshare(target: Target<'_>, with: &Client, more: &str) -> String {
    sharing("unshare", target, "with", with, more)
}

pub fn transfer(target: Target<'_>, to: &Client) -> String {
    sharing("transfer", target, "to", to, "")
}

pub fn invite((table, id): Target<'_>, more: &str) -> String {
    format!(r#"invite(target: {{table: "{table}", id: "{id}"}}, {more})"#)
}

/// `invitation` has a `code`.
pub fn accept(invitation: &Value) -> String {
    format!("accept_invitation(code: {})", invitation["code"])
}

/// The app with a refresh that no test waits for, so that a result can come only by a write, or by
/// [`refresh`]. Its requests outlast that too.
pub fn without_refresh(app: App) -> App {
    let mut limits = app.limits().clone();
    (limits.live_refresh, limits.timeout) = (HOUR, 240 * HOUR);
    app.with_limits(limits).unwrap()
}

const HOUR: Duration = Duration::from_secs(3600);

/// Lets the time of one refresh pass, for an app [`without_refresh`].
pub async fn refresh() {
    let_time_pass(HOUR.as_secs()).await;
}

/// Moves this runtime's timers on, and waits for nothing.
pub async fn let_time_pass(seconds: u64) {
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(seconds)).await;
    tokio::time::resume();
}
