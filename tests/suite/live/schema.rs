//! The type `Subscription`, and the documents that it takes.

use async_graphql::{Object, SimpleObject};
use gauze::RealmKind;
use serde_json::{Value, json};

use super::{Office, boards};
use crate::support::{World, code_of};

#[tokio::test]
async fn it_has_the_reads_counts_and_aggregates_of_query_but_none_of_edges() {
    let Office { world, owner, .. } = &Office::new().await;
    let ty = "name ofType { name ofType { name } }";
    let fields = format!("fields {{ name type {{ {ty} }} args {{ name type {{ {ty} }} }} }}");
    let query =
        format!("{{ __schema {{ queryType {{ {fields} }} subscriptionType {{ {fields} }} }} }}");
    for client in [owner, &world.trusted] {
        let schema = client.value(&query).await;
        let is_live = |field: &&Value| {
            let name = field["name"].as_str().unwrap();
            ["read_", "count_", "aggregate_"].iter().any(|verb| name.starts_with(verb))
                && !name.ends_with("_relationship")
        };
        let expected = schema["queryType"]["fields"].as_array().unwrap().iter().filter(is_live);
        let expected = Vec::from_iter(expected.cloned());
        assert_eq!(expected.len(), 7 * 3 + 2 * 2);
        assert_eq!(schema["subscriptionType"]["fields"], json!(expected));
    }
}

#[tokio::test]
async fn a_subscription_has_one_field_and_is_validated_as_a_query_is() {
    let Office { owner, .. } = &Office::new().await;
    for selection in [
        "read_card { id } read_list { id }",
        "a: read_card { id } ... { b: read_card { id } }",
        "__typename",
        "read_card { id } __typename",
        "cursor_read_card { nodes { id } }",
        "_agent { id }",
        "read_card",
        "read_card(limit: $unknown) { id }",
        "... on Query { read_card { id } }",
    ] {
        let mut events = owner.subscribe(selection).await;
        let response = events.next().await;
        assert_eq!(
            (code_of(&response), response.get("data")),
            ("GRAPHQL_VALIDATION_FAILED", None),
            "{selection}"
        );
        events.assert_completes().await;
    }
    let merged = "subscription Cards($n: Int = 1) { ...F cards: read_card(limit: $n) { __typename } } \
        fragment F on Subscription { cards: read_card(limit: $n) { attributes { title } } }";
    assert_eq!(
        owner.events(merged).await.next().await,
        json!({ "data": { "cards": [{ "attributes": { "title": "30" }, "__typename": "Card_Query" }] } })
    );
}

#[derive(SimpleObject)]
struct Subscription {
    plan: String,
}

struct Billing;

#[Object]
impl Billing {
    async fn subscription(&self) -> Subscription {
        Subscription { plan: "free".to_owned() }
    }
}

#[tokio::test]
async fn an_app_that_has_a_type_of_that_name_keeps_it() {
    let app = boards::app().query(Billing).build().unwrap();
    assert!(!app.sdl(RealmKind::System).contains("\tsubscription: Subscription\n"));
    assert!(app.sdl(RealmKind::Database).contains("\tsubscription: Subscription\n"));
    let world = World::of(app).await;
    assert_eq!(world.user(1).value("{ subscription { plan } }").await, json!({ "plan": "free" }));
    let refused = world.user(1).subscribe("plan").await.next().await;
    assert_eq!(code_of(&refused), "GRAPHQL_VALIDATION_FAILED");
}
