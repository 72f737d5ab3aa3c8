//! The validator: from a [`Node`] tree to a [`Model`], with every mistake reported on the way.

mod accounts;
mod entity;
mod field;
mod indexes;
mod methods;
mod naming;
mod options;
mod reference;
mod targets;

use std::{collections::HashMap, sync::Arc};

pub use entity::ENTITY_KEYS;
pub use field::FIELD_KEYS;

use self::{
    entity::Placed,
    options::{Options, Word},
};
use crate::{
    ANONYMOUS, Entity, EntityKind, Entry, Hierarchy, Model, Node, Report, Span, built_in,
    hierarchy::MAX_PATHS, names, quoted, report::add_or_respell,
};

/// The one agent type of an app that declares none.
pub const DEFAULT_AGENT_TYPE: &str = "gauze__agent_user";

const APP_KEYS: [&str; 3] = ["agent_types", "anonymous", "accounts"];

/// What an entity is checked against. A derive sees one struct, and has none of it.
struct App<'a> {
    agent_types: Vec<String>,
    anonymous: bool,
    entities: &'a [Entry],
}

/// Validates a whole app. There is a model exactly when the report has no errors.
pub fn read_app(root: &Node, report: &mut Report) -> Option<Model> {
    let root = Options::new(Some(root), "the file".to_owned(), &["app", "entities"], report);
    let settings = Options::new(root.node("app"), "`[app]`".to_owned(), &APP_KEYS, report);
    let app = App {
        agent_types: read_agent_types(&settings, report),
        anonymous: settings.flag("anonymous", report).unwrap_or(false),
        entities: options::entries(root.node("entities"), "`entities`", report),
    };
    let accounts =
        settings.node("accounts").map(|node| accounts::read(node, &app.agent_types, report));
    let mut placed: Vec<_> =
        app.entities.iter().map(|entry| entity::read(entry, Some(&app), report)).collect();
    for Placed { entity, .. } in &mut placed {
        entity.has_accounts = accounts.as_ref().is_some_and(|it| it.agent_type == entity.table);
    }
    check_clashes(&placed, report);
    warn_of_taken_operations(&placed, report);
    targets::check(&placed, &app.agent_types, report);
    for (position, Placed { entity, name_span, .. }) in placed.iter().enumerate() {
        let earlier =
            placed[..position].iter().map(|other| (&other.entity.name, &other.entity.renamed_from));
        naming::check_one_heir(&entity.renamed_from, earlier, name_span, report);
    }
    if report.has_errors() {
        return None;
    }
    let mut entities: Vec<_> = placed.into_iter().map(|placed| placed.entity).collect();
    entities.sort_by(|left, right| left.name.cmp(&right.name));
    resolve_targets(&mut entities);
    let entities = Vec::from_iter(entities.into_iter().chain(built_in::all()).map(Arc::new));
    let Some(hierarchy) = Hierarchy::new(&entities) else {
        report.error(
            &root.entry("entities")?.span,
            format!("the references hand access down in more than {MAX_PATHS} different ways"),
            "let fewer references inherit, or let them map the methods alike",
        );
        return None;
    };
    let App { agent_types, anonymous, .. } = app;
    Some(Model { agent_types, anonymous, accounts, entities, hierarchy })
}

/// Every target is known to be declared.
fn resolve_targets(entities: &mut [Entity]) {
    let names = Vec::from_iter(entities.iter().map(|entity| entity.name.clone()));
    let fields = entities.iter_mut().flat_map(|entity| &mut entity.fields);
    for reference in fields.filter_map(|field| field.reference.as_mut()) {
        reference.target = names.partition_point(|name| *name < reference.to);
    }
}

/// Reads back the declarations that a database has stored.
pub fn read_stored(root: &Node) -> Option<Model> {
    read_app(root, &mut Report { is_of_stored: true, ..Report::default() })
}

/// Validates all that can be known of one entity without its app.
///
/// If the report has errors, the entity is a best guess that lets a macro go on.
pub fn read_lone_entity(entry: &Entry, report: &mut Report) -> Entity {
    let placed = entity::read(entry, None, report);
    check_clashes(std::slice::from_ref(&placed), report);
    placed.entity
}

