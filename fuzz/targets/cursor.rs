//! Cursors. A fuzzer would never guess a signature, so each input is also sent rightly signed.
#![no_main]

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use gauze::serde_json::json;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

const DOCUMENT: &str = "query($c: String) { cursor_read_note(cursor: $c) {
    nodes { attributes { title } } page_info { previous_cursor current_cursor next_cursor } } }";

fn hmac(key: &[u8], message: &[u8]) -> Vec<u8> {
    let mac = Hmac::<Sha256>::new_from_slice(key).unwrap();
    mac.chain_update(message).finalize().into_bytes().to_vec()
}

fn signed(payload: &str) -> String {
    let key = hmac(gauze_fuzz::SECRET.as_bytes(), b"gauze cursor, version 1");
    let payload = BASE64.encode(payload);
    format!("{payload}.{}", BASE64.encode(hmac(&key, payload.as_bytes())))
}

libfuzzer_sys::fuzz_target!(|payload: &str| {
    gauze_fuzz::with_server(|server| {
        let send = |cursor: &str| server.send(DOCUMENT, json!({ "c": cursor }));
        static SIGNING_IS_RIGHT: std::sync::Once = std::sync::Once::new();
        SIGNING_IS_RIGHT.call_once(|| {
            let genuine = signed(r#"{"operation": "cursor_read_note", "arguments": {}}"#);
            assert!(send(&genuine).get("errors").is_none());
        });
        assert_eq!(send(payload)["errors"][0]["extensions"]["code"], "BAD_INPUT");
        send(&signed(payload));
    });
});
