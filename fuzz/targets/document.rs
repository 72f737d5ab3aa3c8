//! The guard that runs before the parser, validation, and the walk over selections.
#![no_main]

use gauze::serde_json::json;

libfuzzer_sys::fuzz_target!(|document: &str| {
    let variables = json!({ "i": 1, "s": "a", "b": true, "n": null, "w": { "rank": 1 } });
    gauze_fuzz::with_server(|server| _ = server.send(document, variables));
});
