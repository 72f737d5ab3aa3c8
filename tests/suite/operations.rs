//! Starting a project, and watching a server run.

use std::{io::Read, process::Stdio};

use gauze::Agent;
use serde_json::{Value, json};

use crate::support::{Project, Reply, SYSTEM_SECRET, Server, code_of, id, token, uuid};

const NOTES: &str = "[app]\nagent_types = [\"user\"]\n[entities.note]\nmethods = { create = \"public\" }\nfields = { title = { type = \"string\", unique = true } }\n";

fn user() -> Agent {
    Agent::new("user", uuid(1))
}

#[tokio::test]
async fn init_then_serve_is_a_running_api_and_init_never_overwrites() {
    let project = Project::new("");
    std::fs::remove_file(project.path("entities.toml")).unwrap();
    project.run(&["serve"]).fails_with("`gauze init` writes one");
    project.write(".gitignore", "target\ngauze.db*");

    assert!(project.run(&["init"]).out.contains("gauze serve"));
    let read = |name| std::fs::read_to_string(project.path(name)).unwrap();
    assert_eq!(read(".gitignore"), "target\ngauze.db*\n.gauze-secret*\n.gauze-mail\n");
    assert_eq!(project.run(&["check"]).err, "");
    project.serve(&[]).client(Some(user())).titled("note", "a").await;

    project.write("entities.toml", "# Mine.");
    project.run(&["init"]).fails_with("is there already");
    assert_eq!(read("entities.toml"), "# Mine.");
}

#[test]
fn help_has_examples_and_each_shell_has_completions() {
    let project = Project::new("this is no TOML, and neither command reads it");
    assert!(project.run(&["--help"]).out.contains("Examples:\n  gauze init && gauze serve"));
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let ran = project.run(&["completions", shell]);
        assert!(ran.code == 0 && ran.out.contains("allow-data-loss"), "{shell}");
    }
}

/// Sends three requests, and gives the log.
async fn log_of(form: &str) -> String {
    let project = Project::new(NOTES);
    let mut server =
        Server::start(project.command(&["serve", "--log", form]).stderr(Stdio::piped()));
    let query =
        "mutation Add { create_note(attributes: {title: \"a private title\"}) { __typename } }";
    let request = Server::request(
        "POST",
        "/system/graphql",
        &token(&user()),
        &json!({ "query": query }).to_string(),
    );
    for id in ["from-a-proxy", "not \"plain\""] {
        let request = request.replacen("Host", &format!("X-Request-Id: {id}\r\nHost"), 1);
        let reply = Reply::from_socket(&server.address, &request).await.unwrap();
        assert_eq!(reply.headers["x-request-id"] == id, id == "from-a-proxy");
    }
    server.send("system", "a.bad.token", "{ __typename }").await;
    let (mut pipe, mut log) = (server.process.stderr.take().unwrap(), String::new());
    drop(server);
    pipe.read_to_string(&mut log).unwrap();
    assert!(
        ["private", "token", "eyJ", "plain", SYSTEM_SECRET].iter().all(|word| !log.contains(word)),
        "{log}"
    );
    log
}

