//! The topics that each kind of read subscribes to. `exec/publish.rs` has the other half: those that
//! each write publishes.
//!
//! A topic too many costs a needless run. A topic too few delays a change until the next refresh.
//! Neither can show a row to anyone.

use std::collections::HashSet;

use gauze_model::{
    Entity, EntityKind, ID, Model, Value,
    built_in::{access, edge},
};
use uuid::Uuid;

use crate::{
    agent::Caller,
    query::{
        condition::{Condition, FilterTree, Test},
        operation::{Criteria, Operation},
        topic::{Topic, key_fields},
    },
};

/// A field, and the ids among which each row of a read has its value.
type Key = (usize, Vec<Uuid>);

pub(crate) struct Dependencies<'a> {
    model: &'a Model,
    /// `None` in the database realm.
    caller: Option<&'a Caller>,
    pub topics: Vec<Topic>,
}

impl<'a> Dependencies<'a> {
    pub fn new(model: &'a Model, caller: Option<&'a Caller>) -> Self {
        let own_access = caller.and_then(Caller::agent).map(Topic::held_by);
        let topics = own_access.into_iter().flat_map(|own| [own, Topic::GROUPS]).collect();
        Self { model, caller, topics }
    }

    pub fn add_operation(&mut self, Operation { entity, criteria, .. }: &Operation) {
        match entity.kind {
            EntityKind::Declared => self.add_read(entity, criteria),
            EntityKind::Access(_) => self.add_access_rows(entity, criteria),
            EntityKind::Relationship => self.topics.push(Topic::ANY_WRITE),
        }
    }

    /// These rows, and what the caller may do with them.
    pub fn add_by_id(&mut self, entity: &Entity, ids: &[Uuid]) {
        self.add_rows(entity, Some((ID, ids.to_vec())));
    }

    fn add_read(&mut self, entity: &Entity, criteria: &Criteria) {
        let of_parents = criteria.targets().map(|(field, ids)| (field, ids.to_vec()));
        let conditions =
            criteria.conditions.iter().chain(criteria.filter.iter().flat_map(required));
        self.add_rows(entity, narrowest(entity, conditions.filter_map(key).chain(of_parents)));
        criteria.filter.iter().for_each(|filter| self.add_crossings(filter));
        // An order that cannot be followed fails, whatever is stored.
        let steps = criteria.order.iter().filter_map(|it| it.column.steps(self.model, entity).ok());
        for (target, _) in Vec::from_iter(steps.flatten()) {
            self.add_rows(target, None);
        }
        let hops = criteria.parents.iter().filter_map(|it| Some((it.hop()?, it.ids.clone())));
        for (hop, starts) in hops.chain(criteria.source.iter().map(|(hop, id)| (hop, vec![*id]))) {
            let (edges, (end, _)) =
                (self.model.edges(), hop.direction.orient(edge::FROM_ID, edge::TO_ID));
            self.topics.extend(starts.iter().map(|start| Topic::key(edges, end, *start)));
            self.add_by_id(&hop.start, &starts);
        }
    }

    fn add_crossings(&mut self, filter: &FilterTree) {
        match filter {
            FilterTree::And(parts) | FilterTree::Or(parts) => {
                parts.iter().for_each(|part| self.add_crossings(part));
            }
            FilterTree::Not(inner) => self.add_crossings(inner),
            FilterTree::Test(_) => {}
            FilterTree::Exists(join, inner) => {
                let keys = required(inner).into_iter().filter_map(key);
                self.add_rows(&join.entity, narrowest(&join.entity, keys));
                self.add_crossings(inner);
            }
        }
    }

    fn add_access_rows(&mut self, list: &Entity, criteria: &Criteria) {
        self.topics.push(Topic::GROUPS);
        let mut keys = criteria.conditions.iter().filter_map(key);
        let targets = keys.find(|(field, _)| *field == access::ROW).map(|(_, ids)| ids);
        match &targets {
            Some(ids) => self.topics.extend(
                ids.iter().flat_map(|id| [Topic::key(list, access::ROW, *id), Topic::row(*id)]),
            ),
            None => self.topics.extend([Topic::table(&list.table), Topic::ACCESS_LISTS]),
        }
        // Who sees an access row can rest on the caller's access to its target.
        let table = criteria.given(access::TABLE).and_then(Value::as_str);
        let model = self.model;
        for target in model.declared().filter(|it| table.is_none_or(|table| it.table == table)) {
            self.add_access(target, targets.as_ref().map(|_| ID));
            self.topics.extend(targets.is_none().then(|| Topic::moves(&target.table)));
        }
    }

    fn add_rows(&mut self, entity: &Entity, key: Option<Key>) {
        self.add_access(entity, key.as_ref().map(|(field, _)| *field));
        let Some((field, ids)) = key else { return self.topics.push(Topic::table(&entity.table)) };
        self.topics.extend(ids.iter().map(|id| Topic::key(entity, field, *id)));
        self.topics.extend((field != ID).then(|| Topic::unknown_keys(&entity.table)));
        if entity.access_references().any(|(reference, _)| reference == field) {
            self.topics.extend(ids.into_iter().map(Topic::row));
        }
    }

    /// What the caller's access to rows of `entity` rests on, beside its own access rows. The rows that
    /// the field `keyed_by` names are left out, as each of those has a topic of its own.
    fn add_access(&mut self, entity: &Entity, keyed_by: Option<usize>) {
        if self.caller.is_none() {
            return;
        }
        self.topics.extend((keyed_by != Some(ID)).then(|| Topic::held_by_many(&entity.table)));
        let model = self.model;
        let above = |entity: &Entity| {
            Vec::from_iter(entity.access_references().map(|(_, to)| model.target(to)))
        };
        let mut pending = Vec::new();
        for (field, reference) in entity.access_references() {
            let target = model.target(reference);
            pending.extend(if keyed_by == Some(field) { above(target) } else { vec![target] });
        }
        let mut seen = HashSet::new();
        while let Some(target) = pending.pop() {
            if seen.insert(&target.table) {
                self.topics
                    .extend([Topic::held_by_many(&target.table), Topic::moves(&target.table)]);
                pending.extend(above(target));
            }
        }
    }
}

/// The tests that each row which passes the filter has passed.
fn required(filter: &FilterTree) -> Vec<&Condition> {
    match filter {
        FilterTree::And(parts) => parts.iter().flat_map(required).collect(),
        FilterTree::Test(condition) => vec![condition],
        FilterTree::Or(_) | FilterTree::Not(_) | FilterTree::Exists(..) => Vec::new(),
    }
}

/// `None` unless the condition lists ids, and no null.
fn key(Condition { field, test }: &Condition) -> Option<Key> {
    let values = match test {
        Test::Is(value) => std::slice::from_ref(value),
        Test::In(values) => values,
        _ => return None,
    };
    Some((*field, values.iter().map(Value::as_uuid).collect::<Option<_>>()?))
}

/// Any of the keys would do. This one is likely to be woken least.
fn narrowest(entity: &Entity, keys: impl Iterator<Item = Key>) -> Option<Key> {
    let carries_access = |field: usize| entity.access_references().any(|(own, _)| own == field);
    keys.filter(|(field, _)| key_fields(entity).any(|own| own == *field))
        .min_by_key(|(field, ids)| (*field != ID, !carries_access(*field), ids.len()))
}
