//! The handle through which every operation runs, and the two realms behind it.

pub(crate) mod database;
mod sharing;
mod system;
mod transaction;

use std::{fmt, sync::Arc};

use futures_util::future::BoxFuture;
use gauze_model::{Entity, EntityKind, Value};
use sea_orm::{
    ConnectionTrait,
    sea_query::{Condition, IntoCondition},
};

use tokio::time::Instant;

pub(crate) use self::sharing::{Sharing, Target};
pub use self::transaction::Transaction;
use self::{
    database::{Bounds, Database, Event, Observer},
    system::System,
};
use crate::{
    Agent, App, Code, Error, Result,
    agent::Caller,
    hooks::AnyHooks,
    operation::{Operation, Outcome},
    store::{LockWait, Scope, Session, Store},
};

/// Which of the two realms a schema or a token is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RealmKind {
    /// Runs operations for an agent, within its access.
    System,
    /// Runs operations as asked, for trusted code.
    Database,
}

impl RealmKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::System => "system",
            Self::Database => "database",
        }
    }
}

/// A database, a caller, and perhaps a transaction: all that an operation needs to run.
///
/// Get one from [`Gauze::as_agent`](crate::Gauze::as_agent) or its siblings; hooks and resolvers are
/// given one. It is cheap to clone. The only ways to leave the caller's access behind are the
/// methods with `trusted` in their name.
#[derive(Clone)]
pub struct Realm {
    app: App,
    session: Session,
    /// `None` in the database realm.
    caller: Option<Caller>,
    /// How many hooks the handle is inside.
    hook_depth: u8,
    /// When the session's instant was set, if it stands, as it does for a request or a transaction.
    instant_set: Option<Instant>,
}

/// Hooks that keep setting each other off would otherwise overflow the stack.
const DEEPEST_HOOK: u8 = 8;

impl Realm {
    pub(crate) fn new(app: App, session: Session, caller: Option<Caller>) -> Self {
        Self { app, session, caller, hook_depth: 0, instant_set: None }
    }

    /// The same handle, which judges every expiry by the time now, unless it has an instant already.
    pub(crate) fn at_one_instant(&self) -> Self {
        // A handle that a resolver keeps beyond its request must not keep its grants from expiring.
        let stands = |set: Instant| {
            self.session.is_in_transaction() || set.elapsed() < self.app.limits().timeout
        };
        let mut realm = self.clone();
        if !self.instant_set.is_some_and(stands) {
            (realm.session.now, realm.instant_set) = (self.app.now(), Some(Instant::now()));
        }
        realm
    }

