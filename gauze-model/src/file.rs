//! Reading `entities.toml`, and showing mistakes at their lines.

use std::{fs, path::Path};

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde_json::{Number, Value as Json};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::{Entry, Mistake, Model, Node, NodeKind, Report, Severity, Span, read_app};

/// The text of a declarations file.
#[derive(Debug)]
pub struct File {
    name: String,
    text: String,
}

/// Declarations that passed the validator.
#[derive(Debug)]
pub struct Declarations {
    /// As they were written.
    pub source: Json,
    /// As they were understood.
    pub model: Model,
}

impl File {
    /// Declarations held in memory; `name` stands for them in messages.
    pub fn new(name: impl Into<String>, text: &str) -> Self {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        Self { name: name.into(), text }
    }

    /// Reads a file in UTF-8, or in UTF-16 with a byte-order mark. The error is one line.
    pub fn open(path: &Path, name: &str) -> Result<Self, String> {
        let bytes = fs::read(path).map_err(|error| format!("cannot read {name}: {error}"))?;
        let text = decode(&bytes).map_err(|line| {
            format!("cannot read {name}: line {line} is not UTF-8 text; save the file as UTF-8")
        })?;
        Ok(Self::new(name, &text))
    }

    /// Validates the file. There are declarations exactly when the report has no errors.
    pub fn read(&self) -> (Option<Declarations>, Report) {
        let mut report = Report::default();
        let (table, errors) = DeTable::parse_recoverable(&self.text);
        for error in &errors {
            let span = error.span().unwrap_or_default();
            let line = self.position(&span).0;
            let remedy = match self.text.lines().nth(line - 1) {
                Some(text) if text.contains(['“', '”', '‘', '’']) => {
                    "replace the curly quotes with straight ones (\")"
                }
                Some(text) if text.contains('\u{a0}') => {
                    "replace the no-break spaces, as pasted from a web page, with plain ones"
                }
                _ => "mend the TOML here; strings need quotes, and a key stands once in its table",
            };
            report.error(&span, format!("invalid TOML: {}", error.message()), remedy);
        }
        if !errors.is_empty() {
            return (None, report);
        }
        let root = Spanned::new(table.span(), DeValue::Table(table.into_inner()));
        let root = to_node(root, &mut report);
        let model = read_app(&root, &mut report);
        (model.map(|model| Declarations { source: root.to_json(), model }), report)
    }

    /// `name:line:column` of a mistake.
    pub fn place(&self, mistake: &Mistake) -> String {
        let (line, column) = self.position(&mistake.span);
        format!("{}:{line}:{column}", self.name)
    }

    /// Each mistake under the line that holds it, as a compiler shows them.
    pub fn render(&self, report: &Report) -> String {
        let render = |mistake: &Mistake| {
            let level = match mistake.severity {
                Severity::Error => Level::ERROR,
                Severity::Warning => Level::WARNING,
            };
            let span = self.text.floor_char_boundary(mistake.span.start)
                ..self.text.ceil_char_boundary(mistake.span.end);
            let snippet = Snippet::source(&self.text)
                .path(&self.name)
                .annotation(AnnotationKind::Primary.span(span));
            let group = level
                .primary_title(&mistake.message)
                .element(snippet)
                .element(Level::HELP.message(&mistake.remedy));
            Renderer::plain().render(&[group])
        };
        report.mistakes().iter().map(render).collect::<Vec<_>>().join("\n\n")
    }

    fn position(&self, span: &Span) -> (usize, usize) {
        let before = &self.text[..self.text.floor_char_boundary(span.start)];
        let column = before.chars().rev().take_while(|character| *character != '\n').count();
        (line_after(before), column + 1)
    }
}

fn line_after(text: &str) -> usize {
    text.matches('\n').count() + 1
}

/// Fails with the number of the first line that cannot be decoded.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => {
            let text = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            // Zero bytes are valid UTF-8, but mean UTF-16 that lacks its mark.
            let text = text.split('\0').next().unwrap_or_default();
            return if text.len() == bytes.len() {
                Ok(text.to_owned())
            } else {
                Err(line_after(text))
            };
        }
    };
    let (pairs, rest) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| line_after(&text))?);
    }
    if rest.is_empty() { Ok(text) } else { Err(line_after(&text)) }
}

fn to_node(value: Spanned<DeValue<'_>>, report: &mut Report) -> Node {
    let span = value.span();
    let mut number = |number: Option<Number>| {
        NodeKind::Scalar(Json::Number(number.unwrap_or_else(|| {
            report.error(
                &span,
                "this number is out of range",
                "use a finite number that fits in 64 bits",
            );
            0.into()
        })))
    };
    let kind = match value.into_inner() {
        DeValue::String(text) => NodeKind::Scalar(text.into()),
        DeValue::Boolean(flag) => NodeKind::Scalar(flag.into()),
        DeValue::Datetime(time) => NodeKind::Scalar(time.to_string().into()),
        DeValue::Integer(digits) => {
            number(i64::from_str_radix(digits.as_str(), digits.radix()).ok().map(Number::from))
        }
        DeValue::Float(digits) => number(digits.as_str().parse().ok().and_then(Number::from_f64)),
        DeValue::Array(items) => {
            NodeKind::List(items.into_iter().map(|item| to_node(item, report)).collect())
        }
        DeValue::Table(entries) => NodeKind::Table(
            entries
                .into_iter()
                .map(|(key, value)| Entry {
                    span: key.span(),
                    key: key.into_inner().into_owned(),
                    value: to_node(value, report),
                })
                .collect(),
        ),
    };
    Node { span, kind }
}
