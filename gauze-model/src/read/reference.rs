//! Reading the options of one reference, as far as they can be checked without its target.

use super::{naming, options::Options};
use crate::{
    Entity, Field, Method, NodeKind, OnDelete, Privacy, Reference, Report, Span, quoted, suggest,
};

/// The `type` of a reference.
pub(super) const TYPE: &str = "reference";

/// The keys that only a reference takes.
pub(super) const KEYS: [&str; 5] = ["to", "reverse", "on_delete", "inherit", "confine"];

/// The methods of a target that a row can follow.
const OF_TARGET: [Method; 4] = [Method::Read, Method::Update, Method::Delete, Method::Member];

pub(super) fn read(
    entity: &Entity,
    field: &Field,
    options: &Options<'_>,
    name_span: &Span,
    report: &mut Report,
) -> Option<Reference> {
    let owner = &options.owner;
    if options.node("to").is_none() {
        let message = format!("{owner} is a reference with no `to`");
        report.error(name_span, message, "name the entity of its target: `to = \"board\"`");
    }
    let to = options.text("to", report);
    let reverse = options.text("reverse", report);
    let reverse =
        reverse.filter(|(word, span)| naming::check_name("`reverse`", word, span, report));
    let mut reference = Reference {
        to: String::new(),
        reverse: reverse.map(|(word, _)| word.to_owned()),
        on_delete: OnDelete::SetNull,
        confine: read_confine(entity, options, report),
        inherit: read_inherit(entity, options, report),
        target: 0,
    };
    reference.on_delete = read_on_delete(field, &reference, options, name_span, report);
    Some(Reference { to: to?.0.to_owned(), ..reference })
}

fn read_target_method(options: &Options<'_>, key: &str, report: &mut Report) -> Option<Method> {
    let (word, span) = options.text(key, report)?;
    let method = OF_TARGET.into_iter().find(|method| method.name() == word);
    if method.is_none() {
        let message = format!("`{key}` of {} cannot be {}", options.owner, quoted(word));
        report.error(span, message, suggest(word, OF_TARGET.map(Method::name)));
    }
    method
}

fn read_confine(entity: &Entity, options: &Options<'_>, report: &mut Report) -> Option<Method> {
    let node = options.node("confine")?;
    let method = match node.as_str() {
        Some(_) => read_target_method(options, "confine", report),
        None => options.flag("confine", report)?.then_some(Method::Read),
    };
    if method.is_some() && entity.group {
        report.error(
            &node.span,
            format!("{} confines a group, whose members would keep its grants", options.owner),
            "take `confine` out, and put it on the rows that the group is given",
        );
    }
    method
}

fn read_inherit(
    entity: &Entity,
    options: &Options<'_>,
    report: &mut Report,
) -> [Option<Method>; 5] {
    let is_public = |method: Method| {
        method != Method::Create && entity.governing(method).1.privacy == Privacy::Public
    };
    let each = |map: &mut dyn FnMut(Method) -> Option<Method>| {
        std::array::from_fn(|position| map(Method::COMMON[position]))
    };
    let node = match options.node("inherit") {
        Some(node) if matches!(node.kind, NodeKind::Table(_)) => node,
        _ => {
            let inherits = options.flag("inherit", report) == Some(true);
            return each(&mut |method| match method {
                _ if !inherits || is_public(method) => None,
                Method::Read | Method::Count => Some(Method::Read),
                _ => Some(Method::Update),
            });
        }
    };

    let names = Vec::from_iter(Method::ALL.iter().map(|method| method.name()));
    let map = Options::new(Some(node), format!("`inherit` of {}", options.owner), &names, report);
    if let Some(entry) = map.entry(Method::Member.name()) {
        report.error(
            &entry.span,
            format!("{} names `member`, which is never inherited", map.owner),
            "to put one group's members into another, share `member` with the group",
        );
    }
    if Method::ALL.iter().all(|method| map.entry(method.name()).is_none()) {
        let remedy = "write `inherit = true`, or name some: `inherit = { read = \"read\" }`";
        report.error(&node.span, format!("{} names no method", map.owner), remedy);
    }
    let inherit = each(&mut |method| {
        let span = &map.entry(method.name())?.span;
        if is_public(method) {
            report.error(
                span,
                format!("{} names `{}`, which is public here", map.owner, method.name()),
                "take it out, or make the method private",
            );
        }
        read_target_method(&map, method.name(), report)
    });
    let is_idle = entity.count_follows_read
        && inherit[Method::Count as usize] != inherit[Method::Read as usize];
    if let Some(entry) = map.entry(Method::Count.name()).filter(|_| is_idle) {
        let message = format!("{} names `count`, to no effect: that follows `read`", map.owner);
        report.warn(&entry.span, message, "take it out");
    }
    inherit
}

/// After a mistake it gives an action that causes no second one.
fn read_on_delete(
    field: &Field,
    reference: &Reference,
    options: &Options<'_>,
    name_span: &Span,
    report: &mut Report,
) -> OnDelete {
    const KEEP_OR_DELETE: &str = "use `on_delete = \"cascade\"` to delete the row with its target, or \"restrict\" to keep the target while the row is there";
    let owner = &options.owner;
    let must_stay_set = match (field.required, reference.confine) {
        (true, _) => Some("is required"),
        (_, Some(_)) => Some("confines"),
        _ => None,
    };
    if options.node("on_delete").is_none() {
        let Some(why) = must_stay_set.or(reference.inherits().then_some("inherits")) else {
            return OnDelete::SetNull;
        };
        let or_clear =
            if must_stay_set.is_none() { "; \"set_null\" keeps the row alone" } else { "" };
        let message = format!("{owner} {why}, so it must say what deleting its target does");
        report.error(name_span, message, format!("{KEEP_OR_DELETE}{or_clear}"));
    }
    let Some((word, span)) = options.text("on_delete", report) else { return OnDelete::Cascade };
    match (OnDelete::from_name(word), must_stay_set) {
        (Some(OnDelete::SetNull), Some(why)) => {
            let message = format!("{owner} {why}, so deleting its target cannot clear it");
            report.error(span, message, KEEP_OR_DELETE);
        }
        (Some(action), _) => return action,
        (None, _) => report.error(
            span,
            format!("unknown `on_delete` {} of {owner}", quoted(word)),
            suggest(word, OnDelete::ALL.iter().map(|action| action.name())),
        ),
    }
    OnDelete::Cascade
}