    /// The calling agent's handle, inside one of your own resolvers. In a mutation it is in the
    /// request's transaction.
    ///
    /// # Errors
    /// If the resolver is run by a schema other than the app's.
    pub fn of<'a>(context: &async_graphql::Context<'a>) -> Result<&'a Self> {
        context
            .data_opt()
            .ok_or_else(|| Error::internal("a resolver asked for a realm outside a Gauze request"))
    }

    /// The agent that operations run for. `None` in the database realm, and for an anonymous caller.
    pub fn agent(&self) -> Option<&Agent> {
        self.caller.as_ref()?.agent()
    }

    /// Which realm this is.
    pub fn kind(&self) -> RealmKind {
        if self.caller.is_some() { RealmKind::System } else { RealmKind::Database }
    }

    /// The database realm, in the same transaction: **no access is checked**, and a create makes no owner.
    #[must_use]
    pub fn trusted(&self) -> Self {
        Self { caller: None, ..self.clone() }
    }

    /// The system realm for another agent, in the same transaction. **Nothing checks that the
    /// caller may act as that agent.**
    #[must_use]
    pub fn trusted_as(&self, agent: Agent) -> Self {
        Self { caller: Some(Caller::Agent(agent)), ..self.clone() }
    }

    /// A sea-orm connection, in the same transaction: **no access is checked**. Restrict your query
    /// with [`Realm::readable`].
    pub fn trusted_connection(&self) -> &(impl ConnectionTrait + use<>) {
        &self.session
    }

    /// A condition that keeps a sea-orm query of your own to the rows of `E` that the caller may read.
    ///
    /// It names the entity's table as it is, so do not alias that. It knows nothing of field gates:
    /// select, filter and sum gated columns only for those who may see them.
    ///
    /// # Errors
    /// As a read would fail, if the caller's type may not read `E` at all.
    pub fn readable<E: crate::Entity>(&self) -> Result<Condition> {
        let entity = self.app.typed::<E>()?;
        if entity.kind != EntityKind::Declared {
            return Err(Error::bad_input(
                "only a declared entity has a condition; read built-in rows through their operations",
            ));
        }
        let scope =
            self.system()?.map_or(Ok(Scope::EVERYTHING), |system| system.readable(entity))?;
        Ok(self.at_one_instant().session.condition(entity, &scope).into_condition())
    }

    pub(crate) fn app(&self) -> &App {
        &self.app
    }

    pub(crate) fn store(&self) -> &Store {
        self.session.store()
    }

    pub(crate) fn set_lock_wait(&mut self, lock_wait: LockWait) {
        self.session.lock_wait = lock_wait;
    }

    /// Fails if the app does not know such a caller.
    pub(crate) fn check_caller(&self) -> Result<()> {
        self.system().map(drop)
    }

    /// Applies the caller's field gates to a row that may have been read by anyone.
    pub(crate) fn mask(&self, entity: &Entity, row: &mut [Value]) -> Result<()> {
        if let Some(system) = self.system()? {
            system.mask(entity, row);
        }
        Ok(())
    }

    fn system(&self) -> Result<Option<System<'_>>> {
        self.caller.as_ref().map(|caller| System::new(self.app.model(), caller)).transpose()
    }

    /// Whether the store can do this write in one step, with nothing around it.
    pub(crate) fn needs_no_transaction(&self, operation: &Operation) -> bool {
        Database::is_plain_create(operation)
            && self.app.hooks(&operation.entity).is_empty()
            && self.session.takes_lone_writes()
    }

    /// Runs an operation. A write is all or nothing, and if it fails, so does the transaction around it.
    pub(crate) fn run(&self, operation: Operation) -> BoxFuture<'_, Result<Vec<Outcome>>> {
        Box::pin(async move {
            if !operation.action.writes() {
                return self.at_one_instant().dispatch(operation, None).await;
            }
            if self.needs_no_transaction(&operation) {
                let outcomes = self.at_one_instant().dispatch(operation.clone(), None).await?;
                if !outcomes.iter().all(Outcome::is_empty) {
                    return Ok(outcomes);
                }
            }
            let transaction = self.begin().await?;
            let hooks = self.app.hooks(&operation.entity);
            let observer = HookRunner {
                hooks,
                realm: Self { hook_depth: self.hook_depth + 1, ..transaction.clone() },
            };
            let outcomes =
                transaction.dispatch(operation, (!hooks.is_empty()).then_some(&observer)).await?;
            transaction.commit().await?;
            Ok(outcomes)
        })
    }

    fn database(&self) -> Database<'_> {
        Database {
            model: self.app.model(),
            limits: self.app.limits(),
            session: &self.session,
            observer: None,
        }
    }

    async fn dispatch(
        &self,
        operation: Operation,
        observer: Option<&dyn Observer>,
    ) -> Result<Vec<Outcome>> {
        let database = Database { observer, ..self.database() };
        match self.system()? {
            Some(system) => system.run(&database, operation).await,
            None => database.run(&operation, &Bounds::NONE).await,
        }
    }
}

impl fmt::Debug for Realm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Realm")
            .field("kind", &self.kind())
            .field("agent", &self.agent())
            .finish_non_exhaustive()
    }
}

struct HookRunner<'a> {
    hooks: &'a [Arc<dyn AnyHooks>],
    realm: Realm,
}

impl Observer for HookRunner<'_> {
    fn notify<'a>(&'a self, mut event: Event<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            if self.realm.hook_depth > DEEPEST_HOOK {
                let message = format!(
                    "hooks set each other off more than {DEEPEST_HOOK} levels deep; make them stop when nothing changes"
                );
                return Err(Error::new(Code::LimitExceeded, message));
            }
            for hooks in self.hooks {
                hooks.notify(&self.realm, &mut event).await?;
            }
            Ok(())
        })
    }
}
