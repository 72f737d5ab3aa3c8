//! The handle through which every operation runs, and the two realms behind it.

mod abilities;
mod autocommit;
pub(crate) mod database;
mod explain;
pub(crate) mod invitations;
#[cfg(feature = "live")]
mod live;
#[cfg(feature = "accounts")]
mod own_row;
pub(crate) mod sharing;
mod system;
pub(crate) mod transaction;
mod upsert;

use std::{collections::HashMap, fmt, sync::Arc};

use futures_util::future::BoxFuture;
use gauze_model::{Entity, EntityKind, Value};
use sea_orm::{
    ConnectionTrait,
    sea_query::{Condition, IntoCondition},
};
use tokio::time::Instant;
use uuid::Uuid;

use self::{
    database::{DatabaseRealm, Event, Observer, references::fill_in_target},
    system::Rules,
};
use crate::{
    agent::{Agent, Caller},
    config::AppConfig,
    db::{
        database::Database,
        session::{LockWait, Session},
    },
    error::{Code, Error, Result},
    exec,
    live::hub::Hub,
    query::{
        operation::{Operation, Outcome},
        policy::Policy,
        predicate::Predicate,
    },
};

/// Which realm a schema or a token is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RealmKind {
    /// Runs operations for an agent, within its access.
    System,
    /// Runs operations as asked, for trusted code.
    Database,
    /// Signs people up and in. Only an app with accounts has it, and no [`Realm`] is of this kind.
    Environment,
}

impl RealmKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::System => "system",
            Self::Database => "database",
            Self::Environment => "environment",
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
    app: Arc<AppConfig>,
    hooks: Arc<HooksByEntity>,
    #[cfg_attr(not(feature = "live"), expect(dead_code))]
    hub: Arc<Hub>,
    session: Session,
    /// `None` in the database realm.
    caller: Option<Caller>,
    /// How many hooks the handle is inside.
    hook_depth: u8,
    /// When the session's `now` was fixed, as it is for the length of a request or a transaction.
    now_fixed_at: Option<Instant>,
}

/// Hooks that keep setting each other off would otherwise overflow the stack.
const MAX_HOOK_DEPTH: u8 = 8;

impl Realm {
    pub(crate) fn new(
        app: Arc<AppConfig>,
        hooks: Arc<HooksByEntity>,
        hub: Arc<Hub>,
        mut session: Session,
        caller: Option<Caller>,
    ) -> Self {
        session.uses_replicas = true;
        Self { app, hooks, hub, session, caller, hook_depth: 0, now_fixed_at: None }
    }

    /// The same handle, which judges every expiry by one instant: now, unless it has one already.
    pub(crate) fn at_one_instant(&self) -> Self {
        // A handle that a resolver keeps beyond its request must not keep its grants from expiring.
        let still_holds = |fixed_at: Instant| {
            self.session.is_in_transaction() || fixed_at.elapsed() < self.app.limits.timeout
        };
        let mut realm = self.clone();
        if !self.now_fixed_at.is_some_and(still_holds) {
            (realm.session.now, realm.now_fixed_at) = (self.app.now(), Some(Instant::now()));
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

    /// The rows that the caller may read, as a condition for the app's own SQL.
    pub(crate) fn readable_condition(&self, entity: &Entity) -> Result<Condition> {
        if entity.kind != EntityKind::Declared {
            return Err(Error::bad_input(
                "only a declared entity has a condition; read built-in rows through their operations",
            ));
        }
        let readable = self.rules()?.map_or(Ok(Predicate::TRUE), |rules| rules.readable(entity))?;
        Ok(exec::statement::embedded_condition(&self.at_one_instant().session, entity, &readable)
            .into_condition())
    }

    pub(crate) fn app(&self) -> &AppConfig {
        &self.app
    }

    pub(crate) fn session(&self) -> &Session {
        &self.session
    }

    pub(crate) fn connections(&self) -> &Database {
        self.session.database()
    }

    pub(crate) fn set_lock_wait(&mut self, lock_wait: LockWait) {
        self.session.lock_wait = lock_wait;
    }

    /// Fails if the app does not know such a caller.
    pub(crate) fn check_caller(&self) -> Result<()> {
        self.rules().map(drop)
    }

    /// Applies the caller's field gates to a row that may have been read by anyone.
    pub(crate) fn mask(&self, entity: &Entity, row: &mut [Value]) -> Result<()> {
        if let Some(rules) = self.rules()? {
            rules.mask(entity, row);
        }
        Ok(())
    }

    /// `None` in the database realm.
    fn rules(&self) -> Result<Option<Rules<'_>>> {
        self.caller.as_ref().map(|caller| Rules::new(&self.app.model, caller)).transpose()
    }

    /// The policy for an operation, where a `creator` reference is taken to find the caller's row.
    fn policy(&self, operation: &mut Operation) -> Result<Policy> {
        self.rules()?.map_or(Ok(Policy::ALLOW_ALL), |rules| rules.policy(operation, true))
    }

    /// Runs an operation. A write is all or nothing, and if it fails, so does the transaction around it.
    pub(crate) fn run(&self, mut operation: Operation) -> BoxFuture<'_, Result<Vec<Outcome>>> {
        Box::pin(async move {
            if !operation.action.writes() {
                let realm = self.at_one_instant();
                #[cfg(feature = "live")]
                let realm = realm.depending_on(|it| it.add_operation(&operation));
                return realm.dispatch(operation, None).await;
            }
            if self.can_autocommit(&operation)
                && let Some(rows) = Box::pin(self.autocommit(operation.clone())).await?
            {
                return Ok(vec![Outcome { rows, ..Outcome::default() }]);
            }
            let transaction = self.begin().await?;
            fill_in_target(&mut operation)?;
            let observer = transaction.hook_runner();
            let outcomes = match operation.action.take_upsert() {
                Some(upsert) => {
                    vec![Box::pin(transaction.upsert(operation, upsert, &observer)).await?]
                }
                None => transaction.dispatch(operation, Some(&observer)).await?,
            };
            transaction.commit().await?;
            Ok(outcomes)
        })
    }

