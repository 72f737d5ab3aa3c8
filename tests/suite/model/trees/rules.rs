//! The access rules of `docs/references.md`, by plain recursion over the rows.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use gauze::Uuid;

use super::app::{AGENT_TYPES, Kind, METHODS, Reference};

/// A row's kind and its id.
pub type Key = (usize, Uuid);

/// An agent, a group or everyone: a type and an id.
pub type Holder = (String, Uuid);

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// One for each of the kind's references.
    pub targets: Vec<Option<Uuid>>,
    pub title: usize,
    /// Rises with `created_at`.
    pub age: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AccessRow {
    pub is_block_list: bool,
    pub holder: Holder,
    pub kind: usize,
    pub row: Option<Uuid>,
    pub method: &'static str,
    pub role: &'static str,
    /// The day on which it stops counting, or [`NEVER`].
    pub end: u32,
}

pub const NEVER: u32 = u32::MAX;

#[derive(Clone, Debug, Default)]
pub struct State {
    pub kinds: Rc<[Kind]>,
    pub rows: BTreeMap<Key, Row>,
    pub access: Vec<AccessRow>,
    /// The agent that made each grant or last changed it. An entry can outlive its grant.
    pub grantors: BTreeMap<AccessRow, Holder>,
}

pub fn everyone() -> Holder {
    ("*".to_owned(), Uuid::nil())
}

/// What one chain of references hands down: for each method of its start, the method at its end,
/// the types that it reaches, and whether every step takes it from `read`.
type Handed = Vec<Option<(&'static str, Vec<&'static str>, bool)>>;

impl State {
    pub fn of(&self, kind: usize) -> Vec<Key> {
        self.rows.keys().copied().filter(|key| key.0 == kind).collect()
    }

    /// The row's references that are set.
    pub fn links(&self, key: Key) -> Vec<(&Reference, Key)> {
        self.rows.get(&key).map_or(Vec::new(), |row| self.links_to(key.0, &row.targets))
    }

    pub fn links_to(&self, kind: usize, targets: &[Option<Uuid>]) -> Vec<(&Reference, Key)> {
        let references = self.kinds[kind].references.iter().zip(targets);
        references.filter_map(|(reference, id)| Some((reference, (reference.to, (*id)?)))).collect()
    }

    /// Each ancestor, once for each chain that leads to it.
    pub fn ancestors(&self, key: Key) -> Vec<Key> {
        let parents = self.links(key).into_iter().filter(|(reference, _)| reference.inherits());
        parents.flat_map(|(_, parent)| [vec![parent], self.ancestors(parent)].concat()).collect()
    }

    /// Each confining target of a row with these links, with its method, once for each chain.
    pub fn confiners(&self, links: Vec<(&Reference, Key)>) -> Vec<(Key, &'static str)> {
        let of_link = |(reference, target): (&Reference, Key)| {
            let above =
                if reference.inherits() { self.confiners(self.links(target)) } else { Vec::new() };
            above.into_iter().chain(reference.confine.map(|method| (target, method)))
        };
        links.into_iter().flat_map(of_link).collect()
    }

    /// Whether a row of this kind can have a confining target, its own or an ancestor's.
    pub fn can_be_confined(&self, kind: usize) -> bool {
        let mut kinds = BTreeSet::from([kind]);
        for _ in self.kinds.iter() {
            let references = kinds.iter().flat_map(|kind| &self.kinds[*kind].references);
            kinds.extend(Vec::from_iter(references.filter(|it| it.inherits()).map(|it| it.to)));
        }
        kinds.iter().flat_map(|kind| &self.kinds[*kind].references).any(|it| it.confine.is_some())
    }

    /// Whether a row has an owner, or inherits from nothing, and so is no mere part of another.
    pub fn stands_alone(&self, kind: usize) -> bool {
        !self.kinds[kind].is_ownerless
            || !self.kinds[kind].references.iter().any(Reference::inherits)
    }

