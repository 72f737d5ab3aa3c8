//! Conditions as a plan has them: predicates and filters alike, with slots in place of values.

use std::sync::Arc;

use gauze_model::{Entity, Role};

use super::slot::{Batch, PrincipalSlots, Slot, ValueList};
use crate::query::{comparison::Comparison, grantor::GrantorCheck};

/// A condition on the current row.
#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) enum Expr {
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    /// It is false or unknown, where [`Self::Not`] would be unknown too.
    IsNotTrue(Box<Expr>),
    IsNull(Operand),
    IsNotNull(Operand),
    Compare(Operand, Comparison, Operand),
    In(Operand, ValueList),
    /// The operands have the values of one of the batch's rows.
    InBatch(Vec<Operand>, Batch),
    /// The operand has the value that the subquery's field has in one of its rows. Unlike
    /// [`Self::Exists`], this can be read from the subquery's end.
    InSubquery(Operand, Box<Subquery>),
    /// The same, with the subquery run once into a hash set.
    InHashedSubquery(Operand, Box<Subquery>),
    /// The operand is the name of one of these declared tables.
    InTables(Operand, Vec<String>),
    /// With `translate`, the first slot's characters are replaced by the second's before matching.
    Like {
        text: Operand,
        pattern: Slot,
        translate: Option<[Slot; 2]>,
    },
    Glob {
        text: Operand,
        pattern: Slot,
    },
    /// The current row is an access row that has not expired by this instant.
    NotExpired(Slot),
    /// The current row is an access row of this principal.
    HeldBy(PrincipalSlots),
    HasAccessRow(Box<AccessMatch>, Target),
    /// A row of `entity` meets `conditions`, in which it is the current row.
    Exists {
        entity: Arc<Entity>,
        /// One of its fields, and the operand of the outer row that this must equal.
        join: Option<(usize, Operand)>,
        conditions: Vec<Expr>,
    },
    /// The row of this group table that has this id is one of the principal's groups.
    IsMember(PrincipalSlots, String, Operand),
    /// From the row with this id, one of a case's paths leads to a row that meets its condition.
    HasAncestor(Operand, Vec<(Vec<i32>, Expr)>),
    /// Each confining target of the row with this id is on a case's path, and meets its condition.
    EveryConfiner(Operand, Vec<(Vec<i32>, Expr)>),
    /// The ancestor that is being tested has an access row, for the table and bit of its path.
    AncestorIsGranted(Box<MatchByPath>),
    /// The same, but the access row is for the ancestor's whole table.
    AncestorTableIsGranted(Box<MatchByPath>),
    /// The whole table of any of the paths is granted.
    AnyTableIsGranted(Box<MatchByPath>),
    /// One of the paths with these numbers leads from `row` to `ancestor`.
    IsAncestor {
        row: Operand,
        paths: Vec<i32>,
        ancestor: Operand,
    },
    /// Fewer ancestors are listed under this id than the longest chain may have.
    IsShallow(Operand),
    /// The row with this id has a grant, unexpired at this instant, whose grantor fails the check.
    HasThirdPartyGrant(Operand, GrantorCheck, Slot),
}

impl Expr {
    pub const TRUE: Self = Self::And(Vec::new());
    pub const FALSE: Self = Self::Or(Vec::new());
}

/// An operand of each row of `entity` that meets `conditions`. In both, that is the current row.
#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct Subquery {
    pub entity: Arc<Entity>,
    pub conditions: Vec<Expr>,
    pub value: Operand,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) enum Operand {
    /// A field of the current row, by position.
    Field(usize),
    /// The same, but null in the rows that meet the condition.
    MaskedField(usize, Box<Expr>),
    /// The subquery's value for the row whose id is in this field, or null if it has no such row.
    Lookup(usize, Box<Subquery>),
    /// The id of the record that the current row, an access row, is stored in.
    AccessRecord,
    /// In a nested read, the id of the parent that the current row was reached from.
    Parent,
    /// The id of the row that the innermost test on an ancestor is about.
    Ancestor,
    /// The name of the current row's table.
    TableName,
    /// The name of another declared table.
    OtherTableName(String),
    Null,
    Parameter(Slot),
    /// A parameter whose value the database's planner cannot see, so that one plan serves all values.
    OpaqueParameter(Slot),
}

/// All that an access record must be, apart from the row that it targets.
#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct AccessMatch {
    pub principal: PrincipalSlots,
    pub table: Operand,
    /// The bit of the list and the method. `None` for that of the current row, an access row.
    pub bit: Option<i32>,
    pub roles: &'static [Role],
    pub now: Slot,
    pub lasting_until: Option<Operand>,
}

/// One test in place of several that differ only in their table and method, so that a statement does
/// not grow with the number of entities above its own.
#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct MatchByPath {
    /// Its own table and bit are not used.
    pub access: AccessMatch,
    /// A path's number, and the table and the bit for it.
    pub targets: Vec<(i32, String, i32)>,
}

/// The row that an access record must target, and how that is looked up.
#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) enum Target {
    WholeTable,
    /// One index probe for each row, however many access rows the principal has.
    Row(Operand),
    /// As [`Self::Row`], but a null operand means the whole table.
    RowOrWholeTable(Operand),
    /// The current row, tested against a hash set of all that the principal has. It suits a
    /// statement that reads the whole table.
    HashedCurrentRow,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct OrderKey {
    pub operand: Operand,
    pub descending: bool,
    /// `None` for a required field: naming a place for its nulls would keep its index from being used.
    pub nulls_last: Option<bool>,
}
