//! Queries along every access path, each with the answer that the reference expects.

use std::collections::BTreeMap;

use gauze::Uuid;
use serde_json::{Value, json};

use super::{
    app::METHODS,
    filters::{Sight, Tree},
    generate::Generator,
    rules::{AccessRow, Key, NEVER, Row, Rules, State},
};
use crate::support::{day, literal};

/// One field of a query, and its value.
pub struct Read {
    pub field: String,
    pub expected: Value,
    /// Whether the order of its rows is the server's own affair.
    pub is_unordered: bool,
    /// A nested operation counts once for each row that it runs under.
    pub operations: usize,
}

pub const ACCESS_ROW: &str = "attributes { holder_type: LIST_agent_type holder: LIST_agent_id table: LIST_entity_type \
    row: LIST_entity_id method: LIST_method role: LIST_agent_role end: LIST_expires_at }";

pub fn access_row(
    state: &State,
    AccessRow { holder, kind, row, method, role, end, .. }: &AccessRow,
) -> Value {
    json!({ "attributes": {
        "holder_type": holder.0, "holder": holder.1.to_string(), "table": state.kinds[*kind].name,
        "row": row.map(|id| id.to_string()), "method": method, "role": role, "end": (*end != NEVER).then(|| day(*end)),
    } })
}

fn ids(keys: impl IntoIterator<Item = Key>) -> Value {
    keys.into_iter().map(|(_, id)| json!({ "id": id.to_string() })).collect()
}

/// A way to choose and order rows: its arguments, and the same in memory.
struct Listing<'a> {
    sight: Sight<'a>,
    kind: usize,
    order: usize,
    /// For the last kind of order: the references to follow to a title, and the name of that column.
    path: (Vec<usize>, String),
    limit: usize,
    title: Option<usize>,
    tree: Option<Tree>,
}

