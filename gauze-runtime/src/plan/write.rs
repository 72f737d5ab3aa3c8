//! Planning writes. Each carries the predicate that permits it.

use gauze_model::{Entity, ID, List, Method, Value, built_in::access};
use uuid::Uuid;

use super::{
    expr::Expr,
    planner::Planner,
    predicate::RowPlanner,
    slot::{AgentSlots, Slot, ValueList},
};
use crate::query::{
    access_record::{self, Owner},
    operation::Changes,
    predicate::Predicate,
};

#[derive(Hash)]
pub(crate) struct Insert<'a> {
    pub entity: &'a Entity,
    /// One for each field.
    pub values: Vec<Slot>,
    /// Nothing is stored unless this holds.
    pub condition: Expr,
}

pub(crate) fn insert<'a>(
    planner: &Planner,
    entity: &'a Entity,
    values: &[Value],
    permit: &Predicate,
) -> Insert<'a> {
    let row = RowPlanner::new(planner, entity);
    let values = values.iter().enumerate().map(|(field, value)| row.value(field, value)).collect();
    Insert { entity, values, condition: row.predicate(permit) }
}

/// The record that makes a new row's creator root of every method in both lists.
#[derive(Hash)]
pub(crate) struct InsertOwner {
    pub record: Slot,
    pub agent: AgentSlots,
    pub row: Slot,
    pub since: Slot,
}

pub(crate) fn insert_owner(
    planner: &Planner,
    Owner { agent, row, record, since }: Owner<'_>,
) -> InsertOwner {
    InsertOwner {
        record: planner.id(record),
        agent: planner.agent(agent),
        row: planner.id(row),
        since: planner.time(since),
    }
}

pub(crate) struct InsertAccessRow<'a> {
    /// The list's entity.
    pub entity: &'a Entity,
    pub kind: i32,
    pub bit: i32,
    pub id: Slot,
    /// One for each of [`access_record::COLUMNS`].
    pub values: [Slot; access_record::COLUMNS.len()],
    pub target: &'a Entity,
    /// A condition on `target` that picks the row which the access row is on.
    pub is_target: Expr,
    /// A condition on the list that picks any row which has the new one's id.
    pub has_same_id: Expr,
    /// Nothing is stored unless all of these hold.
    pub conditions: Vec<Expr>,
}

/// An access row, validated.
#[derive(Clone, Copy)]
pub(crate) struct NewAccessRow<'a> {
    pub entity: &'a Entity,
    pub list: List,
    pub method: Method,
    pub target: &'a Entity,
    pub values: &'a [Value],
}

pub(crate) fn insert_access_row<'a>(
    planner: &Planner,
    NewAccessRow { entity, list, method, target, values }: NewAccessRow<'a>,
    conditions: &[&Predicate],
) -> InsertAccessRow<'a> {
    let row = RowPlanner::new(planner, entity);
    InsertAccessRow {
        entity,
        kind: access_record::kind(list),
        bit: access_record::bit(list, method),
        id: row.value(ID, &values[ID]),
        values: access_record::COLUMNS.map(|(field, _)| row.value(field, &values[field])),
        target,
        is_target: RowPlanner::new(planner, target).is_in(ID, &values[access::ROW..=access::ROW]),
        has_same_id: row.is_in(ID, &values[ID..=ID]),
        conditions: conditions.iter().map(|condition| row.predicate(condition)).collect(),
    }
}

/// The rows that an update or a delete writes: those of some ids that still meet a predicate.
#[derive(Hash)]
pub(crate) struct TargetRows<'a> {
    pub entity: &'a Entity,
    pub has_id: Expr,
    pub is_permitted: Expr,
}

pub(crate) fn target_rows<'a>(
    planner: &Planner,
    entity: &'a Entity,
    ids: impl IntoIterator<Item = Uuid>,
    permit: &Predicate,
) -> TargetRows<'a> {
    let (row, ids) =
        (RowPlanner::new(planner, entity), Vec::from_iter(ids.into_iter().map(Value::Uuid)));
    TargetRows { entity, has_id: row.is_in(ID, &ids), is_permitted: row.predicate(permit) }
}

/// What an update does to fields.
#[derive(Hash)]
pub(crate) struct Assignments {
    /// Each with its new value.
    pub set: Vec<(usize, Slot)>,
    /// Each with the amount to add to it.
    pub add: Vec<(usize, Slot)>,
}

pub(crate) fn assignments(
    planner: &Planner,
    entity: &Entity,
    Changes { set, add }: &Changes,
) -> Assignments {
    let row = RowPlanner::new(planner, entity);
    let assignment =
        |(field, value): (usize, &Option<Value>)| Some((field, row.value(field, value.as_ref()?)));
    Assignments {
        set: set.iter().enumerate().filter_map(assignment).collect(),
        add: add.iter().map(|(field, amount)| (*field, row.value(*field, amount))).collect(),
    }
}

/// One agent's access records on one row, as long as a predicate holds.
pub(crate) struct AgentRecords<'a> {
    pub entity: &'a Entity,
    pub row: ValueList,
    pub agent: AgentSlots,
    pub is_permitted: Expr,
}
