//! The patterns that text is matched with, and their translation for `LIKE` and `GLOB`.

use std::collections::BTreeMap;

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};

const MAX_CHARACTERS: usize = 1024;

#[derive(Clone, Debug)]
pub(crate) struct Pattern(Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Piece {
    /// `%`
    AnyRun,
    /// `_`
    AnyOne,
    /// One character, in any of these spellings. Only letters have more than one.
    OneOf(Vec<char>),
}

pub(crate) struct Like {
    pub pattern: String,
    /// The characters to replace in the text before it is matched, and what replaces each.
    pub translate: Option<[String; 2]>,
}

impl Pattern {
    /// The error completes a sentence that starts with the field's name.
    pub fn parse(text: &str, fold_case: bool) -> Result<Self, String> {
        check(text)?;
        let literal = |character| literal(character, fold_case);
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

    /// Takes the text literally.
    pub fn starting_with(text: &str) -> Result<Self, String> {
        check(text)?;
        Ok(Self(text.chars().map(|it| literal(it, false)).chain([Piece::AnyRun]).collect()))
    }

    /// Takes the text literally, in any case.
    pub fn containing(text: &str) -> Result<Self, String> {
        check(text)?;
        let letters = text.chars().map(|it| literal(it, true));
        Ok(Self([Piece::AnyRun].into_iter().chain(letters).chain([Piece::AnyRun]).collect()))
    }

    /// For PostgreSQL, whose `ILIKE` folds case by the collation, which here knows ASCII alone. So
    /// each other spelling of the pattern's letters is translated to the first, and `LIKE` does the rest.
    pub fn to_like(&self) -> Like {
        let (mut pattern, mut folds) = (String::new(), BTreeMap::new());
        for piece in &self.0 {
            match piece {
                Piece::AnyRun => pattern.push('%'),
                Piece::AnyOne => pattern.push('_'),
                Piece::OneOf(spellings) => {
                    let Some((&first, others)) = spellings.split_first() else { continue };
                    pattern.extend(matches!(first, '%' | '_' | '\\').then_some('\\'));
                    pattern.push(first);
                    folds.extend(others.iter().map(|&other| (other, first)));
                }
            }
        }
        let (from, to): (String, String) = folds.into_iter().unzip();
        Like { pattern, translate: (!from.is_empty()).then_some([from, to]) }
    }

    /// For SQLite, whose `LIKE` folds ASCII and nothing else, whether asked to or not.
    pub fn to_glob(&self) -> String {
        let mut glob = String::new();
        for piece in &self.0 {
            match piece {
                Piece::AnyRun => glob.push('*'),
                Piece::AnyOne => glob.push('?'),
                Piece::OneOf(spellings) => match spellings.as_slice() {
                    [plain] if !matches!(plain, '*' | '?' | '[') => glob.push(*plain),
                    _ => glob.extend(['['].iter().chain(spellings).chain(&[']'])),
                },
            }
        }
        glob
    }
}

fn check(text: &str) -> Result<(), String> {
    if text.chars().nth(MAX_CHARACTERS).is_some() {
        return Err(format!("has a pattern of more than {MAX_CHARACTERS} characters; shorten it"));
    }
    if text.contains('\0') {
        return Err("has the character U+0000 in its pattern; remove it".to_owned());
    }
    Ok(())
}

fn literal(character: char, fold_case: bool) -> Piece {
    Piece::OneOf(if fold_case { case_variants(character) } else { vec![character] })
}

/// Every character that equals this one under Unicode's simple case folding, in code point order.
fn case_variants(character: char) -> Vec<char> {
    let mut class = ClassUnicode::new([ClassUnicodeRange::new(character, character)]);
    class.case_fold_simple();
    class.iter().flat_map(|range| range.start()..=range.end()).collect()
}