    /// Those of these rows that the caller may read, in one statement. The others are left out with
    /// no error, whatever keeps the caller from them. `shown` is as in an operation's criteria.
    pub(crate) async fn targets(
        &self,
        entity: &Arc<Entity>,
        ids: &[Uuid],
        shown: Option<Vec<usize>>,
    ) -> Result<HashMap<Uuid, Vec<Value>>> {
        let realm = self.at_one_instant();
        #[cfg(feature = "live")]
        let realm = realm.depending_on(|it| it.add_by_id(entity, ids));
        let (readable, shown) = match realm.rules()? {
            Some(rules) => (
                rules.readable_among(entity, ids)?,
                shown.map(|shown| rules.open_fields(entity, shown)),
            ),
            None => (Predicate::TRUE, shown),
        };
        let mut rows = HashMap::new();
        if !ids.is_empty() {
            for mut row in realm.database().read_by_id(entity, ids, shown, &readable).await? {
                realm.mask(entity, &mut row.values)?;
                rows.insert(row.id, row.values);
            }
        }
        Ok(rows)
    }

    fn hooks(&self, entity: &Entity) -> &[Arc<dyn AnyHooks>] {
        self.hooks.get(&entity.name).map_or(&[], Vec::as_slice)
    }

    fn hook_runner(&self) -> HookRunner {
        HookRunner(Self { hook_depth: self.hook_depth + 1, ..self.clone() })
    }

    fn database(&self) -> DatabaseRealm<'_> {
        DatabaseRealm {
            model: &self.app.model,
            limits: &self.app.limits,
            session: &self.session,
            observer: None,
        }
    }

    /// Whether the row that a `creator` reference would point to is there. If so, it stays.
    async fn has_own_row(&self, rules: Rules<'_>, operation: &Operation) -> Result<bool> {
        match rules.creator_row(operation) {
            Some((entity, id)) => self.database().hold_row(entity, id).await,
            None => Ok(true),
        }
    }

    async fn dispatch(
        &self,
        mut operation: Operation,
        observer: Option<&dyn Observer>,
    ) -> Result<Vec<Outcome>> {
        let database = DatabaseRealm { observer, ..self.database() };
        let Some(rules) = self.rules()? else {
            return database.run(&operation, &Policy::ALLOW_ALL).await;
        };
        let has_own_row = self.has_own_row(rules, &operation).await?;
        let policy = rules.policy(&mut operation, has_own_row)?;
        let mut outcomes = database.run(&operation, &policy).await?;
        let rows = outcomes.iter_mut().flat_map(|outcome| &mut outcome.rows);
        rows.filter_map(|row| row.values.as_mut())
            .for_each(|values| rules.mask(&operation.entity, values));
        Ok(outcomes)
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

/// [`Hooks`](crate::Hooks) with the entity's types erased.
pub(crate) trait AnyHooks: Send + Sync {
    fn notify<'a>(
        &'a self,
        realm: &'a Realm,
        event: &'a mut Event<'_>,
    ) -> BoxFuture<'a, Result<()>>;
}

/// By the entity's name.
pub(crate) type HooksByEntity = HashMap<String, Vec<Arc<dyn AnyHooks>>>;

/// Runs the app's hooks, and gives them this handle.
struct HookRunner(Realm);

impl Observer for HookRunner {
    fn watches(&self, entity: &Entity) -> bool {
        !self.0.hooks(entity).is_empty()
    }

    fn notify<'a>(&'a self, entity: &'a Entity, mut event: Event<'a>) -> BoxFuture<'a, Result<()>> {
        let Self(realm) = self;
        Box::pin(async move {
            if realm.hook_depth > MAX_HOOK_DEPTH {
                let message = format!(
                    "hooks set each other off more than {MAX_HOOK_DEPTH} levels deep; make them stop when nothing changes"
                );
                return Err(Error::new(Code::LimitExceeded, message));
            }
            for hooks in realm.hooks(entity) {
                hooks.notify(realm, &mut event).await?;
            }
            Ok(())
        })
    }
}
