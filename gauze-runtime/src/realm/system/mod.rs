//! The system realm: every access rule is in this folder, and nowhere else.
//!
//! It touches no row. It turns an operation and its caller into [`Bounds`], which the store writes
//! into the very statements that read or write the rows.
//!
//! - `rows`: rows of declared entities
//! - `lists`: whitelist and blacklist rows
//! - `edges`: relationship rows, and following them
//! - `gates`: fields
//! - `abilities` and `explain`: telling an agent what the rules above make of it

mod abilities;
mod edges;
mod explain;
mod gates;
mod lists;
mod rows;

use gauze_model::{CREATED_AT, Entity, EntityKind, Method, Model, UPDATED_AT, Value};

use super::database::{Bounds, Database, Requirement};
use crate::{
    Agent, Code, Error, Result,
    agent::Caller,
    operation::{Action, Operation, Outcome, Values},
    store::{Scope, Term},
};

/// What the rules make of an operation.
struct Ruling {
    bounds: Bounds,
    /// Mistakes that are named in place of an empty answer.
    if_empty: Vec<Requirement>,
}

/// The rules, for one caller.
#[derive(Clone, Copy)]
pub(crate) struct System<'a> {
    model: &'a Model,
    caller: &'a Caller,
}

impl<'a> System<'a> {
    pub fn new(model: &'a Model, caller: &'a Caller) -> Result<Self> {
        let known = match caller {
            Caller::Anonymous if model.anonymous => Ok(()),
            Caller::Anonymous => Err("this app takes no anonymous callers; sign in, and send `Authorization: Bearer <token>`".to_owned()),
            Caller::Agent(agent) => model.check_agent_type(agent.agent_type()),
        };
        known
            .map(|()| Self { model, caller })
            .map_err(|problem| Error::new(Code::Unauthenticated, problem))
    }

    pub async fn run(
        self,
        database: &Database<'_>,
        mut operation: Operation,
    ) -> Result<Vec<Outcome>> {
        let Ruling { bounds, if_empty } = self.rule(&mut operation)?;
        let mut outcomes = database.run(&operation, &bounds).await?;
        if outcomes.iter().all(Outcome::is_empty) {
            database.insist(&operation.entity, &if_empty).await?;
        }
        let rows = outcomes.iter_mut().flat_map(|outcome| &mut outcome.rows);
        rows.filter_map(|row| row.values.as_mut())
            .for_each(|values| self.mask(&operation.entity, values));
        Ok(outcomes)
    }

    /// The rows of a declared entity that the caller may read.
    pub fn readable(self, entity: &Entity) -> Result<Scope> {
        self.admit(entity, Method::Read)?;
        Ok(self.may(entity, Method::Read, &THIS_ROW))
    }

    fn rule(self, operation: &mut Operation) -> Result<Ruling> {
        if let Action::Create(values) = &mut operation.action {
            // Only an import, in the database realm, sets a row's times.
            values[CREATED_AT..=UPDATED_AT].fill(None);
        }
        match operation.entity.kind {
            EntityKind::Declared => {
                self.admit(&operation.entity, operation.action.method())?;
                self.enforce_gates(operation)?;
                self.rule_rows(operation)
            }
            EntityKind::Access(list) => self.rule_list(list, operation),
            EntityKind::Relationship => self.signed_in().map(|_| self.rule_edges(operation)),
        }
    }

    pub fn signed_in(self) -> Result<&'a Agent> {
        let refusal = || {
            Error::new(
                Code::Unauthenticated,
                "this is closed to anonymous callers; sign in, and send `Authorization: Bearer <token>`",
            )
        };
        self.caller.agent().ok_or_else(refusal)
    }
}

const THIS_ROW: Term = Term::Field(gauze_model::ID);

fn require(scope: Scope, refusal: impl Into<String>) -> Requirement {
    Requirement { scope, refusal: Error::forbidden(refusal) }
}

/// Says what a field of the row under judgement is. One rule then serves for a stored row, for a
/// row that is about to be created, and for a row as an update will leave it.
#[derive(Clone, Copy)]
enum Subject<'a> {
    Stored,
    New(&'a Values),
    Changed(&'a Values),
}

impl Subject<'_> {
    fn term(self, field: usize) -> Term {
        match self {
            Self::Stored => Term::Field(field),
            Self::New(values) => values[field].clone().unwrap_or(Value::Null).into(),
            Self::Changed(changes) => {
                changes[field].clone().map_or(Term::Field(field), Term::Value)
            }
        }
    }
}
