//! The patterns of `where_like` and `where_ilike`, in a form that each database can render.

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};

const LONGEST: usize = 1024;

#[derive(Clone, Debug)]
pub(crate) struct Pattern(Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Piece {
    /// `%`
    AnyRun,
    /// `_`
    AnyOne,
    /// One character, in any of these spellings. Only letters have more than one.
    OneOf(Vec<char>),
}

impl Pattern {
    /// The error completes a sentence that starts with the field's name.
    pub fn parse(text: &str, fold_case: bool) -> Result<Self, String> {
        if text.chars().nth(LONGEST).is_some() {
            return Err(format!("has a pattern of more than {LONGEST} characters; shorten it"));
        }
        if text.contains('\0') {
            return Err("has the character U+0000 in its pattern; remove it".to_owned());
        }
        let literal = |character| {
            Piece::OneOf(if fold_case { spellings(character) } else { vec![character] })
        };
        let mut pieces = Vec::new();
        let mut characters = text.chars();
        while let Some(character) = characters.next() {
            pieces.push(match character {
                '%' => Piece::AnyRun,
                '_' => Piece::AnyOne,
                '\\' => literal(characters.next().ok_or(
                    "has a pattern that ends in a lone `\\`; write `\\\\` to match a backslash",
                )?),
                other => literal(other),
            });
        }
        Ok(Self(pieces))
    }

    pub(super) fn pieces(&self) -> &[Piece] {
        &self.0
    }
}

/// Every character that equals this one under Unicode's simple case folding, in code point order.
fn spellings(character: char) -> Vec<char> {
    let mut class = ClassUnicode::new([ClassUnicodeRange::new(character, character)]);
    class.case_fold_simple();
    class.iter().flat_map(|range| range.start()..=range.end()).collect()
}
