//! Sharing from Rust.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;
use gauze_model::Value;
use sea_orm::sea_query::Condition;
use uuid::Uuid;

use super::{
    Entity, Group,
    built_in::{Whitelist, whitelist},
    row_of,
    value::Nullable,
};
use crate::{
    access::{Access, Explanation, Method, Role},
    agent::Agent,
    error::Result,
    realm::{
        Realm,
        sharing::{Sharing, Target},
    },
};

/// The declared entity of a Rust type.
pub(super) type Lookup = fn(&Realm) -> Result<Arc<gauze_model::Entity>>;

pub(super) fn lookup<E: Entity>(realm: &Realm) -> Result<Arc<gauze_model::Entity>> {
    Target::entity(&realm.app().model, &realm.app().entity_of::<E>()?.table)
}

/// What the three changes have in common.
#[derive(Debug)]
struct Call {
    realm: Realm,
    entity: Lookup,
    id: Uuid,
    agent: Agent,
}

impl Call {
    fn new<E: Entity>(realm: &Realm, id: Uuid, agent: &Agent) -> Self {
        Self { realm: realm.clone(), entity: lookup::<E>, id, agent: agent.clone() }
    }

    fn methods(&self, methods: &[Method]) -> Result<Vec<gauze_model::Method>> {
        Target::methods(&*(self.entity)(&self.realm)?, methods.iter().map(|it| it.as_str()))
    }

    async fn run(&self, sharing: Sharing) -> Result<Vec<whitelist::Row>> {
        let target = Target { entity: (self.entity)(&self.realm)?, id: self.id };
        let rows = self.realm.change_sharing(&target, &self.agent, &sharing).await?;
        rows.into_iter().filter_map(|row| row.values).map(row_of::<Whitelist>).collect()
    }
}

/// Grants a row, and gives the whitelist rows as they then are. See [`Realm::share`].
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Share {
    call: Call,
    methods: Vec<Method>,
    role: Role,
    expires_at: Option<Value>,
}

/// Revokes grants, and gives the whitelist rows that it deleted. See [`Realm::unshare`].
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Unshare {
    call: Call,
    methods: Option<Vec<Method>>,
    below: bool,
}

/// Asks why an agent may use a method, or may not. See [`Realm::explain`].
#[derive(Debug)]
#[must_use = "an operation runs when it is awaited"]
pub struct Explain {
    realm: Realm,
    entity: Lookup,
    id: Option<Uuid>,
    method: Method,
    agent: Option<Agent>,
}

impl Agent {
    /// A row of a group, to share with. It cannot sign in: its members use what it is given.
    pub fn group<G: Group>(id: Uuid) -> Self {
        Self::new(G::TABLE, id)
    }
}

impl Realm {
    /// A condition that keeps a sea-orm query of your own to the rows of `E` that the caller may read.
    ///
    /// It names the entity's table as it is, so do not alias that. It knows nothing of field gates:
    /// select, filter and sum gated columns only for those who may see them.
    ///
    /// # Errors
    /// As a read would fail, if the caller's type may not read `E` at all.
    pub fn readable<E: Entity>(&self) -> Result<Condition> {
        self.readable_condition(self.app().entity_of::<E>()?)
    }

    /// Lets an agent, an [`Agent::group`] or [`Agent::everyone`] read a row of `E`; the builder can grant more.
    ///
    /// It only adds: a grant that is there keeps a higher role and a later expiry. It takes the role
    /// root or trunk for each method, and is all or nothing.
    pub fn share<E: Entity>(&self, id: Uuid, with: &Agent) -> Share {
        Share {
            call: Call::new::<E>(self, id, with),
            methods: vec![Method::Read],
            role: Role::Leaf,
            expires_at: None,
        }
    }

    /// Deletes each of an agent's grants on a row of `E` that the caller may delete.
    pub fn unshare<E: Entity>(&self, id: Uuid, with: &Agent) -> Unshare {
        Unshare { call: Call::new::<E>(self, id, with), methods: None, below: false }
    }

    /// Makes another agent the owner of a row of `E`, and leaves the caller no access row on it.
    /// Gives the new owner's whitelist rows.
    ///
    /// # Errors
    /// `FORBIDDEN` unless the caller has all of the owner's rows. `BAD_INPUT` for a group, a type
    /// that may not read `E`, an agent's own row, or in the database realm.
    pub async fn transfer<E: Entity>(&self, id: Uuid, to: &Agent) -> Result<Vec<whitelist::Row>> {
        Call::new::<E>(self, id, to).run(Sharing::Transfer).await
    }

    /// What the caller may do with each of these rows of `E`, in their order, from one statement.
    ///
    /// # Errors
    /// `BAD_INPUT` in the database realm.
    pub async fn access<E: Entity>(
        &self,
        ids: impl IntoIterator<Item = Uuid>,
    ) -> Result<Vec<Access>> {
        let ids = Vec::from_iter(ids);
        self.app().limits.check_list(ids.len())?;
        self.abilities(&*lookup::<E>(self)?, &ids).await
    }

    /// Why the caller may use a method on a row of `E`, or with `None` on its table, or may not.
    /// On a row, [`Method::Create`] means linking to it.
    pub fn explain<E: Entity>(&self, id: impl Nullable<Uuid>, method: Method) -> Explain {
        Explain {
            realm: self.clone(),
            entity: lookup::<E>,
            id: id.into_option(),
            method,
            agent: None,
        }
    }
}

impl Share {
    /// Grants these methods, in place of `read`.
    pub fn methods(self, methods: impl IntoIterator<Item = Method>) -> Self {
        Self { methods: Vec::from_iter(methods), ..self }
    }

    /// Grants this role, in place of leaf.
    pub fn role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    /// Grants until this instant or, with `None`, for good, also where a grant that expires is there.
    pub fn expires_at(self, time: impl Nullable<DateTime<Utc>>) -> Self {
        Self { expires_at: Some(time.into_option().map_or(Value::Null, Value::DateTime)), ..self }
    }
}

impl Unshare {
    /// Revokes these methods alone.
    pub fn methods(self, methods: impl IntoIterator<Item = Method>) -> Self {
        Self { methods: Some(Vec::from_iter(methods)), ..self }
    }

    /// Also revokes the agent's trunk and leaf rows on the row's descendants, where the caller may.
    pub fn below(self) -> Self {
        Self { below: true, ..self }
    }
}

impl Explain {
    /// Asks about this agent. The database realm needs it; in the system realm it must be the caller.
    pub fn agent(self, agent: &Agent) -> Self {
        Self { agent: Some(agent.clone()), ..self }
    }
}

impl IntoFuture for Share {
    type Output = Result<Vec<whitelist::Row>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { call, methods, role, expires_at } = self;
        Box::pin(async move {
            call.run(Sharing::Share {
                methods: call.methods(&methods)?,
                role: role.inner(),
                expires_at,
            })
            .await
        })
    }
}

impl IntoFuture for Unshare {
    type Output = Result<Vec<whitelist::Row>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { call, methods, below } = self;
        Box::pin(async move {
            let methods = methods.map(|methods| call.methods(&methods)).transpose()?;
            call.run(Sharing::Unshare { methods, below }).await
        })
    }
}

impl IntoFuture for Explain {
    type Output = Result<Explanation>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let entity = (self.entity)(&self.realm)?;
            let method = Target::method(&entity, "method", self.method.as_str())?;
            self.realm.explanation(&entity, self.id, method, self.agent).await
        })
    }
}
