//! Two server processes on one database. Each race must end as if one side had run before the other.

use futures_util::future::join_all;
use gauze::{accounts::MailKind, sea_orm::ConnectionTrait};
use serde_json::{Value, json};

use super::{
    ONE, OTHER_PASSWORD, PASSWORD, Site, code, credentials, declarations, is_signed_in,
    mail::next_file, request_reset, send, sign_in, sign_up, try_password,
};
use crate::support::{
    Client, Project, Server, accept, call, code_in, invite, pause, race, sql, until_waiting,
};

fn pair(settings: &str) -> (Project, [Server; 2]) {
    let project = Project::new(&declarations(settings));
    let servers = [(); 2].map(|()| project.serve(&["--trusted-proxy", "127.0.0.1"]));
    (project, servers)
}

/// Sends each call at once, to the servers in turn, and gives the sorted codes.
async fn at_once(servers: &[Server; 2], name: &str, calls: Vec<Value>) -> Vec<String> {
    let calls = calls.into_iter().enumerate().map(async |(number, arguments)| {
        code(&servers[number % 2].visitor(), name, arguments).await
    });
    let mut codes = join_all(calls).await;
    codes.sort();
    codes
}

#[tokio::test]
async fn equal_sign_ups_make_one_account() {
    let (project, servers) = pair("");
    for round in 0..3 {
        let spellings = [format!("user{round}@example.com"), format!("USER{round}@example.com")];
        let calls = (0..6).map(|number| credentials(&spellings[number / 3], PASSWORD)).collect();
        assert_eq!(
            at_once(&servers, "sign_up", calls).await,
            [vec!["CONFLICT"; 5], vec!["OK"]].concat()
        );
    }
    assert_eq!(servers[0].client(None).count("count_user").await, 3);
    assert_eq!(sql::texts(&project.scratch.url, "SELECT id FROM __gauze_sessions").await.len(), 3);
}

#[tokio::test]
async fn of_an_addresss_codes_only_one_is_ever_taken() {
    let (project, servers) = pair("verify_email = true");
    let visitor = servers[0].visitor();
    for (request, name) in
        [("sign_up", "verify_email"), ("request_password_reset", "reset_password")]
    {
        let mut calls = Vec::new();
        for _ in 0..2 {
            match request {
                "sign_up" => _ = send(&visitor, request, credentials(ONE, PASSWORD)).await,
                _ => request_reset(&visitor, ONE).await,
            }
            let call = json!({ "code": code_in(&next_file(&project).await), "password": PASSWORD });
            calls.extend([call.clone(), call]);
        }
        assert_eq!(
            at_once(&servers, name, calls).await,
            [vec!["OK"], vec!["UNAUTHENTICATED"; 3]].concat()
        );
    }
    assert_eq!(servers[0].client(None).count("count_user").await, 1);
}

#[tokio::test]
async fn the_old_password_starts_no_session_that_outlives_its_change_or_the_account() {
    let (_project, [here, there]) = pair("");
    for round in 0..8 {
        let (email, address) = (format!("user{round}@example.com"), format!("198.51.100.{round}"));
        let owner = sign_up(&here.visitor().at(&address), &email).await;
        let thief = there.visitor().at(&address);
        let sign_ins =
            join_all((0..4).map(|_| send(&thief, "sign_in", credentials(&email, PASSWORD))));
        let (name, arguments) = match round % 2 {
            0 => ("change_password", json!({ "current": PASSWORD, "new": OTHER_PASSWORD })),
            _ => ("delete_account", json!({ "password": PASSWORD })),
        };
        let (responses, ended) = race(round, sign_ins, code(&owner, name, arguments)).await;
        assert_eq!(ended, "OK");
        for token in responses.iter().filter_map(|it| it["data"]["result"]["token"].as_str()) {
            assert!(!is_signed_in(&owner.clone().with_token(token)).await, "{name}");
        }
    }
}

