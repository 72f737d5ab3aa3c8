//! Following inheriting references one step at a time, to learn how far apart rows are. The table of
//! ancestors does not keep that, or each move would have to rewrite all of it below the moved row.

use gauze_model::{ID, Model};
use uuid::Uuid;

/// An inheriting reference. Entities go by their positions in the model.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub child: usize,
    pub parent: usize,
    /// The child's table, its primary key, and the reference's column.
    pub table: String,
    pub id: String,
    pub column: String,
}

/// A row that a walk has reached.
pub(crate) struct Reached {
    pub entity: usize,
    pub id: Uuid,
    /// The fewest steps that lead to it, and the most.
    pub nearest: usize,
    pub farthest: usize,
}

/// An entity's position in the model.
pub(crate) fn position(model: &Model, name: &str) -> usize {
    model.entities.iter().take_while(|entity| entity.name != name).count()
}

pub(crate) fn steps(model: &Model) -> Vec<Step> {
    let inheriting = model.references().filter(|referrer| referrer.reference.inherits());
    inheriting
        .map(|referrer| Step {
            child: position(model, &referrer.entity.name),
            parent: position(model, &referrer.reference.to),
            table: referrer.entity.table.clone(),
            id: referrer.entity.fields[ID].name.clone(),
            column: referrer.entity.fields[referrer.field].name.clone(),
        })
        .collect()
}
