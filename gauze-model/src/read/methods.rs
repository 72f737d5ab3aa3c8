//! Reading an entity's `methods`.

use super::{App, options::Options, read_gate};
use crate::{Entity, Method, MethodRule, Node, NodeKind, Privacy, Report, Span, quoted, suggest};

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
        let rule = read_rule(method, node, &owner, app, report);
        if rule.privacy == Privacy::Public {
            warn_if_surprising(entity, method, &owner, &node.span, report);
        }
        entity.methods[method as usize] = rule;
    }
}

fn read_rule(
    method: Method,
    node: &Node,
    owner: &str,
    app: Option<&App<'_>>,
    report: &mut Report,
) -> MethodRule {
    let privacy = |word: &str, span: &Span, also: Option<&str>, report: &mut Report| {
        let privacy = Privacy::from_name(word);
        if privacy.is_none() {
            let known = ["private", "public"].into_iter().chain(also);
            report.error(
                span,
                format!("unknown privacy {} of {owner}", quoted(word)),
                suggest(word, known),
            );
        }
        privacy
    };
    if !matches!(node.kind, NodeKind::Table(_)) {
        let word = node.as_str().map_or_else(|| node.to_json().to_string(), str::to_owned);
        let also = (method == Method::Count).then_some(Method::Read.name());
        return MethodRule {
            privacy: privacy(&word, &node.span, also, report).unwrap_or(Privacy::Private),
            agent_types: None,
        };
    }
    let options = Options::new(Some(node), owner.to_owned(), &["privacy", "agent_types"], report);
    let privacy = match options.text("privacy", report) {
        Some((word, span)) => privacy(word, span, None, report),
        None => Some(Privacy::Private),
    };
    let anonymous_fits =
        matches!(method, Method::Read | Method::Count) && privacy != Some(Privacy::Private);
    MethodRule {
        privacy: privacy.unwrap_or(Privacy::Private),
        agent_types: read_gate(&options, anonymous_fits, app, report),
    }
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