#[tokio::test]
async fn of_two_changes_at_once_the_one_that_loses_is_signed_out() {
    let (_project, [here, there]) = pair("");
    let sessions: [Client; 2] =
        [sign_up(&here.visitor(), ONE).await, sign_in(&there.visitor(), ONE).await];
    let change = |session| {
        code(session, "change_password", json!({ "current": PASSWORD, "new": OTHER_PASSWORD }))
    };
    let codes = join_all(sessions.iter().map(change)).await;
    assert_ne!(codes[0], codes[1]);
    for (session, code) in sessions.iter().zip(codes) {
        assert_eq!(code, if is_signed_in(session).await { "OK" } else { "UNAUTHENTICATED" });
    }
}

#[tokio::test]
async fn an_invitee_holds_up_neither_the_inviters_calls_nor_its_disabling() {
    let site = Site::new("").await;
    // On SQLite, one transaction holds up all other writes.
    if !site.world.scratch.is_postgres() {
        return;
    }
    let one = sign_up(&site.visitor(), ONE).await.in_system_realm();
    let note = one.titled("note", "Plan").await;
    let invitation = one.value(&call(&invite(("note", &note), "uses: 2"), "code")).await;
    let slow = site.world.realm(2).begin().await.unwrap();
    slow.accept_invitation(invitation["code"].as_str().unwrap()).await.unwrap();

    sign_in(&site.visitor(), ONE).await;
    site.world.gauze.accounts().unwrap().trusted().disable(ONE).await.unwrap();
    slow.commit().await.unwrap();
    assert_eq!(site.world.user(3).code(&accept(&invitation)).await, "FORBIDDEN");
}

#[tokio::test]
async fn a_deletion_that_waits_holds_up_neither_sign_ins_nor_mail() {
    let site = Site::new("").await;
    // On SQLite, one transaction holds up all other writes.
    if !site.world.scratch.is_postgres() {
        return;
    }
    let one = sign_up(&site.visitor(), ONE).await;
    let slow = site.world.gauze.trusted().begin().await.unwrap();
    slow.trusted_connection().execute_unprepared(r#"SELECT FROM "user" FOR UPDATE"#).await.unwrap();
    let meanwhile = async {
        until_waiting(&site.world.scratch.url, 1).await;
        assert_eq!(try_password(&one, ONE, "wrong").await, "UNAUTHENTICATED");
        assert_eq!(try_password(&one, ONE, PASSWORD).await, "OK");
        request_reset(&one, ONE).await;
        site.inbox.next(MailKind::ResetPassword).await;
        slow.commit().await.unwrap();
    };
    let (deleted, ()) =
        tokio::join!(code(&one, "delete_account", json!({ "password": PASSWORD })), meanwhile);
    assert_eq!(deleted, "OK");
    let left = "SELECT id FROM __gauze_codes UNION ALL SELECT id FROM __gauze_sessions";
    assert_eq!(site.stored(left).await, [""; 0]);
}

#[tokio::test]
async fn an_acceptance_that_waits_while_its_inviter_is_deleted_is_refused_as_any_other() {
    let site = Site::new("").await;
    // On SQLite, one transaction holds up all other writes.
    if !site.world.scratch.is_postgres() {
        return;
    }
    let (session, url) = (sign_up(&site.visitor(), ONE).await, &site.world.scratch.url);
    let note = session.in_system_realm().titled("note", "Plan").await;
    let invitation = call(&invite(("note", &note), "uses: 2"), "code");
    let invitation = accept(&session.in_system_realm().value(&invitation).await);
    pause::at(url, "BEFORE UPDATE ON __gauze_invitations").await;
    let (gate, guest) = (pause::close_gate(url).await, site.world.user(2));
    let delete = async {
        until_waiting(url, 1).await;
        assert_eq!(code(&session, "delete_account", json!({ "password": PASSWORD })).await, "OK");
        gate.commit().await.unwrap();
    };
    assert_eq!(tokio::join!(guest.code(&invitation), delete).0, "FORBIDDEN");
}
