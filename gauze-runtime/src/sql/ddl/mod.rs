//! The statements that create the stored format, and those that migrations run.

pub mod access;
pub mod accounts;
pub mod ancestors;
pub mod dialect;
mod invitations;
pub mod layout;
pub mod migration;
mod notices;
pub mod postgres;
mod postgres_locks;
mod postgres_row_locks;
mod sqlite;

use self::dialect::DdlDialect;
use crate::query::statement::Backend;

pub(crate) fn dialect(backend: Backend) -> &'static dyn DdlDialect {
    match backend {
        Backend::Sqlite => &sqlite::Sqlite,
        Backend::Postgres => &postgres::Postgres,
    }
}
