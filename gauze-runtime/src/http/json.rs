//! Reading JSON within the limits. A parsed value takes tens of times the space of its text, so the
//! text is measured first.

use serde_json::Value as Json;

use crate::{
    error::{Error, Result},
    graphql::rounded::RoundedNumbers,
    limits::Limits,
};

/// `around` is how many levels of brackets stand around the variables, and do not count.
pub(super) fn parse(
    text: &str,
    what: &str,
    around: usize,
    limits: &Limits,
    rounded: &mut RoundedNumbers,
) -> Result<Json> {
    measure(text, around, limits, rounded)?;
    crate::json::parse(text)
        .map_err(|cause| Error::bad_input(format!("{what} is not valid JSON: {cause}")))
}

fn measure(text: &str, around: usize, limits: &Limits, rounded: &mut RoundedNumbers) -> Result<()> {
    // For each open bracket: if it is a list, its items so far.
    let mut open: Vec<Option<usize>> = Vec::new();
    let mut values = 0;
    let mut bytes = text.as_bytes().iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => {
                while let Some(inside) = bytes.next().filter(|inside| **inside != b'"') {
                    if *inside == b'\\' {
                        bytes.next();
                    }
                }
            }
            b'[' | b'{' if open.len() == limits.max_nesting + around => {
                return Err(limits.nested_too_deep());
            }
            b'[' | b'{' => open.push((*byte == b'[').then_some(1)),
            b']' | b'}' => _ = open.pop(),
            b',' => {
                if let Some(Some(items)) = open.last_mut() {
                    *items += 1;
                    limits.check_list(*items)?;
                }
            }
            b'0'..=b'9' => {
                let start = text.len() - bytes.len() - 1;
                let is_part =
                    |byte: &&u8| matches!(byte, b'0'..=b'9' | b'.' | b'e' | b'E' | b'+' | b'-');
                let further = bytes.clone().take_while(is_part).count();
                rounded.note(&text[start..=start + further]);
                bytes = bytes.as_slice()[further..].iter();
            }
            _ => {}
        }
        if matches!(byte, b'[' | b'{' | b',') {
            values += 1;
            limits.check_values(values)?;
        }
    }
    Ok(())
}
