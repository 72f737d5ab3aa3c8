//! Reading and counting rows.

use gauze_model::{Entity, FieldType, Value};
use sea_orm::DbErr;
use uuid::Uuid;

use super::{
    Filter, Found, Projection, Scope, Session, Veil,
    draft::{Draft, commas},
    fetch::{Cells, Columns},
    ways::{Purpose, ROW, Way, Ways},
};
use crate::{
    Result,
    operation::{Hop, Parents, SortKey},
};

/// The rows of an entity that a statement is about.
pub(crate) struct RowSet<'a> {
    pub entity: &'a Entity,
    pub filters: Vec<Filter>,
    pub scope: &'a Scope,
    pub parents: Option<&'a Parents>,
    pub source: Option<&'a (Hop, Uuid)>,
    pub veil: Option<&'a Veil>,
}

impl<'a> RowSet<'a> {
    pub fn new(entity: &'a Entity, filters: Vec<Filter>, scope: &'a Scope) -> Self {
        Self { entity, filters, scope, parents: None, source: None, veil: None }
    }
}

/// The part of a [`RowSet`] to return, for each parent if it has any.
pub(crate) struct Window {
    pub order: Vec<SortKey>,
    pub limit: u64,
    pub offset: u64,
    /// The most rows to return for all parents together.
    pub total: u64,
}

impl Window {
    /// Every row, in no order.
    pub const ALL: Self =
        Self { order: Vec::new(), limit: i32::MAX as u64, offset: 0, total: i32::MAX as u64 };

    /// How many rows there are up to its end. A planner must see that; but offsets are many, and
    /// each would make a statement of its own.
    pub(super) fn end(&self, draft: &Draft) -> String {
        match self.offset {
            0 => self.limit.to_string(),
            offset => bound_number(draft, self.limit + offset),
        }
    }
}

fn bound_number(draft: &Draft, number: u64) -> String {
    draft.bind_raw(number.cast_signed())
}

impl Session {
    /// The rows in the window, in its order, whose fields `projection` must have. One statement,
    /// however many parents there are.
    pub async fn select(
        &self,
        rows: &RowSet<'_>,
        window: &Window,
        projection: &Projection,
        flags: &[&Scope],
    ) -> Result<Vec<Found>> {
        let statement = self.draft(|draft| {
            let ways = Ways::find(draft, rows, Purpose::Window(window));
            let row = ways.row();
            let open_flags = flags.iter().filter(|flag| flag.as_constant().is_none()).enumerate();
            let columns = commas(
                (projection.fields().map(|field| row.column(field)))
                    .chain(open_flags.map(|(n, flag)| format!("{} AS __flag{n}", row.scope(flag))))
                    .chain(row.parent.map(|parent| format!("{parent} AS __parent"))),
            );
            match rows.parents {
                Some(parents) if parents.ids.len() > 1 => for_each_parent(&ways, &columns, window),
                _ => one_window(&ways, &columns, window),
            }
        });
        let has_parent = rows.parents.is_some();
        self.fetch(statement, Columns { entity: rows.entity, projection, flags, has_parent }).await
    }

    /// For each parent that has rows, how many have a value in each of `fields`, or else how many there are.
    ///
    /// A parent may be listed more than once; its counts add up.
    pub async fn count(
        &self,
        rows: &RowSet<'_>,
        fields: &[usize],
    ) -> Result<Vec<(Option<Uuid>, Vec<u64>)>> {
        let statement = self.draft(|draft| {
            let ways = Ways::find(draft, rows, Purpose::Count(fields));
            let row = ways.row();
            let counted = fields.iter().map(|field| format!("count({})", row.column(*field)));
            let all_rows = fields.is_empty().then(|| "count(*)".to_owned());
            let columns = commas(counted.chain(all_rows).chain(row.parent.map(str::to_owned)));
            let grouping = row.parent.map_or(String::new(), |parent| format!(" GROUP BY {parent}"));
            union(&ways, |way| way.select(draft, &columns, &grouping, None))
        });
        let width = fields.len().max(1);
        let take = |counted: &mut Vec<_>, cells: &dyn Cells| {
            let count = |column| match cells.value(column, &FieldType::BigInt)? {
                Value::BigInt(count) => Ok(count.unsigned_abs()),
                _ => Err(DbErr::Type("a count is null".to_owned())),
            };
            let parent = rows.parents.map(|_| cells.value(width, &FieldType::Uuid)).transpose()?;
            let counts = (0..width).map(count).collect::<Result<_, _>>()?;
            counted.push((parent.and_then(|parent| parent.as_uuid()), counts));
            Ok(true)
        };
        Ok(self.gather(statement, take).await?)
    }
}

fn union(ways: &Ways<'_>, select: impl Fn(&Way) -> String) -> String {
    let part = |way| ["SELECT * FROM (", &select(way), ") AS __branch"].concat();
    Vec::from_iter(ways.each.iter().map(part)).join(" UNION ALL ")
}

fn one_window(ways: &Ways<'_>, columns: &str, window: &Window) -> String {
    let row = ways.row();
    let (order, limit) = (row.order_by(&window.order), window.limit.min(window.total).to_string());
    let page = if let [only] = ways.each.as_slice() {
        only.select(row.draft, columns, &order, Some(&limit))
    } else {
        // Each stops early by itself; neither planner pushes the window into a union.
        let end = window.end(row.draft);
        let rows = union(ways, |way| way.select(row.draft, columns, &order, Some(&end)));
        format!("SELECT * FROM ({rows}) AS {ROW}{order} LIMIT {limit}")
    };
    match window.offset {
        0 => page,
        offset => format!("{page} OFFSET {}", bound_number(row.draft, offset)),
    }
}

fn for_each_parent(ways: &Ways<'_>, columns: &str, window: &Window) -> String {
    let row = ways.row();
    let (parent, order) = (row.parent.unwrap_or_default(), row.order_by(&window.order));
    let columns = format!("{columns}, row_number() OVER (PARTITION BY {parent}{order}) AS __rank");
    let rows = union(ways, |way| way.select(row.draft, &columns, "", None));
    let [first, last] =
        [1, window.limit].map(|place| bound_number(row.draft, window.offset + place));
    let total = bound_number(row.draft, window.total);
    format!(
        "SELECT * FROM ({rows}) AS {ROW} WHERE __rank BETWEEN {first} AND {last} ORDER BY __rank LIMIT {total}"
    )
}
