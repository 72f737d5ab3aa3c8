//! One pass over a document's tokens, before the parser gets it.
//!
//! It refuses what would hurt the parser or slip past it: deep nesting, long lists, and a key given
//! twice in an input object. It also rewrites valid GraphQL that the parser gets wrong: escapes
//! beyond U+FFFF, block strings, descriptions, `-0`, spaces in a list type, a comment after `on`,
//! and enum values that begin like `true`, `false` or `null`.

use std::collections::HashSet;

use async_graphql::{
    Name, Pos,
    parser::types::{ExecutableDocument, Selection, SelectionSet},
};
use async_graphql_value::ConstValue;

use super::{invalid, operations_mut, size::too_many_fields, strings};
use crate::{
    error::{Code, Error},
    graphql::{input::Literal, response::GraphqlError, rounded::RoundedNumbers},
    limits::Limits,
};

/// Goes before an enum value that the parser would cut short. No enum value starts with `__`.
const ENUM_PREFIX: &str = "__";

#[derive(Default)]
pub(super) struct Scanned {
    pub text: String,
    pub rounded: RoundedNumbers,
    has_prefixes: bool,
}

/// A token, with the white space and comments before it.
#[derive(Clone, Copy)]
struct Token<'a> {
    ignored: &'a str,
    text: &'a str,
    offset: usize,
}

#[derive(Clone)]
struct Tokens<'a> {
    source: &'a str,
    offset: usize,
}

fn is_name_part(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let start = &self.source[self.offset..];
        let mut rest = start;
        loop {
            rest = rest.trim_start_matches([' ', ',', '\t', '\n', '\r', '\u{feff}']);
            match rest.strip_prefix('#') {
                Some(comment) => {
                    rest = comment.trim_start_matches(|character| !matches!(character, '\n' | '\r'))
                }
                None => break,
            }
        }
        let length = match rest.chars().next()? {
            '"' => string_length(rest),
            '-' | '0'..='9' => rest
                .find(|next| !is_name_part(next) && !matches!(next, '.' | '+' | '-'))
                .unwrap_or(rest.len()),
            '.' if rest.starts_with("...") => 3,
            first if is_name_part(first) => {
                rest.find(|next| !is_name_part(next)).unwrap_or(rest.len())
            }
            other => other.len_utf8(),
        };
        let ignored = &start[..start.len() - rest.len()];
        let token = Token { ignored, text: &rest[..length], offset: self.offset + ignored.len() };
        self.offset = token.offset + length;
        Some(token)
    }
}

