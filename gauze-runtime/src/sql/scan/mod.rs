//! The `FROM` and `WHERE` of a read, for each access path. They call the row `__row`.

mod access_rows;
pub(super) mod branch;
pub(super) mod edges;
mod grants;

use self::branch::Branch;
use super::expr::RowSql;
use crate::plan::access_path::{AccessPath, Scan};

/// Branches that between them yield each row of the scan once.
pub(super) fn branches(row: RowSql<'_>, scan: &Scan<'_>) -> Vec<Branch> {
    let table = Branch::table(row, scan);
    match &scan.path {
        AccessPath::Table => vec![table],
        AccessPath::Edges { parents, source, starts_at_edges } => {
            vec![edges::join(row, table, [parents.as_ref(), source.as_ref()], *starts_at_edges)]
        }
        AccessPath::AccessRecords { sources, tables } => {
            vec![table.with_from(access_rows::from(row, sources, *tables))]
        }
        AccessPath::GrantIndexPage { grants, page, per_group } => {
            vec![grants::index_page(row, table, grants, page, *per_group)]
        }
        AccessPath::GrantIndexCount(grants) => grants::index_count(row, table, grants),
        AccessPath::TableOrGrants { grants, is_granted, indexed_filters, indexed_page } => {
            grants::table_or_grants(
                row,
                table,
                grants,
                is_granted,
                indexed_filters,
                indexed_page.as_ref(),
            )
        }
    }
}
