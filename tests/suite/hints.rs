//! The usual first mistakes in a document, and the remedy that each one's error names.

use gauze::App;
use serde_json::json;

use crate::support::{World, code_of};

const NOTES: &str = r#"
[app]
agent_types = ["user"]
accounts = {}

[entities.note]
methods = { create = "public", read = "public" }
fields.title = { type = "string", unique = true }

[entities.user]

[entities.like]
methods.create = "public"
fields.by = { type = "reference", to = "user", creator = true, required = true, on_delete = "cascade" }
"#;

#[tokio::test]
async fn a_misplaced_field_or_value_is_told_where_it_belongs() {
    let world = World::of(App::from_toml(NOTES).unwrap()).await;
    let (user, visitor) = (world.user(1), world.visitor());
    let sent_back =
        "mutation ($a: Note_Mutation__Attributes) { create_note(attributes: $a) { id } }";
    let none = json!({});
    for (caller, document, variables, remedy) in [
        (&user, "{ read_note { title } }", &none, "`attributes { title }`"),
        (&user, "{ cursor_read_note { attributes { id } } }", &none, "`nodes { attributes }`"),
        (&user, "{ create_note { id } }", &none, "put it in `mutation { … }`"),
        (&user, "mutation { read_note { id } }", &none, "put it in `query { … }`"),
        (&user, "mutation { sign_in { token } }", &none, "send it to /environment/graphql"),
        (&visitor, "{ read_note { id } }", &none, "send it to /system/graphql"),
        (&visitor, "mutation { accept_invitation { id } }", &none, "send it to /system/graphql"),
        (&visitor, "subscription { read_note { id } }", &none, "send it to /system/graphql"),
        (&visitor, "mutation { sign_inn { token } }", &none, "did you mean `sign_in`?"),
        (&user, "{ read_note(where: {_or: []}) { id } }", &none, "in the argument `filter`"),
        (&user, "mutation { create_note(attributes: [{}]) { id } }", &none, "`create_many_…`"),
        (&user, "mutation { create_like(attributes: {}) { id } }", &none, "token of a `sign_up`"),
        (&user, sent_back, &json!({"a": [{}]}), "`create_many_…`"),
        (&user, sent_back, &json!({"a": {"__typename": "x"}}), "RemoveTypenameFromVariablesLink"),
    ] {
        let answer = caller.send_with(document, variables.clone()).await;
        assert!(answer["errors"][0]["message"].as_str().unwrap().contains(remedy), "{answer}");
    }
}

#[tokio::test]
async fn an_upsert_on_a_row_that_can_only_be_read_is_told_of_keep() {
    let world = World::of(App::from_toml(NOTES).unwrap()).await;
    world.user(1).titled("note", "Plan").await;
    let upsert = async |more| {
        let items = r#"on: ["title"], attributes: [{title: "Plan"}]"#;
        world.user(2).send(&format!("mutation {{ upsert_note({items} {more}) {{ id }} }}")).await
    };
    let refused = upsert("").await;
    assert!(refused["errors"][0]["message"].as_str().unwrap().contains("`if_exists: KEEP`"));
    assert_eq!(code_of(&upsert("if_exists: KEEP").await), "OK");
}