    /// Whether trusted code made this grant on a part, or an agent that still could, by a role on a row
    /// that stands alone.
    pub fn is_endorsed(&self, grant: &AccessRow) -> bool {
        let (Some(grantor), Some(id)) = (self.grantors.get(grant), grant.row) else { return true };
        let mut pending = vec![((grant.kind, id), grant.method)];
        while let Some((key, method)) = pending.pop() {
            let role = Rules::new(self, grantor).own_role(false, key, method).cloned();
            if self.stands_alone(key.0)
                && role.is_some_and(|it| it.role != "leaf" && it.end >= grant.end)
            {
                return true;
            }
            pending.extend(self.links(key).into_iter().filter_map(|(reference, parent)| {
                let mapped = reference.mapped(method)?;
                self.kinds[parent.0].admits(mapped, &grantor.0).then_some((parent, mapped))
            }));
        }
        false
    }

    /// Each nearest ancestor that stands alone, with what a chain through `reference` and `target` gets from it.
    pub fn anchors(&self, reference: &Reference, target: Key) -> Vec<(Key, Handed)> {
        let mut anchors = self.givers(reference, target, false);
        anchors.retain(|(row, _)| self.stands_alone(row.0));
        anchors
    }

    /// The target and its ancestors, each with what a chain through `reference` gets from it.
    pub fn givers(
        &self,
        reference: &Reference,
        target: Key,
        passes_anchors: bool,
    ) -> Vec<(Key, Handed)> {
        let types = [&AGENT_TYPES[..], &["anonymous"]].concat();
        let mut pending = vec![(
            Vec::from_iter(METHODS.map(|method| Some((method, types.clone(), true)))),
            reference,
            target,
        )];
        let mut givers = Vec::new();
        while let Some((handed, reference, row)) = pending.pop() {
            let step = |way: Option<(&str, Vec<&'static str>, bool)>| {
                let (method, mut types, only_reads) = way?;
                let mapped = reference.mapped(method)?;
                types.retain(|agent_type| self.kinds[row.0].admits(mapped, agent_type));
                Some((mapped, types, only_reads && mapped == "read"))
            };
            let handed: Handed = handed.into_iter().map(step).collect();
            let parents = self.links(row).into_iter().filter(|(reference, _)| reference.inherits());
            if passes_anchors || !self.stands_alone(row.0) {
                pending
                    .extend(parents.map(|(reference, parent)| (handed.clone(), reference, parent)));
            }
            givers.push((row, handed));
        }
        givers
    }
}

pub fn hands_no_more(new: &Handed, old: &Handed) -> bool {
    new.iter().zip(old).all(|ways| match ways {
        (Some(new), Some(old)) => {
            new.0 == old.0 && new.1.iter().all(|ty| old.1.contains(ty)) && (old.2 || !new.2)
        }
        (new, _) => new.is_none(),
    })
}

/// The rules for one caller. An anonymous one has the type `anonymous`.
pub struct Rules<'a> {
    pub state: &'a State,
    pub who: &'a Holder,
    /// The caller and its groups.
    pub principals: BTreeSet<Holder>,
    /// Whether public methods and grants to everyone give anything.
    pub counts_open_ways: bool,
}

impl<'a> Rules<'a> {
    pub fn new(state: &'a State, who: &'a Holder) -> Self {
        let mut principals = BTreeSet::from([who.clone()]);
        for _ in 0..8 {
            let known = principals.len();
            let memberships = state
                .access
                .iter()
                .filter(|row| row.method == "member" && principals.contains(&row.holder));
            principals.extend(Vec::from_iter(
                memberships.map(|row| (state.kinds[row.kind].name.clone(), row.row.unwrap())),
            ));
            if principals.len() == known {
                break;
            }
        }
        Self { state, who, principals, counts_open_ways: true }
    }

