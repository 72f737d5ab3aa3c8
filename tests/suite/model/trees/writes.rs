//! Each write as a request, and what the reference makes of it.

use std::collections::BTreeSet;

use gauze::Uuid;
use serde_json::{Value, json};

use super::{
    app::{METHODS, USER},
    batches::{self, Batch},
    filters::{Sight, Tree},
    rules::{AccessRow, Holder, Key, NEVER, Row, Rules, State, everyone},
};
use crate::support::{day, literal};

/// A reference's position, and a value for it.
pub type Setting = (usize, Option<Uuid>);

#[derive(Clone, Debug)]
pub enum Write {
    /// The server chooses the id of a group that an agent creates.
    Create {
        key: Key,
        settings: Vec<Setting>,
        title: usize,
    },
    Update {
        kind: usize,
        ids: Vec<Uuid>,
        settings: Vec<Setting>,
        title: usize,
    },
    Delete {
        kind: usize,
        ids: Vec<Uuid>,
    },
    /// By `share` if it is a grant on one row, and else by a create.
    Add(AccessRow),
    Unshare {
        key: Key,
        holder: Holder,
        method: Option<&'static str>,
        below: bool,
    },
    Transfer {
        key: Key,
        to: Holder,
    },
    /// Adds one to the title of each row that passes.
    Increment {
        kind: usize,
        filter: Tree,
    },
    Many(Batch, Vec<Write>),
}

/// How many rows came back, or the error's code.
pub type Outcome = Result<usize, &'static str>;

fn require(holds: bool, code: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(code) }
}

