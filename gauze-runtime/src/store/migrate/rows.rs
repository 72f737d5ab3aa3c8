//! Going through a field's stored values: to see that they fit its new rules, or to convert them.
//! The rules are the ones that every write is held to, and only a few rows are in memory at a time.

use chrono::NaiveTime;
use gauze_model::{Field, FieldType, Value};
use sea_orm::{ConnectionTrait, DbErr, Statement};
use serde_json::Value as Json;
use uuid::Uuid;

use super::words::rows;
use crate::store::{Session, draft::quote};

const ROWS_IN_A_BATCH: u64 = 200;
const ROWS_BETWEEN_REPORTS: u64 = 100_000;

/// Whether the one type becomes the other with no value lost, given that each fits the new rules.
pub(super) fn keeps_values(old: &FieldType, new: &FieldType) -> bool {
    use FieldType::{BigInt, Int, String, Text};
    old.name() == new.name() || matches!((old, new), (Int, BigInt) | (String, Text))
}

/// The value as the field now takes it: as it is, or else in another spelling that means the same.
fn carry(value: &Value, field: &Field) -> Result<Value, String> {
    let json = value.to_json();
    let converted = field.ty.parse(&json).or_else(|problem| {
        respellings(value, json).iter().find_map(|json| field.ty.parse(json).ok()).ok_or(problem)
    });
    field.accept(converted?)
}

fn respellings(value: &Value, json: Json) -> Vec<Json> {
    let mut others: Vec<Json> = Vec::new();
    match &json {
        Json::String(text) => {
            others.extend(text.trim().parse::<i64>().map(Json::from));
            others.extend(crate::json::parse(text).ok().filter(|json| !json.is_null()));
        }
        other => others.push(other.to_string().into()),
    }
    others.extend(match value {
        Value::Boolean(flag) => Some(i32::from(*flag).into()),
        Value::Int(number @ (0 | 1)) => Some((*number == 1).into()),
        Value::Date(date) => Some(format!("{date}T00:00:00Z").into()),
        Value::DateTime(time) if time.time() == NaiveTime::MIN => {
            Some(time.date_naive().to_string().into())
        }
        _ => None,
    });
    others
}

/// What a change of type makes of a value. One that does not convert gives way to the default, or to null.
fn convert(value: &Value, field: &Field) -> Result<Value, String> {
    let stand_in = || field.accept(field.default.clone().unwrap_or(Value::Null));
    carry(value, field).or_else(|problem| stand_in().map_err(|_| problem))
}

/// A field that is new or changed.
#[derive(Clone)]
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
    pub label: String,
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

        if change.is_narrower(old) {
            let treat = if keeps_values(&old.ty, &new.ty) { carry } else { convert };
            let (misfits, example) =
                self.count_refused(change, old, |value| treat(value, new)).await?;
            if misfits > 0 {
                return Ok(Some(format!(
                    "the new rules of `{label}` do not fit {} (in one, the value {example}); update the stored values first, or keep the old rules",
                    rows(misfits)
                )));
            }
        }
        // Values that are converted are compared afterwards.
        if !new.unique || old.unique || !keeps_values(&old.ty, &new.ty) {
            return Ok(None);
        }
        self.clashes(label, &change.table, &old.name).await
    }

    /// Says how many rows keep the field `label`, whose values are in `column`, from being unique.
    async fn clashes(
        &self,
        label: &str,
        table: &str,
        column: &str,
    ) -> Result<Option<String>, DbErr> {
        let [table, column] = [table, column].map(quote);
        let repeated =
            format!("SELECT {column} FROM {table} GROUP BY {column} HAVING count(*) > 1");
        let sharing = self
            .number(format!("SELECT count(*) FROM {table} WHERE {column} IN ({repeated})"))
            .await?;
        Ok((sharing > 0).then(|| {
            format!(
                "`{label}` is to be unique, and {} would share their values; make those differ first",
                rows(sharing)
            )
        }))
    }

    /// Says what a change of type does to the stored values.
    pub(super) async fn loss_in_converting(&self, change: &FieldChange) -> Result<String, DbErr> {
        let FieldChange { label, old: Some(old), new, .. } = change else {
            return Ok(String::new());
        };
        let survives =
            |value: &Value| if value.is_null() { Ok(Value::Null) } else { carry(value, new) };
        let fate = match self.count_refused(change, old, survives).await?.0 {
            0 => "every stored value converts".to_owned(),
            lost => format!("the value of {} does not convert and is LOST", rows(lost)),
        };
        Ok(format!(
            "the type of `{label}` changes from `{}` to `{}`, and {fate}",
            old.ty.name(),
            new.ty.name()
        ))
    }

    /// How many stored values `treat` refuses, and why it refused one of them.
    async fn count_refused(
        &self,
        FieldChange { label, table, .. }: &FieldChange,
        old: &Field,
        treat: impl Fn(&Value) -> Result<Value, String> + Sync,
    ) -> Result<(u64, String), DbErr> {
        let (mut checked, mut refused) = (0, (0, String::new()));
        let values = self.statement(format!("SELECT {} FROM {}", quote(&old.name), quote(table)));
        let check = |row| {
            if let Err(problem) = treat(&self.dialect().decode(&row, 0, &old.ty)?) {
                refused = (refused.0 + 1, problem);
            }
            checked += 1;
            if checked % ROWS_BETWEEN_REPORTS == 0 {
                tracing::info!("Checking `{label}`: {} so far", rows(checked));
            }
            Ok(true)
        };
        self.stream(values, check).await?;
        Ok(refused)
    }

    /// Says why the migration must be taken back, if it must.
    pub(super) async fn convert(&self, conversion: &Conversion) -> Result<Option<String>, DbErr> {
        let Conversion { label, table, field, into, .. } = conversion;
        self.copy(conversion).await?;
        if field.unique { self.clashes(label, table, into).await } else { Ok(None) }
    }

    async fn copy(&self, copy: &Conversion) -> Result<(), DbErr> {
        let Conversion { table, id, from, field, into, .. } = copy;
        let [table, id, column, into] = [table, id, &field.name, into].map(|name| quote(name));
        let (mut last, mut copied) = (None::<Uuid>, 0);
        loop {
            let batch = self.draft(|draft| {
                let after = last.map(|last| format!("WHERE {id} > {}", draft.bind_raw(last)));
                let after = after.unwrap_or_default();
                format!("SELECT {id}, {column} FROM {table} {after} ORDER BY {id} LIMIT {ROWS_IN_A_BATCH}")
            });
            let (mut ids, mut values) = (Vec::<Uuid>::new(), Vec::new());
            for row in self.rows(batch).await? {
                let old = self.dialect().decode(&row, 1, from)?;
                values.push(convert(&old, field).map_err(DbErr::Type)?);
                ids.push(row.try_get_by_index(0)?);
            }
            let Some((&first, &end)) = ids.first().zip(ids.last()) else { return Ok(()) };
            let update = self.draft(|draft| {
                let case = |(row, value): (&Uuid, &Value)| {
                    format!("WHEN {} THEN {} ", draft.bind_raw(*row), draft.bind(&field.ty, value))
                };
                let cases: String = ids.iter().zip(&values).map(case).collect();
                let [first, end] = [first, end].map(|row| draft.bind_raw(row));
                format!("UPDATE {table} SET {into} = CASE {id} {cases}END WHERE {id} BETWEEN {first} AND {end}")
            });
            self.execute_raw(update).await?;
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
