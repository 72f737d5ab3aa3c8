use futures_util::{FutureExt, future::join_all};
use gauze::{accounts::MailKind, chrono::TimeDelta};
use serde_json::{Value, json};

use super::{
    ONE, OTHER_PASSWORD, PASSWORD, Site, TWO, code, credentials, declarations, request_reset, send,
    sign_up, try_password,
};
use crate::support::{Client, Project, code_of, let_time_pass};

async fn fail(client: &Client, email: &str, times: usize) {
    for _ in 0..times {
        assert_eq!(try_password(client, email, "wrong").await, "UNAUTHENTICATED");
    }
}

/// The `extensions` of the error that the right password gets.
async fn refusal(client: &Client, email: &str) -> Value {
    send(client, "sign_in", credentials(email, PASSWORD)).await["errors"][0]["extensions"].clone()
}

fn locked_for(seconds: u32) -> Value {
    json!({ "code": "LIMIT_EXCEEDED", "retry_after": seconds })
}

#[tokio::test]
async fn ten_failures_lock_one_client_out_of_one_address_for_fifteen_minutes() {
    let site = Site::new("").await;
    let client = site.visitor();
    sign_up(&client, ONE).await;
    fail(&client, ONE, 1).await;
    site.wait(TimeDelta::minutes(5));
    fail(&client, " ONE@example.com", 8).await;
    // A success is no failure, and takes none away.
    for _ in 0..3 {
        assert_eq!(try_password(&client, ONE, PASSWORD).await, "OK");
    }
    fail(&client, ONE, 1).await;
    assert_eq!(refusal(&client, ONE).await, locked_for(600));
    assert_eq!(try_password(&client.at("192.0.2.2"), ONE, PASSWORD).await, "OK");

    fail(&client, TWO, 10).await;
    assert_eq!(refusal(&client, TWO).await, locked_for(900));
    site.wait(TimeDelta::seconds(599));
    assert_eq!(refusal(&client, ONE).await, locked_for(1));
    site.wait(TimeDelta::seconds(1));
    assert_eq!(try_password(&client, ONE, PASSWORD).await, "OK");
}

#[tokio::test]
async fn a_hundred_failures_lock_everyone_out_until_a_reset() {
    let site = Site::new("").await;
    let owner = sign_up(&site.visitor(), ONE).await;
    for client in 0..10 {
        fail(&site.visitor().at(&format!("198.51.100.{client}")), ONE, 10).await;
    }
    assert_eq!(refusal(&owner, ONE).await, locked_for(900));
    assert!(super::is_signed_in(&owner).await);

    request_reset(&owner, ONE).await;
    let reset = json!({ "code": site.inbox.code(MailKind::ResetPassword).await, "password": OTHER_PASSWORD });
    assert_eq!(code(&owner, "reset_password", reset).await, "OK");
    assert_eq!(try_password(&owner.at("198.51.100.1"), ONE, OTHER_PASSWORD).await, "OK");
}

#[tokio::test]
async fn an_ipv6_client_is_its_64_and_a_mapped_one_its_ipv4_address() {
    let site = Site::new("").await;
    for (failing, same, other) in [
        ("2001:db8:0:1::1", "2001:db8:0:1:ffff::2", "2001:db8:0:2::1"),
        ("::ffff:192.0.2.7", "192.0.2.7", "::ffff:192.0.2.8"),
    ] {
        fail(&site.visitor().at(failing), ONE, 10).await;
        assert_eq!(refusal(&site.visitor().at(same), ONE).await, locked_for(900));
        fail(&site.visitor().at(other), ONE, 1).await;
    }
}

#[tokio::test]
async fn every_call_that_checks_a_password_counts() {
    let site = Site::new("verify_email = true").await;
    send(&site.visitor(), "sign_up", credentials(ONE, PASSWORD)).await;
    let mailed = site.inbox.code(MailKind::VerifyEmail).await;
    let confirm = |password| json!({ "code": mailed, "password": password });
    for _ in 0..4 {
        assert_eq!(
            code(&site.visitor(), "verify_email", confirm("wrong")).await,
            "UNAUTHENTICATED"
        );
    }
    let one = super::session(&site.visitor(), "verify_email", confirm(PASSWORD)).await;
    let calls = |password| {
        [
            ("change_password", json!({ "current": password, "new": OTHER_PASSWORD })),
            ("delete_account", json!({ "password": password })),
            ("sign_in", credentials(ONE, password)),
        ]
    };
    for (password, expected) in
        [("wrong", "UNAUTHENTICATED"), ("wrong", "UNAUTHENTICATED"), (PASSWORD, "LIMIT_EXCEEDED")]
    {
        for (name, arguments) in calls(password) {
            assert_eq!(code(&one, name, arguments).await, expected, "{name}");
        }
    }
}

