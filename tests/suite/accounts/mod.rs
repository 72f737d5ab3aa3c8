//! Accounts, and the environment realm.

mod commands;
mod confirming;
mod declarations;
mod deleting;
mod http;
mod mail;
mod passwords;
mod races;
mod sessions;
mod sign_up;
mod throttle;
mod typed;

use std::sync::{Arc, Mutex};

use gauze::{Agent, App, DateTime, chrono::TimeDelta};
use serde_json::{Value, json};

use crate::support::{Client, Inbox, World, code_of, literal, sql};

pub const PASSWORD: &str = "a long password";
const OTHER_PASSWORD: &str = "another long password";
const ONE: &str = "one@example.com";
const TWO: &str = "two@example.com";

/// With these lines in `[app.accounts]`.
fn declarations(settings: &str) -> String {
    format!(
        r#"
[app]
agent_types = ["user", "staff"]
[app.accounts]
{settings}
[entities.user.fields]
name = {{ type = "string", unique = true, max_length = 10 }}
is_admin = {{ type = "boolean", default = false, agent_types = ["staff"] }}
[entities.note]
methods.create = "public"
fields.title = "string"
"#
    )
}

/// An app with its mail, and with a clock that stands still until it is moved.
struct Site {
    world: World,
    inbox: Inbox,
    now: Arc<Mutex<DateTime>>,
}

impl Site {
    async fn new(settings: &str) -> Self {
        Self::of(App::from_toml(&declarations(settings)).unwrap()).await
    }

    async fn of(app: App) -> Self {
        let (inbox, now) = (Inbox::default(), Arc::new(Mutex::new(DateTime::UNIX_EPOCH)));
        let clock = Arc::clone(&now);
        let app = app.with_mail(inbox.options()).with_clock(move || *clock.lock().unwrap());
        Self { world: World::of(app).await, inbox, now }
    }

    fn wait(&self, time: TimeDelta) {
        *self.now.lock().unwrap() += time;
    }

    fn visitor(&self) -> Client {
        self.world.visitor()
    }

    async fn stored(&self, query: &str) -> Vec<String> {
        sql::texts(&self.world.scratch.url, query).await
    }

    /// Stops the app, which first sends all that it was going to.
    async fn all_mail(self) -> Vec<gauze::accounts::Mail> {
        self.world.gauze.close().await;
        self.inbox.unread()
    }
}

/// The response to one mutation, whose result is under `result`.
async fn send(client: &Client, name: &str, arguments: Value) -> Value {
    let has_session = ["sign_up", "sign_in", "reset_password", "verify_email"].contains(&name);
    let selection = if has_session { "{ token expires_at agent { type id } }" } else { "" };
    let arguments = literal(&arguments).replacen('{', "(", 1);
    let arguments = arguments.strip_suffix('}').unwrap().to_owned() + ")";
    client
        .send(&format!("mutation {{ result: {name}{} {selection} }}", arguments.replace("()", "")))
        .await
}

async fn code(client: &Client, name: &str, arguments: Value) -> String {
    code_of(&send(client, name, arguments).await).to_owned()
}

/// The code of a mutation's error, and the argument at fault.
async fn fault(client: &Client, name: &str, arguments: Value) -> Value {
    let response = send(client, name, arguments).await;
    json!([code_of(&response), response["errors"][0]["extensions"]["field"]])
}

/// The same client, with the session that a mutation starts.
async fn session(client: &Client, name: &str, arguments: Value) -> Client {
    let response = send(client, name, arguments).await;
    let session = &response["data"]["result"];
    let text = |value: &Value| value.as_str().unwrap_or_else(|| panic!("{response}")).to_owned();
    let mut signed_in = client.clone().with_token(&text(&session["token"]));
    let agent = &session["agent"];
    signed_in.agent = Some(Agent::new(text(&agent["type"]), text(&agent["id"]).parse().unwrap()));
    signed_in
}

fn credentials(email: &str, password: &str) -> Value {
    json!({ "email": email, "password": password })
}

async fn sign_up(visitor: &Client, email: &str) -> Client {
    session(visitor, "sign_up", credentials(email, PASSWORD)).await
}

async fn sign_in(visitor: &Client, email: &str) -> Client {
    session(visitor, "sign_in", credentials(email, PASSWORD)).await
}

async fn try_password(visitor: &Client, email: &str, password: &str) -> String {
    code(visitor, "sign_in", credentials(email, password)).await
}

async fn request_reset(visitor: &Client, email: &str) {
    let response = send(visitor, "request_password_reset", json!({ "email": email })).await;
    assert_eq!(response, json!({ "data": { "result": true } }));
}

/// Whether the system realm takes the client's token.
async fn is_signed_in(client: &Client) -> bool {
    let reply =
        client.in_system_realm().post(json!({ "query": "{ _agent { id } }" }).to_string()).await;
    match reply.status.as_u16() {
        200 => assert_eq!(reply.json()["data"]["_agent"]["id"], client.id()),
        status => assert_eq!((status, code_of(&reply.json())), (401, "UNAUTHENTICATED")),
    }
    reply.status == 200
}

fn message_of(response: &Value) -> Value {
    json!([code_of(response), response["errors"][0]["message"]])
}
