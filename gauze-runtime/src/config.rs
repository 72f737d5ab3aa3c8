//! What every operation needs to know of its app.

use std::{
    any::{TypeId, type_name},
    collections::HashMap,
    sync::Arc,
};

use chrono::{DateTime, SubsecRound, Utc};
use gauze_model::{Entity, Model};

use crate::{
    error::{Code, Error, Result},
    limits::Limits,
};

/// An app without its hooks and resolvers.
#[derive(Clone)]
pub(crate) struct AppConfig {
    pub model: Arc<Model>,
    pub limits: Limits,
    pub clock: Arc<dyn Fn() -> DateTime<Utc> + Send + Sync>,
    /// The entity that each Rust type declares.
    pub typed: HashMap<TypeId, Arc<Entity>>,
}

impl AppConfig {
    /// The time, as exactly as an expiry is stored.
    pub fn now(&self) -> DateTime<Utc> {
        (self.clock)().trunc_subsecs(6)
    }

    /// Goes by type, not by name: another struct of the same name would have other fields.
    pub fn entity_of<E: 'static>(&self) -> Result<&Arc<Entity>> {
        self.typed
            .get(&TypeId::of::<E>())
            .ok_or_else(|| Error::new(Code::Internal, not_added(type_name::<E>())))
    }
}

pub(crate) fn not_added(rust_name: &str) -> String {
    format!("`{rust_name}` is not an entity of this app; add it with `.entity::<{rust_name}>()`")
}
