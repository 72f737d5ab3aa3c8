//! The console and GraphiQL: static files that are compiled in. They get all data through the API.
//!
//! Their pages name every other route by a relative path, so the routes can be nested anywhere.

use axum::{
    Router,
    extract::RawQuery,
    http::header,
    response::Redirect,
    routing::{MethodRouter, get},
};

/// The console runs its own scripts and nothing else, and they cannot turn text into markup.
const STRICT: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

const WITH_CDN: &str = "default-src 'none'; script-src 'self' https://cdn.jsdelivr.net/npm/graphiql@3.9.0/ \
    https://cdn.jsdelivr.net/npm/react@18.3.1/ https://cdn.jsdelivr.net/npm/react-dom@18.3.1/; \
    style-src 'unsafe-inline' https://cdn.jsdelivr.net/npm/graphiql@3.9.0/; font-src data:; img-src data:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const HTML: &str = "text/html; charset=utf-8";

macro_rules! scripts {
    ($($name:literal)+) => {
        [$((concat!("/console/", $name, ".js"), include_str!(concat!("../../console/", $name, ".js")))),+]
    };
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let styles = file("text/css; charset=utf-8", STRICT, include_str!("../../console/console.css"));
    let without_slash = async |RawQuery(query)| {
        let query = query.map(|query: String| format!("?{query}")).unwrap_or_default();
        Redirect::temporary(&format!("../console{query}"))
    };
    let pages = Router::new()
        .route("/console", page())
        .route("/console/", get(without_slash))
        .route("/console/console.css", styles)
        .route("/graphiql", file(HTML, WITH_CDN, include_str!("../../console/graphiql.html")));
    let scripts = scripts![
        "accounts" "agents" "ancestors" "api" "changes" "dom" "edit" "fields" "filter"
        "grants" "graphiql" "holders" "invitations" "list" "live" "main" "names" "picker"
        "relations" "row" "schema" "session" "share" "values"
    ];
    scripts.into_iter().fold(pages, |router, (path, content)| {
        router.route(path, file("text/javascript; charset=utf-8", STRICT, content))
    })
}

/// The console's page, which works at `/` as at `/console`.
pub(crate) fn page<S: Clone + Send + Sync + 'static>() -> MethodRouter<S> {
    file(HTML, STRICT, include_str!("../../console/index.html"))
}

fn file<S: Clone + Send + Sync + 'static>(
    media_type: &'static str,
    policy: &'static str,
    content: &'static str,
) -> MethodRouter<S> {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        // The files change with the server, and their names do not.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    get(async move || (headers, content))
}
