//! Reading one field.

use std::cmp::Ordering;

use super::{
    App, naming,
    options::{Options, entries},
    read_gate, reference,
};
use crate::{
    Entity, Entry, Field, FieldType, Node, NodeKind, Report, Span, Value, field::compare_numbers,
    quoted, scalar::DECIMAL_DIGITS, suggest,
};

/// The keys of a field's table.
pub const FIELD_KEYS: [&str; 23] = [
    "type",
    "required",
    "default",
    "indexed",
    "filterable",
    "unique",
    "description",
    "agent_types",
    "min",
    "max",
    "min_length",
    "max_length",
    "scale",
    "values",
    "renamed_from",
    "renamed_values",
    "to",
    "reverse",
    "on_delete",
    "inherit",
    "confine",
    "creator",
    "immutable",
];

const DEFAULT_STRING_LENGTH: usize = 1024;

/// At four bytes a code point, this still fits in an index entry of PostgreSQL.
const INDEXED_STRING_LENGTH: usize = 512;

pub(super) fn owner(entity: &str, field: &str) -> String {
    format!("field {}", quoted(&format!("{entity}.{field}")))
}

/// There is no field if its type is unknown. `entity` has its methods already.
pub(super) fn read(
    entity: &Entity,
    entry: &Entry,
    app: Option<&App<'_>>,
    report: &mut Report,
) -> Option<Field> {
    let long_form = match &entry.value.kind {
        NodeKind::Table(_) => entry.value.clone(),
        _ => Node {
            span: entry.value.span.clone(),
            kind: NodeKind::Table(vec![Entry { key: "type".to_owned(), ..entry.clone() }]),
        },
    };
    let options =
        Options::new(Some(&long_form), owner(&entity.name, &entry.key), &FIELD_KEYS, report);
    let ty = read_type(&options, &entry.span, report);

    let mut field = Field::new(entry.key.clone(), ty.clone().unwrap_or(FieldType::String));
    field.description = options.description(report);
    field.renamed_from = naming::read_former_name(&options, report);
    field.required = options.flag("required", report).unwrap_or(false);
    field.agent_types = read_gate(&options, false, app, report);
    let is_reference = options.node("type").and_then(Node::as_str) == Some(reference::TYPE);
    read_lookup(&mut field, is_reference, &options, report);
    read_immutability(&mut field, &options, report);
    ty?;
    if is_reference {
        field.reference = Some(reference::read(entity, &field, &options, &entry.span, report)?);
    }
    check_options_fit(&field, &options, report);
    read_renamed_values(&mut field, &options, app, report);
    read_lengths(&mut field, &options, report);
    read_bounds(&mut field, &options, report);
    if let Some(node) = options.node("default") {
        match field.ty.parse(&node.to_json()).and_then(|value| field.accept(value)) {
            Ok(value) => field.default = Some(value),
            Err(problem) => {
                report.error(
                    &node.span,
                    format!("the default of {} {problem}", options.owner),
                    "change the default, or the field's rule",
                );
                // The field was meant to have one; do not also report it as lacking.
                field.default = Some(Value::Null);
            }
        }
    }
    Some(field)
}

fn read_type(options: &Options<'_>, name_span: &Span, report: &mut Report) -> Option<FieldType> {
    let owner = &options.owner;
    let names = FieldType::ALL.map(|ty| ty.name()).into_iter().chain([reference::TYPE]);
    if options.node("type").is_none() {
        report.error(
            name_span,
            format!("{owner} has no `type`"),
            format!("as its `type`, {}", crate::one_of(names.clone())),
        );
    }
    let (word, span) = options.text("type", report)?;
    match FieldType::ALL.into_iter().find(|ty| ty.name() == word) {
        Some(FieldType::Decimal { scale }) => {
            Some(FieldType::Decimal { scale: read_scale(options, report).unwrap_or(scale) })
        }
        Some(FieldType::Enum(_)) => read_values(options, span, report).map(FieldType::Enum),
        Some(ty) => Some(ty),
        None if word == reference::TYPE => Some(FieldType::Uuid),
        None => {
            report.error(
                span,
                format!("unknown type {} of {owner}", quoted(word)),
                suggest(word, names),
            );
            None
        }
    }
}

