//! The console and GraphiQL: static files that are compiled in. They get all data through the API.

use axum::{Router, http::header, routing::get};

/// The console runs its own scripts and nothing else, and they cannot turn text into markup.
const STRICT: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

const WITH_CDN: &str = "default-src 'none'; script-src 'self' https://cdn.jsdelivr.net/npm/graphiql@3.9.0/ \
    https://cdn.jsdelivr.net/npm/react@18.3.1/ https://cdn.jsdelivr.net/npm/react-dom@18.3.1/; \
    style-src 'unsafe-inline' https://cdn.jsdelivr.net/npm/graphiql@3.9.0/; font-src data:; img-src data:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! scripts {
    ($($name:literal),+) => {
        [$((concat!("/console/", $name, ".js"), include_str!(concat!("../../console/", $name, ".js")))),+]
    };
}

pub(super) fn routes() -> Router {
    let file = |media_type: &'static str, policy: &'static str, content: &'static str| {
        let headers = [
            (header::CONTENT_TYPE, media_type),
            (header::CONTENT_SECURITY_POLICY, policy),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "no-referrer"),
            // The files change with the server, and their names do not.
            (header::CACHE_CONTROL, "no-cache"),
        ];
        get(async move || (headers, content))
    };
    let page = |policy, content| file("text/html; charset=utf-8", policy, content);
    let pages = Router::new()
        .route("/", page(STRICT, include_str!("../../console/index.html")))
        .route("/graphiql", page(WITH_CDN, include_str!("../../console/graphiql.html")))
        .route(
            "/console/console.css",
            file("text/css; charset=utf-8", STRICT, include_str!("../../console/console.css")),
        );
    let scripts = scripts![
        "api", "dom", "edit", "filter", "grants", "graphiql", "list", "main", "row", "schema",
        "share", "values"
    ];
    scripts.into_iter().fold(pages, |router, (path, content)| {
        router.route(path, file("text/javascript; charset=utf-8", STRICT, content))
    })
}
