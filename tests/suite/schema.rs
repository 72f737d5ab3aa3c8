//! The generated schema.

use gauze::{App, Date, DateTime, Decimal, Entity, Gauze, Json, RealmKind, Uuid};

use crate::support::{Project, Scratch};

const SHOP: &str = include_str!("../fixtures/shop.toml");

mod from_file {
    gauze::entities!("fixtures/shop.toml");
}

#[derive(Clone, Debug, PartialEq, gauze::Enum)]
enum Status {
    Open,
    PaidUp,
}

/// One line of an invoice.
///
/// It has a second paragraph.
#[derive(Entity)]
#[gauze(
    table = "shop__line",
    field_prefix = "line_",
    default_order = "line_created_at",
    default_order_direction = "desc"
)]
#[gauze(
    create = "public",
    read(privacy = "private", agent_types("user", "staff")),
    count = "read",
    relationships(Product)
)]
struct InvoiceLine {
    /// How many.
    #[gauze(min = 1, max = 99, default = 1)]
    quantity: i32,
    #[gauze(scale = 3, filterable)]
    price: Option<Decimal>,
    #[gauze(default = "open", indexed)]
    status: Option<Status>,
    #[gauze(text, agent_types = ["staff"])]
    review: Option<String>,
}

#[derive(Entity)]
#[gauze(read = { privacy = "public", agent_types = ["anonymous", "user"] })]
struct Product {
    #[gauze(unique, min_length = 1, max_length = 200)]
    name: String,
    stock: Option<i64>,
    weight: Option<f64>,
    #[gauze(default = true)]
    listed: Option<bool>,
    supplier: Option<Uuid>,
    checked_at: Option<DateTime>,
    #[gauze(default = "2026-01-31")]
    launch: Option<Date>,
    details: Option<Json>,
}

fn derived() -> App {
    App::builder()
        .agent_types(["user", "staff"])
        .anonymous(true)
        .entity::<Product>()
        .entity::<InvoiceLine>()
        .build()
        .unwrap()
}

#[test]
fn system_schema() {
    insta::assert_snapshot!(derived().sdl(RealmKind::System));
}

#[test]
fn database_schema() {
    insta::assert_snapshot!(derived().sdl(RealmKind::Database));
}

#[test]
fn the_derive_the_macro_and_the_binary_give_the_same_bytes() {
    let project = Project::new(SHOP);
    for (realm, name) in [(RealmKind::System, "system"), (RealmKind::Database, "database")] {
        let sdl = derived().sdl(realm);
        assert_eq!(from_file::app().build().unwrap().sdl(realm), sdl);
        assert_eq!(App::from_toml(SHOP).unwrap().sdl(realm), sdl);
        assert_eq!(project.run(&["schema", "--realm", name]).out, sdl);
    }
    assert_eq!(project.run(&["schema"]).out, derived().sdl(RealmKind::System));
}

#[tokio::test]
async fn each_way_of_declaring_opens_the_others_database() {
    let scratch = Scratch::new();
    for app in [derived(), from_file::app().build().unwrap(), App::from_toml(SHOP).unwrap()] {
        Gauze::connect(app, &scratch.url).await.unwrap().close().await;
    }
}

#[tokio::test]
async fn every_operation_and_argument_has_a_description() {
    let world = crate::support::World::of(derived()).await;
    for root in ["Query", "Mutation"] {
        let root = world.user(1).value(&format!("{{ __type(name: \"{root}\") {{ fields {{ name description args {{ name description }} }} }} }}")).await;
        let fields = root["fields"].as_array().unwrap();
        assert!(fields.len() >= 15);
        for described in
            fields.iter().flat_map(|field| field["args"].as_array().unwrap().iter().chain([field]))
        {
            assert!(
                described["description"].as_str().is_some_and(|text| text.len() > 15),
                "{described}"
            );
        }
    }
}
