use gauze::chrono::TimeDelta;
use serde_json::json;

use super::{
    ONE, PASSWORD, Site, TWO, code, credentials, declarations, is_signed_in, send, sign_in, sign_up,
};
use crate::support::{Project, code_of, day, eventually, let_time_pass, uuid};

#[tokio::test]
async fn a_token_has_256_bits_and_only_its_hash_is_stored() {
    let site = Site::new("").await;
    let one = sign_up(&site.visitor(), ONE).await;
    let is_base64url = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    assert!(one.token().len() == 43 && one.token().bytes().all(is_base64url));
    let [stored] = &site.stored("SELECT id FROM __gauze_sessions").await[..] else { panic!() };
    assert!(is_signed_in(&one).await && !is_signed_in(&one.clone().with_token(stored)).await);
    let trusted = site.world.trusted.clone().with_token(one.token());
    assert_eq!(trusted.code("read_note").await, "UNAUTHENTICATED");
}

#[tokio::test]
async fn a_session_ends_thirty_days_after_its_last_use() {
    let site = Site::new("").await;
    let response = send(&site.visitor(), "sign_up", credentials(ONE, PASSWORD)).await;
    assert_eq!(response["data"]["result"]["expires_at"], day(30));
    let (used, idle) = (sign_in(&site.visitor(), ONE).await, sign_in(&site.visitor(), ONE).await);

    site.wait(TimeDelta::days(29));
    assert!(is_signed_in(&used).await);
    let extended = format!("SELECT id FROM __gauze_sessions WHERE expires_at = '{}'", day(59));
    eventually(async || site.stored(&extended).await.len() == 1).await;
    site.wait(TimeDelta::days(1));
    assert!(!is_signed_in(&idle).await);

    site.wait(TimeDelta::days(29));
    assert!(!is_signed_in(&used).await);
    site.wait(TimeDelta::hours(1));
    let_time_pass(6).await;
    eventually(async || site.stored("SELECT id FROM __gauze_sessions").await.is_empty()).await;
}

#[tokio::test]
async fn a_sign_out_ends_one_session_or_all_of_the_account() {
    let site = Site::new("").await;
    let visitor = site.visitor();
    let (first, other) = (sign_up(&visitor, ONE).await, sign_up(&visitor, TWO).await);
    let (second, third) = (sign_in(&visitor, ONE).await, sign_in(&visitor, ONE).await);

    assert_eq!(send(&first, "sign_out", json!({})).await, json!({ "data": { "result": true } }));
    assert!(!is_signed_in(&first).await && is_signed_in(&second).await);
    assert_eq!(code(&first, "sign_out", json!({ "everywhere": true })).await, "UNAUTHENTICATED");
    assert_eq!(code(&second, "sign_out", json!({ "everywhere": true })).await, "OK");
    assert!(
        !is_signed_in(&second).await && !is_signed_in(&third).await && is_signed_in(&other).await
    );
}

#[tokio::test]
async fn only_the_calls_that_name_a_token_look_at_one() {
    let site = Site::new("").await;
    let one = sign_up(&site.visitor(), ONE).await;
    let jwt = crate::support::token(one.agent.as_ref().unwrap());
    assert!(is_signed_in(&one.clone().with_token(&jwt)).await);
    let holders = ["stale", "not a token", &jwt].map(|token| site.visitor().with_token(token));
    for client in holders.iter().chain([&site.visitor()]) {
        sign_in(client, ONE).await;
        client.value("{ __schema { types { name } } }").await;
        let reply = client.post(json!({ "query": "{ account { email } }" }).to_string()).await;
        assert_eq!((reply.status.as_u16(), code_of(&reply.json())), (401, "UNAUTHENTICATED"));
        for (name, arguments) in [
            ("sign_out", json!({})),
            ("change_password", json!({ "current": PASSWORD, "new": "another password" })),
            ("delete_account", json!({ "password": PASSWORD })),
        ] {
            assert_eq!(code(client, name, arguments).await, "UNAUTHENTICATED");
        }
    }
}

#[tokio::test]
async fn a_sign_out_holds_from_the_next_request_on_another_server() {
    let project = Project::new(&declarations(""));
    let [here, there] = [(); 2].map(|()| project.serve(&[]));
    sign_up(&here.visitor(), ONE).await;
    for _ in 0..5 {
        let session = sign_in(&here.visitor(), ONE).await;
        let mut elsewhere = there.visitor().with_token(session.token());
        elsewhere.agent = session.agent.clone();
        assert!(is_signed_in(&elsewhere).await);
        assert_eq!(code(&session, "sign_out", json!({})).await, "OK");
        assert!(!is_signed_in(&elsewhere).await);
    }
}

#[tokio::test]
async fn a_session_costs_one_statement_and_another_token_none() {
    let project = Project::new(&declarations(""));
    let server = project.serve(&["--metrics"]);
    let session = sign_up(&server.visitor(), ONE).await.in_system_realm();
    let signed = server.client(Some(gauze::Agent::new("user", uuid(1))));
    assert_eq!(server.statements_of(signed.ids("read_note")).await, 1);
    assert_eq!(server.statements_of(session.ids("read_note")).await, 2);
}

#[tokio::test]
async fn a_sign_in_that_fails_runs_as_many_statements_whatever_the_cause() {
    let project = Project::new(&declarations(""));
    let server = project.serve(&["--metrics"]);
    let visitor = server.visitor();
    sign_up(&visitor, ONE).await;
    sign_up(&visitor, TWO).await;
    assert_eq!(project.run(&["account", "disable", "--email", TWO]).code, 0);
    let cost = async |email, password| {
        server.statements_of(super::try_password(&visitor, email, password)).await
    };
    let wrong = cost(ONE, "wrong").await;
    assert_eq!([cost(TWO, PASSWORD).await, cost("three@example.com", PASSWORD).await], [wrong; 2]);
}