impl Listing<'_> {
    fn arguments(&self) -> String {
        let across = format!(r#"{{column: "{}"}}"#, self.path.1);
        let order = [
            r#"{column: "id"}"#,
            r#"{column: "created_at", order: "desc"}"#,
            r#"{column: "title"}"#,
            &across,
        ][self.order];
        format!("order: [{order}], limit: {}, {}", self.limit, self.filter())
    }

    fn filter(&self) -> String {
        let title = self.title.map(|title| format!("title: [{title}]")).unwrap_or_default();
        let tree = self.tree.as_ref().map(|tree| tree.to_json(self.sight.0, self.kind));
        format!("where_in: {{{title}}}, filter: {}", literal(&tree.into()))
    }

    fn matching(&self, state: &State, mut keys: Vec<Key>) -> Vec<Key> {
        keys.retain(|key| {
            self.title.is_none_or(|title| state.rows[key].title == title)
                && self.tree.as_ref().is_none_or(|tree| tree.passes(self.sight, *key))
        });
        keys
    }

    fn page(&self, state: &State, keys: Vec<Key>) -> Vec<Key> {
        let mut keys = self.matching(state, keys);
        keys.sort_by_key(|key| {
            let far = self.path.0.iter().try_fold(*key, |row, at| self.sight.target(row, *at));
            let Row { age, title, .. } = state.rows[key];
            [Some(0), Some(usize::MAX - age), Some(title), far.map(|far| state.rows[&far].title)]
                [self.order]
        });
        keys.truncate(self.limit);
        keys
    }

    /// The arguments and the selection of an aggregate that groups by this reference, if by any.
    fn aggregate(&self, by: Option<&str>) -> String {
        let (group_by, key) = by
            .map(|name| {
                (format!(r#"group_by: {{column: "{name}"}}"#), format!("group {{ key: {name} }}"))
            })
            .unwrap_or_default();
        format!(
            r#"({group_by} order: {{column: "sum.title", order: "desc"}}, limit: {}, {}) {{ {key} count sum {{ title }} max {{ title }} }}"#,
            self.limit,
            self.filter()
        )
    }

    fn groups(&self, state: &State, keys: Vec<Key>, by: Option<usize>) -> Value {
        let mut groups = BTreeMap::from_iter(by.is_none().then_some((None, Vec::new())));
        for row in self.matching(state, keys).iter().map(|key| &state.rows[key]) {
            groups.entry(by.and_then(|at| row.targets[at])).or_default().push(row.title);
        }
        let sum = |titles: &[usize]| titles.iter().copied().reduce(|sum, title| sum + title);
        let mut groups = Vec::from_iter(groups);
        groups.sort_by_key(|(_, titles)| std::cmp::Reverse(sum(titles)));
        let group = |(key, titles): (Option<Uuid>, Vec<usize>)| {
            let (sum, max) = (sum(&titles).map(|sum| sum.to_string()), titles.iter().max());
            let mut group =
                json!({ "count": titles.len(), "sum": { "title": sum }, "max": { "title": max } });
            by.inspect(|_| group["group"] = json!({ "key": key.map(|id| id.to_string()) }));
            group
        };
        groups.into_iter().take(self.limit).map(group).collect()
    }
}

/// The rows of a kind on which the caller may use a method. `None` if it would get an error.
fn allowed(rules: &Rules<'_>, kind: usize, method: &str) -> Option<Vec<Key>> {
    let declared = &rules.state.kinds[kind];
    let is_blocked =
        declared.is_public(method) && rules.is_blocked(kind, None, declared.governing(method));
    let keys = rules.state.of(kind).into_iter().filter(|key| rules.may(*key, method));
    (rules.admits(kind, method) && !is_blocked).then(|| keys.collect())
}

impl Generator<'_> {
    /// `None` for one that the caller's type may not ask.
    pub fn read(&mut self, rules: &Rules<'_>) -> Option<Read> {
        let (state, kind) = (self.state, self.kind());
        let (declared, name) = (&state.kinds[kind], &state.kinds[kind].name);
        let title = self.dice.chance(25).then(|| self.dice.below(4));
        let listing = Listing {
            sight: Sight(state, Some(rules)),
            kind,
            order: self.dice.below(4),
            path: self.path(kind),
            limit: self.dice.pick(&[2, 50]),
            title,
            tree: self.dice.chance(50).then(|| self.tree(kind, 3)),
        };
        let key = Some(self.dice.below(4)).filter(|at| self.open_references(kind).contains(at));
        let aggregate = listing.aggregate(key.map(|at| &*declared.references[at].name));
        let position = self.dice.below(declared.references.len().max(1));
        let reference = declared.references.get(position);
        let is_open =
            reference.is_some_and(|reference| !reference.is_for_staff || rules.who.0 == "staff");
        let under = |keys: Vec<Key>, target: Uuid| {
            Vec::from_iter(
                keys.into_iter()
                    .filter(|key| is_open && state.rows[key].targets[position] == Some(target)),
            )
        };
        let read =
            |field, expected| Some(Read { field, expected, is_unordered: false, operations: 1 });
        let count = |keys| json!([{ "count": listing.matching(state, keys).len() }]);
        match (self.dice.below(11), reference) {
            (0, _) => read(
                format!("count_{name}({}) {{ count }}", listing.filter()),
                count(allowed(rules, kind, "count")?),
            ),
            (1, Some(reference)) if is_open => {
                let (_, target) = self.row(reference.to, |_, _| true);
                let field = format!(
                    r#"read_{name}(where: {{{}: "{target}"}}, {}) {{ id }}"#,
                    reference.name,
                    listing.arguments()
                );
                read(field, ids(listing.page(state, under(allowed(rules, kind, "read")?, target))))
            }
            (2, Some(reference)) => {
                let target_of = |key: Key| {
                    let target = state.rows[&key].targets[position]
                        .filter(|id| is_open && rules.may((reference.to, *id), "read"));
                    json!({ "target": target.map(|id| json!({ "id": id.to_string() })) })
                };
                let expected = listing
                    .page(state, allowed(rules, kind, "read")?)
                    .into_iter()
                    .map(target_of)
                    .collect();
                read(
                    format!(
                        "read_{name}({}) {{ target: {} {{ id }} }}",
                        listing.arguments(),
                        reference.name
                    ),
                    expected,
                )
            }
            (3 | 4, Some(reference)) => {
                let (readable, counted) =
                    (allowed(rules, kind, "read")?, allowed(rules, kind, "count")?);
                let limit = self.dice.pick(&[1, 50]);
                let parents =
                    Vec::from_iter(allowed(rules, reference.to, "read")?.into_iter().take(limit));
                let children = |(_, id): &Key| json!({ "rows": ids(listing.page(state, under(readable.clone(), *id))), "counted": count(under(counted.clone(), *id)), "groups": listing.groups(state, under(readable.clone(), *id), key) });
                let (parent, reverse) =
                    (&state.kinds[reference.to].name, reference.reverse(declared));
                let field = format!(
                    "read_{parent}(limit: {limit}) {{ rows: read_{reverse}({}) {{ id }} counted: count_{reverse}({}) {{ count }} groups: aggregate_{reverse}{aggregate} }}",
                    listing.arguments(),
                    listing.filter()
                );
                Some(Read {
                    operations: 1 + 3 * parents.len(),
                    ..read(field, parents.iter().map(children).collect())?
                })
            }
            (9 | 10, _) => read(
                format!("aggregate_{name}{aggregate}"),
                listing.groups(state, allowed(rules, kind, "read")?, key),
            ),
            (5, _) => {
                let abilities = |key| {
                    let [_, read, update, delete, count] =
                        METHODS.map(|method| method != "create" && rules.may(key, method));
                    let (link, manage) = (rules.may_link(key), rules.managed(key));
                    json!({ "_access": { "read": read, "update": update, "delete": delete, "count": count, "link": link, "manage": manage } })
                };
                let expected = allowed(rules, kind, "read")?.into_iter().map(abilities).collect();
                read(
                    format!(
                        "read_{name}(limit: 50) {{ _access {{ read update delete count link manage }} }}"
                    ),
                    expected,
                )
            }
            (6, _) if rules.who.0 != "anonymous" => {
                let id = self
                    .dice
                    .chance(75)
                    .then(|| self.row(kind, |rules, key| rules.may(key, "read")).1);
                let is_shown = |row: &&AccessRow| {
                    !row.is_block_list
                        && id.is_none_or(|id| row.row == Some(id))
                        && rules.sees(row, id.is_some())
                };
                let expected = state
                    .access
                    .iter()
                    .filter(is_shown)
                    .map(|row| access_row(state, row))
                    .collect();
                let filter = id
                    .map(|id| format!(r#"where: {{LIST_entity_id: "{id}"}}"#))
                    .unwrap_or_default();
                let field = format!("read_whitelist(limit: 1000, {filter}) {{ {ACCESS_ROW} }}")
                    .replace("LIST", "gauze__whitelist_");
                Some(Read { is_unordered: true, ..read(field, expected)? })
            }
            _ => read(
                format!("read_{name}({}) {{ id }}", listing.arguments()),
                ids(listing.page(state, allowed(rules, kind, "read")?)),
            ),
        }
    }
}
