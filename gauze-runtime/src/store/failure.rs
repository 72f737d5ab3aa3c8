//! From a driver's error to one that a caller may see.

use gauze_model::{Entity, EntityKind};
use sea_orm::{
    DbErr, RuntimeErr,
    sqlx::{self, error::DatabaseError},
};

use super::{Dialect, dialect::DIALECTS};
use crate::{Code, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// Another transaction held on for longer than there was time to wait.
    Busy,
    /// A lock was not free within the time that the transaction was given for it.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite has one writer"))]
    LockTimeout,
    /// It was given up so that another transaction could go on.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite has one writer"))]
    Deadlock,
    /// The database cannot be reached, or cannot work just now.
    Away,
    ReadOnly,
    #[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite has no roles"))]
    NoPrivilege,
    #[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite has no such limit"))]
    RowTooWide,
    TimedOut,
    /// The statement has more parts than the database takes.
    TooLarge,
    Other,
}

const DOOMED: &str = "this transaction has ended, or a write in it failed or was left unfinished; nothing more of it is kept, so begin another";

const UNANSWERED: &str = "the database has stopped answering, and may have kept the changes; look for them before you try again";

pub(super) fn doomed() -> DbErr {
    DbErr::Custom(DOOMED.to_owned())
}

/// A commit whose connection broke may have happened, so it must not be reported as a plain failure.
pub(super) fn of_commit(error: DbErr) -> DbErr {
    if !matches!(driver_error(&error), Some(sqlx::Error::Io(_))) {
        return error;
    }
    tracing::warn!(cause = ?error.to_string(), "the database did not answer a commit");
    DbErr::Custom(UNANSWERED.to_owned())
}

pub(crate) fn unanswered() -> Error {
    Error::new(Code::Unavailable, UNANSWERED)
}

pub(crate) fn timed_out() -> Error {
    Error::request_limit(
        "the request ran past the time limit; ask for less at once, or filter by an indexed field",
    )
}

/// Lets a hook or resolver use `?` on its own sea-orm calls. The SQL goes to the log, not to the caller.
impl From<DbErr> for Error {
    fn from(error: DbErr) -> Self {
        Self::from(&error)
    }
}

impl From<&DbErr> for Error {
    fn from(error: &DbErr) -> Self {
        match error {
            DbErr::Custom(message) if message == DOOMED => {
                return Self::new(Code::Internal, DOOMED);
            }
            DbErr::Custom(message) if message == UNANSWERED => return unanswered(),
            _ => {}
        }
        match refusal(error) {
            Some((_, refusal)) if refusal.is_unique_violation() => {
                return Self::new(
                    Code::Conflict,
                    "a value that must be unique is taken; choose another",
                );
            }
            Some((_, refusal))
                if refusal.is_foreign_key_violation() || refusal.is_check_violation() =>
            {
                tracing::warn!(cause = ?error.to_string(), "a constraint that the app added refused a write");
                return Self::bad_input(
                    "the database has a rule of its own against this change; the server's log names it",
                );
            }
            _ => {}
        }
        match classify(error) {
            Failure::Deadlock => Self::deadlock(),
            Failure::Busy => Self::new(
                Code::Unavailable,
                "the database is busy, and nothing was kept; try again",
            ),
            Failure::LockTimeout => Self::lock_timeout(),
            Failure::ReadOnly => {
                tracing::warn!(cause = ?error.to_string(), "the database is read-only");
                Self::new(
                    Code::Unavailable,
                    "the database takes no writes just now, and nothing was kept; try again later",
                )
            }
            Failure::RowTooWide => {
                tracing::warn!(cause = ?error.to_string(), "a row is past a limit of the database");
                Self::limit_exceeded(
                    "the row, or an indexed value in it, is larger than the database can store; leave some fields null, or shorten them",
                )
            }
            Failure::Away => {
                tracing::warn!(cause = ?error.to_string(), "the database is unavailable");
                Self::new(Code::Unavailable, "the database is busy or cannot be reached; try again")
            }
            Failure::TimedOut => timed_out(),
            Failure::TooLarge => Self::limit_exceeded(
                "the operation has more conditions or order columns than the database takes at once; use fewer",
            ),
            Failure::NoPrivilege => Self::internal(format_args!(
                "{error}; GRANT SELECT, INSERT, UPDATE, DELETE to the server's role, and do so for later tables by ALTER DEFAULT PRIVILEGES"
            )),
            Failure::Other => Self::internal(error),
        }
    }
}

pub(super) fn classify(error: &DbErr) -> Failure {
    use sqlx::Error::{Io, PoolClosed, PoolTimedOut, Tls, WorkerCrashed};
    match (driver_error(error), refusal(error)) {
        (_, Some((dialect, refusal))) => dialect.classify(refusal),
        (Some(Io(_) | Tls(_) | PoolTimedOut | PoolClosed | WorkerCrashed), _) => Failure::Away,
        _ if matches!(error, DbErr::ConnectionAcquire(_) | DbErr::Conn(_)) => Failure::Away,
        _ => Failure::Other,
    }
}

/// As `From<DbErr>`, but names the field of `entity` whose value is taken.
pub(super) fn about(entity: &Entity, error: &DbErr) -> Error {
    let Some((dialect, refusal)) =
        refusal(error).filter(|(_, refusal)| refusal.is_unique_violation())
    else {
        return error.into();
    };
    match dialect.conflicting_field(refusal, entity) {
        Some(field) => taken(entity, field),
        None if entity.kind == EntityKind::Relationship => Error::new(
            Code::Conflict,
            "these two rows are linked already; there is one edge for each pair and direction",
        ),
        None => error.into(),
    }
}

pub(super) fn taken(entity: &Entity, field: usize) -> Error {
    let name = &entity.fields[field].name;
    Error::new(
        Code::Conflict,
        format!("another `{}` has this `{name}`; choose a value that is free", entity.name),
    )
    .with_field(name)
}

/// The database's own words, for whoever sets it up.
pub(super) fn cause(error: &DbErr) -> String {
    refusal(error).map_or_else(|| error.to_string(), |(_, refusal)| refusal.message().to_owned())
}

fn driver_error(error: &DbErr) -> Option<&sqlx::Error> {
    match error {
        DbErr::Conn(RuntimeErr::SqlxError(error))
        | DbErr::Exec(RuntimeErr::SqlxError(error))
        | DbErr::Query(RuntimeErr::SqlxError(error)) => Some(error),
        _ => None,
    }
}

/// The error, if the database itself sent it, and the dialect that can read it.
fn refusal(error: &DbErr) -> Option<(&'static dyn Dialect, &dyn DatabaseError)> {
    let refusal = driver_error(error)?.as_database_error()?;
    Some((*DIALECTS.iter().find(|dialect| dialect.owns(refusal))?, refusal))
}
