//! Tokens of an outside identity provider, whose key server runs on loopback.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::future::join_all;
use gauze::{
    Agent, IdentityProvider, Routes, Secret, Uuid,
    axum::{self, Router, http::StatusCode, routing::get},
};
use jsonwebtoken::{Algorithm, EncodingKey, Header, jwk::Jwk};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::support::{
    Client, DATABASE_SECRET, Project, SYSTEM_SECRET, Server, World, code_of, id, let_time_pass,
    uuid,
};

const ISSUER: &str = "https://id.example.com/";

struct Key {
    id: &'static str,
    algorithm: Algorithm,
    private: EncodingKey,
}

fn keys() -> [Key; 4] {
    let key = |id, algorithm, private| Key { id, algorithm, private };
    [
        key(
            "rsa",
            Algorithm::RS256,
            EncodingKey::from_rsa_der(include_bytes!("../fixtures/keys/rs256.der")),
        ),
        key(
            "ed",
            Algorithm::EdDSA,
            EncodingKey::from_ed_der(include_bytes!("../fixtures/keys/eddsa.der")),
        ),
        key(
            "ec",
            Algorithm::ES256,
            EncodingKey::from_ec_der(include_bytes!("../fixtures/keys/es256.der")),
        ),
        key(
            "next",
            Algorithm::ES256,
            EncodingKey::from_ec_der(include_bytes!("../fixtures/keys/es256-other.der")),
        ),
    ]
}

/// Good claims, with these changed. A null takes a claim away.
fn claims(changes: Value) -> Value {
    let mut claims = json!({ "iss": ISSUER, "aud": ["api", "other"], "sub": "auth|7", "exp": jsonwebtoken::get_current_timestamp() + 3600 });
    let all = claims.as_object_mut().unwrap();
    all.extend(changes.as_object().unwrap().clone());
    all.retain(|_, value| !value.is_null());
    claims
}

impl Key {
    fn public(&self) -> Value {
        let mut jwk = json!(Jwk::from_encoding_key(&self.private, self.algorithm).unwrap());
        jwk["kid"] = self.id.into();
        jwk
    }

    fn header(&self) -> Header {
        let mut header = Header::new(self.algorithm);
        header.kid = Some(self.id.into());
        header
    }

    fn sign(&self, changes: Value) -> String {
        jsonwebtoken::encode(&self.header(), &claims(changes), &self.private).unwrap()
    }
}

#[derive(Default)]
struct Published {
    /// `None` while the provider is down.
    keys: Option<Vec<Value>>,
    fetches: usize,
}

struct KeyServer {
    url: String,
    published: Arc<Mutex<Published>>,
}

impl KeyServer {
    async fn start(keys: Option<Vec<Value>>) -> Self {
        let published = Arc::new(Mutex::new(Published { keys, fetches: 0 }));
        let shared = Arc::clone(&published);
        let answer = async move || {
            let mut published = shared.lock().unwrap();
            published.fetches += 1;
            published
                .keys
                .as_ref()
                .map(|keys| json!({ "keys": keys }).to_string())
                .ok_or(StatusCode::BAD_GATEWAY)
        };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/keys", listener.local_addr().unwrap());
        tokio::spawn(
            axum::serve(listener, Router::new().route("/keys", get(answer))).into_future(),
        );
        Self { url, published }
    }

    fn publish(&self, keys: Option<Vec<Value>>) {
        self.published.lock().unwrap().keys = keys;
    }

    fn fetches(&self) -> usize {
        self.published.lock().unwrap().fetches
    }

    fn trusted_by(&self, world: &World) -> Router {
        let provider = IdentityProvider::new(&self.url, ISSUER, "api").unwrap();
        let routes = Routes::new(world.gauze.clone(), Secret::new(SYSTEM_SECRET).unwrap());
        let routes = routes.trusted_realm(Secret::new(DATABASE_SECRET).unwrap()).unwrap();
        routes.identity_provider(provider).unwrap().into_router()
    }
}

const WHO: &str = "{ _agent { type id } }";

async fn code(router: &Router, token: &str) -> String {
    code_of(&Client::anonymous(router.clone()).with_token(token).send(WHO).await).to_owned()
}

#[tokio::test]
async fn a_providers_token_names_an_agent_of_the_first_type() {
    let (world, keys) = (World::new().await, keys());
    let unusable = [json!({ "kty": "new" }), json!({ "kty": "RSA", "n": "?", "e": "?" }), json!(1)];
    let server =
        KeyServer::start(Some(unusable.into_iter().chain(keys.iter().map(Key::public)).collect()))
            .await;
    let router = server.trusted_by(&world);
    let who =
        async |token: String| Client::anonymous(router.clone()).with_token(&token).value(WHO).await;

    let derived = Uuid::new_v5(&Uuid::NAMESPACE_URL, b"https://id.example.com/#auth|7").to_string();
    for key in &keys {
        let boastful = json!({ "agent_type": "staff", "agent_id": id(1), "nbf": jsonwebtoken::get_current_timestamp() + 30 });
        assert_eq!(who(key.sign(boastful)).await, json!({ "type": "user", "id": derived }));
    }
    assert_eq!(
        who(keys[1].sign(json!({ "sub": id(0xabc).to_uppercase() }))).await["id"],
        id(0xabc)
    );
    let unnamed =
        jsonwebtoken::encode(&Header::new(Algorithm::ES256), &claims(json!({})), &keys[3].private);
    assert_eq!(who(unnamed.unwrap()).await["id"], derived);
    assert_eq!(who(crate::support::token(&Agent::new("staff", uuid(1)))).await["type"], "staff");
    assert_eq!(server.fetches(), 1);
}