    fn on(
        &self,
        is_block_list: bool,
        kind: usize,
        row: Option<Uuid>,
        method: &str,
    ) -> impl Iterator<Item = &AccessRow> {
        let wanted = (is_block_list, kind, row, method);
        self.state
            .access
            .iter()
            .filter(move |own| (own.is_block_list, own.kind, own.row, own.method) == wanted)
    }

    pub fn is_granted(&self, kind: usize, row: Option<Uuid>, method: &str) -> bool {
        self.on(false, kind, row, method).any(|grant| self.principals.contains(&grant.holder))
    }

    pub fn is_blocked(&self, kind: usize, row: Option<Uuid>, method: &str) -> bool {
        self.on(true, kind, row, method)
            .any(|block| block.holder == *self.who && block.role == "leaf")
    }

    pub fn admits(&self, kind: usize, method: &str) -> bool {
        self.state.kinds[kind].admits(method, &self.who.0)
    }

    pub fn is_inside_with(&self, links: Vec<(&Reference, Key)>) -> bool {
        let whole = Self::new(self.state, self.who);
        self.state.confiners(links).into_iter().all(|(target, method)| whole.may(target, method))
    }

    pub fn is_inside(&self, key: Key) -> bool {
        self.is_inside_with(self.state.links(key))
    }

    pub fn may(&self, key @ (kind, id): Key, method: &str) -> bool {
        let declared = &self.state.kinds[kind];
        let method = declared.governing(method);
        if !self.admits(kind, method) {
            return false;
        }
        if method == "member" {
            return self.principals.contains(&(declared.name.clone(), id));
        }
        let is_public = declared.is_public(method);
        let by_own_rule = match is_public {
            true => {
                self.counts_open_ways
                    && !self.is_blocked(kind, None, method)
                    && !self.is_blocked(kind, Some(id), method)
            }
            false => self.is_granted(kind, Some(id), method),
        };
        (!is_public && self.is_granted(kind, None, method))
            || ((by_own_rule || self.inherits(key, method)) && self.is_inside(key))
            || (self.counts_open_ways && self.is_published(key, method))
    }

    pub fn inherits(&self, key: Key, method: &str) -> bool {
        let gives = |(reference, target): (&Reference, Key)| {
            reference.mapped(method).is_some_and(|mapped| self.may(target, mapped))
        };
        self.state.links(key).into_iter().any(gives)
    }

    fn is_published(&self, key @ (kind, id): Key, method: &str) -> bool {
        let is_granted = self.state.kinds[kind].everyone.contains(&method)
            && self.on(false, kind, Some(id), method).any(|grant| grant.holder == everyone());
        let from_above = |(reference, target): (&Reference, Key)| {
            reference.mapped(method) == Some("read")
                && self.admits(target.0, "read")
                && self.is_published(target, "read")
        };
        matches!(method, "read" | "count")
            && (is_granted || self.state.links(key).into_iter().any(from_above))
    }

    pub fn own_role(
        &self,
        is_block_list: bool,
        (kind, id): Key,
        method: &str,
    ) -> Option<&AccessRow> {
        self.on(is_block_list, kind, Some(id), method).find(|own| own.holder == *self.who)
    }

    pub fn role_counts(&self, key: Key, method: &str) -> bool {
        method == "member" || self.is_inside(key)
    }

    /// Until when the caller is a trunk of the method by inheritance.
    pub fn inherited_authority(&self, key: Key, method: &str) -> Option<u32> {
        let from = |(reference, target): (&Reference, Key)| {
            let mapped = reference.mapped(method).filter(|mapped| self.admits(target.0, mapped))?;
            self.authority(false, target, mapped, true)
        };
        self.state.links(key).into_iter().filter_map(from).max().filter(|_| self.is_inside(key))
    }

