//! Reading and counting rows.

use gauze_model::{Entity, FieldType, ID, Value};
use sea_orm::{
    ConnectionTrait, QueryResult,
    sea_query::{
        Alias, Asterisk, Expr, ExprTrait, Func, NullOrdering, Order, OrderedStatement,
        OverStatement, Query, SelectStatement, UnionType, WindowStatement,
    },
};
use uuid::Uuid;

use super::{
    Filter, Found, Holding, Projection, Scope, Session, Term, Veil,
    edges::EdgeJoin,
    fetch::Columns,
    scope::{RowRef, constant},
};
use crate::{
    Result,
    operation::{Hop, Parents, SortKey},
};

const ROW: &str = "__row";
const PARENT: &str = "__parent";
const RANK: &str = "__rank";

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
        let join = rows.parents.map(|parents| EdgeJoin::new(&parents.hop, rows.entity));
        let row = self.aliased(rows, join.as_ref());
        let open_flags: Vec<_> = flags.iter().filter(|flag| flag.as_constant().is_none()).collect();
        let mut arms = arms(row, rows, join.as_ref());
        for arm in &mut arms {
            arm.exprs(projection.fields().map(|field| row.column(field)));
            for (number, flag) in open_flags.iter().enumerate() {
                arm.expr_as(row.scope(flag), Alias::new(format!("__flag{number}")));
            }
            if let Some(join) = &join {
                arm.expr_as(join.start.clone(), PARENT);
            }
        }
        let statement = match rows.parents {
            Some(parents) if parents.ids.len() > 1 => {
                window_for_each_parent(row, union(arms), window)
            }
            _ => one_window(row, arms, window),
        };
        let columns =
            Columns { entity: rows.entity, projection, flags, has_parent: join.is_some() };
        self.fetch(&statement, columns).await
    }

    /// For each parent that has rows, how many have a value in each of `fields`, or else how many there are.
    ///
    /// A parent may be listed more than once; its counts add up.
    pub async fn count(
        &self,
        rows: &RowSet<'_>,
        fields: &[usize],
    ) -> Result<Vec<(Option<Uuid>, Vec<u64>)>> {
        let join = rows.parents.map(|parents| EdgeJoin::new(&parents.hop, rows.entity));
        let row = self.aliased(rows, join.as_ref());
        let mut counted: Vec<Expr> = fields.iter().map(|field| row.column(*field)).collect();
        if counted.is_empty() {
            counted.push(Expr::col(Asterisk));
        }
        let mut arms = arms(row, rows, join.as_ref());
        for arm in &mut arms {
            arm.exprs(counted.iter().cloned().map(Func::count));
            if let Some(join) = &join {
                arm.expr(join.start.clone()).add_group_by([join.start.clone()]);
            }
        }
        let decode = |result: &QueryResult| {
            let counts = (0..counted.len())
                .map(|column| result.try_get_by_index(column).map(i64::unsigned_abs));
            let parent = join.as_ref().map(|_| result.try_get_by_index(counted.len()));
            Ok((parent.transpose()?, counts.collect::<Result<_, _>>()?))
        };
        self.query_all(&union(arms)).await?.iter().map(decode).collect()
    }

    fn aliased<'a>(&self, rows: &RowSet<'a>, join: Option<&'a EdgeJoin>) -> RowRef<'a> {
        let parent = join.map(|join| &join.start);
        RowRef { alias: ROW, parent, veil: rows.veil, ..RowRef::of(self, rows.entity) }
    }
}

