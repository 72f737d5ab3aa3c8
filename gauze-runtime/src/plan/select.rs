//! Planning a read or a count, and choosing its access path.

use std::sync::Arc;

use gauze_model::{CREATED_AT, EntityKind, ID, Value};
use uuid::Uuid;

use super::{
    access_path::{AccessPath, EdgeJoin, Grants, RowCount, Scan, TopN},
    access_rows, edges,
    expr::{Expr, Operand},
    filter,
    grants::{self, Sources},
    planner::Planner,
    predicate::RowPlanner,
    slot::Slot,
    sources,
};
use crate::{
    error::Result,
    query::{
        filter::Filter,
        operation::{Hop, Link, Parents},
        predicate::{Predicate, Term},
        row_set::{Projection, RowSet, Window},
    },
};

/// Its columns are the fields, the flags, the looked-up values, and the parent's id if the read is nested.
#[derive(Debug, Hash)]
pub(crate) struct Select<'a> {
    pub scan: Scan<'a>,
    pub fields: Vec<Operand>,
    pub flags: Vec<Expr>,
    pub looked_up: Vec<Operand>,
    pub page: TopN,
    pub slice: Slice,
}

#[derive(Debug, Hash)]
pub(crate) enum Slice {
    Single {
        limit: u64,
        offset: Option<Slot>,
    },
    /// The rows of these ranks under each parent, and no more than `total` in all.
    PerParent {
        first: Slot,
        last: Slot,
        total: Slot,
    },
}

/// Its columns are a count of each field or else one of all rows, then the parent's id if it is nested.
#[derive(Debug, Hash)]
pub(crate) struct Count<'a> {
    pub scan: Scan<'a>,
    pub fields: Vec<Operand>,
}

/// `flags` are predicates to evaluate on each row. Those that are constant get no column.
pub(crate) fn select<'a>(
    planner: &Planner,
    rows: &RowSet<'a>,
    window: &Window,
    projection: &Projection,
    flags: &[&Predicate],
) -> Result<Select<'a>> {
    let row = current_row(planner, rows);
    let page = TopN {
        order: filter::order(row, &window.order),
        rows: match window.offset {
            0 => RowCount::Literal(window.limit),
            offset => RowCount::Parameter(planner.integer(offset + window.limit)),
        },
    };
    let slice = slice(planner, rows, window);
    let flags = flags.iter().filter(|flag| flag.as_constant().is_none());
    Ok(Select {
        scan: scan(row, rows, Goal::Page(window, &page))?,
        fields: projection.fields().iter().map(|field| row.field(*field)).collect(),
        flags: flags.map(|flag| row.predicate(flag)).collect(),
        looked_up: window.looked_up().map(|column| filter::operand(row, column)).collect(),
        page,
        slice,
    })
}

pub(super) fn slice(planner: &Planner, rows: &RowSet<'_>, window: &Window) -> Slice {
    match rows.parents {
        Some(parents) if parents.ids.len() > 1 => Slice::PerParent {
            first: planner.integer(window.offset + 1),
            last: planner.integer(window.offset + window.limit),
            total: planner.integer(window.total),
        },
        _ => Slice::Single {
            limit: window.limit.min(window.total),
            offset: (window.offset > 0).then(|| planner.integer(window.offset)),
        },
    }
}

pub(crate) fn count<'a>(
    planner: &Planner,
    rows: &RowSet<'a>,
    fields: &[usize],
) -> Result<Count<'a>> {
    let row = current_row(planner, rows);
    Ok(Count {
        scan: scan(row, rows, Goal::Count(fields))?,
        fields: fields.iter().map(|field| row.field(*field)).collect(),
    })
}

fn current_row<'a>(planner: &'a Planner, rows: &RowSet<'a>) -> RowPlanner<'a> {
    RowPlanner { mask: rows.mask, ..RowPlanner::new(planner, rows.entity) }
}

#[derive(Clone, Copy)]
enum Goal<'a> {
    Page(&'a Window, &'a TopN),
    /// Of these fields.
    Count(&'a [usize]),
}

