//! Planning an aggregate.

use super::{
    access_path::Scan,
    planner::Planner,
    select::{Slice, count, slice},
};
use crate::{
    error::Result,
    query::{
        aggregate::{Aggregation, GroupOrder, GroupPart},
        row_set::{RowSet, Window},
    },
};

/// Its columns are the keys, the count, the measures, and the parent's id if it is nested. A sum of
/// exact numbers takes two.
#[derive(Debug, Hash)]
pub(crate) struct Aggregate<'a> {
    pub scan: Scan<'a>,
    pub aggregation: &'a Aggregation,
    /// In full: it has every key.
    pub order: Vec<GroupOrder>,
    pub slice: Slice,
}

/// `window` is of the groups, and has no order of its own.
pub(crate) fn aggregate<'a>(
    planner: &Planner,
    rows: &RowSet<'a>,
    aggregation: &'a Aggregation,
    window: &Window,
) -> Result<Aggregate<'a>> {
    let ties = (0..aggregation.keys.len()).map(|key| GroupOrder {
        by: GroupPart::Key(key),
        descending: false,
        nulls_last: false,
    });
    let mut order: Vec<GroupOrder> = Vec::new();
    for item in aggregation.order.iter().copied().chain(ties) {
        if order.iter().all(|earlier| earlier.by != item.by) {
            order.push(item);
        }
    }
    Ok(Aggregate {
        // It reads every row, as a count of its fields would.
        scan: count(planner, rows, &Vec::from_iter(aggregation.fields()))?.scan,
        aggregation,
        order,
        slice: slice(planner, rows, window),
    })
}
