//! A migration as plain data: its steps, and the checks that go before them.

use gauze_model::{Field, FieldType};

use super::coerce::FieldChange;
use crate::{
    db::driver::Driver,
    query::walk,
    sql::ddl::{self, dialect::DdlDialect},
};

pub(super) struct Plan {
    pub dialect: &'static dyn DdlDialect,
    pub driver: &'static dyn Driver,
    pub checks: Vec<Check>,
    pub steps: Vec<Step>,
}

impl Plan {
    pub fn new(driver: &'static dyn Driver) -> Self {
        Self {
            dialect: ddl::dialect(driver.backend()),
            driver,
            checks: Vec::new(),
            steps: Vec::new(),
        }
    }

    pub fn add_step(
        &mut self,
        phase: Phase,
        description: String,
        statements: impl IntoIterator<Item = String>,
    ) {
        let actions = statements.into_iter().map(Action::Sql).collect();
        self.steps.push(Step { phase, description, actions });
    }

    /// Adds a step for the options of `subject` that have changed, if any have.
    pub fn add_option_changes(
        &mut self,
        subject: &str,
        changes: Vec<String>,
        actions: Vec<Action>,
    ) {
        if !changes.is_empty() {
            let description = format!("Change {subject}: {}.", changes.join("; "));
            self.steps.push(Step { phase: Phase::ChangeTables, description, actions });
        }
    }
}

pub(super) struct Step {
    pub phase: Phase,
    pub description: String,
    pub actions: Vec<Action>,
}

/// The order of steps. A name is freed before it is taken, and an index is dropped while its values change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    BuiltIn,
    DropReferences,
    DropForeignKeys,
    DropIndexes,
    DropTables,
    RenameTables,
    ChangeTables,
    CreateTables,
    CreateIndexes,
    CreateReferences,
}

pub(super) enum Action {
    Sql(String),
    Convert(Box<Conversion>),
    /// Runs each statement until it writes no row, and all of them until none does.
    Repeat(Vec<String>),
    Require(Constraint),
}

/// What an index asks of the stored values in some columns.
pub(super) struct Constraint {
    pub kind: ConstraintKind,
    pub label: String,
    pub table: String,
    pub columns: Vec<String>,
}

#[derive(Clone, Copy)]
pub(super) enum ConstraintKind {
    /// No two rows share their values.
    Unique,
    /// Each row's text fits in one entry of an index.
    FitsIndex,
}

impl Constraint {
    pub fn unique(label: &str, table: &str, column: &str) -> Self {
        let (label, table) = (label.to_owned(), table.to_owned());
        Self { kind: ConstraintKind::Unique, label, table, columns: vec![column.to_owned()] }
    }
}

/// Fills the column `into` with the converted values of `field`, whose column still has the type `from`.
pub(super) struct Conversion {
    pub label: String,
    pub table: String,
    pub id: String,
    pub from: FieldType,
    pub field: Field,
    pub into: String,
}

/// Each is about the database as it is before the first step.
pub(super) enum Check {
    NameIsFree {
        table: String,
        entity: String,
    },
    LossIsAllowed(String),
    ConversionIsAllowed(Box<FieldChange>),
    /// No other table has a foreign key to this one, but for so many references.
    NoForeignKeyTo {
        table: String,
        references: usize,
    },
    /// `count` is a query for the number of rows of `table` whose field `label` names no `target`.
    TargetsExist {
        label: String,
        target: String,
        table: String,
        count: String,
    },
    /// Along these references, no row is its own ancestor or has too long a chain of them.
    NoRowLiesTooDeep(Vec<walk::Step>),
    /// The change cannot be made, whatever is stored.
    Refused(String),
    /// No agent of a former type, which has the name of a new group's table, has access rows.
    NoAccessRowsOf(String),
    RowsFit(Box<FieldChange>),
    Holds(Constraint),
}
