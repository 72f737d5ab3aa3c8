//! Going through a field's stored values: to see that they fit its new rules, or to convert them.
//! The rules are the ones that every write is held to, and only a few rows are in memory at a time.

use gauze_model::{Field, FieldType, Value};
use sea_orm::{
    ConnectionTrait, DbErr, Statement,
    sea_query::{Alias, CaseStatement, Expr, ExprTrait, Order, Query},
};
use serde_json::Value as Json;
use uuid::Uuid;

use super::words::rows;
use crate::store::{Session, layout::quote};

const ROWS_IN_A_BATCH: u64 = 200;
const ROWS_BETWEEN_REPORTS: u64 = 100_000;

/// Whether the one type becomes the other with no value lost, given that each fits the new rules.
pub(super) fn keeps_values(old: &FieldType, new: &FieldType) -> bool {
    use FieldType::{BigInt, Int, String, Text};
    old.name() == new.name() || matches!((old, new), (Int, BigInt) | (String, Text))
}

/// The value as the field now takes it: as it is, or else by way of its text.
fn carry(value: &Value, field: &Field) -> Result<Value, String> {
    let json = value.to_json();
    let respelled = || match &json {
        Json::String(text) => serde_json::from_str(text).ok().filter(|json: &Json| !json.is_null()),
        other => Some(other.to_string().into()),
    };
    let converted = field
        .ty
        .parse(&json)
        .or_else(|problem| respelled().and_then(|json| field.ty.parse(&json).ok()).ok_or(problem));
    field.accept(converted?)
}

/// What a change of type makes of a value. One that does not convert gives way to the default, or to null.
fn convert(value: &Value, field: &Field) -> Result<Value, String> {
    carry(value, field).or_else(|_| field.accept(field.default.clone().unwrap_or(Value::Null)))
}

/// A field that is new or changed.
pub(super) struct FieldChange {
    /// `entity.field`, as they are now called.
    pub label: String,
    /// As it is called before the migration.
    pub table: String,
    pub old: Option<Field>,
    pub new: Field,
}

impl FieldChange {
    /// Whether stored rows can be in the way.
    pub fn can_fail(&self) -> bool {
        let new = &self.new;
        match &self.old {
            None if new.default.is_some() => new.unique,
            None => new.required,
            Some(old) => self.is_narrower(old) || (new.unique && !old.unique),
        }
    }

    fn is_narrower(&self, old: &Field) -> bool {
        let new = &self.new;
        let is_tighter = |old: &Option<Value>, new_bound: &Option<Value>| {
            new_bound.is_some() && old.as_ref().is_none_or(|bound| carry(bound, new).is_err())
        };
        let fewer_values = match (&old.ty, &new.ty) {
            (FieldType::Enum(old), FieldType::Enum(new)) => {
                old.iter().any(|value| !new.contains(value))
            }
            // A decimal has 18 digits in all, so more places leave fewer before the point.
            (FieldType::Decimal { .. }, _) => old.ty != new.ty,
            _ => !keeps_values(&old.ty, &new.ty),
        };
        fewer_values
            || (new.required && !old.required)
            || is_tighter(&old.min, &new.min)
            || is_tighter(&old.max, &new.max)
            || new.min_length > old.min_length
            || new.max_length.unwrap_or(usize::MAX) < old.max_length.unwrap_or(usize::MAX)
    }
}

/// Fills the column `into` with the converted values of `field`, whose column still has the type `from`.
pub(super) struct Conversion {
    pub table: String,
    pub id: String,
    pub from: FieldType,
    pub field: Field,
    pub into: String,
}

