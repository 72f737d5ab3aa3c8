//! Reading one entity.

use super::{
    App, field, indexes, methods, naming,
    options::{self, Options},
};
use crate::{
    ANONYMOUS, Entity, EntityKind, Entry, Field, MANAGED_FIELDS, Method, NodeKind, Report, Span,
    quoted, report::add_or_respell, suggest,
};

/// The keys of an entity's table.
pub const ENTITY_KEYS: [&str; 14] = [
    "description",
    "table",
    "field_prefix",
    "default_order",
    "default_order_direction",
    "relationships",
    "methods",
    "fields",
    "renamed_from",
    "group",
    "owner",
    "holders_visible",
    "unique",
    "indexes",
];

/// PostgreSQL takes 1,600 columns, and counts those that a migration has dropped too.
const MOST_FIELDS: usize = 1500;

/// An entity with the places that a clash with another is reported at.
pub(super) struct Placed {
    pub entity: Entity,
    pub name_span: Span,
    pub table_span: Span,
    /// Its reference fields, as they were written.
    pub references: Vec<Entry>,
}

impl Placed {
    /// Where a reference's option stands or, if it is not given, the reference's name.
    pub fn span_of(&self, field: &str, key: &str) -> &Span {
        let Some(field) = self.references.iter().find(|entry| entry.key == field) else {
            return &self.name_span;
        };
        let NodeKind::Table(options) = &field.value.kind else { return &field.span };
        options
            .iter()
            .find(|option| option.key == key)
            .map_or(&field.span, |option| &option.value.span)
    }
}

pub(super) fn read(entry: &Entry, app: Option<&App<'_>>, report: &mut Report) -> Placed {
    let name = &entry.key;
    if naming::check_name("entity", name, &entry.span, report) && name == "_" {
        report.error(
            &entry.span,
            "entity `_` would generate types that start with `__`",
            "use a name with a letter in it",
        );
    }
    let options =
        Options::new(Some(&entry.value), format!("entity {}", quoted(name)), &ENTITY_KEYS, report);

    let given_table = options.text("table", report);
    if let Some((table, span)) = given_table {
        naming::check_name("table", table, span, report);
    }
    let (table, table_span) = given_table.unwrap_or((name, &entry.span));
    naming::check_table(table, table_span, report);

    let mut entity =
        Entity::new(name, EntityKind::Declared, table.to_owned(), read_prefix(&options, report));
    entity.description = options.description(report);
    entity.renamed_from = naming::read_former_name(&options, report);
    entity.group = options.flag("group", report).unwrap_or(false);
    if entity.group && app.is_some_and(|app| app.agent_types.contains(&entity.table)) {
        let message = format!(
            "the table of group {} is an agent type too, but a group never signs in",
            quoted(name)
        );
        report.error(
            table_span,
            message,
            "take it out of the app's `agent_types`; a group can hold grants without that",
        );
    }
    entity.relationships = read_relationships(&options, app, report);
    methods::read(&mut entity, options.node("methods"), app, report);
    let (mut unreadable, mut references) = (Vec::new(), Vec::new());
    for entry in
        options::entries(options.node("fields"), &format!("`fields` of {}", options.owner), report)
    {
        let name_is_free = check_field_name(&entity, entry, report);
        match field::read(&entity, entry, app, report) {
            Some(field) if name_is_free => {
                check_creatable(&entity, &field, &entry.span, app, report);
                let earlier = entity.fields.iter().map(|other| (&other.name, &other.renamed_from));
                naming::check_one_heir(&field.renamed_from, earlier, &entry.span, report);
                references.extend(field.reference.is_some().then(|| entry.clone()));
                entity.fields.push(field);
            }
            _ => unreadable.push(entry.key.as_str()),
        }
    }
    if entity.fields.len() > MANAGED_FIELDS.len() + MOST_FIELDS {
        report.error(
            &entry.span,
            format!("{} has more than {MOST_FIELDS} fields, which is too near the most columns that a table can have", options.owner),
            "move some to another entity, or into one `json` field",
        );
    }
    indexes::read(&mut entity, &options, &unreadable, report);
    read_default_order(&mut entity, &options, &unreadable, report);
    entity.holders_visible = options.flag("holders_visible", report).unwrap_or(false);
    read_owner(&mut entity, &options, report);
    Placed { entity, name_span: entry.span.clone(), table_span: table_span.clone(), references }
}

fn read_owner(entity: &mut Entity, options: &Options<'_>, report: &mut Report) {
    entity.owner = options.flag("owner", report).unwrap_or(true);
    let Some(entry) = options.entry("owner").filter(|_| !entity.owner) else { return };
    let mut parents = entity.references().filter(|(_, reference)| reference.inherits()).peekable();
    let (problem, remedy) = if entity.group {
        ("is a group, and nobody could add its first member", "take `owner = false` out")
    } else if parents.peek().is_some() && parents.all(|(field, _)| !entity.fields[field].required) {
        (
            "can be left with no row to inherit from, and then nobody would have it",
            "make one of its inheriting references `required`",
        )
    } else {
        return;
    };
    report.error(&entry.span, format!("{} has no owner, but {problem}", options.owner), remedy);
}

