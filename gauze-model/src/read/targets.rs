//! Checking each reference against its target, and against the other references.

use std::collections::{HashMap, HashSet};

use super::{entity::Placed, field::owner};
use crate::{
    Entity, Field, Method, OnDelete, Privacy, Reference, Report, Span, names, quoted,
    report::add_or_respell,
};

/// A reference whose target's entity is declared.
struct Link<'a> {
    placed: &'a Placed,
    field: &'a Field,
    reference: &'a Reference,
    target: &'a Entity,
}

impl Link<'_> {
    fn entity(&self) -> &Entity {
        &self.placed.entity
    }

    fn owner(&self) -> String {
        owner(&self.entity().name, &self.field.name)
    }

    /// Where this option stands, or else the field.
    fn span(&self, key: &str) -> &Span {
        self.placed.span_of(&self.field.name, key)
    }

    fn is_public(&self, method: Method) -> bool {
        self.target.governing(method).1.privacy == Privacy::Public
    }
}

pub(super) fn check(placed: &[Placed], agent_types: &[String], report: &mut Report) {
    let links = resolve(placed, report);
    for link in &links {
        check_methods_exist(link, report);
        check_creator(link, agent_types, report);
        check_confinement(link, &links, report);
        warn(link, report);
    }
    for entity in placed {
        check_names(entity, &links, report);
    }
}

fn resolve<'a>(all: &'a [Placed], report: &mut Report) -> Vec<Link<'a>> {
    let mut links = Vec::new();
    for placed in all {
        for (position, reference) in placed.entity.references() {
            let (field, to) = (&placed.entity.fields[position], &reference.to);
            if let Some(target) = all.iter().find(|other| other.entity.name == *to) {
                links.push(Link { placed, field, reference, target: &target.entity });
                continue;
            }
            let owner = owner(&placed.entity.name, &field.name);
            let known = Vec::from_iter(all.iter().map(|other| &other.entity.name));
            report.error(
                placed.span_of(&field.name, "to"),
                format!("{owner} refers to {}, which is not a declared entity", quoted(to)),
                add_or_respell("declare that entity", to, &known),
            );
        }
    }
    links
}

fn check_methods_exist(link: &Link<'_>, report: &mut Report) {
    let Link { reference, target, .. } = link;
    let member = Some(Method::Member);
    let uses = [
        ("inherit", reference.inherit.contains(&member)),
        ("confine", reference.confine == member),
    ];
    for (key, _) in uses.into_iter().filter(|(_, is_used)| *is_used && !target.group) {
        report.error(
            link.span(key),
            format!(
                "`{key}` of {} names `member`, but `{}` is no group",
                link.owner(),
                target.name
            ),
            "declare that entity with `group = true`, or name `read`, `update` or `delete`",
        );
    }
}

fn check_creator(link: &Link<'_>, agent_types: &[String], report: &mut Report) {
    if link.field.creator && !agent_types.contains(&link.target.table) {
        report.error(
            link.span("creator"),
            format!(
                "{} is a `creator`, but the table of `{}` is no agent type",
                link.owner(),
                link.target.name
            ),
            "refer to the entity whose table has an agent type's name, or make the field a `uuid`",
        );
    }
}

/// The entity, and all that the references which pass `follows` lead to from it.
fn reachable<'a>(
    start: &'a Entity,
    links: &'a [Link<'_>],
    follows: fn(&Reference) -> bool,
) -> HashSet<&'a str> {
    let (mut found, mut pending) = (HashSet::new(), vec![start.name.as_str()]);
    while let Some(name) = pending.pop() {
        if found.insert(name) {
            let own = links.iter().filter(|link| link.entity().name == name);
            pending
                .extend(own.filter(|link| follows(link.reference)).map(|link| &*link.target.name));
        }
    }
    found
}

fn check_confinement(link: &Link<'_>, links: &[Link<'_>], report: &mut Report) {
    let Link { reference, target, .. } = link;
    if reference.confine.is_some()
        && reachable(target, links, Reference::carries_access).contains(&*link.entity().name)
    {
        report.error(
            link.span("confine"),
            format!(
                "{} confines, but access to `{}` depends on `{}` in turn",
                link.owner(),
                target.name,
                link.entity().name
            ),
            "confine the rows to an entity that is outside this cycle, such as a workspace",
        );
    }
    if reference.inherits() && reference.on_delete == OnDelete::SetNull {
        let above = reachable(target, links, Reference::inherits);
        let confines = |other: &Link<'_>| {
            other.reference.confine.is_some() && above.contains(&*other.entity().name)
        };
        if links.iter().any(confines) {
            report.error(
                link.span("on_delete"),
                format!(
                    "{} inherits from `{}`, which can be confined, so `set_null` would let the row out",
                    link.owner(),
                    target.name
                ),
                "use \"cascade\" or \"restrict\"",
            );
        }
    }
}

