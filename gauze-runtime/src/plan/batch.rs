//! Planning the statements that check and insert many rows at once.

use gauze_model::{CREATED_AT, Entity, EntityKind, FieldType, ID, Method, Value, built_in::access};

use super::{
    expr::Expr,
    planner::Planner,
    predicate::RowPlanner,
    slot::{AgentSlots, Batch},
};
use crate::{
    agent::Agent,
    query::{access_record, batch::BatchCheck},
};

/// The columns of [`InsertOwners::rows`] that are not the row's own.
pub(crate) const RECORD: &str = "__record";
pub(crate) const SINCE: &str = "__since";

pub(super) fn columns<'a>(
    entity: &'a Entity,
    fields: &'a [usize],
) -> impl Iterator<Item = (&'a str, &'a FieldType)> {
    fields.iter().map(|field| (&*entity.fields[*field].name, &entity.fields[*field].ty))
}

/// Some fields of whole rows, in a batch that can stand in for the entity's table.
fn stand_in<'a>(
    planner: &Planner,
    entity: &Entity,
    fields: &[usize],
    rows: impl Iterator<Item = &'a [Value]>,
) -> Batch {
    let list = if let EntityKind::Access(list) = entity.kind { Some(list) } else { None };
    let values = |row: &[Value]| {
        let bit = list.map(|list| {
            let method = row[access::METHOD].as_str().and_then(Method::from_name);
            Value::Int(method.map_or(0, |method| access_record::bit(list, method)))
        });
        fields.iter().map(|field| row[*field].clone()).chain(bit).collect()
    };
    let bit = list.map(|_| (access_record::BIT_COLUMN, &FieldType::Int));
    planner.batch(columns(entity, fields).chain(bit), rows.map(values))
}

/// Conditions on each row of a batch.
pub(crate) struct Check<'a> {
    pub entity: &'a Entity,
    pub rows: Batch,
    pub conditions: Vec<Expr>,
}

pub(crate) fn check<'a>(planner: &Planner, check: &BatchCheck<'a>) -> Check<'a> {
    let BatchCheck { entity, predicates, fields, rows } = check;
    let row = RowPlanner::new(planner, entity);
    Check {
        entity,
        rows: stand_in(planner, entity, fields, rows.iter().map(|(_, row)| *row)),
        conditions: predicates.iter().map(|predicate| row.predicate(predicate)).collect(),
    }
}

pub(crate) struct InsertMany<'a> {
    pub entity: &'a Entity,
    /// It has every field.
    pub rows: Batch,
    /// Nothing is stored unless all of its rows meet all of its conditions.
    pub permit: Option<Check<'a>>,
}

pub(crate) fn insert<'a>(
    planner: &Planner,
    entity: &'a Entity,
    rows: &[&[Value]],
    permit: Option<&BatchCheck<'a>>,
) -> InsertMany<'a> {
    let fields = Vec::from_iter(0..entity.fields.len());
    InsertMany {
        entity,
        rows: stand_in(planner, entity, &fields, rows.iter().copied()),
        permit: permit.filter(|permit| !permit.is_trivial()).map(|permit| check(planner, permit)),
    }
}

pub(crate) struct InsertOwners<'a> {
    pub entity: &'a Entity,
    pub agent: AgentSlots,
    /// Each row's id and `created_at`, and its owner's [`RECORD`] and [`SINCE`].
    pub rows: Batch,
}

pub(crate) fn insert_owners<'a>(
    planner: &Planner,
    entity: &'a Entity,
    agent: &Agent,
    rows: &[[Value; 4]],
) -> InsertOwners<'a> {
    let of_record = [(RECORD, &FieldType::Uuid), (SINCE, &FieldType::DateTime)];
    let columns = columns(entity, &[ID, CREATED_AT]).chain(of_record);
    let rows = planner.batch(columns, rows.iter().map(|row| row.to_vec()));
    InsertOwners { entity, agent: planner.agent(agent), rows }
}
