//! The references that a filter or an order crosses: which rows they can lead to, and what they cost.

use std::{collections::HashSet, sync::Arc};

use gauze_model::{Entity, Model};

use super::conditions::{filterable, plain_filters};
use crate::{
    error::{Error, Result},
    limits::Limits,
    query::{
        condition::FilterTree,
        filter::{Crossing, Filter},
        order::{Lookup, OrderColumn, SortKey},
        policy::Across,
        predicate::Predicate,
    },
};

/// So many references can always be crossed in one operation: a filter's longest chain, and an order's.
const FREE_CROSSINGS: usize = 16;

/// Each crossing puts its rows' predicate in the statement once more, which both databases need memory
/// to plan. This much, by [`Predicate::cost`], takes them up to about 200 MiB.
const MAX_COST: usize = 2000;

/// A column of an order stands in the statement several times, and more with a cursor.
const COPIES_OF_LOOKUP: usize = 4;

/// Validates a `filter` on rows of `entity`.
pub(super) fn filter(
    entity: &Entity,
    tree: &FilterTree,
    across: &Across,
    limits: &Limits,
) -> Result<Filter> {
    Scope { entity, may_cross: across.from(), across, limits }.filter(tree)
}

/// The rows that a part of a filter is about.
#[derive(Clone, Copy)]
struct Scope<'a> {
    entity: &'a Entity,
    /// Nothing is found across a reference from one of them that does not meet this.
    may_cross: &'a Predicate,
    across: &'a Across,
    limits: &'a Limits,
}

impl Scope<'_> {
    fn filter(self, tree: &FilterTree) -> Result<Filter> {
        let each = |parts: &[FilterTree]| {
            parts.iter().map(|it| self.filter(it)).collect::<Result<Vec<_>>>()
        };
        Ok(match tree {
            FilterTree::And(parts) => Filter::and(each(parts)?),
            FilterTree::Or(parts) => Filter::or(each(parts)?),
            FilterTree::Not(inner) => !self.filter(inner)?,
            FilterTree::Test(condition) => {
                Filter::and(plain_filters(self.entity, condition, self.limits)?)
            }
            FilterTree::Exists(join, inner) => {
                // A row that is found has met the predicate of its entity, and so leads on.
                let there =
                    Scope { entity: &join.entity, may_cross: const { &Predicate::TRUE }, ..self };
                Filter::Exists(Box::new(Crossing {
                    join: join.clone(),
                    from: self.may_cross.clone(),
                    to: self.across.to(&join.entity).clone(),
                    filters: there.filter(inner)?.into_conjuncts(),
                }))
            }
        })
    }
}

/// Validates an order. A column that is named again can change nothing, and is left out.
pub(super) fn order(
    model: &Model,
    entity: &Entity,
    order: &[SortKey],
    across: &Across,
) -> Result<Vec<OrderColumn>> {
    let (mut columns, mut seen, mut total) = (Vec::new(), HashSet::new(), Total::default());
    for SortKey { column, descending, nulls_last } in
        order.iter().filter(|it| seen.insert(&it.column))
    {
        filterable(entity, column.field)?;
        let mut lookups = Vec::new();
        for (target, field) in column.steps(model, entity)? {
            filterable(target, field)?;
            lookups.push(Lookup {
                entity: Arc::clone(target),
                predicate: across.to(target).clone(),
                field,
            });
        }
        // Here already, since an order can be very long.
        total.add_lookups(&lookups);
        total.check()?;
        let (descending, nulls_last) = (*descending, *nulls_last);
        columns.push(OrderColumn { field: column.field, lookups, descending, nulls_last });
    }
    Ok(columns)
}

/// Fails if a statement with these would be too large.
pub(super) fn check_cost(filters: &[Filter], order: &[OrderColumn]) -> Result<()> {
    let mut total = Total::default();
    total.add_filters(filters);
    order.iter().for_each(|column| total.add_lookups(&column.lookups));
    total.check()
}

#[derive(Default)]
struct Total {
    crossings: usize,
    cost: usize,
}

impl Total {
    /// Even with no predicate, a crossing is a subquery.
    fn add(&mut self, cost_of_predicates: usize, copies: usize) {
        self.crossings += 1;
        self.cost += copies * cost_of_predicates.max(2);
    }

    fn add_filters(&mut self, filters: &[Filter]) {
        for filter in filters {
            if let Filter::Exists(crossing) = filter {
                self.add(crossing.from.cost() + crossing.to.cost(), 1);
            }
            self.add_filters(filter.parts());
        }
    }

    fn add_lookups(&mut self, lookups: &[Lookup]) {
        lookups.iter().for_each(|lookup| self.add(lookup.predicate.cost(), COPIES_OF_LOOKUP));
    }

    fn check(&self) -> Result<()> {
        if self.crossings <= FREE_CROSSINGS || self.cost <= MAX_COST {
            return Ok(());
        }
        Err(Error::limit_exceeded(format!(
            "the filter and the order cross more references than one statement can check; cross at most {FREE_CROSSINGS}, or find those rows first and give their ids"
        )))
    }
}
