//! Going through a field's stored values: to see that they fit its new rules, or to convert them.
//! Only a few rows are in memory at a time.

use gauze_model::{Field, Value};
use sea_orm::DbErr;
use uuid::Uuid;

use super::{
    coerce::{FieldChange, coerce, convert, keeps_values},
    describe::rows,
    steps::{Constraint, ConstraintKind, Conversion},
};
use crate::{
    db::session::Session,
    exec::statement::build_statement,
    query::index_entry::MAX_INDEXED_BYTES,
    sql::ddl::migration::{self as sql, KeyedColumn},
};

const ROWS_IN_A_BATCH: u64 = 200;
const ROWS_BETWEEN_REPORTS: u64 = 100_000;

/// Says how many rows break a field's new rules and why, if any do.
pub(super) async fn find_violations(
    session: &Session,
    change: &FieldChange,
) -> Result<Option<String>, DbErr> {
    let FieldChange { label, table, old, new, .. } = change;
    let Some(old) = old else {
        let stored = count(session, sql::count_rows(table)).await?;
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
        let accept = if keeps_values(&old.ty, &new.ty) { coerce } else { convert };
        let (refused, example) =
            count_refused(session, change, old, |value| accept(&change.renamed(value), new))
                .await?;
        if refused > 0 {
            return Ok(Some(format!(
                "the new rules of `{label}` do not fit {} (in one, the value {example}); update the stored values first, or keep the old rules",
                rows(refused)
            )));
        }
    }
    // Values that are converted are compared afterwards.
    if !new.unique || old.unique || !keeps_values(&old.ty, &new.ty) {
        return Ok(None);
    }
    check(session, &Constraint::unique(label, table, &old.name)).await
}

/// Says how many rows break the constraint, if any do.
pub(super) async fn check(
    session: &Session,
    Constraint { kind, label, table, columns }: &Constraint,
) -> Result<Option<String>, DbErr> {
    let query = match kind {
        ConstraintKind::Unique => sql::count_duplicates(table, columns),
        ConstraintKind::FitsIndex => sql::count_longer_than(table, columns, MAX_INDEXED_BYTES),
    };
    let broken = count(session, query).await?;
    Ok((broken > 0).then(|| rows(broken)).map(|rows| match kind {
        ConstraintKind::Unique => format!(
            "`{label}` is to be unique, and {rows} would share their values; make those differ first"
        ),
        ConstraintKind::FitsIndex => format!(
            "`{label}` is to be indexed, and {rows} would put more than {MAX_INDEXED_BYTES} bytes of text in one entry; shorten that text first"
        ),
    }))
}

/// Says what a change of type does to the stored values.
pub(super) async fn describe_conversion(
    session: &Session,
    change: &FieldChange,
) -> Result<String, DbErr> {
    let FieldChange { label, old: Some(old), new, .. } = change else {
        return Ok(String::new());
    };
    let survives = |value: &Value| {
        if value.is_null() { Ok(Value::Null) } else { coerce(&change.renamed(value), new) }
    };
    let outcome = match count_refused(session, change, old, survives).await?.0 {
        0 => "every stored value converts".to_owned(),
        lost => format!("the value of {} does not convert and is LOST", rows(lost)),
    };
    Ok(format!(
        "the type of `{label}` changes from `{}` to `{}`, and {outcome}",
        old.ty.name(),
        new.ty.name()
    ))
}

/// How many stored values `accept` refuses, and why it refused one of them.
async fn count_refused(
    session: &Session,
    FieldChange { label, table, .. }: &FieldChange,
    old: &Field,
    accept: impl Fn(&Value) -> Result<Value, String> + Sync,
) -> Result<(u64, String), DbErr> {
    let (mut checked, mut refused) = (0, (0, String::new()));
    let mut check = |row| {
        if let Err(problem) = accept(&session.driver().decode(&row, 0, &old.ty)?) {
            refused = (refused.0 + 1, problem);
        }
        checked += 1;
        if checked % ROWS_BETWEEN_REPORTS == 0 {
            tracing::info!("Checking `{label}`: {} so far", rows(checked));
        }
        Ok(true)
    };
    session.stream(sql::select_column(table, &old.name).into(), &mut check).await?;
    Ok(refused)
}

/// Converts a column's values, and says why the migration must be rolled back, if it must.
pub(super) async fn convert_column(
    session: &Session,
    conversion: &Conversion,
) -> Result<Option<String>, DbErr> {
    let Conversion { label, table, field, into, .. } = conversion;
    copy_converted(session, conversion).await?;
    let converted = Constraint::unique(label, table, into);
    if field.unique { check(session, &converted).await } else { Ok(None) }
}

async fn copy_converted(
    session: &Session,
    Conversion { table, id, from, field, into, .. }: &Conversion,
) -> Result<(), DbErr> {
    let [source, destination] = [&field.name, into].map(|column| KeyedColumn { table, id, column });
    let (mut after, mut copied) = (None::<Uuid>, 0);
    loop {
        let select = build_statement(session, |planner, builder| {
            sql::select_batch(builder, source, after.map(|id| planner.id(id)), ROWS_IN_A_BATCH)
        });
        let mut batch = Vec::<(Uuid, Value)>::new();
        for row in session.query(select).await? {
            let old = session.driver().decode(&row, 1, from)?;
            batch.push((row.try_get_by_index(0)?, convert(&old, field).map_err(DbErr::Type)?));
        }
        let Some((&(first, _), &(last, _))) = batch.first().zip(batch.last()) else {
            return Ok(());
        };
        (after, copied) = (Some(last), copied + batch.len() as u64);
        let update = build_statement(session, |planner, builder| {
            let values = batch
                .iter()
                .map(|(id, value)| (planner.id(*id), planner.value(&field.ty, value.clone())));
            sql::update_batch(
                builder,
                destination,
                &Vec::from_iter(values),
                [first, last].map(|id| planner.id(id)),
            )
        });
        session.execute(update).await?;
        if copied % ROWS_BETWEEN_REPORTS == 0 {
            tracing::info!("Converting `{}`: {} so far", field.name, rows(copied));
        }
    }
}

/// For a query of one number.
pub(super) async fn count(session: &Session, query: String) -> Result<u64, DbErr> {
    let row = session.query(query.into()).await?.pop();
    row.map_or(Ok(0), |row| row.try_get_by_index(0).map(i64::unsigned_abs))
}
