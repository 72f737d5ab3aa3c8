//! Reading an entity's `unique` and `indexes`: lists of fields that are indexed together.

use super::options::Options;
use crate::{Entity, FieldType, Index, Node, NodeKind, Report, quoted, suggest};

/// PostgreSQL takes 32 columns, and about 2,700 bytes in one entry.
const MOST_FIELDS: usize = 16;

/// `unreadable` names fields whose own mistakes are already reported.
pub(super) fn read(
    entity: &mut Entity,
    options: &Options<'_>,
    unreadable: &[&str],
    report: &mut Report,
) {
    for (key, unique) in [("unique", true), ("indexes", false)] {
        let Some(node) = options.node(key) else { continue };
        let owner = format!("`{key}` of {}", options.owner);
        let Some(lists) = lists_of_words(node) else {
            report.error(
                &node.span,
                format!("{owner} must be a list of lists of fields"),
                format!("write it as `{key} = [[\"…\", \"…\"]]`"),
            );
            continue;
        };
        for (list, words) in lists {
            let Some(fields) = read_fields(entity, &owner, words, unreadable, report) else {
                continue;
            };
            let index = Index { fields, unique };
            if let Some((problem, remedy)) = fault_of(entity, &index) {
                report.error(&list.span, format!("a list in {owner} {problem}"), remedy);
                continue;
            }
            index.fields.iter().for_each(|field| entity.fields[*field].filterable = true);
            entity.indexes.push(index);
        }
    }
}

/// Each inner list, with its items.
fn lists_of_words(node: &Node) -> Option<Vec<(&Node, &[Node])>> {
    fn items(node: &Node) -> Option<&[Node]> {
        if let NodeKind::List(items) = &node.kind { Some(items) } else { None }
    }
    let are_words = |words: &&[Node]| words.iter().all(|word| word.as_str().is_some());
    items(node)?.iter().map(|list| Some((list, items(list).filter(are_words)?))).collect()
}

/// `None` if any of them cannot be indexed.
fn read_fields(
    entity: &Entity,
    owner: &str,
    words: &[Node],
    unreadable: &[&str],
    report: &mut Report,
) -> Option<Vec<usize>> {
    let mut fields = Vec::new();
    for word in words {
        let name = word.as_str()?;
        let (problem, remedy) = match entity.field(name).map(|it| (it, &entity.fields[it].ty)) {
            None if unreadable.contains(&name) => continue,
            None => (
                "is not one of its fields",
                suggest(name, entity.fields.iter().map(|field| &field.name)),
            ),
            Some((field, _)) if fields.contains(&field) => {
                ("stands twice in one list", "keep one of them".to_owned())
            }
            Some((_, FieldType::Text)) => {
                ("is a `text`, and too long to index", "make the field a `string`".to_owned())
            }
            Some((_, FieldType::Json)) => (
                "is a `json`, and cannot be indexed",
                "give the part to search by a field of its own".to_owned(),
            ),
            Some((field, _)) => {
                fields.push(field);
                continue;
            }
        };
        report.error(&word.span, format!("{owner} has {}, which {problem}", quoted(name)), remedy);
    }
    (fields.len() == words.len()).then_some(fields)
}

/// What is wrong with the index as a whole, and the remedy.
fn fault_of(entity: &Entity, index: &Index) -> Option<(String, &'static str)> {
    let repeats = |earlier: &Index| earlier.fields == index.fields;
    Some(match index.fields.len() {
        0 => ("is empty".to_owned(), "name its fields, or take it out"),
        length if length > MOST_FIELDS => {
            (format!("has more than {MOST_FIELDS} fields"), "keep those that narrow a search most")
        }
        _ if entity.indexes.iter().any(repeats) => (
            "repeats an earlier one".to_owned(),
            "keep one of them; a `unique` list is an index too",
        ),
        _ => return None,
    })
}
