//! Entity declarations as plain data.
//!
//! A TOML file and a derived struct both become a [`Node`] tree. One validator, [`read_app`], turns
//! that tree into a [`Model`] or reports every mistake in it.
//!
//! This crate serves `gauze-macros` and `gauze-runtime`, and changes with them. Applications depend
//! on `gauze-runtime` alone.

mod accounts;
pub mod built_in;
mod entity;
mod field;
mod file;
mod hierarchy;
mod model;
pub mod names;
mod node;
mod read;
mod reference;
mod report;
mod scalar;
mod value;

pub use accounts::{Accounts, MAX_PASSWORD_LENGTH};
pub use entity::{
    ANONYMOUS, EVERYONE, Entity, EntityKind, Index, List, Method, MethodRule, OnDelete, Privacy,
    Role,
};
pub use field::{CREATED_AT, DELETED_AT, Field, FieldType, ID, MANAGED_FIELDS, UPDATED_AT};
pub use file::{Declarations, File};
pub use hierarchy::{Effect, Hierarchy, Inheritance, MAX_DEPTH, Path};
pub use model::{Model, Referrer};
pub use node::{Entry, Node, NodeKind, Span};
pub use read::{
    DEFAULT_AGENT_TYPE, ENTITY_KEYS, FIELD_KEYS, read_app, read_lone_entity, read_stored,
};
pub use reference::Reference;
pub use report::{Mistake, Report, Severity, one_of, quoted, suggest};
pub use scalar::{EXACT_FLOAT_DIGITS, parse_uuid};
pub use value::{Value, format_datetime};
