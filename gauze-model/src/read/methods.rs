//! Reading an entity's `methods`.

use super::{
    App,
    options::{Options, Word},
    read_gate,
};
use crate::{
    EVERYONE, Entity, Method, MethodRule, Node, NodeKind, Privacy, Report, Span, entity::OWN,
    quoted, suggest,
};

pub(super) fn read(
    entity: &mut Entity,
    node: Option<&Node>,
    app: Option<&App<'_>>,
    report: &mut Report,
) {
    let names: Vec<_> = Method::COMMON.iter().map(|method| method.name()).collect();
    let options =
        Options::new(node, format!("the methods of {}", quoted(&entity.name)), &names, report);
    for &method in Method::COMMON {
        let Some(node) = options.node(method.name()) else { continue };
        if method == Method::Count && node.as_str() == Some(Method::Read.name()) {
            entity.count_follows_read = true;
            continue;
        }
        let owner = format!("method {}", quoted(&format!("{}.{}", entity.name, method.name())));
        let rule = read_rule(entity, method, node, &owner, app, report);
        if rule.privacy == Privacy::Public {
            warn_if_surprising(entity, method, &owner, &node.span, report);
        }
        entity.methods[method as usize] = rule;
    }
}

fn read_rule(
    entity: &Entity,
    method: Method,
    node: &Node,
    owner: &str,
    app: Option<&App<'_>>,
    report: &mut Report,
) -> MethodRule {
    if !matches!(node.kind, NodeKind::Table(_)) {
        let word = node.as_str().map_or_else(|| node.to_json().to_string(), str::to_owned);
        let also = (method == Method::Count).then_some(Method::Read.name());
        return read_privacy(entity, method, (&word, &node.span), (owner, also), app, report);
    }
    let keys = ["privacy", "agent_types", "everyone"];
    let options = Options::new(Some(node), owner.to_owned(), &keys, report);
    let rule = options.text("privacy", report).map_or(MethodRule::PRIVATE, |word| {
        read_privacy(entity, method, word, (owner, None), app, report)
    });
    let only_reads = matches!(method, Method::Read | Method::Count);
    let everyone = options.flag("everyone", report).unwrap_or(false);
    if let Some(entry) = options.entry("everyone").filter(|_| everyone) {
        let mut refuse = |problem: &str, remedy: &str| {
            report.error(&entry.span, format!("{owner} takes `everyone`, but {problem}"), remedy);
        };
        if !only_reads {
            refuse("only `read` and `count` can be published", "take it out");
        } else if rule.privacy == Privacy::Public {
            refuse(
                "is public, so everyone has it already",
                "take it out, or make the method private",
            );
        } else if app.is_some_and(|app| app.agent_types.iter().any(|known| known == EVERYONE)) {
            refuse("`*`, which stands for everyone, is an agent type", "rename that agent type");
        }
    }
    MethodRule { agent_types: read_gate(&options, only_reads, app, report), everyone, ..rule }
}

/// `also` is another word that would have been taken in this place.
fn read_privacy(
    entity: &Entity,
    method: Method,
    (word, span): Word<'_>,
    (owner, also): (&str, Option<&str>),
    app: Option<&App<'_>>,
    report: &mut Report,
) -> MethodRule {
    let own = (method == Method::Create).then_some(OWN);
    if own == Some(word) {
        if app.is_some_and(|app| !app.agent_types.contains(&entity.table)) {
            report.error(
                span,
                format!("{owner} is \"own\", but table {} is no agent type", quoted(&entity.table)),
                "add it to the app's `agent_types`, or use \"public\" or \"private\"",
            );
        }
        return MethodRule { own: true, ..MethodRule::PRIVATE };
    }
    let privacy = Privacy::from_name(word).unwrap_or_else(|| {
        let known = ["private", "public"].into_iter().chain(own).chain(also);
        let message = format!("unknown privacy {} of {owner}", quoted(word));
        report.error(span, message, suggest(word, known));
        Privacy::Private
    });
    MethodRule { privacy, ..MethodRule::PRIVATE }
}

/// `method` is public. `read` comes before `count`, so its rule is known by then.
fn warn_if_surprising(
    entity: &Entity,
    method: Method,
    owner: &str,
    span: &Span,
    report: &mut Report,
) {
    match method {
        Method::Update | Method::Delete => report.warn(
            span,
            format!("{owner} is public: every agent may {} every row unless it is blocked", method.name()),
            "leave the method out to keep it to owners and to those they share with",
        ),
        Method::Count if entity.governing(Method::Read).1.privacy == Privacy::Private => report.warn(
            span,
            format!("{owner} is public beside a private `read`: every agent can test filters on rows that it cannot read"),
            "write `count = \"read\"` to count readable rows only",
        ),
        _ => {}
    }
}
