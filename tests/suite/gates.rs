//! Fields with `agent_types`.

use serde_json::json;

use crate::support::{World, call};

#[tokio::test]
async fn a_closed_field_is_null_on_every_path_to_a_row() {
    let world = World::new().await;
    let user = world.user(1);
    let (parent, row) = (user.titled("note", "parent").await, user.titled("note", "child").await);
    world.link(("note", &parent), ("note", &row)).await;
    world.trusted.ids("update_note(where: {rank: null}, attributes: {review: \"SECRET\", internal: \"SECRET\"})").await;

    let fields = "attributes { title review internal }";
    for (operation, selection) in [
        (
            "read_note",
            format!(
                "{fields} relationships_to {{ read_note {{ {fields} }} }} query {{ read_note {{ {fields} }} }}"
            ),
        ),
        ("cursor_read_note", format!("nodes {{ {fields} }}")),
        (
            "update_note(where: {rank: null}, attributes: {})",
            format!("relationships_to {{ update_note(attributes: {{}}) {{ {fields} }} }}"),
        ),
        (
            "cursor_update_note(where: {rank: null}, attributes: {})",
            format!("nodes {{ {fields} }}"),
        ),
        ("delete_note(where: {rank: null})", fields.to_owned()),
    ] {
        let answer = user.value(&call(operation, &selection)).await.to_string();
        assert!(
            answer.contains(r#""title":"child","review":null,"internal":null"#)
                && !answer.contains("SECRET"),
            "{answer}"
        );
    }
    assert_eq!(user.column("create_memo", "grade").await, json!([null]));
    assert_eq!(world.trusted.column("read_memo", "grade").await, json!([3]));
}

#[tokio::test]
async fn a_closed_field_is_forbidden_in_filters_orders_counts_and_attributes() {
    let world = World::new().await;
    for operation in [
        "read_note(where: {review: null})",
        "read_note(where_in: {review: []})",
        "read_note(where_not_in: {review: []})",
        "read_note(where_like: {review: \"%\"})",
        "read_note(where_ilike: {review: \"%\"})",
        "read_note(where_between: {review: [null, null]})",
        "read_note(order: [{column: \"id\"}, {column: \"review\"}])",
        "cursor_read_note(order: [{column: \"review\"}])",
        "count_note(count: {review: \"n\"})",
        "count_note(where: {review: \"x\"})",
        "delete_note(where: {review: \"x\"})",
        "create_note(attributes: {review: \"x\"})",
        "update_note(where: {rank: 1}, attributes: {review: \"x\"})",
    ] {
        assert_eq!(
            world.user(1).fault(operation).await,
            json!(["FORBIDDEN", "review"]),
            "{operation}"
        );
        assert_eq!(world.staff(1).code(operation).await, "OK", "{operation}");
    }
    assert_eq!(
        world.staff(1).fault("create_note(attributes: {internal: \"x\"})").await,
        json!(["FORBIDDEN", "internal"])
    );
    assert_eq!(
        world.trusted.column("create_note(attributes: {internal: \"x\"})", "internal").await,
        json!(["x"])
    );
}

#[tokio::test]
async fn a_row_that_was_read_can_be_sent_back() {
    let world = World::new().await;
    let user = world.user(1);
    user.titled("note", "a").await;
    world.trusted.ids("update_note(where: {title: \"a\"}, attributes: {review: \"kept\"})").await;
    let row = user.value("{ read_note { attributes { id created_at updated_at deleted_at title rank review internal } } }").await[0]["attributes"].clone();
    let update = "mutation($a: Note_Mutation__Attributes) { update_note(where: {title: \"a\"}, attributes: $a) { attributes { title } } }";
    assert_eq!(user.value_with(update, json!({ "a": row })).await[0]["attributes"]["title"], "a");
    assert_eq!(world.trusted.column("read_note", "review").await, json!(["kept"]));

    user.create("memo", json!({ "grade": null })).await;
    assert_eq!(world.trusted.column("read_memo", "grade").await, json!([3]));
}
