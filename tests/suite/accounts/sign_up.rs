use argon2::{Argon2, Params, PasswordHasher, PasswordVerifier};
use gauze::App;
use serde_json::json;

use super::{
    ONE, OTHER_PASSWORD, PASSWORD, Site, TWO, code, credentials, fault, is_signed_in, message_of,
    send, session, sign_in, sign_up, try_password,
};
use crate::support::{filter, id, sql};

#[tokio::test]
async fn an_account_is_an_agent_that_owns_its_row_as_under_create_own() {
    let site = Site::new("").await;
    let arguments = json!({ "email": ONE, "password": PASSWORD, "attributes": { "name": "One", "created_at": "2000-01-01T00:00:00Z" } });
    let one = session(&site.visitor(), "sign_up", arguments).await;
    let account = one.value("{ account { email agent { type id __typename } __typename } }").await;
    let agent = json!({ "type": "user", "id": one.id(), "__typename": "Agent_Identity" });
    assert_eq!(account, json!({ "email": ONE, "agent": agent, "__typename": "Account" }));

    let one = one.in_system_realm();
    let own = one.value("{ read_user { id attributes { name } _access { update delete } } }").await;
    let access = json!({ "update": true, "delete": false });
    assert_eq!(
        own,
        json!([{ "id": one.id(), "attributes": { "name": "One" }, "_access": access }])
    );
    assert_ne!(one.column("read_user", "created_at").await[0], "2000-01-01T00:00:00.000000Z");
    let roots = filter("whitelist", json!({ "entity_id": one.id() }));
    assert_eq!(site.world.trusted.count(&format!("count_whitelist({roots})")).await, 4);
    // Declaring accounts does not open `create`.
    assert_eq!(site.world.user(1).code("create_user").await, "FORBIDDEN");
    assert_eq!(
        sign_up(&site.visitor(), TWO).await.in_system_realm().ids("read_user").await.len(),
        1
    );
}

#[tokio::test]
async fn a_row_that_is_refused_leaves_no_account() {
    let site = Site::new("").await;
    let with = |attributes| json!({ "email": ONE, "password": PASSWORD, "attributes": attributes });
    session(
        &site.visitor(),
        "sign_up",
        json!({ "email": TWO, "password": PASSWORD, "attributes": { "name": "Two" } }),
    )
    .await;
    for (attributes, expected) in [
        (json!({ "is_admin": true }), ["FORBIDDEN", "is_admin"]),
        (json!({ "id": id(1) }), ["FORBIDDEN", "id"]),
        (json!({ "name": "far too long" }), ["BAD_INPUT", "name"]),
        (json!({ "name": "Two" }), ["CONFLICT", "name"]),
    ] {
        assert_eq!(fault(&site.visitor(), "sign_up", with(attributes)).await, json!(expected));
    }
    assert_eq!(site.stored("SELECT email FROM __gauze_accounts").await, [TWO]);
}

#[tokio::test]
async fn a_reference_in_the_row_takes_what_a_create_would() {
    let declarations = r#"
        [app]
        agent_types = ["user"]
        accounts = {}
        [entities.team]
        [entities.user]
        fields.team = { type = "reference", to = "team" }
    "#;
    let site = Site::of(App::from_toml(declarations).unwrap()).await;
    let team = site.world.trusted.create("team", json!({})).await;
    let arguments = json!({ "email": ONE, "password": PASSWORD, "attributes": { "team": team } });
    assert_eq!(fault(&site.visitor(), "sign_up", arguments).await, json!(["FORBIDDEN", "team"]));
}

