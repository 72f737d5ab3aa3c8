//! A migration as plain data: its steps, and the checks that go before them.

use gauze_model::{Field, FieldType};

use super::coerce::FieldChange;
use crate::{
    db::driver::Driver,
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
    DropIndexes,
    DropTables,
    RenameTables,
    ChangeTables,
    CreateTables,
    CreateIndexes,
}

pub(super) enum Action {
    Sql(String),
    Convert(Box<Conversion>),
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
    NoForeignKeyTo(String),
    /// No agent of a former type, which has the name of a new group's table, has access rows.
    NoAccessRowsOf(String),
    RowsFit(Box<FieldChange>),
}