    /// Until when the caller is root or trunk of the method in one list.
    pub fn authority(
        &self,
        is_block_list: bool,
        key: Key,
        method: &str,
        inherits: bool,
    ) -> Option<u32> {
        let own = self
            .own_role(is_block_list, key, method)
            .filter(|own| own.role != "leaf")
            .map(|own| own.end);
        let inherited =
            (inherits && !is_block_list).then(|| self.inherited_authority(key, method)).flatten();
        own.max(inherited).filter(|_| self.role_counts(key, method))
    }

    pub fn manages_group(&self, (name, id): &Holder) -> bool {
        let kind = self.state.kinds.iter().position(|kind| kind.is_group && kind.name == *name);
        kind.is_some_and(|kind| self.authority(false, (kind, *id), "member", false).is_some())
    }

    pub fn sees_holders(&self, key: Key) -> bool {
        let kind = &self.state.kinds[key.0];
        let privately = Self { counts_open_ways: false, ..Self::new(self.state, self.who) };
        kind.holders_visible
            && ((kind.is_group && self.may(key, "member")) || privately.may(key, "read"))
    }

    /// Whether a read of the whitelist shows this row, if it names its targets or if it does not.
    pub fn sees(&self, grant: &AccessRow, is_named: bool) -> bool {
        let Some(key) = grant.row.map(|id| (grant.kind, id)) else {
            return self.principals.contains(&grant.holder);
        };
        let is_root = self.own_role(false, key, grant.method).is_some_and(|own| own.role == "root");
        self.principals.contains(&grant.holder)
            || (is_root && self.role_counts(key, grant.method))
            || (grant.role != "root"
                && self.authority(false, key, grant.method, is_named).is_some())
            || (is_named && grant.holder != everyone() && self.sees_holders(key))
    }

    pub fn may_delete_grant(&self, grant: &AccessRow, key: Key) -> bool {
        (grant.holder == *self.who && grant.role == "leaf")
            || (grant.role != "root" && self.authority(false, key, grant.method, true).is_some())
            || (self.principals.contains(&grant.holder) && self.manages_group(&grant.holder))
    }

    pub fn may_link(&self, key @ (kind, id): Key) -> bool {
        let declared = &self.state.kinds[kind];
        let inherits_update = self.admits(kind, "update") && self.inherits(key, "update");
        let is_open = match declared.is_public("create") {
            true => {
                let is_blocked = self.is_blocked(kind, None, "create")
                    || self.is_blocked(kind, Some(id), "create");
                !is_blocked && (inherits_update || self.may(key, "read"))
            }
            false => inherits_update || self.is_granted(kind, Some(id), "create"),
        };
        *self.who == (declared.name.clone(), id)
            || (self.admits(kind, "create") && is_open && self.is_inside(key))
    }

