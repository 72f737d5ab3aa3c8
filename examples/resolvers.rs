//! A query and a mutation of one's own, beside the generated ones and under the same access rules.
//!
//! `cargo run --example resolvers`

use gauze::{
    Agent, App, Code, Entity, Error, Gauze, Json, Realm, Result, Routes, Secret, Uuid,
    async_graphql::{Context, Object},
    axum::{Router, body, http::Request},
    serde_json::{self, json},
};
use tower::ServiceExt;

/// One thing to do.
#[derive(Entity)]
#[gauze(create = "public")]
struct Task {
    #[gauze(indexed)]
    title: String,
    #[gauze(default = false, filterable)]
    done: bool,
}

struct Query;

#[Object(crate = "gauze::async_graphql", rename_fields = "snake_case")]
impl Query {
    /// The caller's tasks that are not done.
    async fn open_tasks(
        &self,
        context: &Context<'_>,
        #[graphql(default)] like: task::WhereLike,
    ) -> Result<Vec<task::Row>> {
        let open = task::Where::new().done(false);
        task::read(Realm::of(context)?).where_eq(open).where_ilike(like).await
    }
}

struct Mutation;

#[Object(crate = "gauze::async_graphql", rename_fields = "snake_case")]
impl Mutation {
    /// Marks a task as done, and creates the next one of its title.
    async fn repeat_task(&self, context: &Context<'_>, title: String) -> Result<task::Row> {
        let realm = Realm::of(context)?;
        let open = task::Where::new().title(&title).done(false);
        let finished = task::update(realm, task::Attributes::new().done(true)).where_eq(open);
        if finished.await?.is_empty() {
            return Err(Error::new(Code::BadInput, "no open task has this title"));
        }
        task::create(realm, task::Required { title }).await
    }
}

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// Sends a request through the router, with no socket, and prints the exchange.
async fn send(router: &Router, token: &str, query: &str) -> Outcome<Json> {
    let request = Request::post("/system/graphql")
        .header("authorization", format!("Bearer {token}"))
        .header("content-type", "application/json")
        .body(json!({ "query": query }).to_string())?;
    let body = router.clone().oneshot(request).await?.into_body();
    let response: Json = serde_json::from_slice(&body::to_bytes(body, usize::MAX).await?)?;
    println!("{query}\n{response}\n");
    Ok(response)
}

#[tokio::main]
async fn main() -> Outcome<()> {
    let entities = App::builder().agent_types(["user"]).entity::<Task>();
    let app = entities.query(Query).mutation(Mutation).build()?;
    let gauze = Gauze::connect(app, "sqlite::memory:").await?;

    let secret = Secret::new(Uuid::new_v4().to_string())?;
    let minute = std::time::Duration::from_secs(60);
    let owner = secret.token(&Agent::new("user", Uuid::now_v7()), minute)?;
    let guest = secret.token(&Agent::new("user", Uuid::now_v7()), minute)?;
    let router = Routes::new(gauze, secret).into_router();

    let create = r#"mutation { create_task(attributes: {title: "Back up"}) { __typename } }"#;
    send(&router, &owner, create).await?;

    let repeat = r#"mutation { repeat_task(title: "Back up") { attributes { done } } }"#;
    let repeated = send(&router, &owner, repeat).await?;
    assert_eq!(repeated["data"]["repeat_task"]["attributes"]["done"], false);

    let open = r#"{ open_tasks(like: {title: "back%"}) { attributes { title } } }"#;
    let found = send(&router, &owner, open).await?;
    assert_eq!(found["data"]["open_tasks"], json!([{ "attributes": { "title": "Back up" } }]));

    // Neither resolver checks access itself, and neither reaches the owner's tasks for the guest.
    assert_eq!(send(&router, &guest, open).await?["data"]["open_tasks"], json!([]));
    let refused = send(&router, &guest, repeat).await?;
    assert_eq!(refused["errors"][0]["extensions"]["code"], "BAD_INPUT");
    Ok(())
}

#[test]
fn its_assertions_hold() {
    main().unwrap();
}
