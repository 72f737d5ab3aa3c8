//! The typed Rust API. What the macros emit is a thin layer over this.

pub mod aggregate;
pub mod built_in;
pub mod bulk;
mod call;
pub mod declaration;
pub mod field;
pub mod filter;
pub mod generated;
pub mod hooks;
pub mod invitations;
pub mod operations;
pub mod orm;
pub mod reference;
pub mod sharing;
pub mod stream;
pub mod value;
#[cfg(feature = "live")]
pub mod watch;

use gauze_model::Value;

use self::{
    declaration::Declaration,
    generated::{Attributes, Conditions, Keys, Row},
};
use crate::error::{Error, Result};

/// A declared entity. Get it from `#[derive(gauze::Entity)]` or [`entities!`](crate::entities);
/// it is not for implementing by hand.
///
/// The associated types live in a module named after the entity, beside its operations.
#[diagnostic::on_unimplemented(note = "derive `gauze::Entity` on `{Self}`")]
pub trait Entity: Sized + Send + Sync + 'static {
    /// Its name in GraphQL operations.
    const NAME: &'static str;
    /// Its table, by which access and relationship rows name it.
    const TABLE: &'static str;

    /// A stored row.
    type Row: Row;
    /// Values to write.
    type Attributes: Attributes;
    /// Fields that must equal a value.
    type Where: Conditions;
    /// Fields, each with a list of values.
    type WhereIn: Conditions;
    /// Text fields, each with a pattern.
    type WhereLike: Conditions;
    /// Fields, each with a range.
    type WhereBetween: Conditions;
    /// Fields to sort by.
    type Order: Keys;

    #[doc(hidden)]
    fn declaration() -> &'static Declaration;
}

/// Says that `Self` lists `To` in its `relationships`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` declares no relationship to `{To}`",
    note = "add `{To}` to the `relationships` of `{Self}`, or turn the direction round"
)]
pub trait PointsTo<To: Entity>: Entity {}

/// An entity that is declared with `group`: its rows have members, and can be shared with.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a group",
    note = "declare it with `#[gauze(group)]`, or `group = true`"
)]
pub trait Group: Entity {}

pub(crate) fn row_of<E: Entity>(values: Vec<Value>) -> Result<E::Row> {
    let mismatch = || {
        Error::internal(format!(
            "a stored `{}` does not fit its declaration; was it written by other SQL?",
            E::NAME
        ))
    };
    E::Row::from_values(values).ok_or_else(mismatch)
}