/// The length of the string that `text` starts with. An unclosed one is a lone quote, for the parser to refuse.
fn string_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let (quote, escapes): (&[u8], &[&[u8]]) = if text.starts_with(r#"""""#) {
        (br#"""""#, &[br#"\""""#])
    } else {
        (br#"""#, &[br#"\""#, br"\\"])
    };
    let mut end = quote.len();
    while let Some(rest) = bytes.get(end..).filter(|rest| !rest.is_empty()) {
        if rest.starts_with(quote) {
            return end + quote.len();
        }
        if quote.len() == 1 && matches!(rest[0], b'\n' | b'\r') {
            break;
        }
        end +=
            escapes.iter().find(|escape| rest.starts_with(escape)).map_or(1, |escape| escape.len());
    }
    1
}

/// A bracket that is open.
enum Open<'a> {
    Selection,
    Parenthesis { declares_variables: bool },
    List { items: usize },
    Object { keys: HashSet<&'a str> },
}

pub(super) fn scan(source: &str, limits: &Limits) -> Result<Scanned, GraphqlError> {
    let mut scanned = Scanned { text: String::with_capacity(source.len()), ..Scanned::default() };
    let mut open: Vec<Open<'_>> = Vec::new();
    let (mut selection_tokens, mut directives, mut values) = (0, 0, 0);
    let (mut previous, mut follows_directive) = ("", false);
    let mut tokens = Tokens { source, offset: 0 }.peekable();
    while let Some(token) = tokens.next() {
        let at = || position(source, token.offset);
        let next = tokens.peek().map_or("", |next| next.text);
        let is_string = token.text.len() > 1 && token.text.starts_with('"');
        if is_string && is_description(open.last(), previous, next) {
            scanned.text.push_str(token.ignored);
            push_in_place_of(&mut scanned.text, "", token.text);
            continue;
        }
        let is_key = next == ":";
        let in_value = !matches!(open.last(), None | Some(Open::Selection));
        if in_value && !is_key && !matches!(token.text, ":" | "]" | "}" | ")" | "$") {
            scanned.rounded.note(token.text);
            values += 1;
            limits.check_values(values).map_err(|error| GraphqlError::at(error, [at()]))?;
        }
        match open.last_mut() {
            Some(Open::List { items }) if !matches!(token.text, "]" | "$") => {
                *items += 1;
                if *items > limits.max_list_items {
                    return Err(GraphqlError::at(limits.list_too_long(), [at()]));
                }
            }
            Some(Open::Object { keys }) if is_key => {
                let is_new = keys.insert(token.text);
                if !is_new {
                    return Err(invalid(
                        format!(
                            "an input object has {} twice; give each field once",
                            gauze_model::quoted(token.text)
                        ),
                        [at()],
                    ));
                }
            }
            // The exact count comes after parsing. This one keeps a huge document from being parsed at all.
            Some(Open::Selection)
                if token.text.starts_with(is_name_part)
                    && !is_key
                    && !matches!(previous, "@" | "on") =>
            {
                selection_tokens += 1;
                if selection_tokens > limits.max_fields {
                    return Err(too_many_fields(limits));
                }
            }
            _ => {}
        }

        if previous == "on" {
            let blank = |character| if character == '\n' { '\n' } else { ' ' };
            scanned.text.extend(token.ignored.chars().map(blank));
        } else {
            scanned.text.push_str(token.ignored);
        }
        match token.text {
            "{" if in_value => open.push(Open::Object { keys: HashSet::new() }),
            "{" => open.push(Open::Selection),
            "(" => open.push(Open::Parenthesis {
                declares_variables: open.is_empty() && !follows_directive,
            }),
            "[" => open.push(Open::List { items: 0 }),
            "}" | ")" | "]" => _ = open.pop(),
            "@" => {
                directives += 1;
                // A field has room for `@skip` and `@include`.
                if directives > 2 * limits.max_fields {
                    return Err(too_many_fields(limits));
                }
            }
            "\"" => {
                return Err(GraphqlError::at(
                    Error::new(
                        Code::ParseFailed,
                        "a string is not closed; end it with a quote on the same line",
                    ),
                    [at()],
                ));
            }
            word if in_value && !is_key && !matches!(previous, "$" | "@") && needs_prefix(word) => {
                scanned.text.push_str(ENUM_PREFIX);
                scanned.has_prefixes = true;
            }
            _ => {}
        }
        if open.len() > limits.max_nesting {
            return Err(GraphqlError::at(limits.nested_too_deep(), [at()]));
        }
        push_token(&mut scanned.text, token.text);
        if token.text == ":"
            && matches!(open.last(), Some(Open::Parenthesis { declares_variables: true }))
        {
            push_type(&mut scanned.text, &mut tokens, limits)?;
        }
        (follows_directive, previous) = (previous == "@", token.text);
    }
    Ok(scanned)
}

/// A word that already has the prefix gets it again, so that taking one off is always right.
fn needs_prefix(word: &str) -> bool {
    let bare = word.trim_start_matches(ENUM_PREFIX);
    ["true", "false", "null"].iter().any(|keyword| bare.starts_with(keyword) && word != *keyword)
}

/// Copies a variable's type with no space inside it, and the space after it.
fn push_type<'a>(
    text: &mut String,
    tokens: &mut std::iter::Peekable<Tokens<'a>>,
    limits: &Limits,
) -> Result<(), GraphqlError> {
    let (mut depth, mut has_name, mut displaced) = (0, false, String::new());
    let mut is_first = true;
    while let Some(token) = tokens.next_if(|token| match token.text {
        "[" => !has_name,
        "]" => has_name && depth > 0,
        "!" => has_name,
        word => !has_name && word.starts_with(char::is_uppercase),
    }) {
        match token.text {
            "[" => depth += 1,
            "]" => depth -= 1,
            "!" => {}
            _ => has_name = true,
        }
        if depth >= limits.max_nesting {
            return Err(limits.nested_too_deep().into());
        }
        if std::mem::take(&mut is_first) { &mut *text } else { &mut displaced }
            .push_str(token.ignored);
        text.push_str(token.text);
    }
    text.push_str(&displaced);
    Ok(())
}

