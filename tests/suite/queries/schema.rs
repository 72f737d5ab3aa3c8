//! What typed clients need of the schema, and generated names that an app has taken first.

use gauze::{
    App, RealmKind,
    async_graphql::{Object, SimpleObject},
};
use serde_json::json;

use super::{APP, app, fill, numbers, world};
use crate::support::{Project, World, code_of, id, share};

fn definition<'a>(sdl: &'a str, start: &str) -> &'a str {
    let from = sdl.find(&format!("{start} {{")).unwrap();
    &sdl[from..from + sdl[from..].find("\n}").unwrap() + 2]
}

#[test]
fn what_is_always_there_is_not_nullable() {
    let gated = "[entities.tag.fields.kept]\ntype = \"int\"\nrequired = true\ndefault = 1\nagent_types = [\"staff\"]\n";
    let sdl = App::from_toml(&format!("{APP}{gated}")).unwrap().sdl(RealmKind::System);
    let attributes = definition(&sdl, "type Tag__Attributes");
    for field in [
        "id: ID!",
        "created_at: DateTime!",
        "updated_at: DateTime!",
        "deleted_at: DateTime",
        "title: String!",
        "uses: Int",
        "kept: Int",
    ] {
        assert!(attributes.contains(&format!("\t{field}\n")), "{field} in {attributes}");
    }
    let lists = sdl.lines().filter(|line| line.contains("_Query]") || line.contains("_Mutation]"));
    assert_eq!(Vec::from_iter(lists), [""; 0]);
    assert!(definition(&sdl, "type Tag_Query").contains("\tid: ID!\n"));
    assert!(definition(&sdl, "type Tag_Mutation").contains("\trow: Tag_Query\n"));
}

#[tokio::test]
async fn row_is_the_row_as_a_query_would_give_it_at_that_point() {
    let world = world().await;
    let (owner, writer) = (world.user(1), world.user(2));
    fill(&owner, "board", json!([{ "title": "a" }])).await;
    let board = |client: &'static str| {
        format!(
            r#"mutation {{ {client}(where: {{id: "{}"}}) {{ before: row {{ ...board }} create_card(attributes: {{}}) {{ id }} after: row {{ ...board }} }} }}
            fragment board on Board_Query {{ attributes {{ title code }} count_card {{ count }} }}"#,
            id(1)
        )
        .replace("update_board(", r#"update_board(attributes: {title: "b"}, "#)
    };
    let rows = owner.value(&board("update_board")).await;
    for (key, cards) in [("before", 0), ("after", 1)] {
        assert_eq!(
            rows[0][key],
            json!({ "attributes": { "title": "b", "code": null }, "count_card": [{ "count": cards }] })
        );
    }

    let by_id = format!(r#"where: {{id: "{}"}}"#, id(1));
    let shared = owner
        .value(&format!(
            "mutation {{ {} {{ id row {{ id }} }} }}",
            share(("board", &id(1)), &writer, r#"methods: ["update"]"#)
        ))
        .await;
    assert_eq!(shared[0]["row"]["id"], shared[0]["id"]);
    let unreadable = writer
        .value(&format!(
            "mutation {{ update_board({by_id}, attributes: {{}}) {{ row {{ id }} }} }}"
        ))
        .await;
    let gone =
        owner.value(&format!("mutation {{ delete_board({by_id}) {{ row {{ id }} }} }}")).await;
    assert_eq!([unreadable, gone], [json!([{ "row": null }]), json!([{ "row": null }])]);
}

const CLASHING: &str = r#"[app]
agent_types = ["user"]
[entities.card]
relationships = ["card"]
methods.create = "public"
fields._or = { type = "int", filterable = true }
[entities.many_card]
methods.create = "public"
fields.title = "string"
"#;

#[tokio::test]
async fn an_entity_or_a_field_keeps_its_name_with_a_warning() {
    let ran = Project::new(CLASHING).run(&["check"]);
    assert_eq!(ran.code, 0);
    insta::assert_snapshot!(ran.err);

    let world = World::of(App::from_toml(CLASHING).unwrap()).await;
    let user = world.user(1);
    assert_eq!(
        user.titles(r#"create_many_card(attributes: {title: "one"})"#).await,
        json!(["one"])
    );
    assert_eq!([user.count("count_many_card").await, user.count("count_card").await], [1, 0]);
    let nested = "mutation { create_card(attributes: {}) { relationships_to { create_many_card(attributes: []) { id } } } }";
    assert_eq!(code_of(&user.send(nested).await), "GRAPHQL_VALIDATION_FAILED");
    user.create("card", json!({ "id": id(1), "_or": 5 })).await;
    assert_eq!(
        numbers(&user, "read_card(filter: {_or: {eq: 5}, _not: {_or: {eq: 6}}})").await,
        [1]
    );
}

#[derive(SimpleObject)]
#[graphql(name = "Board__Filter")]
struct OwnFilter {
    size: i32,
}

#[derive(SimpleObject)]
#[graphql(name = "Date_Unit")]
struct OwnUnit {
    days: i32,
}

struct Own;

#[Object]
impl Own {
    #[graphql(name = "aggregate_card")]
    async fn aggregate_card(&self) -> OwnFilter {
        OwnFilter { size: 7 }
    }

    async fn unit(&self) -> OwnUnit {
        OwnUnit { days: 1 }
    }
}

#[tokio::test]
async fn a_resolver_and_its_types_keep_their_names_and_only_what_needs_ours_is_left_out() {
    let world = World::of(app::app().query(Own).build().unwrap()).await;
    let user = world.user(1);
    assert_eq!(user.value("{ aggregate_card { size } }").await, json!({ "size": 7 }));
    for (operation, code) in [
        ("read_board(filter: {})", "GRAPHQL_VALIDATION_FAILED"),
        ("read_card(filter: {board: {has: {}}})", "BAD_INPUT"),
        ("read_card(filter: {board: {is_null: true}})", "OK"),
        (r#"aggregate_board(group_by: {column: "created_at", unit: DAY})"#, "BAD_INPUT"),
        (r#"aggregate_board(group_by: {column: "created_at"})"#, "OK"),
    ] {
        assert_eq!(user.code(operation).await, code, "{operation}");
        assert_eq!(world.trusted.code(operation).await, "OK", "{operation}");
    }
    assert!(!world.gauze.app().sdl(RealmKind::System).contains("LeftOut"));
}
