//! Mistakes and warnings, collected so that one run shows them all.

use std::fmt;

use crate::Span;

/// Whether a [`Mistake`] stops the declarations from being used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// The declarations cannot be used.
    Error,
    /// Legal, but seldom meant.
    Warning,
}

/// One thing that is wrong, and how to mend it.
#[derive(Clone, Debug)]
pub struct Mistake {
    /// How bad it is.
    pub severity: Severity,
    /// Where it is.
    pub span: Span,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub remedy: String,
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.message, self.remedy)
    }
}

/// Everything found in one run of the validator.
#[derive(Debug, Default)]
pub struct Report {
    pub(crate) mistakes: Vec<Mistake>,
    /// A database remembers renames of different times, which may have had the same former name.
    pub(crate) is_of_stored: bool,
}

impl Report {
    /// Records a mistake that makes the declarations unusable.
    pub fn error(&mut self, span: &Span, message: impl Into<String>, remedy: impl Into<String>) {
        self.push(Severity::Error, span, message.into(), remedy.into());
    }

    pub(crate) fn warn(&mut self, span: &Span, message: String, remedy: &str) {
        self.push(Severity::Warning, span, message, remedy.to_owned());
    }

    fn push(&mut self, severity: Severity, span: &Span, message: String, remedy: String) {
        let position = self.mistakes.partition_point(|earlier| earlier.span.start <= span.start);
        let mistake = Mistake { severity, span: span.clone(), message, remedy };
        self.mistakes.insert(position, mistake);
    }

    /// Errors and warnings, in the order of their places.
    pub fn mistakes(&self) -> &[Mistake] {
        &self.mistakes
    }

    /// The errors alone.
    pub fn errors(&self) -> impl Iterator<Item = &Mistake> {
        self.mistakes.iter().filter(|mistake| mistake.severity == Severity::Error)
    }

    /// Whether anything makes the declarations unusable.
    pub fn has_errors(&self) -> bool {
        self.errors().next().is_some()
    }
}

/// Somebody's text, made safe and short enough to stand in a message.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 80;
    let mut shown = String::from("`");
    for character in text.chars().take(SHOWN) {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    if text.chars().nth(SHOWN).is_some() {
        shown.push('…');
    }
    shown + "`"
}

/// A remedy that lists the choices.
pub fn one_of(choices: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let choices: Vec<String> = choices.into_iter().map(|choice| quoted(choice.as_ref())).collect();
    match choices.as_slice() {
        [] => "there is none to choose from, so leave it out".to_owned(),
        [only] => format!("use {only}"),
        _ => format!("use one of {}", choices.join(", ")),
    }
}

/// A remedy for an unknown word: the nearest known one if any is near, or else all of them.
pub fn suggest(word: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    match nearest(word, &known) {
        Some(choice) if choice.eq_ignore_ascii_case(word) => {
            format!("letter case matters: did you mean {}?", quoted(choice))
        }
        Some(choice) => format!("did you mean {}?", quoted(choice)),
        None => one_of(&known),
    }
}

/// A remedy for a word that is either missing from its list, which `add` mends, or misspelled.
pub(crate) fn add_or_respell(add: &str, word: &str, known: &[impl AsRef<str>]) -> String {
    match nearest(word, known) {
        Some(choice) => format!("did you mean {}? If not, {add}", quoted(choice)),
        None => format!("{add}, or take it out here"),
    }
}

fn nearest<'a>(word: &str, known: &'a [impl AsRef<str>]) -> Option<&'a str> {
    let word = word.chars().take(128).collect::<String>().to_lowercase();
    known
        .iter()
        .map(|choice| {
            (strsim::jaro_winkler(&word, &choice.as_ref().to_lowercase()), choice.as_ref())
        })
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|left, right| left.0.total_cmp(&right.0))
        .map(|(_, choice)| choice)
}