#[tokio::test]
async fn a_try_counts_from_its_start_even_if_it_is_right_and_its_caller_hangs_up() {
    let site = Site::new("").await;
    let visitor = sign_up(&site.visitor(), ONE).await;
    let counted = async || site.stored("SELECT source FROM __gauze_throttle").await;
    let mut attempt = Box::pin(try_password(&visitor, ONE, PASSWORD));
    while counted().await.is_empty() {
        assert_eq!(attempt.as_mut().now_or_never(), None, "it ended, and was never counted");
    }
    drop(attempt);
    assert_eq!(try_password(&visitor, ONE, PASSWORD).await, "OK");
    assert_eq!(counted().await, ["192.0.2.1"]);
}

#[tokio::test]
async fn tries_at_once_on_two_servers_get_no_more_than_ten() {
    let project = Project::new(&declarations(""));
    let servers = [(); 2].map(|()| project.serve(&[]));
    sign_up(&servers[0].visitor(), ONE).await;
    for email in [ONE, TWO] {
        let clients = Vec::from_iter((0..24).map(|number| servers[number % 2].visitor()));
        let mut codes = join_all(clients.iter().map(|it| try_password(it, email, "wrong"))).await;
        codes.sort();
        assert_eq!(codes, [vec!["LIMIT_EXCEEDED"; 14], vec!["UNAUTHENTICATED"; 10]].concat());
    }
}

#[tokio::test]
async fn a_request_holds_one_costly_call_and_runs_none_of_two() {
    let site = Site::new("").await;
    let one = sign_up(&site.visitor(), ONE).await;
    let reset = format!(r#"request_password_reset(email: "{ONE}")"#);
    let sign_in = format!(r#"sign_in(email: "{ONE}", password: "{PASSWORD}") {{ token }}"#);
    for (document, expected) in [
        (format!("mutation {{ sign_out a: {sign_in} b: {sign_in} }}"), "LIMIT_EXCEEDED"),
        (
            format!("mutation {{ {reset} ...More }} fragment More on Mutation {{ {sign_in} }}"),
            "LIMIT_EXCEEDED",
        ),
        (
            format!(
                "mutation {{ {reset} @skip(if: true) {sign_in} {sign_in} __typename sign_out }}"
            ),
            "OK",
        ),
    ] {
        assert_eq!(code_of(&one.send(&document).await), expected, "{document}");
    }
    assert_eq!(site.all_mail().await, []);
}

#[tokio::test]
async fn a_client_gets_sixty_costly_calls_a_minute() {
    let site = Site::new("").await;
    let one = sign_up(&site.visitor(), ONE).await;
    for _ in 0..59 {
        request_reset(&one, TWO).await;
    }
    for (name, arguments) in [
        ("request_password_reset", json!({ "email": TWO })),
        ("sign_up", credentials(TWO, PASSWORD)),
        ("sign_in", credentials(ONE, PASSWORD)),
        ("change_password", json!({ "current": PASSWORD, "new": OTHER_PASSWORD })),
        ("delete_account", json!({ "password": PASSWORD })),
        ("reset_password", json!({ "code": "", "password": PASSWORD })),
        ("verify_email", json!({ "code": "", "password": PASSWORD })),
    ] {
        let response = send(&one, name, arguments).await;
        let wait = response["errors"][0]["extensions"]["retry_after"].as_u64();
        assert!(
            code_of(&response) == "LIMIT_EXCEEDED" && wait.is_some_and(|it| it <= 60),
            "{name}"
        );
    }
    request_reset(&one.at("192.0.2.2"), TWO).await;
    assert_eq!(code(&one, "sign_out", json!({})).await, "OK");
    let_time_pass(60).await;
    request_reset(&one, TWO).await;
}

#[tokio::test]
async fn a_recipient_gets_ten_mails_an_hour() {
    let site = Site::new("").await;
    sign_up(&site.visitor(), ONE).await;
    sign_up(&site.visitor(), TWO).await;
    for client in 0..12 {
        request_reset(&site.visitor().at(&format!("198.51.100.{client}")), ONE).await;
    }
    // Mails are decided on in turn, so this one's comes after the others'.
    request_reset(&site.visitor(), TWO).await;
    crate::support::eventually(async || site.inbox.unread().iter().any(|it| it.to == TWO)).await;
    site.wait(TimeDelta::hours(1));
    request_reset(&site.visitor(), ONE).await;
    assert_eq!(site.all_mail().await.iter().filter(|mail| mail.to == ONE).count(), 11);
}
