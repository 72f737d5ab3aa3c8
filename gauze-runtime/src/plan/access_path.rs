//! Access paths: where a statement starts in order to reach its rows.
//!
//! The database's planner cannot choose well, since the best path depends on who asks and not on the
//! statistics. Every path enforces the whole predicate, so a poor choice is only slow.

use std::sync::Arc;

use gauze_model::{Entity, Role};

use super::{
    expr::{AccessMatch, Expr, OrderKey},
    slot::{PrincipalSlots, Slot, ValueList},
};
use crate::query::operation::Direction;

/// The `FROM` and `WHERE` of a read.
#[derive(Debug)]
pub(crate) struct Scan<'a> {
    pub entity: &'a Entity,
    pub path: AccessPath,
    /// The caller's filters, and the parts of the predicate that the path does not enforce itself.
    pub conditions: Vec<Expr>,
    /// Those parts that are the same for every row. If one is false, no row is read.
    pub one_time_filters: Vec<Expr>,
}

#[derive(Debug)]
pub(crate) enum AccessPath {
    /// The entity's own table, by whichever of its indexes the database picks.
    Table,
    /// The table, joined to the edges of a nested read or a `source`.
    Edges {
        parents: Option<EdgeJoin>,
        source: Option<EdgeJoin>,
        /// False if a filter lists the rows' ids, which may be far fewer than the edges.
        starts_at_edges: bool,
    },
    /// Access rows, from the records that are the principal's own or on the targets that it manages.
    AccessRecords {
        sources: Vec<RecordSource>,
        /// The tables that a filter restricts the targets to.
        tables: Option<ValueList>,
    },
    /// A page that is filtered and ordered by id and `created_at` alone. An index of the grants has
    /// both, so no row outside the page is read.
    GrantIndexPage {
        grants: Grants,
        page: TopN,
        /// Whether the page is cut from each group's grants separately, by a lateral join.
        per_group: bool,
    },
    /// A count that uses only id and `created_at`. It counts in the table if all of that is granted,
    /// and else in an index of the grants.
    GrantIndexCount(Grants),
    /// Either the table with a test on each row, or the grants with a lookup of each row. The
    /// statement decides between the two when it runs.
    TableOrGrants {
        grants: Grants,
        /// The test on each row of the table.
        is_granted: Expr,
        /// The caller's filters that an index of the table serves.
        indexed_filters: Vec<Expr>,
        /// The page, if an index of the table gives its order.
        indexed_page: Option<TopN>,
    },
}

/// What lets a principal read the rows of a private entity.
#[derive(Debug)]
pub(crate) struct Grants {
    /// If this holds, every row is granted.
    pub on_table: Expr,
    /// Otherwise, the rows that these records target are.
    pub on_rows: AccessMatch,
}

/// The edges that lead from some rows of `start` to the rows that are read.
#[derive(Debug)]
pub(crate) struct EdgeJoin {
    pub start: Arc<Entity>,
    pub direction: Direction,
    pub start_ids: ValueList,
}

/// `P` is the principal: its slots or, before it is bound, itself.
#[derive(Debug)]
pub(crate) enum RecordSource<P = PrincipalSlots> {
    HeldBy(P),
    /// All records on the targets where the principal has one of these roles.
    OnTargetsOf(P, &'static [Role]),
}

/// The first rows in an order, up to the end of a page.
#[derive(Clone, Debug)]
pub(crate) struct TopN {
    pub order: Vec<OrderKey>,
    pub rows: RowCount,
}

/// The database's planner needs to see a limit. But offsets are many, and each would be a prepared
/// statement of its own, so a number with an offset in it is a parameter.
#[derive(Clone, Copy, Debug)]
pub(crate) enum RowCount {
    Literal(u64),
    Parameter(Slot),
}