impl Session {
    /// Says how many rows are in the way of a change and why, if any are.
    pub(super) async fn misfits(&self, change: &FieldChange) -> Result<Option<String>, DbErr> {
        let FieldChange { label, old, new, .. } = change;
        let table = quote(&change.table);
        let Some(old) = old else {
            let stored = self.number(format!("SELECT count(*) FROM {table}")).await?;
            return Ok(match new.default {
                None => (stored > 0).then(|| format!(
                    "the new field `{label}` is required, and {} would have no value for it; give it a `default`, or add it as optional and fill it first",
                    rows(stored)
                )),
                Some(_) => (stored > 1).then(|| format!(
                    "the new field `{label}` is unique, and {} would share its default; add it with no default and fill it first",
                    rows(stored)
                )),
            });
        };

        let column = quote(&old.name);
        if change.is_narrower(old) {
            let treat = if keeps_values(&old.ty, &new.ty) { carry } else { convert };
            let (mut checked, mut misfits, mut example) = (0, 0, String::new());
            let values = self.statement(format!("SELECT {column} FROM {table}"));
            self.stream(values, |row| {
                if let Err(problem) = treat(&self.dialect().decode(&row, 0, &old.ty)?, new) {
                    (misfits, example) = (misfits + 1, problem);
                }
                checked += 1;
                if checked % ROWS_BETWEEN_REPORTS == 0 {
                    tracing::info!("Checking `{label}`: {} so far", rows(checked));
                }
                Ok(true)
            })
            .await?;
            if misfits > 0 {
                return Ok(Some(format!(
                    "the new rules of `{label}` do not fit {} (in one, the value {example}); update the stored values first, or keep the old rules",
                    rows(misfits)
                )));
            }
        }
        if !new.unique || old.unique || old.ty == FieldType::Json {
            return Ok(None);
        }
        let repeated =
            format!("SELECT {column} FROM {table} GROUP BY {column} HAVING count(*) > 1");
        let sharing = self
            .number(format!("SELECT count(*) FROM {table} WHERE {column} IN ({repeated})"))
            .await?;
        Ok((sharing > 0).then(|| {
            format!(
                "`{label}` is to be unique, and {} share their values; make those differ first",
                rows(sharing)
            )
        }))
    }

    pub(super) async fn copy(&self, copy: &Conversion) -> Result<(), DbErr> {
        let Conversion { table, id, from, field, into } = copy;
        let (table, id) = (Alias::new(table), || Expr::col(Alias::new(id)));
        let (mut last, mut copied) = (None::<Uuid>, 0);
        loop {
            let mut batch = Query::select();
            batch.expr(id()).column(Alias::new(&field.name)).from(table.clone());
            batch.and_where_option(last.map(|last| id().gt(last)));
            let batch = self
                .query_all(batch.order_by_expr(id(), Order::Asc).limit(ROWS_IN_A_BATCH))
                .await?;
            let (mut ids, mut values) = (Vec::<Uuid>::new(), CaseStatement::new());
            for row in &batch {
                let value =
                    convert(&self.dialect().decode(row, 1, from)?, field).map_err(DbErr::Type)?;
                let row_id = row.try_get_by_index(0)?;
                values = values.case(id().eq(row_id), self.dialect().bind(&field.ty, &value));
                ids.push(row_id);
            }
            let Some((&first, &end)) = ids.first().zip(ids.last()) else { return Ok(()) };
            let mut update = Query::update();
            update
                .table(table.clone())
                .value(Alias::new(into), values)
                .and_where(id().between(first, end));
            self.execute(&update).await?;
            (last, copied) = (Some(end), copied + ids.len() as u64);
            if copied % ROWS_BETWEEN_REPORTS == 0 {
                tracing::info!("Converting `{}`: {} so far", field.name, rows(copied));
            }
        }
    }

    fn statement(&self, sql: String) -> Statement {
        Statement::from_string(self.dialect().backend(), sql)
    }

    pub(super) async fn number(&self, sql: String) -> Result<u64, DbErr> {
        let row = self.query_one_raw(self.statement(sql)).await?;
        row.map_or(Ok(0), |row| row.try_get_by_index(0).map(i64::unsigned_abs))
    }
}