fn push_token(text: &mut String, token: &str) {
    match strings::normalized(token) {
        Some(normalized) => push_in_place_of(text, &normalized, token),
        // The parser would take it for a float.
        None if token == "-0" => push_in_place_of(text, "0", token),
        None => text.push_str(token),
    }
}

/// What follows keeps its line and, where it can, its column.
fn push_in_place_of(text: &mut String, replacement: &str, token: &str) {
    text.push_str(replacement);
    text.extend(token.matches('\n'));
    let spaces = match token.rsplit_once('\n') {
        Some((_, last_line)) => last_line.chars().count(),
        None => token.chars().count().saturating_sub(replacement.chars().count()),
    };
    text.extend(std::iter::repeat_n(' ', spaces));
}

/// Whether a string that stands between these two tokens describes the definition that follows.
fn is_description(open: Option<&Open<'_>>, previous: &str, next: &str) -> bool {
    match open {
        None => {
            matches!(previous, "" | "}")
                && matches!(next, "query" | "mutation" | "subscription" | "fragment")
        }
        Some(Open::Parenthesis { declares_variables: true }) => previous != "=" && next == "$",
        Some(_) => false,
    }
}

fn position(source: &str, offset: usize) -> Pos {
    let before = &source[..offset];
    Pos {
        line: before.matches('\n').count() + 1,
        column: before.chars().rev().take_while(|character| *character != '\n').count() + 1,
    }
}

impl Scanned {
    /// Takes the prefix off the enum values of the parsed document.
    pub fn restore(&self, document: &mut ExecutableDocument) {
        if !self.has_prefixes {
            return;
        }
        for operation in operations_mut(&mut document.operations) {
            for default in operation
                .variable_definitions
                .iter_mut()
                .filter_map(|variable| variable.node.default_value.as_mut())
            {
                let mut value = std::mem::take(&mut default.node).into_value();
                restore_value(&mut value);
                default.node = value.into_const().unwrap_or(ConstValue::Null);
            }
            restore_selection(&mut operation.selection_set.node);
        }
        document
            .fragments
            .values_mut()
            .for_each(|fragment| restore_selection(&mut fragment.node.selection_set.node));
    }
}

fn restore_selection(selection: &mut SelectionSet) {
    for item in &mut selection.items {
        match &mut item.node {
            Selection::Field(field) => {
                field
                    .node
                    .arguments
                    .iter_mut()
                    .for_each(|(_, value)| restore_value(&mut value.node));
                restore_selection(&mut field.node.selection_set.node);
            }
            Selection::InlineFragment(inline) => {
                restore_selection(&mut inline.node.selection_set.node)
            }
            Selection::FragmentSpread(_) => {}
        }
    }
}

fn restore_value(value: &mut Literal) {
    match value {
        Literal::Enum(word) => {
            if let Some(bare) = word.strip_prefix(ENUM_PREFIX).filter(|bare| needs_prefix(bare)) {
                *word = Name::new(bare);
            }
        }
        Literal::List(items) => items.iter_mut().for_each(restore_value),
        Literal::Object(entries) => entries.values_mut().for_each(restore_value),
        _ => {}
    }
}