#[tokio::test]
async fn a_token_never_chooses_its_key_or_its_kind_of_algorithm() {
    let (world, [rsa, ed, ec, stranger]) = (World::new().await, keys());
    let mut for_encryption = stranger.public();
    (for_encryption["use"], for_encryption["kid"]) = ("enc".into(), "enc".into());
    let shared_secret = json!({ "kty": "oct", "kid": "oct", "k": "c2VjcmV0", "alg": "HS256" });
    let server = KeyServer::start(Some(vec![
        rsa.public(),
        ed.public(),
        ec.public(),
        for_encryption,
        shared_secret,
    ]))
    .await;
    let elsewhere = KeyServer::start(Some(vec![stranger.public()])).await;
    let router = server.trusted_by(&world);

    let forged = |algorithm, kid: &str, key: &EncodingKey, edit: &dyn Fn(&mut Header)| {
        let mut header = Header::new(algorithm);
        header.kid = Some(kid.into());
        edit(&mut header);
        jsonwebtoken::encode(&header, &claims(json!({})), key).unwrap()
    };
    let hs256 = |kid, secret: &[u8]| {
        forged(Algorithm::HS256, kid, &EncodingKey::from_secret(secret).unwrap(), &|_| {})
    };
    let now = jsonwebtoken::get_current_timestamp();
    let mut bad = vec![
        hs256("rsa", rsa.public().to_string().as_bytes()),
        hs256("rsa", rsa.public()["n"].as_str().unwrap().as_bytes()),
        hs256("oct", b"secret"),
        forged(Algorithm::RS512, "rsa", &rsa.private, &|_| {}),
        forged(Algorithm::ES256, "ec", &stranger.private, &|_| {}),
        forged(Algorithm::ES256, "rsa", &ec.private, &|_| {}),
        forged(Algorithm::ES256, "enc", &stranger.private, &|_| {}),
        forged(Algorithm::ES256, "next", &stranger.private, &|header| {
            header.jku = Some(elsewhere.url.clone())
        }),
        forged(Algorithm::ES256, "next", &stranger.private, &|header| {
            header.jwk = serde_json::from_value(stranger.public()).ok();
        }),
    ];
    for (claim, wrong) in [
        ("iss", json!("https://id.example.com")),
        ("aud", json!("other")),
        ("sub", json!("")),
        ("exp", json!(now - 1)),
    ] {
        bad.extend([ed.sign(json!({ claim: wrong })), ed.sign(json!({ claim: null }))]);
    }
    bad.push(ed.sign(json!({ "nbf": now + 600 })));
    for (number, token) in bad.iter().enumerate() {
        assert_eq!(code(&router, token).await, "UNAUTHENTICATED", "token {number}");
    }
    assert_eq!(elsewhere.fetches(), 0);
    let in_database_realm = Client::trusted(router).with_token(&ed.sign(json!({})));
    assert_eq!(in_database_realm.code("read_note").await, "UNAUTHENTICATED");
}