fn read_scale(options: &Options<'_>, report: &mut Report) -> Option<u32> {
    let (scale, span) = options.size("scale", report)?;
    if scale > DECIMAL_DIGITS {
        let message = format!(
            "`scale` of {} is more than the {DECIMAL_DIGITS} digits that a decimal has",
            options.owner
        );
        report.error(span, message, format!("use a scale from 0 to {DECIMAL_DIGITS}"));
        return None;
    }
    Some(scale)
}

fn read_values(
    options: &Options<'_>,
    type_span: &Span,
    report: &mut Report,
) -> Option<Vec<String>> {
    let words = match options.node("values") {
        Some(_) => options.words("values", report)?,
        None => Vec::new(),
    };
    if words.is_empty() {
        let message = format!("{} is an enum with no `values`", options.owner);
        report.error(type_span, message, "list them: `values = [\"draft\", \"live\"]`");
        return None;
    }
    for &(word, span) in &words {
        if naming::check_name("enum value", word, span, report)
            && ["true", "false", "null"].contains(&word)
        {
            report.error(
                span,
                format!("`{word}` cannot be an enum value in GraphQL"),
                "use another word",
            );
        }
    }
    Some(words.into_iter().map(|(word, _)| word.to_owned()).collect())
}

/// A derive does not see an enum's values, so only the app can check the new names.
fn read_renamed_values(
    field: &mut Field,
    options: &Options<'_>,
    app: Option<&App<'_>>,
    report: &mut Report,
) {
    let FieldType::Enum(values) = &field.ty else { return };
    let owner = format!("`renamed_values` of {}", options.owner);
    for Entry { key: new, span, value } in entries(options.node("renamed_values"), &owner, report) {
        let is_taken = |old: &str| field.renamed_values.values().any(|other| other == old);
        let (problem, remedy) = match value.as_str() {
            None => ("has no former name", format!("write it as `{new} = \"…\"`")),
            Some(_) if app.is_some() && !values.contains(new) => (
                "is not one of its `values`",
                format!("write `new = \"old\"`, and as the new name {}", crate::one_of(values)),
            ),
            Some(old) if old == new => ("is renamed from itself", "take it out".to_owned()),
            Some(old) if is_taken(old) && !report.is_of_stored => {
                ("has the same former name as another", "keep one of the two".to_owned())
            }
            Some(old) => {
                if naming::check_name("the former value", old, &value.span, report) {
                    field.renamed_values.insert(new.clone(), old.to_owned());
                }
                continue;
            }
        };
        report.error(span, format!("{} in {owner} {problem}", quoted(new)), remedy);
    }
}

/// `unique` and a reference imply `indexed`, which implies `filterable`.
fn read_lookup(field: &mut Field, is_reference: bool, options: &Options<'_>, report: &mut Report) {
    let mut implied_by = None;
    for (key, flag) in [
        ("unique", &mut field.unique),
        ("indexed", &mut field.indexed),
        ("filterable", &mut field.filterable),
    ] {
        match (options.flag(key, report), implied_by, options.entry(key)) {
            (Some(true), None, _) => implied_by = Some(key),
            (Some(false), Some(cause), Some(entry)) => {
                report.error(
                    &entry.span,
                    format!("{} is `{cause}`, so it is `{key}` too", options.owner),
                    format!("remove `{key} = false`"),
                );
            }
            _ => {}
        }
        *flag = implied_by.is_some();
        implied_by = implied_by.or(is_reference.then_some(reference::TYPE));
    }
}

