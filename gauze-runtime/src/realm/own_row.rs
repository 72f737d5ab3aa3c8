//! What an account's coming and going means for its agent: its own row, and its grants.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use gauze_model::{Entity, ID, List, Role, built_in::access};

use super::{
    HookRunner, Realm,
    database::{DatabaseRealm, Event, Observer},
    system::Rules,
};
use crate::{
    agent::{Agent, Caller},
    error::Result,
    exec,
    query::{
        condition::{Condition, Test},
        operation::{Action, Criteria, Operation, Outcome, Values},
    },
};

/// Runs only the hooks that complete or refuse a new row, and none that react to it.
struct BeforeCreateOnly(HookRunner);

impl Observer for BeforeCreateOnly {
    fn watches(&self, entity: &Entity) -> bool {
        self.0.watches(entity)
    }

    fn notify<'a>(&'a self, entity: &'a Entity, event: Event<'a>) -> BoxFuture<'a, Result<()>> {
        match event {
            Event::BeforeCreate(_) => self.0.notify(entity, event),
            _ => Box::pin(async { Ok(()) }),
        }
    }
}

impl Realm {
    /// Makes the row that stands for a new agent, as that agent. This must be in a transaction.
    pub(crate) async fn create_own_row(
        &self,
        entity: &Arc<Entity>,
        agent: &Agent,
        values: Values,
    ) -> Result<()> {
        let hooks = self.trusted_as(agent.clone()).hook_runner();
        self.insert_own_row(entity, agent, values, &hooks).await
    }

    /// Fails as [`Self::create_own_row`] would now, and keeps nothing.
    pub(crate) async fn check_own_row(
        &self,
        entity: &Arc<Entity>,
        agent: &Agent,
        values: Values,
    ) -> Result<()> {
        let rolled_back = self.begin().await?;
        let hooks = BeforeCreateOnly(rolled_back.trusted_as(agent.clone()).hook_runner());
        rolled_back.insert_own_row(entity, agent, values, &hooks).await
    }

    async fn insert_own_row(
        &self,
        entity: &Arc<Entity>,
        agent: &Agent,
        values: Values,
        observer: &dyn Observer,
    ) -> Result<()> {
        let (action, criteria) = (Action::Create(values), Criteria::default());
        let mut create = Operation { entity: Arc::clone(entity), action, criteria };
        let caller = Caller::Agent(agent.clone());
        let policy = Rules::new(&self.app.model, &caller)?.own_row_policy(&mut create)?;
        let database = DatabaseRealm { observer: Some(observer), ..self.database() };
        database.run(&create, &policy).await.map(drop)
    }

    /// Deletes an agent's invitations, its own row, and its trunk and leaf grants. This must be the
    /// database realm, in a transaction.
    pub(crate) async fn remove_agent(&self, agent: &Agent) -> Result<()> {
        let model = &self.app.model;
        // A limit lets a delete take the first rows of more than it may match.
        let limit = i64::try_from(self.app.limits.max_limit).ok();
        let delete = |entity: &Arc<Entity>, tests: &[(usize, Test)]| {
            let conditions = tests.iter().cloned().map(|(field, test)| Condition { field, test });
            let criteria =
                Criteria { conditions: conditions.collect(), limit, ..Criteria::default() };
            self.run(Operation { entity: Arc::clone(entity), action: Action::Delete, criteria })
        };
        if let Some(entity) = model.account_entity() {
            delete(entity, &[(ID, Test::Is(agent.id().into()))]).await?;
        }
        let roles = [Role::Trunk, Role::Leaf].map(|role| role.name().into());
        let grants = [
            (access::AGENT_TYPE, Test::Is(agent.agent_type().into())),
            (access::AGENT_ID, Test::Is(agent.id().into())),
            (access::ROLE, Test::In(roles.into())),
        ];
        while !delete(model.list(List::White), &grants).await?.iter().all(Outcome::is_empty) {}
        exec::invitations::delete_made_by(&self.session, agent).await
    }
}
