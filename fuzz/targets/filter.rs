//! Filters, orders across references, aggregates and upserts. A filter and its `_not` must split the
//! rows between them.
#![no_main]

use gauze::serde_json::{self, Value, json};

const COUNTS: &str = "query($f: Note__Filter!) { all: count_note { count } \
    passing: count_note(filter: $f) { count } others: count_note(filter: {_not: $f}) { count } }";

const READS: &str = "query($f: Note__Filter, $o: [Order], $g: [Group_By!], $p: [Order]) { \
    cursor_read_note(filter: $f, order: $o, limit: 1) { page_info { next_cursor } } \
    read_note { aggregate_child(filter: $f, group_by: $g, order: $p) { \
        group { day seen price } count sum { big price ratio } avg { rank ratio } min { body } } } }";

const WRITES: &str = "mutation($f: Note__Filter, $i: Note_Mutation__Increment, \
    $a: [Note_Mutation__Attributes!]! = [], $on: [String!]! = [\"id\"]) { \
    upsert_note(on: $on, attributes: $a) { row { id } } \
    update_note(filter: $f, increment: $i) { id } }";

libfuzzer_sys::fuzz_target!(|variables: &[u8]| {
    let Ok(variables @ Value::Object(_)) = serde_json::from_slice(variables) else { return };
    gauze_fuzz::with_server(|server| {
        let counts = server.send(COUNTS, json!({ "f": variables["f"] }));
        let count = |name: &str| counts["data"][name][0]["count"].as_u64();
        if let (Some(passing), Some(others)) = (count("passing"), count("others")) {
            assert_eq!(Some(passing + others), count("all"));
        }
        for document in [READS, WRITES] {
            server.send(document, variables.clone());
        }
    });
});