fn read_agent_types(settings: &Options<'_>, report: &mut Report) -> Vec<String> {
    let Some(words) = settings.words("agent_types", report) else {
        return vec![DEFAULT_AGENT_TYPE.to_owned()];
    };
    if let Some(node) = settings.node("agent_types").filter(|_| words.is_empty()) {
        report.error(
            &node.span,
            "`[app]` has no agent type",
            "list at least one, or leave `agent_types` out",
        );
    }
    for &(word, span) in &words {
        if word == ANONYMOUS {
            let message =
                "`anonymous` cannot hold access rows, so it is not an agent type of `[app]`";
            report.error(span, message, "take it out, and set `anonymous = true`");
        } else if word.is_empty() || word.contains(char::is_control) {
            report.error(
                span,
                format!("{} cannot name an agent type", quoted(word)),
                "use a word, such as \"user\"",
            );
        }
    }
    words.into_iter().map(|(word, _)| word.to_owned()).collect()
}

/// Reads the `agent_types` of a method or a field; `anonymous_fits` is for a read or a count.
fn read_gate(
    options: &Options<'_>,
    anonymous_fits: bool,
    app: Option<&App<'_>>,
    report: &mut Report,
) -> Option<Vec<String>> {
    let words: Vec<Word<'_>> = options.words("agent_types", report)?;
    let owner = &options.owner;
    for &(word, span) in &words {
        match app {
            _ if word == ANONYMOUS && !anonymous_fits => report.error(
                span,
                format!("`anonymous` cannot be an agent type of {owner}"),
                "list it only on a `read` or a `count`",
            ),
            Some(app) if word == ANONYMOUS && !app.anonymous => report.error(
                span,
                format!("{owner} lists `anonymous`, but the app takes no anonymous callers"),
                "set `anonymous = true` in `[app]`",
            ),
            Some(app)
                if word != ANONYMOUS
                    && !app.agent_types.iter().any(|declared| declared == word) =>
            {
                report.error(
                    span,
                    format!("{owner} lists agent type {}, which `[app]` lacks", quoted(word)),
                    add_or_respell("add it to the app's `agent_types`", word, &app.agent_types),
                )
            }
            _ => {}
        }
    }
    Some(words.into_iter().map(|(word, _)| word.to_owned()).collect())
}

/// `create_many_card` creates a `many_card`, if there is such an entity.
fn warn_of_taken_operations(placed: &[Placed], report: &mut Report) {
    let built_in = built_in::all();
    for Placed { entity, name_span, .. } in placed {
        let mut all = placed.iter().map(|other| &other.entity).chain(&built_in);
        let rest = entity.name.strip_prefix("many_");
        if let Some(Entity { name, .. }) = all.find(|other| Some(other.name.as_str()) == rest) {
            report.warn(
                name_span,
                format!("`create_many_{name}` creates one `many_{name}`, so `{name}` has no such operation"),
                "to have both, rename one of the two entities",
            );
        }
    }
}

/// Finds entities that would share a name, a table or a generated type, with each other or a built-in.
fn check_clashes(placed: &[Placed], report: &mut Report) {
    let built_in = built_in::all().map(|entity| Placed {
        entity,
        name_span: Span::default(),
        references: Vec::new(),
        table_span: Span::default(),
    });
    let mut names: HashMap<String, &Entity> = HashMap::new();
    let mut tables: HashMap<String, &Entity> = HashMap::new();
    let mut types: HashMap<String, &Entity> = HashMap::new();
    for Placed { entity, name_span, table_span, .. } in built_in.iter().chain(placed) {
        let name = quoted(&entity.name);
        if let Some(other) = names.get(&entity.name.to_ascii_lowercase()) {
            let problem = match other.kind {
                EntityKind::Declared if other.name == entity.name => "is declared twice".to_owned(),
                EntityKind::Declared => {
                    format!("differs from `{}` only in letter case", other.name)
                }
                _ => "has the name of a built-in entity".to_owned(),
            };
            report.error(name_span, format!("entity {name} {problem}"), "rename it");
            continue;
        }
        names.insert(entity.name.to_ascii_lowercase(), entity);
        if let Some(other) = tables.insert(entity.table.to_ascii_lowercase(), entity) {
            let owner =
                if other.kind == EntityKind::Declared { "entity" } else { "the built-in entity" };
            let message = format!(
                "table {} of entity {name} is taken by {owner} {}",
                quoted(&entity.table),
                quoted(&other.name)
            );
            report.error(
                table_span,
                message,
                "give it a `table` of its own; letter case makes no difference",
            );
        }
        let clashes: Vec<_> = names::generated_types(entity)
            .into_iter()
            .filter_map(|generated| {
                let other = types.insert(generated.clone(), entity)?;
                (other.name != entity.name).then_some((generated, other))
            })
            .collect();
        if let Some((generated, other)) = clashes.first() {
            let message = format!(
                "entities {} and {name} both generate the type {}",
                quoted(&other.name),
                quoted(generated)
            );
            report.error(name_span, message, "rename one of them");
        }
    }
}
