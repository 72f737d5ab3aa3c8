//! Patterns, against a matcher that is too simple to be wrong. An input is a pattern, a line end and a text.
#![no_main]

use gauze::serde_json::json;

const DOCUMENT: &str = r#"mutation($text: String, $pattern: String) {
    update_note(where: {title: "a"}, attributes: {body: $text}) { __typename }
    like: update_note(where: {title: "a"}, where_like: {body: $pattern}, attributes: {}) { __typename }
    ilike: update_note(where: {title: "a"}, where_ilike: {body: $pattern}, attributes: {}) { __typename } }"#;

/// `None` if the pattern ends in a lone backslash.
fn matches(pattern: &str, text: &str) -> Option<bool> {
    let text: Vec<char> = text.chars().collect();
    // Whether the pattern so far can cover the first so many characters.
    let mut covers: Vec<bool> = (0..=text.len()).map(|length| length == 0).collect();
    let mut pattern = pattern.chars();
    while let Some(piece) = pattern.next() {
        let wanted = if piece == '\\' { pattern.next()? } else { piece };
        let now_covers = |length: usize| match piece {
            '%' => covers[..=length].contains(&true),
            _ => length > 0 && covers[length - 1] && (piece == '_' || text[length - 1] == wanted),
        };
        covers = (0..=text.len()).map(now_covers).collect();
    }
    covers.pop()
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    let Some((pattern, text)) = input.split_once('\n') else { return };
    let is_valid = !input.contains('\0') && pattern.chars().count() <= 1024;
    gauze_fuzz::with_server(|server| {
        let response = server.send(DOCUMENT, json!({ "text": text, "pattern": pattern }));
        let found = |key: &str| response["data"][key].as_array().map(|rows| !rows.is_empty());
        assert_eq!(found("like"), matches(pattern, text).filter(|_| is_valid));
        if is_valid && input.is_ascii() {
            assert_eq!(found("ilike"), matches(&pattern.to_lowercase(), &text.to_lowercase()));
        }
        assert!(found("ilike") >= found("like"));
    });
});
