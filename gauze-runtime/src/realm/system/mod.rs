//! The system realm: every access rule is in this folder, and nowhere else.
//!
//! It runs nothing. It turns an operation and its caller into a [`Policy`], whose predicates end up
//! in the very statements that read or write the rows.
//!
//! - `rows`: who may use a method on a row of a declared entity
//! - `ancestors`: what a row inherits, and what confines it
//! - `operations`: what each operation on such rows asks, creating them too
//! - `references`, `moves`: setting a reference, following it, and changing one that carries access
//! - `parts`: the move that a leaf may make
//! - `access_rows`, `holders`: whitelist and blacklist rows
//! - `invitations`: making, seeing and accepting them
//! - `edges`: relationship rows, and following them
//! - `fields`: field gates
//! - `questions`: which of those rules `_access` and `explain_access` ask about

mod access_rows;
mod ancestors;
mod edges;
mod fields;
mod holders;
mod invitations;
mod moves;
mod operations;
mod parts;
pub(super) mod questions;
mod references;
mod rows;
pub(super) mod rule;

use std::sync::Arc;

use gauze_model::{CREATED_AT, Entity, EntityKind, ID, Method, Model, UPDATED_AT, Value};
use uuid::Uuid;

use crate::{
    agent::{Agent, Caller},
    error::{Code, Error, Result},
    query::{
        condition::{Condition, Test},
        operation::{Action, Criteria, Operation, Values},
        policy::Policy,
        predicate::{Predicate, Term},
    },
};

/// The access rules, for one caller.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    model: &'a Model,
    caller: &'a Caller,
}

impl<'a> Rules<'a> {
    pub fn new(model: &'a Model, caller: &'a Caller) -> Result<Self> {
        let known = match caller {
            Caller::Anonymous if model.anonymous => Ok(()),
            Caller::Anonymous if model.accounts.is_some() => Err("this app takes no anonymous callers; sign in at /environment/graphql, and send `Authorization: Bearer <token>`".to_owned()),
            Caller::Anonymous => Err("this app takes no anonymous callers; sign in, and send `Authorization: Bearer <token>`".to_owned()),
            Caller::Agent(agent) => model.check_agent_type(agent.agent_type()),
        };
        known
            .map(|()| Self { model, caller })
            .map_err(|problem| Error::new(Code::Unauthenticated, problem))
    }

    /// The rows of a declared entity that the caller may read.
    pub fn readable(self, entity: &Entity) -> Result<Predicate> {
        self.admit(entity, Method::Read)?;
        Ok(self.may(entity, Method::Read, &THIS_ROW))
    }

    /// As [`Self::readable`], but a caller whose type may read none gets no error.
    pub fn readable_if_any(self, entity: &Entity) -> Predicate {
        self.may(entity, Method::Read, &THIS_ROW)
    }

    /// As [`Self::readable_if_any`], for rows that are named by id, and of a built-in entity too.
    pub fn readable_among(self, entity: &Arc<Entity>, ids: &[Uuid]) -> Result<Predicate> {
        if entity.kind == EntityKind::Declared {
            return Ok(self.readable_if_any(entity));
        }
        let test = Test::In(ids.iter().map(|id| (*id).into()).collect());
        let criteria =
            Criteria { conditions: vec![Condition { field: ID, test }], ..Criteria::default() };
        let mut read = Operation { entity: Arc::clone(entity), action: Action::Read, criteria };
        Ok(self.policy(&mut read, true)?.using)
    }

    /// Also takes the values that the caller may not set out of the operation, and puts in those
    /// that follow from who it is. `has_own_row` is whether [`Self::creator_row`] is there.
    pub fn policy(self, operation: &mut Operation, has_own_row: bool) -> Result<Policy> {
        let creates = operation.action.method() == Method::Create;
        if creates {
            clear_times(&mut operation.action);
        }
        match operation.entity.kind {
            EntityKind::Declared => {
                self.admit(&operation.entity, operation.action.method())?;
                self.enforce_gates(operation)?;
                if creates {
                    self.create_policy(operation, has_own_row)
                } else {
                    self.row_policy(operation)
                }
            }
            EntityKind::Access(list) => self.access_row_policy(list, operation),
            EntityKind::Relationship => self.signed_in().map(|_| self.edge_policy(operation)),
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

/// Only an import, in the database realm, sets a new row's times.
fn clear_times(create: &mut Action) {
    create.values_mut().iter_mut().for_each(|values| values[CREATED_AT..=UPDATED_AT].fill(None));
}

const THIS_ROW: Term = Term::Field(ID);

/// The row that a rule is about. With this, one rule serves for a stored row, for a row that is about
/// to be created, and for a row as an update will leave it.
#[derive(Clone, Copy)]
enum Subject<'a> {
    /// The current row of the statement.
    Current,
    New(&'a Values),
    Changed(&'a Values),
}

impl<'a> Subject<'a> {
    /// The row that a create stores. Each of several is the current row in turn.
    fn created_by(action: &'a Action) -> Self {
        if let Action::Create(values) = action { Self::New(values) } else { Self::Current }
    }

    fn term(self, field: usize) -> Term {
        match self {
            Self::Current => Term::Field(field),
            Self::New(values) => values[field].clone().unwrap_or(Value::Null).into(),
            Self::Changed(changes) => {
                changes[field].clone().map_or(Term::Field(field), Term::Value)
            }
        }
    }
}
