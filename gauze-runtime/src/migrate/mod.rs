//! Bringing a database to the declarations, in one transaction.
//!
//! `stored` has the declarations that the database was last migrated to. `entities`, `fields` and
//! `references` compare them with the new ones, and give `steps` and checks. `run` makes the checks, and then
//! takes the steps.

mod accounts;
mod coerce;
mod describe;
mod entities;
mod fields;
mod indexes;
mod preflight;
mod references;
mod renames;
pub mod run;
mod steps;
pub mod stored;
mod values;