    /// The methods that `_access` lists under `manage`.
    pub fn managed(&self, key: Key) -> Vec<&'static str> {
        let kind = &self.state.kinds[key.0];
        kind.methods()
            .into_iter()
            .filter(|method| self.authority(kind.is_public(method), key, method, true).is_some())
            .collect()
    }

    pub fn may_put_under(&self, reference: &Reference, target: Key) -> bool {
        let mut methods =
            Vec::from_iter(reference.mapped("create").into_iter().chain(reference.confine));
        methods.extend((methods.is_empty() && !reference.is_creator).then_some("read"));
        self.state.rows.contains_key(&target)
            && methods.iter().all(|method| self.may(target, method))
            && self.is_inside_with(vec![(reference, target)])
    }

    fn manages_use(&self, key: Key, method: &str) -> Option<u32> {
        let in_blacklist = self
            .authority(true, key, method, false)
            .filter(|_| self.state.kinds[key.0].is_public(method));
        self.authority(false, key, method, true).max(in_blacklist)
    }

    /// Whether the caller manages the row enough to confine it.
    fn fully_manages(&self, key: Key) -> bool {
        let kind = &self.state.kinds[key.0];
        let mut to_confine = vec!["read", "update", "delete"];
        to_confine.retain(|method| *method != "delete" || !kind.creates_own);
        let is_managed = |method: &&str| {
            let is_inherited = kind.references.iter().any(|any| any.mapped(method).is_some());
            !kind.is_public(method) && (!kind.is_ownerless || is_inherited)
        };
        if to_confine.iter().any(is_managed) {
            to_confine.retain(is_managed);
        }
        to_confine.iter().all(|method| self.manages_use(key, method) == Some(NEVER))
    }

    /// Whether a part at or above `target` would give the row a public method, or a grant that is not endorsed.
    fn brings_strangers(&self, key: Key, reference: &Reference, target: Key) -> bool {
        let state = self.state;
        let parents = state.links(key).into_iter().filter(|(reference, _)| reference.inherits());
        let had = Vec::from_iter(parents.flat_map(|(by, parent)| state.givers(by, parent, true)));
        let mut parts = state.givers(reference, target, false);
        // Leaving a target that only confines takes its manager, who could let anyone in.
        parts.retain(|(part, _)| reference.inherits() && !state.stands_alone(part.0));
        parts.iter().any(|(part, handed)| {
            let alike =
                had.iter().filter(|(row, own)| row.0 == part.0 && hands_no_more(handed, own));
            let alike = Vec::from_iter(alike.map(|(row, _)| row));
            let is_public =
                handed.iter().flatten().any(|(method, ..)| state.kinds[part.0].is_public(method));
            let mut grants =
                METHODS.iter().flat_map(|method| self.on(false, part.0, Some(part.1), method));
            !alike.contains(&part)
                && ((is_public && alike.is_empty()) || grants.any(|it| !state.is_endorsed(it)))
        })
    }

    /// Whether the caller may change the reference at `position`, if the row then has `targets`.
    pub fn may_move(&self, key: Key, position: usize, targets: &[Option<Uuid>]) -> bool {
        let (state, kind) = (self.state, &self.state.kinds[key.0]);
        let reference = &kind.references[position];
        let mut methods = Vec::from_iter(reference.inherit.iter().map(|(method, _)| *method));
        methods.retain(|method| *method != "create" && kind.governing(method) == *method);
        if methods.is_empty() || reference.confine.is_some() {
            methods.extend(["read", "update", "delete"]);
        }
        let has_authority =
            methods.iter().all(|method| self.manages_use(key, method) == Some(NEVER));
        let stays =
            state.rows[&key].targets[position].zip(targets[position]).is_some_and(|(old, new)| {
                let [before, after] =
                    [old, new].map(|id| state.anchors(reference, (reference.to, id)));
                !state.stands_alone(reference.to)
                    && self.may_put_under(reference, (reference.to, old))
                    && [(&before, &after), (&after, &before)].iter().all(|(some, others)| {
                        some.iter().all(|(row, own)| {
                            others
                                .iter()
                                .any(|(same, other)| same == row && hands_no_more(own, other))
                        })
                    })
            });
        let still = state.confiners(state.links_to(key.0, targets));
        let before = state.confiners(state.links(key));
        let mut left = before.iter().copied().filter(|confiner| !still.contains(confiner));
        let brought = targets[position]
            .filter(|_| reference.inherits())
            .map_or(Vec::new(), |new| state.confiners(state.links((reference.to, new))));
        let could_confine = targets[position].is_some()
            && reference.inherits()
            && state.can_be_confined(reference.to);
        let [old, new] = [state.rows[&key].targets[position], targets[position]]
            .map(|id| id.map(|id| (reference.to, id)));
        (has_authority
            || (stays && !new.is_some_and(|new| self.brings_strangers(key, reference, new))))
            && (!could_confine
                || self.fully_manages(key)
                || old.is_some_and(|old| self.fully_manages(old))
                || (stays && brought.iter().all(|confiner| before.contains(confiner))))
            && self.is_inside_with(state.links_to(key.0, targets))
            && left.all(|(target, method)| self.manages_use(target, method).is_some())
    }
}
