//! From a driver's error to one that a caller may see.

use sea_orm::{
    DbErr, RuntimeErr,
    sqlx::{self, error::DatabaseError},
};

use super::driver::{Driver, ErrorKind, UniqueKey};
use crate::error::{Code, Error, SetupError};

/// Those that this build has.
const DRIVERS: &[&dyn Driver] = &[
    #[cfg(feature = "sqlite")]
    &super::sqlite::driver::Sqlite,
    #[cfg(feature = "postgres")]
    &super::postgres::driver::Postgres,
];

const ABORTED: &str = "this transaction has ended, or a write in it failed or was left unfinished; nothing more of it is kept, so begin another";

const COMMIT_UNKNOWN: &str = "the database has stopped answering, and may have kept the changes; look for them before you try again";

pub(super) fn aborted() -> DbErr {
    DbErr::Custom(ABORTED.to_owned())
}

/// A commit whose connection broke may have happened, so it must not be reported as a plain failure.
pub(super) fn of_commit(error: DbErr) -> DbErr {
    if !matches!(driver_error(&error), Some(sqlx::Error::Io(_))) {
        return error;
    }
    tracing::warn!(cause = ?error.to_string(), "the database did not answer a commit");
    DbErr::Custom(COMMIT_UNKNOWN.to_owned())
}

pub(crate) fn commit_unknown() -> Error {
    Error::new(Code::Unavailable, COMMIT_UNKNOWN)
}

pub(super) fn unavailable() -> Error {
    Error::new(Code::Unavailable, "the database is busy or cannot be reached; try again")
}

pub(crate) fn value_taken() -> Error {
    Error::new(Code::Conflict, "a value that must be unique is taken; choose another")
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
            DbErr::Custom(message) if message == ABORTED => {
                return Self::new(Code::Internal, ABORTED);
            }
            DbErr::Custom(message) if message == COMMIT_UNKNOWN => return commit_unknown(),
            _ => {}
        }
        match database_error(error) {
            Some((_, cause)) if cause.is_unique_violation() => return value_taken(),
            Some((_, cause)) if cause.is_foreign_key_violation() || cause.is_check_violation() => {
                tracing::warn!(cause = ?error.to_string(), "a constraint that the app added refused a write");
                return Self::bad_input(
                    "the database has a rule of its own against this change; the server's log names it",
                );
            }
            _ => {}
        }
        match classify(error) {
            ErrorKind::Deadlock => Self::deadlock(),
            ErrorKind::Busy => Self::new(
                Code::Unavailable,
                "the database is busy, and nothing was kept; try again",
            ),
            ErrorKind::LockTimeout => Self::lock_timeout(),
            ErrorKind::ReadOnly => {
                tracing::warn!(cause = ?error.to_string(), "the database is read-only");
                Self::new(
                    Code::Unavailable,
                    "the database takes no writes just now, and nothing was kept; try again later",
                )
            }
            ErrorKind::RowTooWide => {
                tracing::warn!(cause = ?error.to_string(), "a row is past a limit of the database");
                Self::limit_exceeded(
                    "the row, or an indexed value in it, is larger than the database can store; leave some fields null, or shorten them",
                )
            }
            ErrorKind::Unavailable => {
                tracing::warn!(cause = ?error.to_string(), "the database is unavailable");
                unavailable()
            }
            ErrorKind::TimedOut => timed_out(),
            ErrorKind::TooComplex => Self::limit_exceeded(
                "the operation has more conditions or columns than the database takes at once; use fewer",
            ),
            ErrorKind::PermissionDenied => Self::internal(format_args!(
                "{error}; GRANT SELECT, INSERT, UPDATE, DELETE to the server's role, and do so for later tables by ALTER DEFAULT PRIVILEGES"
            )),
            ErrorKind::Overflow | ErrorKind::Other => Self::internal(error),
        }
    }
}

pub(crate) fn classify(error: &DbErr) -> ErrorKind {
    use sqlx::Error::{Io, PoolClosed, PoolTimedOut, Tls, WorkerCrashed};
    match (driver_error(error), database_error(error)) {
        (_, Some((driver, cause))) => driver.classify(cause),
        (Some(Io(_) | Tls(_) | PoolTimedOut | PoolClosed | WorkerCrashed), _) => {
            ErrorKind::Unavailable
        }
        _ if matches!(error, DbErr::ConnectionAcquire(_) | DbErr::Conn(_)) => {
            ErrorKind::Unavailable
        }
        _ => ErrorKind::Other,
    }
}

pub(crate) fn is_foreign_key_violation(error: &DbErr) -> bool {
    database_error(error).is_some_and(|(_, error)| error.is_foreign_key_violation())
}

/// `None` unless the error is a unique violation.
pub(crate) fn violated_key(error: &DbErr) -> Option<UniqueKey<'_>> {
    let (driver, error) = database_error(error).filter(|(_, error)| error.is_unique_violation())?;
    Some(driver.violated_key(error).unwrap_or(UniqueKey::Unknown))
}

/// The database's own message, for whoever sets it up.
pub(crate) fn message(error: &DbErr) -> String {
    database_error(error).map_or_else(|| error.to_string(), |(_, cause)| cause.message().to_owned())
}

fn driver_error(error: &DbErr) -> Option<&sqlx::Error> {
    match error {
        DbErr::Conn(RuntimeErr::SqlxError(error))
        | DbErr::Exec(RuntimeErr::SqlxError(error))
        | DbErr::Query(RuntimeErr::SqlxError(error)) => Some(error),
        _ => None,
    }
}

/// The error, if the database itself sent it, and the driver that can read it.
fn database_error(error: &DbErr) -> Option<(&'static dyn Driver, &dyn DatabaseError)> {
    let cause = driver_error(error)?.as_database_error()?;
    Some((*DRIVERS.iter().find(|driver| driver.owns(cause))?, cause))
}

pub(super) fn cannot_open(database: &str, error: &sqlx::Error, remedy: &str) -> SetupError {
    let cause = match error {
        sqlx::Error::Database(error) => error.message().to_owned(),
        other => other.to_string(),
    };
    SetupError::new(format!(
        "cannot open {database}: {}; {remedy}",
        cause.replace(char::is_control, " ")
    ))
}