impl Write {
    pub fn verb(&self, state: &State) -> &'static str {
        match self {
            Self::Create { .. } => "create",
            Self::Update { kind, settings, .. } => {
                let carries_access = |(position, _): &Setting| {
                    state.kinds[*kind].references[*position].carries_access()
                };
                if settings.iter().any(carries_access) { "move" } else { "update" }
            }
            Self::Delete { .. } => "delete",
            Self::Add(_) => "share",
            Self::Unshare { .. } => "unshare",
            Self::Transfer { .. } => "transfer",
            Self::Increment { .. } => "increment",
            Self::Many(Batch::CreateMany, _) => "create_many",
            Self::Many(Batch::Upsert { .. }, _) => "upsert",
        }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::Many(_, items) = self { items } else { std::slice::from_ref(self) }
    }

    pub fn document(&self, state: &State, is_trusted: bool) -> String {
        let name = |kind: &usize| &state.kinds[*kind].name;
        let attributes = |kind: usize, settings: &[Setting], title: usize| {
            let setting = |(position, id): &Setting| {
                (
                    state.kinds[kind].references[*position].name.clone(),
                    json!(id.map(|id| id.to_string())),
                )
            };
            Value::from_iter(
                settings.iter().map(setting).chain([("title".to_owned(), json!(title))]),
            )
        };
        let among = |ids: &[Uuid]| {
            format!("where_in: {{id: {}}}", json!(Vec::from_iter(ids.iter().map(Uuid::to_string))))
        };
        let target =
            |(kind, id): &Key| format!(r#"target: {{table: "{}", id: "{id}"}}"#, name(kind));
        let agent = |(agent_type, id): &Holder| format!(r#"{{type: "{agent_type}", id: "{id}"}}"#);
        let end = |row: &AccessRow| json!((row.end != NEVER).then(|| day(row.end)));
        // The entity and the attributes of a create.
        let new_row = |write: &Self| match write {
            Self::Create { key: (kind, id), settings, title } => {
                let mut attributes = attributes(*kind, settings, *title);
                if is_trusted || !state.kinds[*kind].is_group {
                    attributes["id"] = id.to_string().into();
                }
                (name(kind).as_str(), attributes)
            }
            Self::Add(new @ AccessRow { is_block_list, holder, kind, row, method, role, .. }) => {
                let list = if *is_block_list { "blacklist" } else { "whitelist" };
                let row = json!({
                    "realm": "system", "agent_type": holder.0, "agent_id": holder.1.to_string(), "agent_role": role,
                    "entity_type": name(kind), "entity_id": row.map(|id| id.to_string()), "method": method, "expires_at": end(new),
                });
                (list, crate::support::prefixed(list, row))
            }
            _ => unreachable!(),
        };
        let operation = match self {
            Self::Add(
                new @ AccessRow {
                    is_block_list: false,
                    row: Some(id),
                    holder,
                    kind,
                    method,
                    role,
                    ..
                },
            ) => format!(
                r#"share({}, with: {}, methods: ["{method}"], role: "{role}", expires_at: {})"#,
                target(&(*kind, *id)),
                agent(holder),
                end(new)
            ),
            Self::Create { .. } | Self::Add(_) => {
                let (entity, attributes) = new_row(self);
                format!("create_{entity}(attributes: {})", literal(&attributes))
            }
            Self::Many(batch, items) => {
                let (entities, items): (Vec<_>, Vec<_>) = items.iter().map(new_row).unzip();
                let (verb, more) = match batch {
                    Batch::CreateMany => ("create_many", ""),
                    Batch::Upsert { keeps: true } => ("upsert", r#"on: "id", if_exists: KEEP"#),
                    Batch::Upsert { keeps: false } => ("upsert", r#"on: "id""#),
                };
                format!("{verb}_{}(attributes: {}, {more})", entities[0], literal(&items.into()))
            }
            Self::Increment { kind, filter } => format!(
                "update_{}(filter: {}, increment: {{title: 1}})",
                name(kind),
                literal(&filter.to_json(state, *kind))
            ),
            Self::Update { kind, ids, settings, title } => {
                format!(
                    "update_{}({}, attributes: {})",
                    name(kind),
                    among(ids),
                    literal(&attributes(*kind, settings, *title))
                )
            }
            Self::Delete { kind, ids } => format!("delete_{}({})", name(kind), among(ids)),
            Self::Unshare { key, holder, method, below } => {
                let methods = json!(method.map(|method| [method]));
                format!(
                    "unshare({}, with: {}, methods: {methods}, below: {below})",
                    target(key),
                    agent(holder)
                )
            }
            Self::Transfer { key, to } => format!("transfer({}, to: {})", target(key), agent(to)),
        };
        format!("mutation {{ rows: {operation} {{ id }} }}")
    }

    /// `who` is `None` in the database realm. Gives the state afterwards too.
    pub fn apply(&self, before: &State, who: Option<&Holder>) -> (Outcome, State) {
        self.run(before, who, true)
    }

    /// As one of several, in which an access row is created, and never shared.
    pub fn apply_as_item(&self, before: &State, who: Option<&Holder>) -> (Outcome, State) {
        self.run(before, who, false)
    }

    fn run(&self, before: &State, who: Option<&Holder>, may_share: bool) -> (Outcome, State) {
        let mut writer =
            Writer { rules: who.map(|who| Rules::new(before, who)), before, after: before.clone() };
        let outcome = match self {
            Self::Create { key, settings, title } => writer.create(*key, settings, *title),
            Self::Update { kind, ids, settings, title } => {
                writer.update(*kind, ids, settings, *title)
            }
            Self::Delete { kind, ids } => writer.delete(*kind, ids),
            Self::Add(row) => writer.add(row, may_share),
            Self::Unshare { key, holder, method, below } => {
                writer.unshare(*key, holder, *method, *below)
            }
            Self::Transfer { key, to } => writer.transfer(*key, to),
            Self::Increment { kind, filter } => writer.increment(*kind, filter),
            Self::Many(batch, items) => {
                let failures;
                (failures, writer.after) = batches::run((*batch, items), before, who);
                failures.first().map_or(Ok(items.len()), |(_, code)| Err(*code))
            }
        };
        (outcome, if outcome.is_ok() { writer.after } else { before.clone() })
    }
}

struct Writer<'a> {
    rules: Option<Rules<'a>>,
    before: &'a State,
    after: State,
}

fn owner_rows(state: &State, (kind, id): Key, owner: &Holder) -> Vec<AccessRow> {
    let declared = &state.kinds[kind];
    let white = declared.methods().into_iter().map(|method| (false, method));
    let methods = white
        .chain(METHODS.map(|method| (true, method)))
        .filter(|(_, method)| *method != "delete" || !declared.creates_own);
    methods
        .map(|(is_block_list, method)| AccessRow {
            is_block_list,
            holder: owner.clone(),
            kind,
            row: Some(id),
            method,
            role: "root",
            end: NEVER,
        })
        .collect()
}

impl Writer<'_> {
    fn permit(&self, test: impl FnOnce(&Rules<'_>) -> bool) -> Result<(), &'static str> {
        require(self.rules.as_ref().is_none_or(test), "FORBIDDEN")
    }

    /// The settings that are left once the method and the gates have had their say.
    fn admit(
        &self,
        kind: usize,
        method: &str,
        settings: &[Setting],
    ) -> Result<Vec<Setting>, &'static str> {
        let references = &self.before.kinds[kind].references;
        let is_closed = |position: usize| {
            references[position].is_for_staff
                && self.rules.as_ref().is_some_and(|rules| rules.who.0 != "staff")
        };
        self.permit(|rules| {
            rules.admits(kind, method)
                && settings.iter().all(|(position, id)| id.is_none() || !is_closed(*position))
        })?;
        Ok(settings.iter().copied().filter(|(position, _)| !is_closed(*position)).collect())
    }

    fn create(&mut self, key @ (kind, id): Key, settings: &[Setting], title: usize) -> Outcome {
        let (state, declared) = (self.before, &self.before.kinds[kind]);
        let mut targets = vec![None; declared.references.len()];
        for (position, id) in self.admit(kind, "create", settings)? {
            targets[position] = id;
        }
        if let Some(Rules { who, .. }) = &self.rules {
            require(kind != USER || **who == ("user".to_owned(), id), "FORBIDDEN")?;
            for (reference, target) in declared
                .references
                .iter()
                .zip(&mut targets)
                .filter(|(reference, _)| reference.is_creator)
            {
                let own = (who.0 == "user").then_some(who.1);
                require(target.is_none() || *target == own, "FORBIDDEN")?;
                *target = own.filter(|id| state.rows.contains_key(&(USER, *id)));
                require(target.is_some() || !reference.is_required, "BAD_INPUT")?;
            }
        }
        require(
            declared
                .references
                .iter()
                .zip(&targets)
                .all(|(reference, id)| id.is_some() || !reference.is_required),
            "BAD_INPUT",
        )?;
        let mut links = state.links_to(kind, &targets);
        links.retain(|(reference, target)| *target != key || reference.inherits());
        self.permit(|rules| {
            let may_create = match declared.is_public("create") || declared.creates_own {
                true => !rules.is_blocked(kind, None, "create"),
                false => {
                    rules.is_granted(kind, None, "create")
                        || links.iter().any(|(reference, _)| reference.mapped("create").is_some())
                }
            };
            may_create
                && links.iter().all(|(reference, target)| rules.may_put_under(reference, *target))
        })?;
        require(links.iter().all(|(_, target)| state.rows.contains_key(target)), "BAD_INPUT")?;
        require(!state.rows.contains_key(&key), "CONFLICT")?;

        let age = state.rows.values().map(|row| row.age + 1).max().unwrap_or(0);
        self.after.rows.insert(key, Row { targets, title, age });
        if let Some(Rules { who, .. }) = &self.rules {
            self.after.access.retain(|row| (row.kind, row.row) != (kind, Some(id)));
            self.after
                .access
                .extend(owner_rows(state, key, who).into_iter().filter(|_| !declared.is_ownerless));
        }
        Ok(1)
    }

    fn covered(&self, kind: usize, ids: &[Uuid], method: &str) -> Result<Vec<Key>, &'static str> {
        self.permit(|rules| {
            !(self.before.kinds[kind].is_public(method) && rules.is_blocked(kind, None, method))
        })?;
        let is_covered = |key: &Key| {
            ids.contains(&key.1) && self.rules.as_ref().is_none_or(|rules| rules.may(*key, method))
        };
        Ok(self.before.of(kind).into_iter().filter(is_covered).collect())
    }

    fn update(&mut self, kind: usize, ids: &[Uuid], settings: &[Setting], title: usize) -> Outcome {
        let (state, references) = (self.before, &self.before.kinds[kind].references);
        let settings = self.admit(kind, "update", settings)?;
        require(
            settings
                .iter()
                .all(|(position, id)| id.is_some() || !references[*position].is_required),
            "BAD_INPUT",
        )?;
        let keys = self.covered(kind, ids, "update")?;
        let mut changes = Vec::new();
        for key in &keys {
            let row = self.after.rows.get_mut(key).unwrap();
            row.title = title;
            for &(position, id) in &settings {
                let is_hidden = self.rules.as_ref().is_some_and(|rules| !rules.may(*key, "read"));
                if std::mem::replace(&mut row.targets[position], id) != id || is_hidden {
                    changes.push((
                        *key,
                        position,
                        &references[position],
                        id.map(|id| (references[position].to, id)),
                    ));
                }
            }
        }
        let is_fixed =
            changes.iter().any(|(.., reference, _)| reference.is_immutable || reference.is_creator);
        require(!is_fixed || self.rules.is_none(), "BAD_INPUT")?;
        for &(key, position, reference, target) in &changes {
            self.permit(|rules| {
                let may_set = |target| {
                    rules.may_put_under(reference, target)
                        && (reference.on_delete != "cascade" || rules.may(key, "delete"))
                };
                target.is_none_or(may_set)
                    && (!reference.carries_access()
                        || rules.may_move(key, position, &self.after.rows[&key].targets))
            })?;
        }
        for (key, _, reference, target) in changes {
            let is_cycle = |target| {
                reference.inherits() && (target == key || state.ancestors(target).contains(&key))
            };
            require(
                target.is_none_or(|target| state.rows.contains_key(&target) && !is_cycle(target)),
                "BAD_INPUT",
            )?;
        }
        Ok(keys.len())
    }

    fn increment(&mut self, kind: usize, filter: &Tree) -> Outcome {
        self.admit(kind, "update", &[])?;
        require(filter.folded() != Some(true), "BAD_INPUT")?;
        let ids = Vec::from_iter(self.before.of(kind).into_iter().map(|(_, id)| id));
        let mut keys = self.covered(kind, &ids, "update")?;
        let rules = self.rules.as_ref();
        keys.retain(|key| {
            rules.is_none_or(|rules| rules.may(*key, "read"))
                && filter.passes(Sight(self.before, rules), *key)
        });
        keys.iter().for_each(|key| self.after.rows.get_mut(key).unwrap().title += 1);
        Ok(keys.len())
    }

    fn delete(&mut self, kind: usize, ids: &[Uuid]) -> Outcome {
        let state = self.before;
        self.admit(kind, "delete", &[])?;
        let keys = self.covered(kind, ids, "delete")?;
        let mut gone = BTreeSet::from_iter(keys.iter().copied());
        let refers = |key: &Key, action: &str, gone: &BTreeSet<Key>| {
            !gone.contains(key)
                && state.links(*key).iter().any(|(reference, target)| {
                    reference.on_delete == action && gone.contains(target)
                })
        };
        while let Some(key) = state.rows.keys().find(|key| refers(key, "cascade", &gone)) {
            gone.insert(*key);
        }
        require(!state.rows.keys().any(|key| refers(key, "restrict", &gone)), "CONFLICT")?;
        self.after.rows.retain(|key, _| !gone.contains(key));
        for ((kind, _), row) in &mut self.after.rows {
            for (reference, target) in state.kinds[*kind].references.iter().zip(&mut row.targets) {
                target.take_if(|id| gone.contains(&(reference.to, *id)));
            }
        }
        let is_its = |row: &AccessRow, &(kind, id): &Key| {
            let declared = &state.kinds[kind];
            (row.kind, row.row) == (kind, Some(id))
                || (declared.is_group && row.holder == (declared.name.clone(), id))
        };
        self.after.access.retain(|row| !gone.iter().any(|key| is_its(row, key)));
        Ok(keys.len())
    }

    fn add(&mut self, new: &AccessRow, may_share: bool) -> Outcome {
        let declared = &self.before.kinds[new.kind];
        let takes_everyone =
            declared.everyone.contains(&new.method) && declared.governing(new.method) == new.method;
        require(new.holder != everyone() || takes_everyone, "BAD_INPUT")?;
        let is_same =
            |row: &AccessRow| AccessRow { role: row.role, end: row.end, ..new.clone() } == *row;
        let stored = self.before.access.iter().find(|row| is_same(row));
        let widened = match stored {
            // The role's name sorts as `leaf`, `root`, `trunk`, so root is taken care of first.
            Some(stored) if stored.role == "root" => stored.clone(),
            Some(stored) => AccessRow {
                role: stored.role.max(new.role),
                end: stored.end.max(new.end),
                ..new.clone()
            },
            None => new.clone(),
        };
        let is_share = may_share && new.row.is_some() && !new.is_block_list;
        let end = match stored {
            _ if !is_share => new.end,
            Some(stored) if *stored == widened => 0,
            _ => widened.end,
        };
        let key = new.row.map(|id| (new.kind, id));
        self.permit(|rules| {
            key.and_then(|key| rules.authority(new.is_block_list, key, new.method, true))
                .is_some_and(|own| own >= end)
        })?;
        require(is_share || stored.is_none(), "CONFLICT")?;
        self.after.access.retain(|row| !is_same(row));
        self.after.access.push(widened.clone());
        if stored != Some(&widened) {
            let former = stored.and_then(|stored| self.before.grantors.get(stored));
            match self.rules.as_ref().map(|rules| rules.who).or(former) {
                Some(grantor) => self.after.grantors.insert(widened.clone(), grantor.clone()),
                None => self.after.grantors.remove(&widened),
            };
        }
        // A trunk is not shown a root's row.
        let state = &self.after;
        Ok(usize::from(
            stored != Some(&widened)
                || self
                    .rules
                    .as_ref()
                    .is_none_or(|rules| Rules::new(state, rules.who).sees(&widened, true)),
        ))
    }

    fn unshare(&mut self, key: Key, holder: &Holder, method: Option<&str>, below: bool) -> Outcome {
        let declared = &self.before.kinds[key.0];
        let takes_everyone = |own: &&str| {
            declared.governing(own) == *own && method.is_none_or(|method| method == *own)
        };
        require(
            *holder != everyone() || declared.everyone.iter().any(takes_everyone),
            "BAD_INPUT",
        )?;
        let (who, mut removed) = (self.rules.as_ref().map(|rules| rules.who), 0);
        for is_below in [true, false].into_iter().skip(usize::from(!below)) {
            let state = self.after.clone();
            let rules = who.map(|who| Rules::new(&state, who));
            let is_known = state.rows.contains_key(&key)
                && rules.as_ref().is_none_or(|rules| {
                    let manages =
                        |method: &&str| rules.authority(false, key, method, true).is_some();
                    rules.may(key, "read") || METHODS.iter().chain(&["member"]).any(manages)
                });
            self.after.access.retain(|row| {
                let Some(own) = row.row.map(|id| (row.kind, id)) else { return true };
                let is_meant = if is_below {
                    is_known && row.role != "root" && state.ancestors(own).contains(&key)
                } else {
                    own == key
                };
                !(is_meant
                    && (row.is_block_list, &row.holder) == (false, holder)
                    && method.is_none_or(|method| method == row.method)
                    && rules.as_ref().is_none_or(|rules| rules.may_delete_grant(row, own)))
            });
            let deleted = state.access.len() - self.after.access.len();
            if let Some((rules, method)) = rules.zip(method).filter(|_| deleted == 0 && !is_below) {
                let has_role = rules.own_role(false, key, method).is_some()
                    || rules.inherited_authority(key, method).is_some();
                require(
                    has_role || holder == rules.who || rules.manages_group(holder),
                    "FORBIDDEN",
                )?;
            }
            removed += deleted;
        }
        Ok(removed)
    }

    fn transfer(&mut self, key: Key, to: &Holder) -> Outcome {
        let (state, rules) = (self.before, self.rules.as_ref().ok_or("BAD_INPUT")?);
        require(state.kinds[key.0].admits("read", &to.0), "BAD_INPUT")?;
        require(
            owner_rows(state, key, rules.who).iter().all(|row| state.access.contains(row))
                && rules.is_inside(key),
            "FORBIDDEN",
        )?;
        self.after.access.retain(|row| {
            (row.kind, row.row) != (key.0, Some(key.1)) || ![to, rules.who].contains(&&row.holder)
        });
        self.after.access.extend(owner_rows(state, key, to));
        Ok(METHODS.len())
    }
}
