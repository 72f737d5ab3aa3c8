//! Typed access to one table of options, reporting what does not fit.

use crate::{Entry, Node, NodeKind, Report, Span, quoted, suggest};

/// A string and where it stands.
pub(super) type Word<'a> = (&'a str, &'a Span);

pub(super) struct Options<'a> {
    /// What these options belong to, for messages: "field `note.title`".
    pub owner: String,
    entries: &'a [Entry],
}

impl<'a> Options<'a> {
    pub fn new(node: Option<&'a Node>, owner: String, known: &[&str], report: &mut Report) -> Self {
        let entries = entries(node, &owner, report);
        for (position, entry) in entries.iter().enumerate() {
            let key = quoted(&entry.key);
            if !known.contains(&entry.key.as_str()) {
                report.error(
                    &entry.span,
                    format!("unknown key {key} in {owner}"),
                    suggest(&entry.key, known),
                );
            } else if entries[..position].iter().any(|earlier| earlier.key == entry.key) {
                report.error(
                    &entry.span,
                    format!("{key} is given twice in {owner}"),
                    "keep one of them",
                );
            }
        }
        Self { owner, entries }
    }

    pub fn entry(&self, key: &str) -> Option<&'a Entry> {
        self.entries.iter().find(|entry| entry.key == key)
    }

    pub fn node(&self, key: &str) -> Option<&'a Node> {
        self.entry(key).map(|entry| &entry.value)
    }

    pub fn text(&self, key: &str, report: &mut Report) -> Option<Word<'a>> {
        self.typed(key, ("a string", "\"…\""), report, |node| Some((node.as_str()?, &node.span)))
    }

    pub fn description(&self, report: &mut Report) -> Option<String> {
        let (text, _) = self.text("description", report)?;
        Some(text.trim().to_owned()).filter(|text| !text.is_empty())
    }

    pub fn flag(&self, key: &str, report: &mut Report) -> Option<bool> {
        self.typed(key, ("true or false", "true"), report, |node| node.as_scalar()?.as_bool())
    }

    pub fn size(&self, key: &str, report: &mut Report) -> Option<(u32, &'a Span)> {
        self.typed(key, ("a whole number from 0 to 4294967295", "2"), report, |node| {
            Some((node.as_scalar()?.as_u64()?.try_into().ok()?, &node.span))
        })
    }

    /// A list of strings, each once.
    pub fn words(&self, key: &str, report: &mut Report) -> Option<Vec<Word<'a>>> {
        let listed: Vec<Word<'a>> =
            self.typed(key, ("a list of strings", "[\"…\"]"), report, |node| match &node.kind {
                NodeKind::List(items) => {
                    items.iter().map(|item| Some((item.as_str()?, &item.span))).collect()
                }
                _ => None,
            })?;
        let mut words: Vec<Word<'a>> = Vec::new();
        for (word, span) in listed {
            if words.iter().any(|(earlier, _)| *earlier == word) {
                let message = format!("{} stands twice in `{key}` of {}", quoted(word), self.owner);
                report.error(span, message, "keep one of them");
            } else {
                words.push((word, span));
            }
        }
        Some(words)
    }

    fn typed<T>(
        &self,
        key: &str,
        (expected, example): (&str, &str),
        report: &mut Report,
        read: impl FnOnce(&'a Node) -> Option<T>,
    ) -> Option<T> {
        let node = self.node(key)?;
        let value = read(node);
        if value.is_none() {
            let message = format!("`{key}` of {} must be {expected}", self.owner);
            report.error(&node.span, message, format!("write it as `{key} = {example}`"));
        }
        value
    }
}

/// The entries of a table that may be absent.
pub(super) fn entries<'a>(node: Option<&'a Node>, owner: &str, report: &mut Report) -> &'a [Entry] {
    match node {
        None => &[],
        Some(Node { kind: NodeKind::Table(entries), .. }) => entries,
        Some(Node { span, .. }) => {
            report.error(
                span,
                format!("{owner} must be a table"),
                "write it as `{ key = value }`, or under a `[header]`",
            );
            &[]
        }
    }
}