fn warn(link: &Link<'_>, report: &mut Report) {
    let (Link { field, reference, target, .. }, entity) = (link, link.entity());
    let (owner, to) = (link.owner(), &target.name);
    let only_readers_asked = reference.methods_to_set().all(|method| method == Method::Read);
    let can_be_set =
        !field.creator && field.agent_types.as_ref().is_none_or(|open| !open.is_empty());
    if reference.on_delete == OnDelete::Restrict && only_readers_asked && can_be_set {
        report.warn(
            link.span("on_delete"),
            format!("whoever may read a `{to}` can set {owner}, and so keep it from being deleted"),
            "use \"cascade\" or \"set_null\", or ask for more with `inherit = { create = \"update\" }`",
        );
    }
    let is_opened = |method: &&Method| {
        let (governing, rule) = entity.governing(**method);
        governing == **method
            && rule.privacy == Privacy::Private
            && reference.inherited(governing).is_some_and(|from| link.is_public(from))
    };
    let opened =
        Vec::from_iter(Method::COMMON.iter().filter(is_opened).map(|method| method.name()));
    if !opened.is_empty() {
        report.warn(
            link.span("inherit"),
            format!(
                "{owner} takes the private `{}` from a public method of `{to}`: every agent has it unless it is blocked there",
                opened.join("`, `")
            ),
            "if that is not meant, inherit from a private method",
        );
    }
    if let Some(method) = reference.confine {
        let published = target.governing(method).1.everyone.then_some("can be granted to everyone");
        if let Some(why) = link.is_public(method).then_some("is public").or(published) {
            report.warn(
                link.span("confine"),
                format!(
                    "{owner} confines by `{to}.{}`, which {why}, and may keep nobody out",
                    method.name()
                ),
                "confine by a private method, such as `member` or `update`",
            );
        }
    }
    if reference.on_delete == OnDelete::Cascade && !entity.owner_deletes() {
        report.warn(
            link.span("on_delete"),
            format!("by deleting the `{to}` in {owner}, an agent can be rid of its own row, and start afresh"),
            "if that is not meant, use \"set_null\" or \"restrict\"",
        );
    }
    let creator = entity.fields.iter().find(|field| field.creator);
    if let Some(creator) = creator.filter(|_| reference.inherited(Method::Update).is_some()) {
        report.warn(
            link.span("inherit"),
            format!("{owner} inherits `update`: others can change a row that `{}` credits to its creator", creator.name),
            match field.creator {
                true => "that is fine if it is meant for the creator, and for those with whom the creator shares its own row",
                false => "if that is not meant, list the methods in `inherit`, and leave `update` out",
            },
        );
    }
}

/// The names that references add to this entity's row types and filters must all be free.
fn check_names(Placed { entity, name_span, .. }: &Placed, links: &[Link<'_>], report: &mut Report) {
    let built_in = |names: &[&str]| -> HashMap<String, String> {
        names.iter().map(|name| ((*name).to_owned(), "Gauze itself".to_owned())).collect()
    };
    let (mut on_row, mut in_filter) = (built_in(&names::ROW_FIELDS), built_in(&names::FILTER_KEYS));
    for link in links.iter().filter(|link| link.entity().name == entity.name) {
        let name = &link.field.name;
        if on_row.contains_key(name) || in_filter.contains_key(name) {
            let message = format!("{} has a name that every row or filter has", link.owner());
            report.error(link.span(""), message, "rename the field");
        }
        on_row.insert(name.clone(), link.owner());
    }
    for field in entity.filterable_fields().filter(|field| field.reference.is_none()) {
        if names::FILTER_KEYS.contains(&field.name.as_str()) {
            report.warn(
                name_span,
                format!(
                    "{} takes the place of `{}` in a `filter`",
                    owner(&entity.name, &field.name),
                    field.name
                ),
                "to have both, rename the field",
            );
        }
    }
    let fields = entity.filterable_fields();
    in_filter.extend(fields.map(|field| (field.name.clone(), owner(&entity.name, &field.name))));

    for link in links.iter().filter(|link| link.target.name == entity.name) {
        let word = link.reference.reverse_name(&link.entity().name);
        let claim = |taken: &mut HashMap<String, String>, name: String| {
            taken.insert(name.clone(), link.owner()).map(|other| (name, other))
        };
        let clashes = names::OPERATIONS.map(|verb| claim(&mut on_row, format!("{verb}_{word}")));
        let clash = clashes.into_iter().flatten().next().or(claim(&mut in_filter, word.to_owned()));
        if let Some((name, other)) = clash {
            report.error(
                link.span("reverse"),
                format!(
                    "{} and {other} both give `{}` the name `{name}`",
                    link.owner(),
                    entity.name
                ),
                format!(
                    "give this reference a word of its own for the way back: `reverse = \"{}_of\"`",
                    link.field.name
                ),
            );
        }
    }
}
