//! `verify_email = true`.

use gauze::{accounts::MailKind, chrono::TimeDelta};
use serde_json::{Value, json};

use super::{
    ONE, OTHER_PASSWORD, PASSWORD, Site, TWO, code, declarations, fault, is_signed_in,
    request_reset, send, session, try_password,
};
use crate::support::{eventually, let_time_pass};

async fn site() -> Site {
    Site::new("verify_email = true").await
}

fn application(email: &str, password: &str, name: &str) -> Value {
    json!({ "email": email, "password": password, "attributes": { "name": name } })
}

/// Signs up, and gives the arguments that confirm it.
async fn apply(site: &Site, email: &str, password: &str, name: &str) -> Value {
    let response = send(&site.visitor(), "sign_up", application(email, password, name)).await;
    assert_eq!(response, json!({ "data": { "result": null } }));
    json!({ "code": site.inbox.code(MailKind::VerifyEmail).await, "password": password })
}

#[tokio::test]
async fn the_account_is_made_only_with_the_code_and_the_password_of_its_sign_up() {
    let site = site().await;
    let (visitor, confirmation) = (site.visitor(), apply(&site, ONE, PASSWORD, "One").await);
    assert_eq!(try_password(&visitor, ONE, PASSWORD).await, "UNAUTHENTICATED");
    assert_eq!(site.world.trusted.count("count_user").await, 0);
    assert_eq!(site.world.trusted.count("count_whitelist").await, 0);
    request_reset(&visitor, ONE).await;

    let guess = json!({ "code": confirmation["code"], "password": OTHER_PASSWORD });
    assert_eq!(code(&visitor, "verify_email", guess).await, "UNAUTHENTICATED");
    assert_eq!(code(&visitor, "reset_password", confirmation.clone()).await, "UNAUTHENTICATED");
    let one = session(&visitor, "verify_email", confirmation.clone()).await;
    assert!(is_signed_in(&one).await);
    assert_eq!(one.in_system_realm().column("read_user", "name").await, json!(["One"]));
    assert_eq!(try_password(&visitor, ONE, PASSWORD).await, "OK");
    assert_eq!(code(&visitor, "verify_email", confirmation).await, "UNAUTHENTICATED");
    assert_eq!(site.all_mail().await, []);
}

#[tokio::test]
async fn a_sign_up_that_waits_stands_in_nobodys_way() {
    let site = site().await;
    let strangers = apply(&site, ONE, OTHER_PASSWORD, "Taken").await;
    let owners = apply(&site, ONE, PASSWORD, "One").await;
    let (seconds, thirds) = (
        apply(&site, TWO, PASSWORD, "Taken").await,
        apply(&site, "three@example.com", PASSWORD, "One").await,
    );

    let one = session(&site.visitor(), "verify_email", owners).await;
    assert_eq!(code(&site.visitor(), "verify_email", seconds).await, "OK");
    assert_eq!(fault(&site.visitor(), "verify_email", thirds).await, json!(["CONFLICT", "name"]));
    assert_eq!(site.stored("SELECT email FROM __gauze_accounts ORDER BY email").await, [ONE, TWO]);
    // The address's other sign-up is void, even once the address is free again.
    assert_eq!(site.stored("SELECT email FROM __gauze_codes").await, ["three@example.com"]);
    assert_eq!(code(&one, "delete_account", json!({ "password": PASSWORD })).await, "OK");
    assert_eq!(code(&site.visitor(), "verify_email", strangers).await, "UNAUTHENTICATED");
}

#[tokio::test]
async fn a_taken_address_answers_as_a_new_one_and_its_owner_gets_one_notice() {
    let site = site().await;
    let visitor = site.visitor();
    session(&visitor, "verify_email", apply(&site, ONE, PASSWORD, "One").await).await;
    for name in ["Free", "Free", "One", "far too long"] {
        let [taken, new] = [ONE, TWO].map(|email| application(email, OTHER_PASSWORD, name));
        assert_eq!(send(&visitor, "sign_up", taken).await, send(&visitor, "sign_up", new).await);
    }
    assert_eq!(try_password(&visitor, ONE, PASSWORD).await, "OK");
    let to_owner = site.all_mail().await.into_iter().filter(|mail| mail.to == ONE);
    assert_eq!(
        Vec::from_iter(to_owner.map(|it| (it.kind, it.link))),
        [(MailKind::AlreadySignedUp, None)]
    );
}

#[tokio::test]
async fn a_row_that_would_be_refused_is_refused_at_the_sign_up() {
    let site = site().await;
    let gated = json!({ "email": ONE, "password": PASSWORD, "attributes": { "is_admin": true } });
    assert_eq!(fault(&site.visitor(), "sign_up", gated).await, json!(["FORBIDDEN", "is_admin"]));
    let long = application(ONE, PASSWORD, "far too long");
    assert_eq!(fault(&site.visitor(), "sign_up", long).await, json!(["BAD_INPUT", "name"]));
    let huge = application(ONE, PASSWORD, &"x".repeat(64 * 1024));
    assert_eq!(code(&site.visitor(), "sign_up", huge).await, "LIMIT_EXCEEDED");
    assert_eq!(site.all_mail().await, []);
}

#[tokio::test]
async fn a_sign_up_ends_after_an_hour_and_is_then_deleted() {
    let site = site().await;
    let confirmation = apply(&site, ONE, PASSWORD, "One").await;
    site.wait(TimeDelta::hours(1));
    assert_eq!(code(&site.visitor(), "verify_email", confirmation).await, "UNAUTHENTICATED");
    site.wait(TimeDelta::hours(1));
    let_time_pass(6).await;
    let left = "SELECT email FROM __gauze_codes UNION ALL SELECT source FROM __gauze_throttle";
    eventually(async || site.stored(left).await.is_empty()).await;
}

#[tokio::test]
async fn closing_the_sign_up_stops_those_that_wait() {
    let mut site = site().await;
    let confirmation = apply(&site, ONE, PASSWORD, "One").await;
    let closed = gauze::App::from_toml(&declarations(r#"sign_up = "closed""#)).unwrap();
    let closed = closed.with_clock(|| gauze::DateTime::UNIX_EPOCH);
    site.world.serve(gauze::Gauze::connect(closed, &site.world.scratch.url).await.unwrap()).await;
    assert_eq!(code(&site.visitor(), "verify_email", confirmation).await, "UNAUTHENTICATED");
}
