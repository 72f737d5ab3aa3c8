//! Awkward names cause no clash, in Rust or in SQL.

use gauze::{Code, Entity, RealmKind, Sort};
use serde_json::json;

use crate::support::World;

mod awkward {
    gauze::entities!("fixtures/awkward.toml");
}

#[derive(Clone, Debug, PartialEq, gauze::Enum)]
enum Row {
    r#Type,
}

#[derive(Entity)]
struct Where {
    #[gauze(indexed)]
    r#type: Row,
    #[gauze(name = "camelCase")]
    renamed: Option<i32>,
}

#[derive(Entity)]
#[gauze(name = "user", module = "people", relationships(Where))]
struct Attributes;

#[tokio::test]
async fn keywords_and_generated_names_work_from_a_file() {
    use awkward::{Order, order, r#type};
    let app = awkward::app().build().unwrap();
    async_graphql::parser::parse_schema(app.sdl(RealmKind::System)).unwrap();
    let world = World::of(app).await;
    let realm = world.realm(1);

    let attributes = order::Attributes::new()
        .r#type(order::enums::Type::Self_)
        .new__(1)
        .new_(2)
        .default(3)
        .self_(4)
        .first_name("camel")
        .first_name_("snake");
    let row = order::create(&realm, order::Required { group: "g".into() })
        .attributes(attributes)
        .await
        .unwrap();
    assert_eq!((row.new, row.new_, row.default, row.self_), (Some(1), Some(2), Some(3), Some(4)));
    let read = world.user(1).value("{ read_order(where: {type: self}) { attributes { group type new new_ self firstName first_name } } }").await;
    assert_eq!(
        read[0]["attributes"],
        json!({ "group": "g", "type": "self", "new": 1, "new_": 2, "self": 4, "firstName": "camel", "first_name": "snake" })
    );

    let trusted = realm.trusted();
    let keyed = r#type::create(&trusted, r#type::Required {})
        .attributes(r#type::Attributes::new().id("its own"))
        .linked_from::<Order>(row.id)
        .await
        .unwrap();
    assert_eq!((keyed.id.as_deref(), keyed.row_id.get_version_num()), (Some("its own"), 7));

    let long = "a_name_that_is_just_as_long_as_postgres_allows_and_is_unique_bb";
    world.trusted.create("order", json!({ "group": "g", long: 1 })).await;
    assert_eq!(
        world
            .trusted
            .fault(&format!("create_order(attributes: {{group: \"g\", {long}: 1}})"))
            .await,
        json!(["CONFLICT", long])
    );
}

#[tokio::test]
async fn keywords_and_generated_names_work_from_a_derive() {
    let world =
        World::of(gauze::App::builder().entity::<Where>().entity::<Attributes>().build().unwrap())
            .await;
    let trusted = world.gauze.trusted();
    let person = people::create(&trusted, Attributes).await.unwrap();
    r#where::create(&trusted, Where { r#type: Row::Type, renamed: Some(1) })
        .linked_from::<Attributes>(person.id)
        .await
        .unwrap();
    let rows = r#where::read(&trusted)
        .where_eq(r#where::Where::new().r#type(Row::Type))
        .order(r#where::Order::new().r#type(Sort::ASC))
        .await
        .unwrap();
    assert_eq!(rows[0].camel_case, Some(1));
    assert_eq!(
        world.trusted.value("{ read_where { attributes { type camelCase } } }").await[0]["attributes"],
        json!({ "type": "type", "camelCase": 1 })
    );
    assert_eq!(people::delete(&trusted).await.unwrap_err().code(), Code::BadInput);
}
