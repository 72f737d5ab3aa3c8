//! Aggregating rows.

use gauze_model::{Entity, FieldType, Value};
use rust_decimal::Decimal;
use sea_orm::DbErr;
use uuid::Uuid;

use super::{fetch::too_large, statement::plan_and_render};
use crate::{
    db::{codec::Row, driver::ErrorKind, error::classify, session::Session},
    error::{Error, Result},
    plan,
    query::{
        aggregate::{Aggregation, Function, Group, Measure},
        row_set::{RowSet, Window},
    },
    sql,
};

/// The groups in the window, in order, each with its parent. It fails once the text in them is longer
/// than `max_bytes`.
pub(crate) async fn groups(
    session: &Session,
    rows: &RowSet<'_>,
    aggregation: &Aggregation,
    window: &Window,
    max_bytes: usize,
) -> Result<Vec<(Option<Uuid>, Group)>> {
    let plan = |planner: &_| plan::aggregate::aggregate(planner, rows, aggregation, window);
    let statement = plan_and_render(session, plan, sql::aggregate::groups)?;
    let add = |(groups, bytes): &mut (Vec<_>, usize), row: &dyn Row| {
        let mut columns = Columns { row, next: 0 };
        let group = columns.group(rows.entity, aggregation)?;
        let parent = rows.parents.map(|_| columns.value(&FieldType::Uuid)).transpose()?;
        let values = group.iter().flat_map(|group| group.keys.iter().chain(&group.measures));
        *bytes += values.map(Value::text_bytes).sum::<usize>();
        groups.push(group.map(|group| (parent.and_then(|parent| parent.as_uuid()), group)));
        Ok(*bytes <= max_bytes)
    };
    let (groups, bytes) = session.fold(statement, add).await.map_err(|error| {
        let adds_floats = |measure: &&Measure| {
            matches!(measure.function, Function::Sum | Function::Avg)
                && rows.entity.fields[measure.field].ty == FieldType::Float
        };
        match (classify(&error), aggregation.measures.iter().find(adds_floats)) {
            (ErrorKind::Overflow, Some(measure)) => overflow(rows.entity, measure),
            _ => error.into(),
        }
    })?;
    if bytes > max_bytes { Err(too_large()) } else { groups.into_iter().collect() }
}

fn overflow(entity: &Entity, measure: &Measure) -> Error {
    let name = &entity.fields[measure.field].name;
    let message = format!("the sum of `{name}` does not fit in 64 bits; add up fewer rows at once");
    Error::limit_exceeded(message).with_field(name)
}

/// Reads the columns of a row in turn.
struct Columns<'a> {
    row: &'a dyn Row,
    next: usize,
}

impl Columns<'_> {
    fn value(&mut self, ty: &FieldType) -> Result<Value, DbErr> {
        self.next += 1;
        self.row.value(self.next - 1, ty)
    }

    fn integer(&mut self) -> Result<Option<i64>, DbErr> {
        Ok(if let Value::BigInt(it) = self.value(&FieldType::BigInt)? { Some(it) } else { None })
    }

    /// The inner error is the caller's.
    fn group(
        &mut self,
        entity: &Entity,
        aggregation: &Aggregation,
    ) -> Result<Result<Group>, DbErr> {
        let keys = aggregation.keys.iter().map(|key| self.value(&entity.fields[key.field].ty));
        let keys = keys.collect::<Result<_, _>>()?;
        let count = self.integer()?.unwrap_or(0).unsigned_abs();
        let mut measures = Vec::new();
        for measure in &aggregation.measures {
            let value = self.measure(measure.function, &entity.fields[measure.field].ty)?;
            measures.push(value.ok_or_else(|| overflow(entity, measure)));
        }
        let measures = measures.into_iter().collect::<Result<_>>();
        Ok(measures.map(|measures| Group { keys, count, measures }))
    }

    /// `None` if it has overflowed.
    fn measure(&mut self, function: Function, ty: &FieldType) -> Result<Option<Value>, DbErr> {
        if !(function == Function::Sum && ty.is_exact_number()) {
            let value = self.value(&function.result(ty).unwrap_or(FieldType::Float))?;
            return Ok(Some(value).filter(|it| !matches!(it, Value::Float(it) if !it.is_finite())));
        }
        let (Some(high), Some(low)) = (self.integer()?, self.integer()?) else {
            return Ok(Some(Value::Null));
        };
        let sum = i64::try_from((i128::from(high) << 32) + i128::from(low)).ok();
        Ok(sum.map(|sum| match ty {
            FieldType::Decimal { scale } => Value::Decimal(Decimal::new(sum, *scale)),
            _ => Value::BigInt(sum),
        }))
    }
}
