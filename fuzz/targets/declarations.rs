//! Declarations: they are refused with a report, or else give a schema that parses and a database
//! that opens.
#![no_main]

use gauze::{App, Gauze, RealmKind, async_graphql::parser::parse_schema};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(app) = App::from_toml(text) else { return };
    parse_schema(app.sdl(RealmKind::System)).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { Gauze::connect(app, "sqlite::memory:").await.unwrap().close().await });
});