#[tokio::test]
async fn an_agent_type_without_a_table_takes_no_attributes() {
    let site = Site::new(r#"agent_type = "staff""#).await;
    let staff = sign_up(&site.visitor(), ONE).await;
    assert!(staff.agent.as_ref().unwrap().agent_type() == "staff" && is_signed_in(&staff).await);
    assert_eq!(site.world.trusted.count("count_user").await, 0);
    let arguments = json!({ "email": TWO, "password": PASSWORD, "attributes": {} });
    assert_eq!(code(&site.visitor(), "sign_up", arguments).await, "GRAPHQL_VALIDATION_FAILED");
}

#[tokio::test]
async fn an_address_is_trimmed_and_compared_without_regard_to_case() {
    let site = Site::new("").await;
    let first = sign_up(&site.visitor(), " Zoë.K@Example.com\n").await;
    assert_eq!(first.value("{ account { email } }").await["email"], "Zoë.K@Example.com");
    // These have a combining accent and a Kelvin sign; then a wide letter and a soft hyphen.
    let unusual = ["zoe\u{308}.\u{212a}@example.com", "zoë.k@\u{ff45}xa\u{ad}mple.com"];
    for spelling in ["zoë.k@example.com", "\tZOË.K@EXAMPLE.COM "].into_iter().chain(unusual) {
        assert_eq!(sign_in(&site.visitor(), spelling).await.id(), first.id());
        let again = credentials(spelling, OTHER_PASSWORD);
        assert_eq!(fault(&site.visitor(), "sign_up", again).await, json!(["CONFLICT", "email"]));
    }
}

#[tokio::test]
async fn what_is_no_address_is_refused() {
    let site = Site::new("").await;
    let long = format!("a@{}example.com", "long.".repeat(50));
    for email in [
        "",
        "one",
        "one@",
        "@example.com",
        "a b@example.com",
        "one@example.com\r\nBcc: two@example.com",
        "one@example.com, two@example.com",
        "One <one@example.com>",
        "\"a@b\"@example.com",
        "a@[127.0.0.1]",
        "a@127.0.0.1",
        "a@::1",
        "a@ex%61mple.com",
        "a\u{0}@example.com",
        &long,
    ] {
        let refusal = fault(&site.visitor(), "sign_up", credentials(email, PASSWORD)).await;
        assert_eq!(refusal, json!(["BAD_INPUT", "email"]), "{email:?}");
        assert_eq!(try_password(&site.visitor(), email, PASSWORD).await, "UNAUTHENTICATED");
    }
}

#[tokio::test]
async fn a_password_is_normalised_and_then_measured_in_code_points() {
    let site = Site::new("min_password_length = 10").await;
    // U+FDFA becomes 18 code points, and an `e` with its accent one.
    let refused = [
        "123456789".to_owned(),
        "e\u{301}".repeat(9),
        "x".repeat(1025),
        "\u{fdfa}".repeat(57),
        "\u{301}".repeat(1 << 20),
        ONE.to_uppercase(),
    ];
    for password in refused {
        let refusal = fault(&site.visitor(), "sign_up", credentials(ONE, &password)).await;
        assert_eq!(refusal, json!(["BAD_INPUT", "password"]), "{password:.20}");
    }
    let alike = [
        ["e\u{301}".repeat(1024), "é".repeat(1024)],
        ["ﬃ１２３４５６\u{0}".to_owned(), "ffi123456\u{0}".to_owned()],
    ];
    for (email, [given, typed]) in [ONE, TWO].into_iter().zip(alike) {
        assert_eq!(code(&site.visitor(), "sign_up", credentials(email, &given)).await, "OK");
        assert_eq!(try_password(&site.visitor(), email, &typed).await, "OK");
        assert_eq!(
            try_password(&site.visitor(), email, &typed.replacen(['é', '\u{0}'], "", 1)).await,
            "UNAUTHENTICATED"
        );
    }
}

#[tokio::test]
async fn a_password_is_stored_as_a_salted_argon2id_string() {
    let site = Site::new("").await;
    sign_up(&site.visitor(), ONE).await;
    sign_up(&site.visitor(), TWO).await;
    let hashes = site.stored("SELECT password_hash FROM __gauze_accounts").await;
    assert!(
        hashes.iter().all(|hash| hash.starts_with("$argon2id$v=19$m=19456,t=2,p=1$")),
        "{hashes:?}"
    );
    assert_ne!(hashes[0], hashes[1]);
    for hash in &hashes {
        Argon2::default().verify_password(PASSWORD.as_bytes(), hash.as_str()).unwrap();
    }

    // A hash is checked by its own parameters.
    let stronger = Argon2::from(Params::new(20_000, 3, 2, Some(48)).unwrap());
    let stronger = stronger.hash_password(OTHER_PASSWORD.as_bytes()).unwrap();
    let update = format!("UPDATE __gauze_accounts SET password_hash = '{stronger}'");
    sql::run(&site.world.scratch.url, &update).await;
    assert_eq!(try_password(&site.visitor(), ONE, PASSWORD).await, "UNAUTHENTICATED");
    assert_eq!(try_password(&site.visitor(), ONE, OTHER_PASSWORD).await, "OK");
}

#[tokio::test]
async fn a_wrong_password_an_unknown_address_a_disabled_account_and_a_bad_code_answer_alike() {
    let site = Site::new("").await;
    let visitor = site.visitor();
    sign_up(&visitor, ONE).await;
    sign_up(&visitor, TWO).await;
    site.world.gauze.accounts().unwrap().trusted().disable(TWO).await.unwrap();
    let wrong = send(&visitor, "sign_in", credentials(ONE, OTHER_PASSWORD)).await;
    assert_eq!(message_of(&wrong)[0], "UNAUTHENTICATED");
    for email in [TWO, "three@example.com"] {
        assert_eq!(send(&visitor, "sign_in", credentials(email, PASSWORD)).await, wrong);
    }
    for call in ["reset_password", "verify_email"] {
        assert_eq!(
            send(&visitor, call, json!({ "code": "made up", "password": PASSWORD })).await,
            wrong
        );
    }
}

#[tokio::test]
async fn closed_sign_up_leaves_accounts_to_trusted_code() {
    let site = Site::new(r#"sign_up = "closed""#).await;
    assert_eq!(code(&site.visitor(), "sign_up", credentials(ONE, PASSWORD)).await, "FORBIDDEN");
    let trusted = site.world.gauze.accounts().unwrap().trusted();
    let account = trusted.create(gauze::accounts::NewAccount::new(ONE, PASSWORD)).await.unwrap();
    assert_eq!(sign_in(&site.visitor(), ONE).await.agent, Some(account.agent));
}
