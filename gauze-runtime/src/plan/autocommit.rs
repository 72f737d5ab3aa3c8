//! Planning a write that is one statement, with no transaction around it.

use std::sync::Arc;

use gauze_model::{Entity, FieldType, ID, List, Method, Model, UPDATED_AT, Value};
use uuid::Uuid;

use super::{
    expr::{Expr, Operand},
    locks::{StoredRows, stored_rows},
    planner::Planner,
    predicate::RowPlanner,
    slot::{AgentSlots, Slot},
    write::{Assignments, assignments},
};
use crate::{
    agent::Agent,
    query::{
        access_record, autocommit::GuardedRow, comparison::Comparison, lock::Lock,
        operation::Changes, row_set::Projection,
    },
};

/// A [`GuardedRow`], as a statement has it.
#[derive(Hash)]
pub(crate) struct Guard<'a> {
    pub entity: &'a Entity,
    pub id: Slot,
    pub permit: Expr,
    /// `None` where a writer runs alone.
    pub locks: Option<InlineLocks>,
}

/// Locks that a statement takes by itself. It writes nothing unless it gets them all, and finds that
/// none of their earlier holders has changed what it read before it had them.
#[derive(Default, Hash)]
pub(crate) struct InlineLocks {
    /// Whether it gives up soon on any lock that it waits for.
    pub is_brief: bool,
    /// With the row's own lock: the agents whose access rows on that row the statement reads.
    pub holders: Option<Vec<AgentSlots>>,
    pub shared_tables: Vec<String>,
    /// With their ancestors.
    pub shared_rows: Option<StoredRows>,
    /// Whether it locks the row's subtree too.
    pub has_subtree: bool,
}

/// `None` if the write needs a lock that only a transaction can take. `others` are agents whose
/// access rows on the row the statement reads, beside those in the permit.
pub(crate) fn guard<'a>(
    planner: &Planner,
    GuardedRow { entity, id, permit, locks }: &GuardedRow<'a>,
    others: &[Agent],
) -> Option<Guard<'a>> {
    let (row, slot) = (RowPlanner::new(planner, entity), planner.id(*id));
    if planner.backend.has_single_writer() {
        let permit = row.predicate_on_one_row(permit);
        return Some(Guard { entity, id: slot, permit, locks: None });
    }
    // No statement can lock memberships, so it must not rely on any.
    let permit = permit.without_groups();
    let of_permit = Lock::for_predicate(&permit);
    let permit = row.predicate_on_one_row(&permit);
    others.iter().for_each(|agent| _ = planner.agent(agent));

    let (mut inline, mut shared_rows) = (InlineLocks::default(), Vec::new());
    let is_own = |table: &str, locked: &Uuid| table == entity.table && locked == id;
    for lock in locks.iter().chain(&of_permit) {
        match lock {
            Lock::Row(table, id) if is_own(table, id) => inline.holders = Some(planner.agents()),
            Lock::Subtree(table, id) if is_own(table, id) => inline.has_subtree = true,
            Lock::RowShared(..) => shared_rows.push(lock),
            Lock::TableShared(table) => inline.shared_tables.push(table.clone()),
            Lock::Row(..)
            | Lock::Subtree(..)
            | Lock::TableExclusive(_)
            | Lock::Memberships(_)
            | Lock::Membership { .. }
            | Lock::Removal { .. }
            | Lock::GroupsOf(_)
            | Lock::Upsert(_)
            | Lock::Address(_)
            | Lock::Counts(_) => return None,
        }
    }
    inline.shared_tables.sort_unstable();
    inline.shared_tables.dedup();
    inline.is_brief = inline.holders.is_some();
    inline.shared_rows =
        (!shared_rows.is_empty()).then(|| stored_rows(planner, shared_rows.iter().copied()));
    Some(Guard { entity, id: slot, permit, locks: Some(inline) })
}

/// An update or a delete of the guarded row.
#[derive(Hash)]
pub(crate) struct Modify<'a> {
    pub guard: Guard<'a>,
    /// Nothing is written unless these hold too.
    pub conditions: Vec<Expr>,
    /// Nor if one of these fields has a long value.
    pub short_fields: Vec<usize>,
    pub returning: &'a [usize],
}

pub(crate) fn update<'a>(
    planner: &Planner,
    row: &GuardedRow<'a>,
    changes: &Changes,
    projection: &'a Projection,
) -> Option<(Modify<'a>, Assignments)> {
    let mut update = modify(planner, row, projection)?;
    update.short_fields.retain(|field| changes.set[*field].is_none());
    let assignments = assignments(planner, row.entity, changes);
    // The time was taken before the lock, and a write that came between must not seem the later one.
    let (_, time) = assignments.set.iter().find(|(field, _)| *field == UPDATED_AT)?;
    let (stored, time) = (Operand::Field(UPDATED_AT), Operand::Parameter(*time));
    update.conditions.push(Expr::Compare(stored, Comparison::Less, time));
    Some((update, assignments))
}

/// Only of a row to which no other refers.
pub(crate) fn delete<'a>(
    planner: &Planner,
    model: &Model,
    row: &GuardedRow<'a>,
    projection: &'a Projection,
) -> Option<Modify<'a>> {
    let mut delete = modify(planner, row, projection)?;
    delete.conditions.extend(model.referrers(row.entity).map(|referrer| {
        let join = Some((referrer.field, Operand::Field(ID)));
        let entity = Arc::clone(referrer.entity);
        Expr::Not(Box::new(Expr::Exists { entity, join, conditions: Vec::new() }))
    }));
    Some(delete)
}

fn modify<'a>(
    planner: &Planner,
    row: &GuardedRow<'a>,
    projection: &'a Projection,
) -> Option<Modify<'a>> {
    let returning = projection.fields();
    let can_be_long = |field: &usize| {
        matches!(row.entity.fields[*field].ty, FieldType::Json | FieldType::Enum(_))
            || row.entity.fields[*field].ty.is_text()
    };
    Some(Modify {
        guard: guard(planner, row, &[])?,
        conditions: Vec::new(),
        short_fields: returning.iter().copied().filter(can_be_long).collect(),
        returning,
    })
}

/// One agent's whitelist rows on the guarded row, for some methods.
#[derive(Hash)]
pub(crate) struct Grants<'a> {
    pub guard: Guard<'a>,
    pub holder: AgentSlots,
    /// The bit of each method.
    pub bits: Vec<i32>,
}

pub(crate) fn grants<'a>(
    planner: &Planner,
    row: &GuardedRow<'a>,
    holder: &Agent,
    methods: &[Method],
) -> Option<Grants<'a>> {
    Some(Grants {
        guard: guard(planner, row, std::slice::from_ref(holder))?,
        holder: planner.agent(holder),
        bits: methods.iter().map(|method| access_record::bit(List::White, *method)).collect(),
    })
}

/// The id of a new access row, and its value for each of [`access_record::COLUMNS`].
pub(crate) fn new_record(planner: &Planner, list: &Entity, values: &[Value]) -> Vec<Slot> {
    let row = RowPlanner::new(planner, list);
    access_record::stored_fields().map(|field| row.value(field, &values[field])).collect()
}
