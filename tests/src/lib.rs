//! Runs the Rust blocks of the README and the manual as doctests.
//!
//! `suite/manual.rs` runs the other blocks, and fails if a page with Rust in it is missing here.

#![cfg(doctest)]

#[doc = include_str!("../../README.md")]
mod readme {}

#[doc = include_str!("../../docs/accounts.md")]
mod accounts {}

#[doc = include_str!("../../docs/declarations.md")]
mod declarations {}

#[doc = include_str!("../../docs/extending.md")]
mod extending {}

#[doc = include_str!("../../docs/live.md")]
mod live {}

#[doc = include_str!("../../docs/queries.md")]
mod queries {}

#[doc = include_str!("../../docs/references.md")]
mod references {}

#[doc = include_str!("../../docs/rust.md")]
mod rust {}

#[doc = include_str!("../../docs/server.md")]
mod server {}

#[doc = include_str!("../../docs/sharing.md")]
mod sharing {}
