//! An app's own queries and mutations.

use async_graphql::{Context, ErrorExtensions, Object, SimpleObject, Union};
use gauze::{Code, Error, Realm, RealmKind, Result, sea_orm::ConnectionTrait};
use serde_json::{Value, json};

use crate::{
    entities::{self, note},
    support::{World, code_of},
};

struct Query;

#[derive(SimpleObject)]
struct Shelf {
    notes: Vec<note::Row>,
}

struct Flaky;

#[Object]
impl Flaky {
    async fn slow(&self) -> i32 {
        tokio::task::yield_now().await;
        1
    }

    async fn quick(&self) -> i32 {
        2
    }

    async fn maybe(&self) -> Option<Result<i32>> {
        Some(Err(Error::new(Code::Forbidden, "no")))
    }

    async fn surely(&self) -> async_graphql::Result<i32> {
        Err(async_graphql::Error::new("out of stock")
            .extend_with(|_, extensions| extensions.set("code", "OUT_OF_STOCK")))
    }
}

#[derive(Union)]
enum Thing {
    Shelf(Shelf),
    Flaky(Flaky),
}

#[Object(rename_fields = "snake_case")]
impl Query {
    async fn search(
        &self,
        context: &Context<'_>,
        #[graphql(default)] filter: note::Where,
        ranges: Option<note::WhereBetween>,
        order: Option<note::Order>,
    ) -> Result<Vec<note::Row>> {
        note::read(Realm::of(context)?)
            .where_eq(filter)
            .where_between(ranges.unwrap_or_default())
            .order(order.unwrap_or_default())
            .await
    }

    async fn everything(&self, context: &Context<'_>) -> Result<Vec<Thing>> {
        Ok(vec![
            Thing::Shelf(Shelf { notes: note::read(&Realm::of(context)?.trusted()).await? }),
            Thing::Flaky(Flaky),
        ])
    }

    async fn flaky(&self) -> Option<Flaky> {
        Some(Flaky)
    }

    async fn broken_sql(&self, context: &Context<'_>) -> Option<async_graphql::Result<bool>> {
        let outcome = Realm::of(context)
            .ok()?
            .trusted_connection()
            .execute_unprepared("SELECT secret_column FROM note")
            .await;
        Some(outcome.map(|_| true).map_err(Into::into))
    }

    async fn panics(&self) -> bool {
        "a resolver's own bug".parse().unwrap()
    }
}

struct Mutation;

#[Object(rename_fields = "snake_case")]
impl Mutation {
    async fn add_numbered(
        &self,
        context: &Context<'_>,
        attributes: note::Attributes,
    ) -> Result<note::Row> {
        let realm = Realm::of(context)?;
        let rank = note::count(realm).await? as i32;
        note::create(realm, note::Required {}).attributes(attributes.rank(rank)).await
    }

    async fn swallow_failure(&self, context: &Context<'_>) -> Result<bool> {
        Ok(Realm::of(context)?
            .trusted_connection()
            .execute_unprepared("SELECT nonsense FROM note")
            .await
            .is_ok())
    }
}

fn app() -> gauze::App {
    entities::builder().query(Query).mutation(Mutation).build().unwrap()
}

#[tokio::test]
async fn a_resolver_takes_generated_parameters_and_is_checked_by_default() {
    let world = World::of(app()).await;
    for (user, title, rank) in [(1, "a", 1), (1, "b", 1), (1, "c", 2), (2, "theirs", 1)] {
        world.user(user).create("note", json!({ "title": title, "rank": rank })).await;
    }
    let search = "query($rank: Int) { search(filter: {rank: $rank}, order: {column: \"title\", order: \"desc\"}) { attributes { title } } }";
    let found = world.user(1).value_with(search, json!({ "rank": 1 })).await;
    assert_eq!(
        found,
        json!([{ "attributes": { "title": "b" } }, { "attributes": { "title": "a" } }])
    );
    assert_eq!(world.user(1).value("{ search { __typename } }").await.as_array().unwrap().len(), 3);

    for (query, code, field) in [
        (search, "BAD_INPUT", "rank"),
        ("{ search(ranges: {rank: [1]}) { __typename } }", "BAD_INPUT", "rank"),
        ("{ search(filter: {review: \"x\"}) { __typename } }", "FORBIDDEN", "review"),
    ] {
        let response = world.user(1).send(query).await;
        assert_eq!(
            (&response["errors"][0]["extensions"], &response["data"]),
            (&json!({ "code": code, "field": field }), &Value::Null),
            "{response}"
        );
    }
}

#[tokio::test]
async fn a_returned_row_keeps_its_gates_and_what_is_under_it_is_checked() {
    let world = World::of(app()).await;
    let owner = world.staff(1);
    let parent = owner.create("note", json!({ "title": "a", "review": "gated" })).await;
    world.link(("note", &parent), ("note", &parent)).await;
    let query = "{ everything { __typename ... on Flaky { quick } ...Notes } }
        fragment Notes on Shelf { notes { attributes { title review } relationships_to { read_note { attributes { title } } } query { read_memo { __typename } } } }";
    let shelf = |review: Value, neighbours: Value, memos: Value| {
        json!([
            { "__typename": "Shelf", "notes": [{ "attributes": { "title": "a", "review": review }, "relationships_to": { "read_note": neighbours }, "query": { "read_memo": memos } }] },
            { "__typename": "Flaky", "quick": 2 },
        ])
    };
    assert_eq!(
        owner.value(query).await.to_string(),
        shelf(json!("gated"), json!([{ "attributes": { "title": "a" } }]), json!([])).to_string()
    );

    let response = world.user(2).send(query).await;
    assert_eq!(response["data"]["everything"], shelf(Value::Null, json!([]), Value::Null));
    assert_eq!(
        (code_of(&response), &response["errors"][0]["path"]),
        ("FORBIDDEN", &json!(["everything", 0, "notes", 0, "query", "read_memo"]))
    );
}

