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
#[derive(Debug, Hash)]
pub(crate) struct Scan<'a> {
    pub entity: &'a Entity,
    pub path: AccessPath,
    /// The caller's filters, and the parts of the predicate that the path does not enforce itself.
    pub conditions: Vec<Expr>,
    /// Those parts that are the same for every row. If one is false, no row is read.
    pub one_time_filters: Vec<Expr>,
}

#[derive(Debug, Hash)]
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
    /// The rows that refer to each of several parents, through the reference's index.
    Children {
        /// The parents' entity.
        target: Arc<Entity>,
        parents: ValueList,
        /// The parts of the predicate that are about the parent alone, and so are tested once for it.
        of_parent: Vec<Expr>,
        /// The position of the reference.
        field: usize,
        /// Where to stop under each parent, unless the rows are counted.
        page: Option<TopN>,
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
    /// As [`Self::GrantIndexPage`], where rows can also be inherited, confined or published. The
    /// table of ancestors has id and `created_at` too.
    SourceIndexPage {
        sources: RowSources,
        page: TopN,
        /// Whether the page is cut from each group's and each ancestor's rows by a lateral join.
        is_lateral: bool,
    },
    /// As [`Self::TableOrGrants`], where rows can also be inherited, confined or published.
    TableOrSources {
        sources: RowSources,
        /// Whether the read uses only id and `created_at`, so that no row has to be looked up.
        needs_only_keys: bool,
        indexed_filters: Vec<Expr>,
        indexed_page: Option<TopN>,
        is_lateral: bool,
    },
    /// Edges, where no end is named: either their table, or the edges at the rows that the principal
    /// has. The statement decides between the two when it runs.
    TableOrEnds { ends: Ends, indexed_filters: Vec<Expr>, indexed_page: Option<TopN> },
}

/// Rows among which are both ends of each edge that a principal may see.
#[derive(Debug, Hash)]
pub(crate) struct Ends {
    /// If this holds, any row may be an end.
    pub on_table: Expr,
    /// Otherwise: any row of these tables,
    pub open_tables: Vec<String>,
    /// the rows with these ids,
    pub ids: Vec<Slot>,
    /// those on which one of the principals has an access record, in the tables that go with it,
    pub held: Vec<(PrincipalSlots, Vec<String>)>,
    /// and the rows from which one of these paths leads to one of `ids` or `held`.
    pub paths: Vec<i32>,
}

/// All that can let a principal have an entity's rows.
#[derive(Debug, Hash)]
pub(crate) struct RowSources {
    /// If this holds, any row may be allowed.
    pub on_table: Expr,
    /// The test on each row of the table.
    pub is_allowed: Expr,
    /// Otherwise, the allowed rows are those of these groups.
    pub groups: Vec<SourceGroup>,
}

/// The rows that some grants lead to, as far as they meet `conditions`, which read the id alone.
#[derive(Debug, Hash)]
pub(crate) struct SourceGroup {
    pub on_rows: Vec<AccessMatch>,
    pub on_ancestors: Vec<HeldAncestors>,
    pub conditions: Vec<Expr>,
}

/// Rows that a principal has, and the paths along which their descendants follow.
#[derive(Debug, Hash)]
pub(crate) struct HeldAncestors {
    pub held: Held,
    pub paths: Vec<i32>,
    /// A held row adds nothing if one of these paths leads from it to another.
    pub onward: Vec<i32>,
}

#[derive(Debug, Hash)]
pub(crate) enum Held {
    /// The targets of these records.
    Grants(AccessMatch),
    /// The principal's groups in this table.
    Groups(PrincipalSlots, String),
}

/// What lets a principal read the rows of a private entity.
#[derive(Debug, Hash)]
pub(crate) struct Grants {
    /// If this holds, every row is granted.
    pub on_table: Expr,
    /// Otherwise, the rows that these records target are.
    pub on_rows: AccessMatch,
}

/// The edges that lead from some rows of `start` to the rows that are read.
#[derive(Debug, Hash)]
pub(crate) struct EdgeJoin {
    pub start: Arc<Entity>,
    pub direction: Direction,
    pub start_ids: ValueList,
}

/// `P` is the principal: its slots or, before it is bound, itself.
#[derive(Debug, Hash)]
pub(crate) enum RecordSource<P = PrincipalSlots> {
    HeldBy(P),
    /// All records on the targets where the principal has one of these roles.
    OnTargetsOf(P, &'static [Role]),
}

/// The first rows in an order, up to the end of a page.
#[derive(Clone, Debug, Hash)]
pub(crate) struct TopN {
    pub order: Vec<OrderKey>,
    pub rows: RowCount,
}

/// The database's planner needs to see a limit. But offsets are many, and each would be a prepared
/// statement of its own, so a number with an offset in it is a parameter.
#[derive(Clone, Copy, Debug, Hash)]
pub(crate) enum RowCount {
    Literal(u64),
    Parameter(Slot),
}
