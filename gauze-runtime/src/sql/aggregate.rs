//! Aggregates. Each is one statement, however many parents it has.

use std::collections::BTreeSet;

use super::{
    builder::SqlBuilder,
    expr::RowSql,
    scan::{self, parent_column},
    select::{of_ranks, union, with_offset},
    syntax::{comma_separated, list_after, sorted},
};
use crate::{
    plan::{aggregate::Aggregate, select::Slice},
    query::aggregate::{Function, GroupOrder, GroupPart, Key, Measure},
};

pub(crate) fn groups(
    sql: &SqlBuilder,
    Aggregate { scan, aggregation, order, slice }: &Aggregate<'_>,
) -> String {
    let parent = parent_column(sql, &scan.path);
    let row = RowSql { alias: "__row", parent: parent.as_deref(), ..RowSql::new(sql, scan.entity) };
    let keys = aggregation.keys.iter().enumerate();
    let measured = BTreeSet::from_iter(aggregation.measures.iter().map(|measure| measure.field));
    let inputs = comma_separated(
        (keys.clone().map(|(n, it)| format!("{} AS __key{n}", key(row, it))))
            .chain(measured.into_iter().map(|field| row.column(field)))
            .chain([format!("{} AS __parent", row.parent.unwrap_or("0"))]),
    );
    let rows = union(&scan::branches(row, scan), |branch| branch.select(sql, &inputs, "", None));

    let (keys, parent) =
        (keys.map(|(n, _)| format!("__key{n}")), row.parent.map(|_| "__parent".to_owned()));
    let measures = Vec::from_iter(aggregation.measures.iter().map(|it| measure(row, it)));
    let name = |n: usize, part: usize| format!("__measure{n}_{part}");
    let named_measures = measures.iter().enumerate().flat_map(|(n, parts)| {
        parts.iter().enumerate().map(move |(part, value)| format!("{value} AS {}", name(n, part)))
    });
    let groups = format!(
        "SELECT {outputs} FROM ({rows}) AS __row{grouping}",
        outputs = comma_separated(
            keys.clone()
                .chain(["count(*) AS __count".to_owned()])
                .chain(named_measures)
                .chain(parent.clone())
        ),
        grouping = list_after(" GROUP BY ", parent.into_iter().chain(keys)),
    );

    let sorted_columns = |&GroupOrder { by, descending, nulls_last }: &GroupOrder| {
        let columns = match by {
            GroupPart::Key(n) => vec![format!("__key{n}")],
            GroupPart::Count => vec!["__count".to_owned()],
            GroupPart::Measure(n) => (0..measures[n].len()).map(|part| name(n, part)).collect(),
        };
        columns.into_iter().map(move |column| sorted(column, descending, Some(nulls_last)))
    };
    let order = list_after(" ORDER BY ", order.iter().flat_map(sorted_columns));
    match *slice {
        Slice::Single { limit, offset } => {
            with_offset(sql, format!("{groups}{order} LIMIT {limit}"), offset)
        }
        Slice::PerParent { first, last, total } => {
            let rank = format!("row_number() OVER (PARTITION BY __parent{order})");
            let ranked = format!("SELECT *, {rank} AS __rank FROM ({groups}) AS __group");
            of_ranks(sql, &ranked, [first, last, total])
        }
    }
}

fn key(row: RowSql<'_>, &Key { field, unit }: &Key) -> String {
    let (column, ty) = (row.column(field), &row.entity.fields[field].ty);
    unit.map(|unit| row.sql.dialect.start_of(unit, &column, ty)).unwrap_or(column)
}

/// One column, or the two of an exact sum.
fn measure(row: RowSql<'_>, &Measure { function, field }: &Measure) -> Vec<String> {
    let (column, ty) = (row.column(field), &row.entity.fields[field].ty);
    let count = format!("nullif(count({column}), 0)");
    match (function, ty.is_exact_number().then(|| row.sql.dialect.split_sum(&column, ty))) {
        (Function::Sum, Some(parts)) => parts.into(),
        // From the exact sum, so that both databases round alike.
        (Function::Avg, Some([high, low])) => vec![format!(
            "(CAST({high} AS double precision) * 4294967296 + {low}) / ({count} * 1e{})",
            ty.scale()
        )],
        // PostgreSQL's `avg` adds up the squares too, which overflow far sooner.
        (Function::Avg, None) => vec![format!("sum({column}) / {count}")],
        (Function::Sum | Function::Min | Function::Max, _) => {
            vec![format!("{}({column})", function.name())]
        }
    }
}