#[tokio::test]
async fn a_mutation_shares_the_requests_transaction_and_its_order() {
    let world = World::of(app()).await;
    let owner = world.user(1);
    let add = "add_numbered(attributes: {slug: \"s\"}) { attributes { rank } }";
    let failed = owner
        .send(&format!("mutation {{ create_note {{ __typename }} {add} again: {add} }}"))
        .await;
    assert_eq!(
        (code_of(&failed), &failed["data"], &failed["errors"][0]["path"]),
        ("CONFLICT", &Value::Null, &json!(["again"]))
    );
    assert_eq!(
        code_of(&owner.send("mutation { create_note { __typename } swallow_failure }").await),
        "INTERNAL"
    );
    assert_eq!(world.trusted.count("count_note").await, 0);

    let response =
        owner.send(&format!("mutation {{ create_note {{ mutation {{ {add} {add} }} }} }}")).await;
    assert_eq!(
        response,
        json!({ "data": { "create_note": [{ "mutation": { "add_numbered": { "attributes": { "rank": 1 } } } }] } })
    );
}

#[tokio::test]
async fn answers_follow_the_specification_and_errors_keep_their_codes() {
    let world = World::of(app()).await;
    let response = world
        .user(1)
        .send("{ a: flaky { slow maybe quick } b: flaky { quick surely } c: count_note { count } }")
        .await;
    assert_eq!(
        response["data"].to_string(),
        r#"{"a":{"slow":1,"maybe":null,"quick":2},"b":null,"c":[{"count":0}]}"#
    );
    let errors: Vec<_> = response["errors"]
        .as_array()
        .unwrap()
        .iter()
        .map(|error| json!([error["extensions"]["code"], error["path"]]))
        .collect();
    assert_eq!(
        json!(errors),
        json!([["FORBIDDEN", ["a", "maybe"]], ["OUT_OF_STOCK", ["b", "surely"]]])
    );

    for query in ["{ broken_sql }", "{ panics }"] {
        let response = world.user(1).send(query).await;
        assert_eq!(
            (code_of(&response), &response["errors"][0]["message"]),
            ("INTERNAL", &json!("the server failed; its log has the cause"))
        );
    }
}

#[test]
fn resolvers_join_the_system_schema_and_must_not_clash_with_it() {
    let app = app();
    assert!(app.sdl(RealmKind::System).contains("search(filter: Note_Query__Where! = {}, ranges: Note_Query__Where_Array, order: [Order]): [Note_Query!]!"));
    assert!(!app.sdl(RealmKind::Database).contains("search("));

    #[derive(SimpleObject, Default)]
    struct Count {
        total: i32,
    }
    #[derive(SimpleObject, Default)]
    struct TypeClash {
        tally: Count,
    }
    #[derive(SimpleObject, Default)]
    #[graphql(rename_fields = "snake_case")]
    struct FieldClash {
        read_note: i32,
    }
    for (builder, words) in [
        (entities::builder().query(TypeClash::default()), "already has a type `Count`"),
        (entities::builder().query(FieldClash::default()), "already has a field `read_note`"),
        (entities::builder().query(Query).query(Query), "already has a field `search`"),
        (gauze::App::builder().query(Query), "add its entity to the app"),
    ] {
        let error = builder.build().unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

/// Keeps the handle of its request, and returns blocks that it read below the checks.
#[derive(Clone, Default)]
struct Careless(std::sync::Arc<std::sync::OnceLock<Realm>>);

#[Object]
impl Careless {
    async fn blocks(&self, context: &Context<'_>) -> Result<Vec<gauze::blacklist::Row>> {
        let realm = Realm::of(context)?;
        self.0.get_or_init(|| realm.clone());
        gauze::blacklist::read(&realm.trusted())
            .where_eq(gauze::blacklist::Where::new().agent_role("leaf"))
            .await
    }
}

#[tokio::test]
async fn a_resolver_can_neither_show_who_blocked_the_caller_nor_keep_a_grant_from_expiring() {
    use std::sync::atomic::{AtomicU32, Ordering};

    use crate::support::{access, day, share};
    static DAY: AtomicU32 = AtomicU32::new(0);
    let careless = Careless::default();
    let app = entities::builder().query(careless.clone()).build().unwrap();
    let world =
        World::of(app.with_clock(|| day(DAY.load(Ordering::SeqCst)).parse().unwrap())).await;
    let (owner, guest) = (world.user(1), world.user(2));
    let note = owner.titled("note", "a").await;
    owner.ids(&share(("note", &note), &guest, &format!("expires_at: \"{}\"", day(1)))).await;
    owner
        .create("blacklist", access("blacklist", "leaf", &guest, "note", Some(&note), "create"))
        .await;

    let blocks =
        guest.value("{ blocks { attributes { by: gauze__blacklist__granted_by_id } } }").await;
    assert_eq!(blocks, json!([{ "attributes": { "by": null } }]));
    DAY.store(1, Ordering::SeqCst);
    let kept = careless.0.get().unwrap();
    assert_eq!(note::read(kept).await.unwrap().len(), 1);
    crate::support::let_time_pass(31).await;
    assert_eq!(note::read(kept).await.unwrap().len(), 0);
}
