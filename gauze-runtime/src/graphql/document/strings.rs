//! Rewriting the strings that the parser reads wrongly.

const BLOCK_QUOTE: &str = r#"""""#;
const ESCAPED_BLOCK_QUOTE: &str = r#"\""""#;

/// `None` if `token` is no string, or can stay as it is.
pub(super) fn normalized(token: &str) -> Option<String> {
    match token.strip_prefix(BLOCK_QUOTE).and_then(|rest| rest.strip_suffix(BLOCK_QUOTE)) {
        Some(raw) if raw.contains(['\n', '\r']) || raw.contains(ESCAPED_BLOCK_QUOTE) => {
            serde_json::to_string(&block_string_value(raw)).ok()
        }
        None if token.starts_with('"') && token.contains(r"\u") => {
            Some(with_wide_escapes_resolved(token))
        }
        _ => None,
    }
}

/// The specification's `BlockStringValue`.
fn block_string_value(raw: &str) -> String {
    let raw = raw.replace(ESCAPED_BLOCK_QUOTE, BLOCK_QUOTE).replace("\r\n", "\n");
    let lines = || raw.split(['\n', '\r']);
    // `None` for a blank line.
    let indent = |line: &str| line.find(|character| !matches!(character, ' ' | '\t'));
    let common = lines().skip(1).filter_map(indent).min().unwrap_or(0);
    let (mut value, mut end) = (String::with_capacity(raw.len()), 0);
    for (number, line) in lines().enumerate().skip_while(|(_, line)| indent(line).is_none()) {
        value.push_str(if number == 0 { line } else { line.get(common..).unwrap_or_default() });
        if indent(line).is_some() {
            end = value.len();
        }
        value.push('\n');
    }
    value.truncate(end);
    value
}

fn with_wide_escapes_resolved(mut rest: &str) -> String {
    let mut resolved = String::new();
    while let Some(backslash) = rest.find('\\') {
        resolved.push_str(&rest[..backslash]);
        rest = &rest[backslash..];
        let length = match wide_escape(rest) {
            Some((character, length)) if u32::from(character) > 0xffff => {
                resolved.push(character);
                length
            }
            Some((character, length)) => {
                resolved.push_str(&format!("\\u{:04x}", u32::from(character)));
                length
            }
            None => {
                let length = rest.ceil_char_boundary(2);
                resolved.push_str(&rest[..length]);
                length
            }
        };
        rest = &rest[length..];
    }
    resolved + rest
}

/// The character and the length of a leading `\u{1F600}` or `\uD83D\uDE00`.
fn wide_escape(text: &str) -> Option<(char, usize)> {
    let hex =
        |digits: &str| u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'));
    if let Some(braced) = text.strip_prefix(r"\u{") {
        let digits = &braced[..braced.find(|digit: char| !digit.is_ascii_hexdigit())?];
        braced[digits.len()..].starts_with('}').then_some(())?;
        return Some((char::from_u32(hex(digits)?)?, digits.len() + 4));
    }
    let unit = |offset: usize| {
        u16::try_from(hex(text.get(offset..offset + 6)?.strip_prefix(r"\u")?)?).ok()
    };
    let character = char::decode_utf16([unit(0)?, unit(6)?]).next()?.ok()?;
    (character.len_utf16() == 2).then_some((character, 12))
}
