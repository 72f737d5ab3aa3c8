//! The `FROM` and `WHERE` of a read, for each access path. They call the row `__row`.

mod access_rows;
pub(super) mod branch;
mod children;
mod choice;
mod edges;
mod ends;
mod grants;
mod sources;

use self::branch::Branch;
use super::{builder::SqlBuilder, expr::RowSql};
use crate::plan::access_path::{AccessPath, Scan};

/// The column that has the parent's id, if the read is nested.
pub(super) fn parent_column(sql: &SqlBuilder, path: &AccessPath) -> Option<String> {
    match path {
        AccessPath::Edges { parents: Some(parents), .. } => {
            Some(edges::parent_column(sql, parents))
        }
        AccessPath::Children { target, .. } => Some(children::parent_column(sql, target)),
        _ => None,
    }
}

/// Branches that between them yield each row of the scan once.
pub(super) fn branches(row: RowSql<'_>, scan: &Scan<'_>) -> Vec<Branch> {
    let table = Branch::table(row, scan);
    match &scan.path {
        AccessPath::Table => vec![table],
        AccessPath::Edges { parents, source, starts_at_edges } => {
            vec![edges::join(row, table, [parents.as_ref(), source.as_ref()], *starts_at_edges)]
        }
        AccessPath::Children { target, parents, of_parent, field, page } => {
            vec![children::join(row, table, (target, *parents, of_parent), *field, page.as_ref())]
        }
        AccessPath::SourceIndexPage { sources, page, is_lateral } => {
            vec![sources::index_page(row, table, sources, page, *is_lateral)]
        }
        AccessPath::TableOrSources {
            sources,
            needs_only_keys,
            indexed_filters,
            indexed_page,
            is_lateral,
        } => {
            let indexes = (&indexed_filters[..], indexed_page.as_ref());
            sources::table_or_sources(row, table, sources, *needs_only_keys, indexes, *is_lateral)
        }
        AccessPath::AccessRecords { sources, tables } => {
            vec![table.with_from(access_rows::from(row, sources, *tables))]
        }
        AccessPath::GrantIndexPage { grants, page, per_group } => {
            vec![grants::index_page(row, table, grants, page, *per_group)]
        }
        AccessPath::TableOrEnds { ends, indexed_filters, indexed_page } => {
            ends::table_or_ends(row, table, ends, indexed_filters, indexed_page.as_ref())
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