#[tokio::test]
async fn each_request_has_one_line_in_the_log_with_no_values_or_tokens() {
    let lines: Vec<Value> =
        log_of("json").await.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let column = |key: &str| Value::from_iter(lines.iter().map(|line| line[key].clone()));
    assert_eq!(column("code"), json!(["OK", "CONFLICT", "UNAUTHENTICATED"]));
    assert_eq!(column("agent_id"), json!([id(1), id(1), null]));
    assert_eq!(column("operation"), json!(["Add", "Add", null]));
    assert!(lines[0]["id"] == "from-a-proxy" && lines[1]["id"] != lines[2]["id"]);
    assert!(
        lines[0]["ms"].as_f64() > Some(0.0)
            && lines[0]["statements"].as_u64() > Some(0)
            && lines[2]["statements"] == 0
    );

    let text = log_of("text").await;
    assert_eq!(text.lines().count(), 3);
    assert!(text.contains(r#"operation="Add" code="CONFLICT""#), "{text}");
    assert_eq!(log_of("quiet").await, "");
}

#[tokio::test]
async fn metrics_are_off_until_asked_for() {
    let project = Project::new(NOTES);
    assert_eq!(project.serve(&[]).status("/metrics").await, 404);
    let server = project.serve(&["--metrics"]);
    for operation in ["read_note", "read_note", "read_note(limit: -1)"] {
        server.client(Some(user())).code(operation).await;
    }
    let metrics = server.get("/metrics").await.text;
    for line in [
        r#"gauze_requests_total{realm="system",code="OK"} 2"#,
        r#"gauze_requests_total{realm="system",code="BAD_INPUT"} 1"#,
        r#"gauze_statements_total{realm="system"} 2"#,
        r#"gauze_request_duration_seconds_count{realm="system"} 3"#,
    ] {
        assert!(metrics.lines().any(|own| own == line), "{line}\n{metrics}");
    }
}

#[tokio::test]
async fn cors_is_for_the_origins_that_are_named_and_for_the_system_realm() {
    let project = Project::new(NOTES);
    let allowed = async |server: &Server, method: &str, realm: &str, origin: &str| {
        let request = Server::request(method, &format!("/{realm}/graphql"), "", "");
        let headers = format!("Origin: {origin}\r\nAccess-Control-Request-Method: POST\r\nHost");
        let reply = Reply::from_socket(&server.address, &request.replacen("Host", &headers, 1))
            .await
            .unwrap();
        assert!(!reply.headers.contains_key("access-control-allow-credentials"));
        reply
            .headers
            .get("access-control-allow-origin")
            .map(|origin| origin.to_str().unwrap().to_owned())
    };
    let (app, other) = ("https://app.example.com", "http://localhost:3000");
    assert_eq!(allowed(&project.serve(&[]), "OPTIONS", "system", app).await, None);
    let server = Server::start(
        project
            .command(&["serve"])
            .env("GAUZE_CORS_ORIGINS", "https://App.example.com/, http://localhost:3000"),
    );
    for (method, origin) in [("OPTIONS", app), ("POST", other)] {
        assert_eq!(allowed(&server, method, "system", origin).await.as_deref(), Some(origin));
        assert_eq!(
            allowed(&server, method, "system", "https://app.example.com.other.example").await,
            None
        );
        assert_eq!(allowed(&server, method, "database", origin).await, None);
    }
    assert_eq!(
        allowed(&project.serve(&["--cors-origin", "*"]), "OPTIONS", "system", app).await.as_deref(),
        Some("*")
    );
    for wrong in ["app.example.com", "https://app.example.com/path", "https://*.example.com"] {
        project.run(&["serve", "--cors-origin", wrong]).fails_with("is not an origin");
    }
}

#[tokio::test]
async fn a_secret_may_end_in_a_newline_and_a_url_may_be_spelled_the_other_way() {
    let project = Project::new(NOTES);
    let url = if project.scratch.is_postgres() {
        project.scratch.url.replace("postgres://", "postgresql://")
    } else {
        "sqlite::memory:".into()
    };
    let mut command = project.command(&["serve", "--database", &url]);
    let server =
        Server::start(command.env("GAUZE_SYSTEM_JWT_SECRET", format!("{SYSTEM_SECRET}\r\n")));
    server.client(Some(user())).titled("note", "a").await;
    assert_eq!(server.client(Some(user())).titles("read_note").await, json!(["a"]));
}

#[tokio::test]
async fn a_body_is_read_in_the_encoding_of_its_mark_or_its_charset() {
    let world = crate::support::World::new().await;
    let body = r#"{"query": "mutation { create_note(attributes: {title: \"Zoë\"}) { attributes { title } } }"}"#;
    let utf16: Vec<u8> =
        format!("\u{feff}{body}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<u8> = body.chars().map(|character| character as u8).collect();
    for (charset, bytes, code) in [
        ("; charset=\"UTF-8\"", format!("\u{feff}{body}").into_bytes(), "OK"),
        ("", utf16, "OK"),
        ("; charset=ISO-8859-1", latin1.clone(), "OK"),
        ("", latin1, "BAD_INPUT"),
        ("; charset=morse", body.into(), "BAD_INPUT"),
    ] {
        let request = gauze::axum::http::Request::post("/system/graphql")
            .header("authorization", format!("bearer {}", token(&user())))
            .header("content-type", format!("application/json{charset}"));
        let answer = Reply::to(&world.router, request.body(bytes.into()).unwrap()).await.json();
        assert_eq!(code_of(&answer), code, "{charset}");
        assert!(code != "OK" || answer["data"]["create_note"][0]["attributes"]["title"] == "Zoë");
    }
}