fn read_prefix(options: &Options<'_>, report: &mut Report) -> String {
    let Some((prefix, span)) = options.text("field_prefix", report) else {
        return String::new();
    };
    let longest = format!("{prefix}created_at");
    if !naming::check_name("with this `field_prefix`, field", &longest, span, report) {
        return String::new();
    }
    naming::check_column(&longest, span, report);
    prefix.to_owned()
}

fn read_relationships(
    options: &Options<'_>,
    app: Option<&App<'_>>,
    report: &mut Report,
) -> Vec<String> {
    let words = options.words("relationships", report).unwrap_or_default();
    if let Some(app) = app {
        let declared = || app.entities.iter().map(|entry| entry.key.as_str());
        for &(word, span) in words.iter().filter(|(word, _)| !declared().any(|name| name == *word))
        {
            let message = format!(
                "{} has a relationship to {}, which is not a declared entity",
                options.owner,
                quoted(word)
            );
            let known = Vec::from_iter(declared());
            report.error(span, message, add_or_respell("declare that entity", word, &known));
        }
    }
    let mut names: Vec<_> = words.into_iter().map(|(word, _)| word.to_owned()).collect();
    names.sort();
    names
}

/// Tells whether the entity can take a field of this name.
fn check_field_name(entity: &Entity, entry: &Entry, report: &mut Report) -> bool {
    if !naming::check_name("field", &entry.key, &entry.span, report) {
        return false;
    }
    naming::check_column(&entry.key, &entry.span, report);
    let Some(position) =
        entity.fields.iter().position(|other| other.name.eq_ignore_ascii_case(&entry.key))
    else {
        return true;
    };
    let other = &entity.fields[position].name;
    let (problem, remedy) = if position < MANAGED_FIELDS.len() {
        (
            format!("has the name of the managed field `{other}`"),
            "every entity has that field already: remove this one, or rename it",
        )
    } else if *other == entry.key {
        ("is declared twice".to_owned(), "rename it")
    } else {
        (format!("differs from `{other}` only in letter case"), "rename it")
    };
    report.error(
        &entry.span,
        format!("{} {problem}", field::owner(&entity.name, &entry.key)),
        remedy,
    );
    false
}

/// A field that must be given has to be open to every agent type that may create.
fn check_creatable(
    entity: &Entity,
    field: &Field,
    span: &Span,
    app: Option<&App<'_>>,
    report: &mut Report,
) {
    let creators =
        entity.governing(Method::Create).1.agent_types.as_ref().or(app.map(|app| &app.agent_types));
    let shut_out = creators
        .into_iter()
        .flatten()
        .find(|creator| *creator != ANONYMOUS && !field.admits(creator));
    if let Some(creator) =
        shut_out.filter(|_| field.required && field.default.is_none() && !field.creator)
    {
        let owner = field::owner(&entity.name, &field.name);
        let message = format!(
            "{owner} is required, but agent type {} may create rows and cannot write it",
            quoted(creator)
        );
        report.error(span, message, "give the field a `default`, add that type to its `agent_types`, or keep that type from `create`");
    }
}

/// `unreadable` names fields whose own mistakes are already reported.
fn read_default_order(
    entity: &mut Entity,
    options: &Options<'_>,
    unreadable: &[&str],
    report: &mut Report,
) {
    let owner = &options.owner;
    match options.text("default_order_direction", report) {
        None | Some(("asc", _)) => {}
        Some(("desc", _)) => entity.default_descending = true,
        Some((word, span)) => report.error(
            span,
            format!("unknown direction {} in {owner}", quoted(word)),
            suggest(word, ["asc", "desc"]),
        ),
    }
    let Some((name, span)) =
        options.text("default_order", report).filter(|(name, _)| !unreadable.contains(name))
    else {
        return;
    };
    let mut refuse = |problem: &str, remedy: &str| {
        report.error(
            span,
            format!("the default order of {owner} is {}, which {problem}", quoted(name)),
            remedy,
        );
    };
    match entity.field(name) {
        None => refuse(
            "is not one of its fields",
            &suggest(name, entity.filterable_fields().map(|field| &field.name)),
        ),
        Some(position) if !entity.fields[position].filterable => {
            refuse(
                "is not filterable",
                "make the field `indexed` or `filterable`, or order by another",
            );
        }
        Some(position) if entity.fields[position].agent_types.is_some() => {
            refuse(
                "is gated, so the order would reveal it",
                "order by a field that has no `agent_types`",
            );
        }
        Some(position) => {
            entity.default_order = position;
            // An app has no other way to ask for an index on a managed field.
            entity.fields[position].indexed |= position == crate::UPDATED_AT;
        }
    }
}
