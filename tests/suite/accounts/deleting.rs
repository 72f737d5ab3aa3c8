use gauze::{App, Limits, accounts::MailKind};
use serde_json::json;

use super::{
    ONE, PASSWORD, Site, TWO, code, is_signed_in, request_reset, sign_in, sign_up, try_password,
};
use crate::support::{accept, call, filter, invite, share};

const BLOG: &str = r#"
[app]
agent_types = ["user"]
[app.accounts]
[entities.user]
[entities.note]
methods.create = "public"
[entities.draft]
methods.create = "public"
fields.author = { type = "reference", to = "user", creator = true, on_delete = "cascade" }
[entities.comment]
methods.create = "public"
fields.author = { type = "reference", to = "user", creator = true, on_delete = "set_null" }
[entities.invoice]
methods.create = "public"
fields.buyer = { type = "reference", to = "user", creator = true, on_delete = "restrict" }
"#;

#[tokio::test]
async fn it_takes_the_account_its_row_and_what_it_was_given_and_leaves_what_it_owned() {
    // So that its grants are more than one delete may match.
    let mut limits = Limits::default();
    (limits.max_limit, limits.default_limit) = (3, 3);
    let site = Site::of(App::from_toml(BLOG).unwrap().with_limits(limits).unwrap()).await;
    let (session, other) =
        (sign_up(&site.visitor(), ONE).await, sign_up(&site.visitor(), TWO).await);
    let (one, two, trusted) =
        (session.in_system_realm(), other.in_system_realm(), &site.world.trusted);
    let owned = one.create("note", json!({})).await;
    one.create("draft", json!({})).await;
    one.create("comment", json!({})).await;
    let invitation = one.value(&call(&invite(("note", &owned), ""), "code")).await;
    for role in ["leaf", "trunk"] {
        let note = two.create("note", json!({})).await;
        let more = format!(r#"methods: ["read", "update", "delete", "count"], role: "{role}""#);
        two.ids(&share(("note", &note), &one, &more)).await;
    }
    site.world.allow(&one, "note", None, &["read"]).await;
    let elsewhere = sign_in(&site.visitor(), ONE).await;
    request_reset(&session, ONE).await;
    site.inbox.next(MailKind::ResetPassword).await;

    assert_eq!(
        code(&session, "delete_account", json!({ "password": "wrong" })).await,
        "UNAUTHENTICATED"
    );
    assert_eq!(code(&session, "delete_account", json!({ "password": PASSWORD })).await, "OK");
    assert!(
        !is_signed_in(&session).await
            && !is_signed_in(&elsewhere).await
            && is_signed_in(&other).await
    );
    assert_eq!(try_password(&site.visitor(), ONE, PASSWORD).await, "UNAUTHENTICATED");
    assert_eq!(two.code(&accept(&invitation)).await, "FORBIDDEN");
    let left = "SELECT email FROM __gauze_accounts UNION ALL SELECT email FROM __gauze_codes";
    assert_eq!(site.stored(left).await, [TWO]);

    assert_eq!(trusted.ids("read_user").await, [two.id()]);
    assert_eq!(trusted.count("count_draft").await, 0);
    assert_eq!(trusted.column("read_comment", "author").await, json!([null]));
    for (role, rows) in [("leaf", 0), ("trunk", 0), ("root", 10)] {
        let held = filter("whitelist", json!({ "agent_id": one.id(), "agent_role": role }));
        assert_eq!(trusted.count(&format!("count_whitelist({held})")).await, rows, "{role}");
    }
    // The address is free again, for another agent.
    assert_eq!(
        sign_up(&site.visitor(), ONE).await.in_system_realm().ids("read_note").await.len(),
        0
    );
}

#[tokio::test]
async fn a_reference_that_restricts_keeps_all_of_it() {
    let site = Site::of(App::from_toml(BLOG).unwrap()).await;
    let session = sign_up(&site.visitor(), ONE).await;
    let one = session.in_system_realm();
    one.create("draft", json!({})).await;
    one.create("invoice", json!({})).await;
    assert_eq!(code(&session, "delete_account", json!({ "password": PASSWORD })).await, "CONFLICT");
    assert_eq!(one.ids("read_draft").await.len(), 1);
}