#[tokio::test]
async fn keys_rotate_with_one_fetch_a_minute_and_are_kept_while_the_provider_is_down() {
    let (world, [_, ed, old, new]) = (World::new().await, keys());
    let server = KeyServer::start(None).await;
    let router = server.trusted_by(&world);
    let [by_ed, by_old, by_new] = [&ed, &old, &new].map(|key| key.sign(json!({})));
    let many = async |token: &str, expected: &str| {
        assert_eq!(join_all((0..5).map(|_| code(&router, token))).await, [expected; 5]);
        server.fetches()
    };

    assert_eq!(many(&by_old, "UNAVAILABLE").await, 1);
    server.publish(Some(vec![old.public()]));
    let_time_pass(6).await;
    assert_eq!(many(&by_old, "OK").await, 2);
    server.publish(Some(vec![old.public(), new.public()]));
    assert_eq!(many(&by_new, "OK").await, 3);

    server.publish(Some(vec![new.public(), ed.public()]));
    assert_eq!(many(&by_ed, "UNAUTHENTICATED").await, 3);
    let_time_pass(61).await;
    assert_eq!([many(&by_ed, "OK").await, many(&by_old, "UNAUTHENTICATED").await], [4, 4]);

    server.publish(None);
    let_time_pass(3600).await;
    assert_eq!([many(&by_old, "UNAUTHENTICATED").await, many(&by_new, "OK").await], [5, 5]);

    // A key that is withdrawn stops working, even if no token has an unknown `kid`.
    server.publish(Some(vec![ed.public()]));
    let_time_pass(61).await;
    let is_withdrawn = async {
        while code(&router, &by_new).await == "OK" {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(50), is_withdrawn).await.expect("the key still works");
}

#[tokio::test]
async fn the_server_takes_a_provider_from_three_variables_or_from_none() {
    let [_, ed, ..] = keys();
    let server = KeyServer::start(Some(vec![ed.public()])).await;
    let project = Project::new("[app]\nagent_types = [\"user\", \"staff\"]\n");
    let serve = |url: &str, agent_type| {
        let mut command = project.command(&["serve"]);
        command
            .env("GAUZE_JWKS_URL", url)
            .env("GAUZE_JWT_ISSUER", ISSUER)
            .env("GAUZE_JWT_AUDIENCE", "api");
        command.env("GAUZE_JWT_AGENT_TYPE", agent_type);
        command
    };
    let gauze = Server::start(&mut serve(&server.url, "staff"));
    let answer = gauze.send("system", &ed.sign(json!({ "sub": id(1) })), WHO).await;
    assert_eq!(answer["data"]["_agent"], json!({ "type": "staff", "id": id(1) }));

    Project::finish(serve(&server.url, "").env_remove("GAUZE_JWT_AUDIENCE"))
        .fails_with("set GAUZE_JWT_AUDIENCE too");
    Project::finish(&mut serve(&server.url, "robot"))
        .fails_with("agent type `robot` is not declared");
    Project::finish(&mut serve("keys.json", "")).fails_with("the JWKS URL is not a web address");
}

#[tokio::test]
async fn a_key_signs_by_the_one_algorithm_that_it_declares_and_another_is_named() {
    use Algorithm::{ES384, PS256, PS384, PS512, RS256, RS384, RS512};
    let (world, [rsa, ed, ..]) = (World::new().await, keys());
    let names = ["a", "b", "c", "d", "e", "f"].into_iter();
    let of_rsa = |(id, algorithm)| Key { id, algorithm, private: rsa.private.clone() };
    let mut keys =
        Vec::from_iter(names.zip([RS256, RS384, RS512, PS256, PS384, PS512]).map(of_rsa));
    let private = EncodingKey::from_ec_der(include_bytes!("../fixtures/keys/es384.der"));
    keys.extend([Key { id: "p384", algorithm: ES384, private }, ed]);
    let mut published = Vec::from_iter(keys.iter().map(Key::public));
    published[7]["alg"] = "Ed25519".into();
    let router = KeyServer::start(Some(published)).await.trusted_by(&world);
    for key in &keys {
        assert_eq!(code(&router, &key.sign(json!({}))).await, "OK", "{:?}", key.algorithm);
    }

    // The header is {"alg":"ES512"}.
    let unknown = "eyJhbGciOiJFUzUxMiJ9.e30.AA".to_owned();
    for (token, name) in [(of_rsa(("a", PS256)).sign(json!({})), "PS256"), (unknown, "`ES512`")] {
        let answer = Client::anonymous(router.clone()).with_token(&token).send(WHO).await;
        assert!(
            code_of(&answer) == "UNAUTHENTICATED" && answer.to_string().contains(name),
            "{answer}"
        );
    }
}

#[tokio::test]
async fn the_audience_can_be_in_another_claim_and_is_then_required_there() {
    let [_, ed, ..] = keys();
    let keys = KeyServer::start(Some(vec![ed.public()])).await;
    let project = Project::new("[app]\nagent_types = [\"user\"]\n");
    let server = Server::start(project.command(&["serve"]).envs([
        ("GAUZE_JWKS_URL", &*keys.url),
        ("GAUZE_JWT_ISSUER", ISSUER),
        ("GAUZE_JWT_AUDIENCE", "api"),
        ("GAUZE_JWT_AUDIENCE_CLAIM", "client_id"),
    ]));
    for (claims, code) in [
        (json!({ "aud": null, "client_id": "api" }), "OK"),
        (json!({ "aud": null, "client_id": ["web", "api"] }), "OK"),
        (json!({ "aud": "api" }), "UNAUTHENTICATED"),
        (json!({ "client_id": "web" }), "UNAUTHENTICATED"),
        (json!({ "client_id": "api", "nbf": "soon" }), "UNAUTHENTICATED"),
    ] {
        assert_eq!(
            code_of(&server.send("system", &ed.sign(claims.clone()), WHO).await),
            code,
            "{claims}"
        );
    }
}

#[tokio::test]
async fn an_empty_key_set_replaces_good_keys_only_if_it_stays_empty() {
    let (world, [_, ed, other, _]) = (World::new().await, keys());
    let server = KeyServer::start(Some(vec![ed.public()])).await;
    let (router, token) = (server.trusted_by(&world), ed.sign(json!({})));
    assert_eq!(code(&router, &token).await, "OK");
    server.publish(Some(vec![json!({ "kty": "new" })]));
    for (fetches, expected) in [(2, "OK"), (3, "UNAUTHENTICATED")] {
        let_time_pass(601).await;
        // An unknown key makes it fetch, and wait for the answer.
        code(&router, &other.sign(json!({}))).await;
        assert_eq!((server.fetches(), &*code(&router, &token).await), (fetches, expected));
    }
}
