//! Measuring and coercing variables, and the values of every field type.
#![no_main]

const DOCUMENT: &str = "mutation($a: Note_Mutation__Attributes, $w: Note_Mutation__Where, \
    $l: Note_Mutation__Where_Array, $b: Note_Mutation__Where_Array, $o: [Order], $n: Int, \
    $s: Note_Mutation__Source, $g: Whitelist_Mutation__Attributes, $grant: Boolean = false) { \
    create_note(attributes: $a) { attributes { price seen day data ratio big } } \
    create_whitelist(attributes: $g) @include(if: $grant) { __typename } \
    cursor_delete_note(where: $w, where_not_in: $l, where_between: $b, order: $o, limit: $n, source: $s) \
    { page_info { next_cursor } } }";

libfuzzer_sys::fuzz_target!(|variables: &[u8]| {
    let start = format!(r#"{{"query": "{DOCUMENT}", "variables": "#);
    let body = [start.as_bytes(), variables, b"}"].concat();
    gauze_fuzz::with_server(|server| _ = server.post(body));
});
