//! Reading the rows that refer to others which are being deleted.

use gauze_model::{OnDelete, Referrer};
use uuid::Uuid;

use super::{
    fetch::{Columns, fetch},
    statement::build_statement,
};
use crate::{
    db::session::Session,
    error::Result,
    query::row_set::{FetchedRow, Projection},
    sql::{self, referrers::Referrers},
};

/// Up to `limit` rows that refer to one of `targets` and have an id beyond `after`, by target and
/// then by id. It locks them, unless they only restrict.
pub(crate) async fn select(
    session: &Session,
    Referrer { entity, field, reference }: Referrer<'_>,
    (targets, after, limit): (&[Uuid], Option<Uuid>, usize),
    projection: &Projection,
) -> Result<Vec<FetchedRow>> {
    let statement = build_statement(session, |planner, sql| {
        let (targets, after) =
            (planner.ids(targets.iter().copied()), after.map(|id| planner.id(id)));
        let rows = Referrers { entity, field, targets, after, limit };
        sql::referrers::select(
            sql,
            &rows,
            projection.fields(),
            reference.on_delete != OnDelete::Restrict,
        )
    });
    fetch(session, statement, Columns::fields(entity, projection)).await
}
