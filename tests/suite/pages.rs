//! What is served beside the API: the console, a front end's files, and the answer to a wrong path.

use std::fs;

use gauze::axum::{Router, body::Body, http::Request};

use crate::support::{Project, Reply, Server, World, routes};

const NOTES: &str = "[app]\nagent_types = [\"user\"]\n[entities.note]\n";

fn with_front_end(entities: &str) -> Project {
    let project = Project::new(entities);
    for (name, content) in [
        ("index.html", "the app"),
        ("assets/app.js", "the script"),
        ("help/index.html", "the help"),
        ("health", "a file"),
        (".env", "hidden"),
        (".git/config", "hidden"),
        (".well-known/security.txt", "a contact"),
    ] {
        let path = project.path("dist").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    project.write("beside.txt", "hidden");
    project
}

async fn ask(server: &Server, line: &str, headers: &str) -> Reply {
    let request = format!("{line} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n{headers}\r\n");
    Reply::from_socket(&server.address, &request).await.unwrap()
}

const AS_PAGE: &str = "Accept: text/html,*/*;q=0.8\r\n";

#[tokio::test]
async fn one_flag_turns_the_console_and_graphiql_off() {
    let project = Project::new(NOTES);
    for (flags, status) in [(&[][..], 200), (&["--no-console"], 404)] {
        let server = project.serve(flags);
        for path in ["/", "/console", "/graphiql", "/console/main.js"] {
            assert_eq!(server.status(path).await, status, "{path}");
        }
    }
}

#[tokio::test]
async fn mounted_routes_have_the_console_only_if_asked() {
    let world = World::new().await;
    for (routes, status) in [(routes(&world.gauze), 404), (routes(&world.gauze).console(true), 200)]
    {
        let site = Router::new().nest("/api", routes.into_router());
        let get = |path| Reply::to(&site, Request::get(path).body(Body::empty()).unwrap());
        for path in ["/api/console", "/api/console/main.js", "/api/graphiql"] {
            assert_eq!(get(path).await.status, status, "{path}");
        }
        let location = get("/api/console/?action=x").await.headers.remove("location");
        assert_eq!(location.is_some_and(|to| to == "../console?action=x"), status == 200);
    }
}

#[tokio::test]
async fn the_sample_link_has_tokens_and_stays_out_of_a_log() {
    let project = Project::new(NOTES);
    let server = project.serve(&[]);
    let link = project.run(&["console", "--listen", &server.address]).out;
    let (page, tokens) = link.trim().split_once('#').unwrap();
    assert_eq!(page, format!("http://{}/console", server.address));
    let mut ids = Vec::new();
    for pair in tokens.split('&') {
        let answer = server.send("system", pair.split_once('=').unwrap().1, "{ _agent { id } }");
        ids.push(answer.await["data"]["_agent"]["id"].clone());
    }
    assert_eq!(ids, [crate::support::id(1), crate::support::id(2)]);

    let mut logged = project.command(&["serve"]);
    let mut logged = logged.stdout(fs::File::create(project.path("log")).unwrap()).spawn().unwrap();
    let log = || fs::read_to_string(project.path("log")).unwrap();
    crate::support::eventually(async || log().contains("curl")).await;
    logged.kill().and_then(|()| logged.wait()).unwrap();
    assert!(log().contains(" console --listen 127.0.0.1:") && !log().contains("eyJ"), "{}", log());
}

#[tokio::test]
async fn a_front_end_is_served_beside_the_api_and_the_console() {
    let project = with_front_end(&NOTES.replace("[entities", "accounts = {}\n[entities"));
    let server = project.serve(&["--static", "dist"]);
    for (path, headers, text, media_type) in [
        ("/", "", "the app", "text/html"),
        ("/assets/app.js?v=1", "", "the script", "text/javascript"),
        ("/help/", "", "the help", "text/html"),
        ("/.well-known/security.txt", "", "a contact", "text/plain"),
        ("/boards/1?tab=2", AS_PAGE, "the app", "text/html"),
    ] {
        let reply = ask(&server, &format!("GET {path}"), headers).await;
        assert_eq!((reply.status.as_u16(), reply.text.as_str()), (200, text), "{path}");
        assert_eq!(reply.headers["content-type"], media_type);
        assert_eq!(reply.headers["cache-control"], "no-cache");
        assert_eq!(reply.headers["x-content-type-options"], "nosniff");
    }
    let tag = server.get("/").await.headers["etag"].to_str().unwrap().to_owned();
    assert_eq!(ask(&server, "GET /", &format!("If-None-Match: {tag}\r\n")).await.status, 304);
    assert_eq!(server.get("/help").await.headers["location"], "/help/");

    assert_eq!(server.get("/health").await.text, "ok\n");
    assert!(server.get("/console").await.text.contains("console/main.js"));
    assert!(server.printed.contains(&format!("links to http://{}/console\n", server.address)));
}

#[tokio::test]
async fn nothing_is_served_from_outside_the_folder_or_under_a_hidden_name() {
    let project = with_front_end(NOTES);
    let server = project.serve(&["--static", "dist"]);
    for path in [
        "/../beside.txt",
        "/%2e%2e/beside.txt",
        "/assets/..%2f..%2fbeside.txt",
        "/.well-known/../.env",
        "/.env",
        "/%2Eenv",
        "/assets%2f..%2f.env",
        "/.git/config",
        "//help",
        "/graphql",
        "/environment/graphql",
        "/metrics",
    ] {
        assert_eq!(ask(&server, &format!("GET {path}"), AS_PAGE).await.status, 404, "{path}");
    }
    for line in ["GET /assets/gone.js", "GET /assets/", "GET /%00", "GET /%ff", "POST /"] {
        assert_eq!(ask(&server, line, "").await.status, 404, "{line}");
    }
}

#[test]
fn a_folder_that_is_missing_or_holds_the_servers_own_files_is_refused() {
    let project = with_front_end(NOTES);
    let serve = |flags: &[&str]| project.run(&[&["serve", "--static"], flags].concat());
    serve(&["build"]).fails_with("build the front end first");
    serve(&["beside.txt"]).fails_with("cannot serve the folder beside.txt");
    serve(&["."]).fails_with("holds the declarations");
    serve(&["dist/../.."]).fails_with("holds the declarations");
    let whole = format!("sqlite:file://{}", project.path("dist/assets/app.db").display());
    for url in ["sqlite://dist/assets/app.db", "sqlite:file:dist/assets/app.db", &whole] {
        serve(&["dist", "--database", url]).fails_with("holds the database");
    }
    assert!(!project.path("dist/assets/app.db").exists());
}

#[tokio::test]
async fn a_wrong_path_names_the_right_one() {
    let project = Project::new(NOTES);
    let server = Server::start(project.command(&["serve"]).env_remove("GAUZE_DATABASE_JWT_SECRET"));
    for (path, remedy) in [
        ("/graphql", "send it to /system/graphql"),
        ("/system/graphql/", "send it to /system/graphql"),
        ("/environment/graphql", "declare `[app.accounts]`"),
        ("/database/graphql", "set GAUZE_DATABASE_JWT_SECRET"),
        ("/metrics", "--metrics"),
        ("/elsewhere", "the API is at /system/graphql"),
    ] {
        let reply = ask(&server, &format!("POST {path}"), "").await;
        assert_eq!(reply.status, 404);
        assert!(reply.json()["errors"][0]["message"].as_str().unwrap().contains(remedy), "{path}");
    }
}