impl<'a> Goal<'a> {
    fn page(self) -> Option<&'a TopN> {
        match self {
            Self::Page(_, page) => Some(page),
            Self::Count(_) => None,
        }
    }

    /// The page, if an index of the entity's table gives its order.
    fn indexed_page(self, rows: &RowSet<'_>) -> Option<TopN> {
        let Self::Page(window, page) = self else { return None };
        has_index_on(rows, window.order.first()?.own_field()?).then(|| page.clone())
    }
}

fn scan<'a>(mut row: RowPlanner<'_>, rows: &RowSet<'a>, goal: Goal<'_>) -> Result<Scan<'a>> {
    let mut conditions = filter::conjuncts(row, &rows.filters);
    let mut conjuncts = Vec::from_iter(rows.predicate.conjuncts());
    let is_indexed =
        |filter: &Filter| filter.sargable_field().is_some_and(|field| has_index_on(rows, field));
    let indexed_filters = || {
        let indexed = rows.filters.iter().zip(&conditions).filter(|(filter, _)| is_indexed(filter));
        indexed.map(|(_, condition)| condition.clone()).collect()
    };
    let path = match rows.entity.kind {
        _ if let Some(Parents { link: Link::Reference { field, target }, ids }) = rows.parents => {
            let of_parent = conjuncts.extract_if(.., |part| part.depends_only_on(&[Term::Parent]));
            AccessPath::Children {
                target: Arc::clone(target),
                parents: row.planner.ids(ids.iter().copied()),
                of_parent: of_parent.map(|part| row.predicate(part)).collect(),
                field: *field,
                page: goal.page().cloned(),
            }
        }
        _ if rows.parents.is_some() || rows.source.is_some() => along_edges(row.planner, rows),
        _ if lists_unique_keys(rows) => AccessPath::Table,
        EntityKind::Access(_) => access_rows::path(row.planner, rows),
        EntityKind::Relationship => match edges::ends(row, rows) {
            Some(ends) => AccessPath::TableOrEnds {
                ends,
                indexed_filters: indexed_filters(),
                indexed_page: goal.indexed_page(rows),
            },
            None => AccessPath::Table,
        },
        EntityKind::Declared => match take_sources(&mut conjuncts)? {
            Some((predicate, sources)) => through_grants(
                row,
                (goal, goal.indexed_page(rows)),
                needs_only_keys(rows, &conjuncts, goal),
                (predicate, &sources),
                indexed_filters(),
            ),
            None => {
                row.is_full_scan =
                    matches!(goal, Goal::Count(_)) && !rows.filters.iter().any(is_indexed);
                AccessPath::Table
            }
        },
    };

    conditions.extend(row.not_expired());
    let mut one_time_filters = Vec::new();
    let is_one_row = rows.listed(ID).any(|ids| ids.len() == 1);
    for conjunct in conjuncts {
        if conjunct.is_row_independent() {
            one_time_filters.push(row.predicate(conjunct));
        } else if is_one_row {
            conditions.push(row.predicate_on_one_row(conjunct));
        } else {
            conditions.push(row.predicate(conjunct));
        }
    }
    Ok(Scan { entity: rows.entity, path, conditions, one_time_filters })
}

/// Whether an index lists the rows by this field: its own, or one in which the filters fix each field
/// before it.
fn has_index_on(rows: &RowSet<'_>, field: usize) -> bool {
    let is_fixed = |earlier: &usize| rows.listed(*earlier).any(|values| values.len() == 1);
    let serves = |fields: &[usize]| {
        fields.contains(&field) && fields.iter().take_while(|it| **it != field).all(is_fixed)
    };
    rows.entity.fields[field].indexed || rows.entity.indexes.iter().any(|it| serves(&it.fields))
}

/// Whether the filters list the rows by a unique key, so that they are no more than the list is long.
fn lists_unique_keys(rows: &RowSet<'_>) -> bool {
    let is_listed = |field: &usize| lists_values_of(rows, |listed| listed == *field);
    lists_values_of(rows, |field| rows.entity.fields[field].unique)
        || rows.entity.indexes.iter().any(|it| it.unique && it.fields.iter().all(is_listed))
        || rows.filters.iter().any(|filter| matches!(filter, Filter::KeyIn(..)))
}

