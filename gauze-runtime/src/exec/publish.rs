//! The topics that each kind of write publishes. `live/dependencies.rs` has the other half: those
//! that each read subscribes to.

use gauze_model::{
    Entity, EntityKind, List, Method, Model, Value,
    built_in::{access, edge},
};
use uuid::Uuid;

use crate::{
    agent::Agent,
    db::session::Session,
    query::{
        operation::{Values, changed_references},
        row_set::FetchedRow,
        topic::{Topic, key_fields},
    },
};

/// For the owner's record of a row that has just been stored. Whoever can read the row is told by its
/// own topics, so the owner's live queries of other rows are left alone.
pub(super) const NEW_OWNER: Topic = Topic::ACCESS_LISTS;

pub(super) fn at_commit(session: &Session, topics: impl IntoIterator<Item = Topic>) {
    if let Some(transaction) = session.transaction() {
        transaction.topics().extend(topics);
    }
}

/// For a row that is inserted or deleted, and for either side of an update. It has its key fields.
pub(super) fn of_row<'a>(entity: &'a Entity, row: &'a [Value]) -> impl Iterator<Item = Topic> + 'a {
    let is_matched = move |field: &usize| match entity.kind {
        EntityKind::Declared => true,
        // The rows of an owner's record, and those that go with their target, are known by that alone.
        EntityKind::Access(_) => *field == access::ROW,
        EntityKind::Relationship => matches!(*field, edge::FROM_ID | edge::TO_ID),
    };
    let keys = key_fields(entity).filter(is_matched);
    keys.filter_map(|field| Some(Topic::key(entity, field, row[field].as_uuid()?)))
        .chain([Topic::table(&entity.table)])
}

/// Rows that are inserted or deleted. For access rows, see [`access_rows`].
pub(super) fn rows<'a>(
    session: &Session,
    entity: &Entity,
    rows: impl IntoIterator<Item = &'a [Value]>,
) {
    at_commit(session, rows.into_iter().flat_map(|row| of_row(entity, row)));
}

/// `old` has the key fields that are changed, and `new` all of them.
pub(super) fn update(
    session: &Session,
    entity: &Entity,
    (old, new): (&[&FetchedRow], &[FetchedRow]),
    changes: &Values,
) {
    rows(session, entity, old.iter().copied().chain(new).map(|row| &*row.values));
    let is_moved = |row: &&FetchedRow| {
        changed_references(entity, &row.values, changes).any(|(_, to)| to.carries_access())
    };
    at_commit(session, old.iter().any(is_moved).then(|| Topic::moves(&entity.table)));
}

/// Whole access rows that are inserted or deleted.
pub(super) fn access_rows<'a>(
    session: &Session,
    model: &Model,
    list: List,
    rows: impl IntoIterator<Item = &'a [Value]>,
) {
    at_commit(session, rows.into_iter().flat_map(|row| of_access_row(model, list, row)));
}

pub(super) fn of_access_row<'a>(
    model: &'a Model,
    list: List,
    row: &'a [Value],
) -> impl Iterator<Item = Topic> + 'a {
    of_row(model.list(list), row).chain(whom_it_concerns(model, row))
}

/// For a row that is updated or deleted, and of which only the id is known.
pub(super) fn of_id(entity: &Entity, id: Uuid) -> [Topic; 3] {
    [Topic::row(id), Topic::table(&entity.table), Topic::unknown_keys(&entity.table)]
}

fn whom_it_concerns(model: &Model, row: &[Value]) -> Vec<Topic> {
    let Some((holder, table)) = Agent::holding(row).zip(row[access::TABLE].as_str()) else {
        return vec![Topic::EVERY_READ];
    };
    let is_group = model.group_tables().any(|group| group == holder.agent_type());
    let is_membership = row[access::METHOD].as_str() == Some(Method::Member.name());
    match row[access::ROW].as_uuid() {
        _ if !is_group && !model.means_everyone(holder.agent_type()) => {
            vec![Topic::held_by(&holder)]
        }
        Some(target) if !is_membership => vec![Topic::row(target), Topic::held_by_many(table)],
        _ => vec![Topic::GROUPS],
    }
}

pub(super) fn transfer(session: &Session, id: Uuid, agents: [&Agent; 2]) {
    let [from, to] = agents.map(Topic::held_by);
    at_commit(session, [Topic::ACCESS_LISTS, Topic::row(id), from, to]);
}
