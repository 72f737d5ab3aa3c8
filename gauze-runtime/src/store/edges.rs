//! The relationship table, as other rows' statements use it.

use std::sync::LazyLock;

use gauze_model::{
    Entity, ID, Value,
    built_in::{self, edge},
};
use sea_orm::{
    ConnectionTrait,
    sea_query::{Alias, Expr, ExprTrait, JoinType, OnConflict, Query, SelectStatement},
};
use uuid::Uuid;

use super::{Session, scope::RowRef};
use crate::{Result, operation::Hop};

pub(super) static EDGES: LazyLock<Entity> = LazyLock::new(built_in::relationship);

/// The columns of the unique index, and of the one that reads edges backwards.
pub(super) const FORWARDS: [usize; 4] =
    [edge::FROM_ID, edge::FROM_TABLE, edge::TO_TABLE, edge::TO_ID];
pub(super) const BACKWARDS: [usize; 4] =
    [edge::TO_ID, edge::TO_TABLE, edge::FROM_TABLE, edge::FROM_ID];

const EDGE: &str = "__edge";

/// The edges of one hop.
pub(super) struct EdgeJoin {
    /// The id of the row that the hop starts from.
    pub start: Expr,
    end: Expr,
    between_tables: Expr,
}

impl EdgeJoin {
    pub fn new(hop: &Hop, end: &Entity) -> Self {
        let column = |field: usize| Expr::col((EDGE, Alias::new(&EDGES.fields[field].name)));
        let (from, to) = hop.direction.orient(&hop.start.table, &end.table);
        let (start, end) = hop.direction.orient(column(edge::FROM_ID), column(edge::TO_ID));
        Self {
            start,
            end,
            between_tables: column(edge::FROM_TABLE).eq(from).and(column(edge::TO_TABLE).eq(to)),
        }
    }

    pub fn apply(&self, rows: &mut SelectStatement, row: RowRef<'_>) {
        let on = self.end.clone().eq(row.column(ID)).and(self.between_tables.clone());
        rows.join_as(JoinType::InnerJoin, Alias::new(&EDGES.table), EDGE, on);
    }

    /// The ids that the hop reaches from one row.
    pub fn neighbours(self, start: Uuid) -> SelectStatement {
        Query::select()
            .expr(self.end)
            .from_as(Alias::new(&EDGES.table), EDGE)
            .and_where(self.between_tables)
            .and_where(self.start.eq(start))
            .take()
    }
}

impl Session {
    /// Stores a whole relationship row, unless its ends are linked already.
    pub async fn ensure_edge(&self, values: &[Value]) -> Result<()> {
        let row = RowRef::of(self, &EDGES);
        let ends = FORWARDS.map(|field| Alias::new(&EDGES.fields[field].name));
        let mut insert = Query::insert();
        insert
            .into_table(Alias::new(&EDGES.table))
            .columns(row.column_names())
            .values(row.values(values))
            .map_err(crate::Error::internal)?
            .on_conflict(OnConflict::columns(ends).do_nothing().to_owned());
        self.execute(&insert).await?;
        Ok(())
    }

    /// Removes the edges that start or end at these rows.
    pub(super) async fn forget_edges(&self, table: &str, ids: &[Value]) -> Result<()> {
        let row = RowRef::of(self, &EDGES);
        let at = |end_table: usize, end_id: usize| {
            row.is_in(end_id, ids).and(row.column(end_table).eq(table))
        };
        let touching = at(edge::FROM_TABLE, edge::FROM_ID).or(at(edge::TO_TABLE, edge::TO_ID));
        self.execute(Query::delete().from_table(Alias::new(&EDGES.table)).and_where(touching))
            .await?;
        Ok(())
    }
}