/// Whether a filter lists the values, none of them null, of a field that passes `test`.
fn lists_values_of(rows: &RowSet<'_>, test: impl Fn(usize) -> bool) -> bool {
    rows.filters.iter().any(|filter| {
        matches!(filter, Filter::In(field, values) if test(*field) && !values.contains(&Value::Null))
    })
}

fn along_edges(planner: &Planner, rows: &RowSet<'_>) -> AccessPath {
    let join = |hop: &Hop, ids: &[Uuid]| EdgeJoin {
        start: Arc::clone(&hop.start),
        direction: hop.direction,
        start_ids: planner.ids(ids.iter().copied()),
    };
    AccessPath::Edges {
        parents: rows.parents.and_then(|parents| Some(join(parents.hop()?, &parents.ids))),
        source: rows.source.map(|(hop, id)| join(hop, &[*id])),
        starts_at_edges: !lists_values_of(rows, |field| field == ID),
    }
}

/// Takes the first conjunct that the grants can serve out of the list. The path then enforces it.
fn take_sources<'a>(
    conjuncts: &mut Vec<&'a Predicate>,
) -> Result<Option<(&'a Predicate, Sources<'a>)>> {
    for position in 0..conjuncts.len() {
        if let Some(sources) =
            grants::sources(conjuncts[position], ID)?.filter(Sources::is_selective)
        {
            return Ok(Some((conjuncts.remove(position), sources)));
        }
    }
    Ok(None)
}

/// Whether the read can choose its rows by id and `created_at` alone, which the grants have too.
fn needs_only_keys(rows: &RowSet<'_>, conjuncts: &[&Predicate], goal: Goal<'_>) -> bool {
    let mut used = Vec::from_iter(rows.filters.iter().flat_map(Filter::fields));
    used.extend(conjuncts.iter().flat_map(|conjunct| conjunct.fields()));
    match goal {
        Goal::Page(window, _) => used.extend(window.order.iter().map(|key| key.field)),
        Goal::Count(fields) => used.extend(fields),
    }
    used.iter().all(|field| matches!(*field, ID | CREATED_AT))
}

/// The path to the rows of a private entity, of which an agent may hold a few, many or all.
fn through_grants(
    row: RowPlanner<'_>,
    (goal, indexed_page): (Goal<'_>, Option<TopN>),
    needs_only_keys: bool,
    (predicate, sources): (&Predicate, &Sources<'_>),
    indexed_filters: Vec<Expr>,
) -> AccessPath {
    let is_lateral = row.planner.backend.has_lateral_joins();
    let page_of_keys = goal.page().filter(|_| needs_only_keys).cloned();
    let Some(on_row) = sources.as_plain() else {
        let sources = sources::bind(row, predicate, sources);
        return match page_of_keys {
            Some(page) => AccessPath::SourceIndexPage { sources, page, is_lateral },
            None => AccessPath::TableOrSources {
                sources,
                needs_only_keys,
                indexed_filters,
                indexed_page,
                is_lateral,
            },
        };
    };
    let grants = Grants {
        on_table: Expr::Or(sources.on_table.iter().map(|case| row.predicate(case)).collect()),
        on_rows: row.access_match(on_row),
    };
    match page_of_keys {
        Some(page) => {
            let per_group = on_row.principal.has_groups() && is_lateral;
            AccessPath::GrantIndexPage { grants, page, per_group }
        }
        None if needs_only_keys => AccessPath::GrantIndexCount(grants),
        None => {
            let is_granted = row.predicate(predicate);
            AccessPath::TableOrGrants { grants, is_granted, indexed_filters, indexed_page }
        }
    }
}

#[cfg(test)]
mod tests {
    use gauze_model::{CREATED_AT, UPDATED_AT, Value, built_in};

    use super::{Goal, Predicate, RowSet, needs_only_keys};
    use crate::query::predicate::Term;

    #[test]
    fn a_rule_on_another_field_keeps_a_read_off_the_index_of_the_grants() {
        let (entity, any_row) = (built_in::relationship(), Predicate::TRUE);
        let rows = RowSet::new(&entity, Vec::new(), &any_row);
        for (field, is_covered) in [(CREATED_AT, true), (UPDATED_AT, false)] {
            let rule = !Term::Field(field).equals(Value::Null);
            assert_eq!(needs_only_keys(&rows, &[&rule], Goal::Count(&[])), is_covered);
        }
    }
}
