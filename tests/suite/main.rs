//! Every test that needs a database gets one of its own: a SQLite file, or a database in the
//! PostgreSQL that `GAUZE_TEST_POSTGRES_URL` names.

mod access_lists;
mod access_rows;
mod accounts;
mod cli;
mod clients;
mod compile;
mod cursors;
mod declarations;
mod documents;
mod edges;
mod entities;
mod expiry;
#[cfg(unix)]
mod faults;
mod filters;
mod format;
mod gates;
mod group_limits;
mod groups;
mod hints;
mod hooks;
#[cfg(unix)]
mod hosting;
mod http;
mod imports;
mod invitations;
mod limits;
mod live;
mod lone_creates;
mod lone_writes;
mod manual;
mod migrations;
mod model;
mod names;
mod nesting;
mod operations;
mod own_sql;
mod pages;
mod providers;
mod queries;
mod questions;
mod races;
mod references;
mod resolvers;
mod schema;
mod sharing;
mod statements;
mod support;
mod typed;
mod values;
mod work;
mod writes;