/// `creator` implies `immutable`.
fn read_immutability(field: &mut Field, options: &Options<'_>, report: &mut Report) {
    field.creator = options.flag("creator", report).unwrap_or(false);
    field.immutable = options.flag("immutable", report).unwrap_or(field.creator);
    if let Some(entry) = options.entry("immutable").filter(|_| field.creator && !field.immutable) {
        let message = format!("{} is `creator`, so it is `immutable` too", options.owner);
        report.error(&entry.span, message, "remove `immutable = false`");
    }
}

fn check_options_fit(field: &Field, options: &Options<'_>, report: &mut Report) {
    let ty = &field.ty;
    for key in FIELD_KEYS {
        let Some(entry) = options.entry(key) else { continue };
        let is_on = entry.value.to_json() == true;
        let remedy = match key {
            "min" | "max" if !ty.is_number() => {
                "it bounds numbers; text has `min_length` and `max_length`"
            }
            "min_length" | "max_length" if !ty.is_text() => {
                "it bounds a `string` or `text`; numbers have `min` and `max`"
            }
            "scale" if !matches!(ty, FieldType::Decimal { .. }) => {
                "remove it, or make the field a `decimal`"
            }
            "values" | "renamed_values" if !matches!(ty, FieldType::Enum(_)) => {
                "remove it, or make the field an `enum`"
            }
            "indexed" | "unique" if is_on && *ty == FieldType::Text => {
                "make the field a `string`, or `filterable` with no index"
            }
            "indexed" | "unique" | "filterable" if is_on && *ty == FieldType::Json => {
                "give the part to search by a field of its own"
            }
            key if reference::KEYS.contains(&key) && field.reference.is_none() => {
                "remove it, or make the field a `reference`"
            }
            "creator" if is_on && *ty != FieldType::Uuid => {
                "make the field a `uuid`, or a `reference` to the table of an agent type"
            }
            "default" if field.reference.is_some() || field.creator => {
                "remove it; a reference or a `creator` gets its value at each create"
            }
            _ => continue,
        };
        report.error(
            &entry.span,
            format!("`{key}` does not fit {}, of type `{}`", options.owner, field.type_name()),
            remedy,
        );
    }
}

fn read_lengths(field: &mut Field, options: &Options<'_>, report: &mut Report) {
    if !field.ty.is_text() {
        return;
    }
    let owner = &options.owner;
    let is_string = field.ty == FieldType::String;
    let default = if field.indexed { INDEXED_STRING_LENGTH } else { DEFAULT_STRING_LENGTH };
    field.max_length = is_string.then_some(default);
    if let Some((most, span)) = options.size("max_length", report) {
        field.max_length = Some(most as usize);
        if is_string && field.indexed && most as usize > INDEXED_STRING_LENGTH {
            let message = format!(
                "{owner} is indexed, so its `max_length` can be at most {INDEXED_STRING_LENGTH}"
            );
            report.error(span, message, "lower it, or make the field `filterable` with no index");
        }
    }
    if let Some((least, span)) = options.size("min_length", report) {
        field.min_length = Some(least as usize);
        if let Some(most) = field.max_length.filter(|most| least as usize > *most) {
            report.error(
                span,
                format!("`min_length` of {owner} is above its `max_length` of {most}"),
                "lower the one, or raise the other",
            );
        }
    }
}

fn read_bounds(field: &mut Field, options: &Options<'_>, report: &mut Report) {
    if !field.ty.is_number() {
        return;
    }
    let owner = &options.owner;
    for (key, bound) in [("min", &mut field.min), ("max", &mut field.max)] {
        let Some(node) = options.node(key) else { continue };
        match field.ty.parse(&node.to_json()) {
            Ok(value) => *bound = Some(value),
            Err(problem) => report.error(
                &node.span,
                format!("`{key}` of {owner} {problem}"),
                "give a bound that the field could hold",
            ),
        }
    }
    if let (Some(min), Some(max), Some(node)) = (&field.min, &field.max, options.node("min"))
        && compare_numbers(min, max) == Some(Ordering::Greater)
    {
        report.error(
            &node.span,
            format!("`min` of {owner} is above its `max`"),
            "lower the one, or raise the other",
        );
    }
}
