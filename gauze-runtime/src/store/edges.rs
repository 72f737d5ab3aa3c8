//! The relationship table, as other rows' statements use it.

use std::sync::LazyLock;

use gauze_model::{
    Entity, Value,
    built_in::{self, edge},
};
use sea_orm::ConnectionTrait;

use super::{
    Session,
    draft::{Draft, all, any, commas},
    row::RowRef,
};
use crate::{Result, operation::Hop};

pub(super) static EDGES: LazyLock<Entity> = LazyLock::new(built_in::relationship);

/// The columns of the unique index, and of the one that reads edges backwards.
pub(super) const FORWARDS: [usize; 4] =
    [edge::FROM_ID, edge::FROM_TABLE, edge::TO_TABLE, edge::TO_ID];
pub(super) const BACKWARDS: [usize; 4] =
    [edge::TO_ID, edge::TO_TABLE, edge::FROM_TABLE, edge::FROM_ID];

/// The edges of one hop from some rows, as parts of a statement.
pub(super) struct Edges {
    /// What follows `FROM`.
    pub table: String,
    pub condition: String,
    /// The id of the row that the hop starts from.
    pub start: String,
    pub end: String,
}

impl Edges {
    pub fn new(draft: &Draft, alias: &str, hop: &Hop, starts: &[Value], end: &Entity) -> Self {
        let row = RowRef { alias, ..RowRef::of(draft, &EDGES) };
        let (from, to) = hop.direction.orient(&hop.start.table, &end.table);
        let (start, end) = hop.direction.orient(edge::FROM_ID, edge::TO_ID);
        let condition = all([
            row.is_in(start, starts),
            format!("{} = '{from}'", row.column(edge::FROM_TABLE)),
            format!("{} = '{to}'", row.column(edge::TO_TABLE)),
        ]);
        let table = format!("{} AS {alias}", row.table());
        Self { table, condition, start: row.column(start), end: row.column(end) }
    }
}

impl Session {
    /// Stores a whole relationship row, unless its ends are linked already.
    pub async fn ensure_edge(&self, values: &[Value]) -> Result<()> {
        let insert = self.draft_on(&EDGES, |row| {
            let ends = commas(FORWARDS.map(|field| row.name(field)));
            format!("{} ON CONFLICT ({ends}) DO NOTHING", row.insert(values, &all([])))
        });
        self.execute_raw(insert).await?;
        Ok(())
    }

    /// Removes the edges that start or end at these rows.
    pub(super) async fn forget_edges(&self, table: &str, ids: &[Value]) -> Result<()> {
        let delete = self.draft_on(&EDGES, |row| {
            let at = |end_table: usize, end_id: usize| {
                all([row.is_in(end_id, ids), format!("{} = '{table}'", row.column(end_table))])
            };
            let ends = [at(edge::FROM_TABLE, edge::FROM_ID), at(edge::TO_TABLE, edge::TO_ID)];
            format!("DELETE FROM {} WHERE {}", row.table(), any(ends))
        });
        self.execute_raw(delete).await?;
        Ok(())
    }
}
