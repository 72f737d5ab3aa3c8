//! Declare entities, and get a GraphQL CRUD API in which every row can be shared, delegated and
//! revoked.
//!
//! ```
//! use gauze::{Agent, App, Entity, Gauze, Uuid};
//!
//! /// A page that its owner can share.
//! #[derive(Entity)]
//! #[gauze(create = "public")]
//! struct Document {
//!     #[gauze(indexed)]
//!     title: String,
//! }
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let app = App::builder().agent_types(["user"]).entity::<Document>().build()?;
//!     let gauze = Gauze::connect(app, "sqlite::memory:").await?;
//!     let guest_agent = Agent::new("user", Uuid::now_v7());
//!     let owner = gauze.as_agent(Agent::new("user", Uuid::now_v7()));
//!     let guest = gauze.as_agent(guest_agent.clone());
//!
//!     let plan = document::create(&owner, Document { title: "Plan".into() }).await?;
//!     assert!(document::read(&guest).await?.is_empty());
//!
//!     owner.share::<Document>(plan.id, &guest_agent).await?;
//!     assert_eq!(document::read(&guest).await?, [plan]);
//!     Ok(())
//! }
//! ```
//!
//! | to | start at |
//! |---|---|
//! | declare entities | [`derive@Entity`], [`entities!`], [`App`] |
//! | call them from Rust | [`Gauze`], [`Realm`], [`Read`] |
//! | filter, group and sum them | [`Field`], [`Filter`], [`Aggregate`] |
//! | put rows under others | [`Ref`] |
//! | share rows | [`Realm::share`], [`Realm::invite`], [`Realm::access`], [`Realm::explain`] |
//! | sign people up and in | [`accounts`] |
//! | follow a result as it changes | [`Read::watch`] |
//! | add logic | [`Hooks`], [`AppBuilder::query`], [`Realm::readable`] |
//! | serve them | [`Cli`], [`Routes`] |
//!
//! The features `accounts`, `cli`, `jwks`, `live`, `postgres` and `sqlite` are on by default. Any can be left
//! out, as long as one database stays.

#[cfg(not(any(feature = "sqlite", feature = "postgres")))]
compile_error!("Gauze needs a database: turn on its feature `sqlite`, `postgres`, or both");

// The built-in entities come from the same macro as an app's, and it writes `::gauze`.
extern crate self as gauze;

mod access;
#[cfg(feature = "accounts")]
pub mod accounts;
mod agent;
mod app;
#[cfg(feature = "cli")]
mod cli;
#[cfg(any(feature = "accounts", feature = "live"))]
mod client_address;
mod clock;
mod config;
mod db;
mod error;
mod exec;
mod fair_semaphore;
mod graphql;
mod http;
mod instance;
mod json;
mod limits;
mod live;
mod maintenance;
mod migrate;
mod mutex;
mod plan;
mod query;
mod random_code;
mod realm;
mod sql;
mod typed;

pub use async_graphql;
pub use axum;
pub use chrono;
pub use gauze_macros::{Entity, Enum, entities};
/// The type of a `decimal` field.
pub use rust_decimal::Decimal;
pub use sea_orm;
pub use serde_json;
/// The type of a `uuid` field.
pub use uuid::Uuid;

#[cfg(feature = "cli")]
pub use self::cli::{Cli, serve::Listening};
#[cfg(feature = "jwks")]
pub use self::http::provider::IdentityProvider;
#[cfg(feature = "live")]
pub use self::typed::watch::Watch;
pub use self::{
    access::{Access, Ancestor, Explanation, Invitation, Method, Reason, Role},
    agent::Agent,
    app::{App, AppBuilder},
    error::{Code, Error, Result, SetupError},
    http::{Routes, token::Secret},
    instance::{DatabaseOptions, Gauze},
    limits::Limits,
    query::aggregate::DateUnit,
    realm::{Realm, RealmKind, transaction::Transaction},
    typed::{
        Entity, Group, PointsTo,
        aggregate::{Aggregate, GroupColumn, GroupColumns},
        built_in::{Blacklist, Relationship, Whitelist, blacklist, relationship, whitelist},
        bulk::{CreateMany, Upsert},
        field::{Column, Field, Increment},
        filter::Filter,
        generated::Sort,
        hooks::Hooks,
        invitations::Invite,
        operations::{Count, Create, Delete, New, Read, Touched, Update},
        orm::Fixed,
        reference::Ref,
        sharing::{Explain, Share, Unshare},
        stream::Rows,
        value::{Enum, Nullable},
    },
};
/// The type of a `datetime` field.
pub type DateTime = chrono::DateTime<chrono::Utc>;
/// The type of a `date` field.
pub type Date = chrono::NaiveDate;
/// The type of a `json` field.
pub type Json = serde_json::Value;

/// What the macros' output needs. Nothing here is promised.
#[doc(hidden)]
pub mod __private {
    pub use gauze_model::Value;

    pub use crate::{
        graphql::resolver_types,
        query::{
            condition::{Condition, Test},
            operation::Values,
            order::SortKey,
        },
        typed::{
            declaration::Declaration,
            generated::{Attributes, Conditions, Keys, Row, attribute, lists, sort_key},
            orm::{HasModel, belongs_to, column_def, stored},
            value::FieldValue,
        },
    };
}