/// Statements with no columns yet, which between them yield each row of the set once.
///
/// "Granted on the table or on the row" makes either database test every row of the table. So unless
/// something else narrows the rows, each case gets a statement, and the second starts from the grants.
fn arms(row: RowRef<'_>, rows: &RowSet<'_>, join: Option<&EdgeJoin>) -> Vec<SelectStatement> {
    let mut base = Query::select();
    base.from_as(Alias::new(&rows.entity.table), ROW).and_where_option(row.is_present());
    if let (Some(join), Some(parents)) = (join, rows.parents) {
        let ids: Vec<Value> = parents.ids.iter().copied().map(Value::Uuid).collect();
        join.apply(&mut base, row);
        base.and_where(row.listed(join.start.clone(), &FieldType::Uuid, &Vec::from_iter(&ids)));
    }
    if let Some((hop, id)) = rows.source {
        base.and_where(row.column(ID).in_subquery(EdgeJoin::new(hop, rows.entity).neighbours(*id)));
    }
    for filter in &rows.filters {
        base.and_where(row.filter(filter));
    }

    let names_rows = |filter: &Filter| matches!(filter, Filter::In(field, values) if rows.entity.fields[*field].unique && !values.contains(&Value::Null));
    let is_narrow = join.is_some() || rows.source.is_some() || rows.filters.iter().any(names_rows);
    let parts = match rows.scope {
        Scope::All(parts) => parts.as_slice(),
        single => std::slice::from_ref(single),
    };
    let mut split = None;
    for part in parts {
        match table_or_row_grant(part) {
            Some(cases) if !is_narrow && split.is_none() => split = Some(cases),
            _ => _ = base.and_where(row.scope(part)),
        }
    }
    let Some((on_table, on_row)) = split else { return vec![base] };
    let mut from_grants = base.clone();
    from_grants
        .and_where(row.scope(on_table).not())
        .and_where(row.column(ID).in_subquery(row.held_ids(on_row)));
    base.and_where(row.scope(on_table));
    vec![base, from_grants]
}

fn table_or_row_grant(scope: &Scope) -> Option<(&Scope, &Holding)> {
    let Scope::Any(cases) = scope else { return None };
    match cases.as_slice() {
        [on_table @ Scope::Holds(table), Scope::Holds(row)]
            if table.row == Term::WHOLE_TABLE && row.row == Term::Field(ID) =>
        {
            Some((on_table, row))
        }
        _ => None,
    }
}

fn union(arms: Vec<SelectStatement>) -> SelectStatement {
    arms.into_iter()
        .reduce(|mut first, arm| first.union(UnionType::All, arm).take())
        .unwrap_or_default()
}

fn wrapped(inner: SelectStatement) -> SelectStatement {
    Query::select().column((ROW, Asterisk)).from_subquery(inner, ROW).take()
}

fn one_window(row: RowRef<'_>, mut arms: Vec<SelectStatement>, window: &Window) -> SelectStatement {
    let mut statement = if arms.len() == 1 {
        arms.remove(0)
    } else {
        // Each arm stops early by itself; neither planner pushes the window into a union.
        let cut = |mut arm: SelectStatement| {
            sort(&mut arm, row, &window.order);
            wrapped(arm.limit(window.limit + window.offset).take())
        };
        wrapped(union(arms.into_iter().map(cut).collect()))
    };
    sort(&mut statement, row, &window.order);
    statement.limit(std::cmp::min(window.limit, window.total));
    if window.offset > 0 {
        statement.offset(window.offset);
    }
    statement
}

fn window_for_each_parent(
    row: RowRef<'_>,
    mut rows: SelectStatement,
    window: &Window,
) -> SelectStatement {
    let mut siblings = WindowStatement::new();
    siblings.add_partition_by(row.parent.cloned().unwrap_or_else(|| constant(0)));
    sort(&mut siblings, row, &window.order);
    rows.expr_window_as(Func::cust("row_number"), siblings, RANK);
    // Both fit: a limit and an offset are at most 2^31 each.
    let (first, last) =
        ((window.offset + 1).cast_signed(), (window.offset + window.limit).cast_signed());
    wrapped(rows)
        .and_where(Expr::col(RANK).between(first, last))
        .order_by(RANK, Order::Asc)
        .limit(window.total)
        .take()
}

fn sort(statement: &mut impl OrderedStatement, row: RowRef<'_>, order: &[SortKey]) {
    for key in order {
        let direction = if key.descending { Order::Desc } else { Order::Asc };
        // Naming a place for nulls where there are none would keep an index from being used.
        if row.entity.fields[key.field].required {
            statement.order_by_expr(row.column(key.field), direction);
        } else {
            let nulls = if key.nulls_last { NullOrdering::Last } else { NullOrdering::First };
            statement.order_by_expr_with_nulls(row.column(key.field), direction, nulls);
        }
    }
}
