//! `share`, `unshare` and `transfer`.
//!
//! The first two are made of the whitelist's own operations, and so have exactly their authority.

use std::sync::Arc;

use gauze_model::{
    Entity, List, Method, Model, Role, Value,
    built_in::{SYSTEM_REALM, access},
    one_of, quoted, suggest,
};
use uuid::Uuid;

use super::{
    Realm,
    database::{DatabaseRealm, locks, values},
    system::Rules,
};
use crate::{
    agent::Agent,
    error::{Error, Result},
    exec,
    limits::Limits,
    query::{
        condition::{Condition, Test},
        lock::Lock,
        operation::{Action, Criteria, Operation, ResultRow, Values},
        predicate::Predicate,
    },
};

/// One row of a declared entity.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub entity: Arc<Entity>,
    pub id: Uuid,
}

impl Target {
    pub fn entity(model: &Model, table: &str) -> Result<Arc<Entity>> {
        model.by_table(table).cloned().ok_or_else(|| {
            let remedy = suggest(table, model.declared().map(|entity| &entity.table));
            Error::bad_field(
                "table",
                format!("is {}, which is no declared entity's; {remedy}", quoted(table)),
            )
        })
    }

    /// The methods of the entity that these words in `methods` stand for.
    pub fn methods<'w>(
        entity: &Entity,
        words: impl IntoIterator<Item = &'w str>,
    ) -> Result<Vec<Method>> {
        words.into_iter().map(|word| Self::method(entity, "methods", word)).collect()
    }

    /// `field` is where the word was given.
    pub fn method(entity: &Entity, field: &str, word: &str) -> Result<Method> {
        Method::from_name(word).filter(|method| entity.methods().contains(method)).ok_or_else(
            || {
                let remedy = one_of(entity.methods().iter().map(|method| method.name()));
                Error::bad_field(
                    field,
                    format!(
                        "has {}, which is no method of `{}`; {remedy}",
                        quoted(word),
                        entity.name
                    ),
                )
            },
        )
    }
}

/// A change of who has a row.
#[derive(Clone, Debug)]
pub(crate) enum Sharing {
    Share {
        methods: Vec<Method>,
        role: Role,
        /// `None` leaves the expiry of a row that is there, and null takes it away.
        expires_at: Option<Value>,
    },
    Unshare {
        /// With `None`, every row that the caller may delete.
        methods: Option<Vec<Method>>,
        /// Whether the trunk and leaf rows on the target's descendants go too.
        below: bool,
    },
    Transfer,
}

impl Sharing {
    /// Each of the methods once, in their order.
    pub(super) fn distinct(methods: &[Method]) -> Vec<Method> {
        indexmap::IndexSet::<_>::from_iter(methods).into_iter().copied().collect()
    }
}

/// One agent's whitelist rows on one row.
#[derive(Clone, Copy)]
struct Grants<'a> {
    realm: &'a Realm,
    target: &'a Target,
    agent: &'a Agent,
}

impl Realm {
    /// Gives the whitelist rows that it is about, as far as the caller may see them. All or nothing.
    pub(crate) async fn change_sharing(
        &self,
        target: &Target,
        agent: &Agent,
        sharing: &Sharing,
    ) -> Result<Vec<ResultRow>> {
        self.rules()?.map(Rules::signed_in).transpose()?;
        if let Some(rows) = Box::pin(self.autocommit_sharing(target, agent, sharing)).await? {
            return Ok(rows);
        }
        let transaction = self.begin().await?;
        let grants = Grants { realm: &transaction, target, agent };
        let holders = || self.app.model.holder_types(List::White);
        if !holders().any(|known| known == agent.agent_type()) {
            return Err(Error::bad_field(
                "type",
                format!("cannot be {}; {}", quoted(agent.agent_type()), one_of(holders())),
            ));
        }
        let mut rows = Vec::new();
        match sharing {
            Sharing::Share { methods, role, expires_at } => {
                if methods.is_empty() {
                    // So that a mistake does not wait for the first real call.
                    grants.wanted(Method::Read, *role, expires_at)?;
                }
                for method in Sharing::distinct(methods) {
                    rows.extend(grants.add(method, *role, expires_at).await?);
                }
            }
            Sharing::Unshare { methods, below } => {
                grants.check_everyone(methods.as_deref())?;
                // First, as the caller may be giving up the very role that lets it.
                let of_descendants = if *below {
                    grants.remove_below(methods.as_deref()).await?
                } else {
                    Vec::new()
                };
                let each = methods.as_deref().map_or(vec![None], |methods| {
                    Sharing::distinct(methods).into_iter().map(Some).collect()
                });
                for method in each {
                    rows.extend(grants.run(method, Action::Delete).await?);
                }
                rows.extend(of_descendants);
            }
            Sharing::Transfer => rows = grants.transfer().await?,
        }
        transaction.commit().await?;
        Ok(rows)
    }

    /// The whitelist row that a share asks for, validated.
    pub(super) fn wanted_grant(
        &self,
        target: &Target,
        agent: &Agent,
        method: Method,
        role: Role,
        expires_at: &Option<Value>,
    ) -> Result<Values> {
        Grants { realm: self, target, agent }.wanted(method, role, expires_at)
    }

    /// An agent's whitelist row for one method of a row, if it is there and the caller may see it.
    pub(super) async fn read_grant(
        &self,
        target: &Target,
        agent: &Agent,
        method: Method,
    ) -> Result<Option<ResultRow>> {
        Ok(Grants { realm: self, target, agent }.run(Some(method), Action::Read).await?.pop())
    }
}

impl Grants<'_> {
    fn whitelist(&self) -> &Arc<Entity> {
        self.realm.app.model.list(List::White)
    }

    /// The fields that pick the agent's rows, or its row for one method.
    fn key(self, method: Option<Method>) -> impl Iterator<Item = (usize, Value)> {
        let Self { target, agent, .. } = self;
        let fields = [
            (access::AGENT_TYPE, agent.agent_type().into()),
            (access::AGENT_ID, agent.id().into()),
            (access::TABLE, target.entity.table.as_str().into()),
            (access::ROW, target.id.into()),
        ];
        fields.into_iter().chain(method.map(|method| (access::METHOD, method.name().into())))
    }

    async fn run(self, method: Option<Method>, action: Action) -> Result<Vec<ResultRow>> {
        let conditions = self
            .key(method)
            .map(|(field, value)| Condition { field, test: Test::Is(value) })
            .collect();
        let operation = Operation {
            entity: Arc::clone(self.whitelist()),
            criteria: Criteria { conditions, ..Criteria::default() },
            action,
        };
        Ok(self.realm.run(operation).await?.pop().unwrap_or_default().rows)
    }

    async fn stored(self, method: Method) -> Result<Option<ResultRow>> {
        self.realm.trusted().read_grant(self.target, self.agent, method).await
    }

    fn wanted(self, method: Method, role: Role, expires_at: &Option<Value>) -> Result<Values> {
        let database = self.realm.database();
        let mut wanted: Values = vec![None; self.whitelist().fields.len()];
        for (field, value) in self
            .key(Some(method))
            .chain([(access::REALM, SYSTEM_REALM.into()), (access::ROLE, role.name().into())])
        {
            wanted[field] = Some(value);
        }
        wanted[access::EXPIRES_AT].clone_from(expires_at);
        let wanted = values::accept(database.model, self.whitelist(), wanted)?;
        let as_row = values::or_null(wanted.clone());
        database.check_access_row(self.whitelist(), &as_row).map(|()| wanted)
    }

    async fn add(
        self,
        method: Method,
        role: Role,
        expires_at: &Option<Value>,
    ) -> Result<Vec<ResultRow>> {
        let (database, wanted) = (self.realm.database(), self.wanted(method, role, expires_at)?);
        // Two equal shares at once must both succeed, so the second has to see the first one's row.
        database.lock(vec![Lock::Row(self.target.entity.table.clone(), self.target.id)]).await?;
        let Some(stored) = self.stored(method).await?.and_then(|row| row.values) else {
            return self.run(Some(method), Action::Create(wanted)).await;
        };
        if let Some(rules) = self.realm.rules()? {
            database.require(self.whitelist(), &[rules.require_sharing(&wanted)?]).await?;
        }
        let changes = widening(&stored, role, &wanted[access::EXPIRES_AT]);
        let action = if changes.iter().any(Option::is_some) {
            Action::Update(changes.into())
        } else {
            Action::Read
        };
        self.run(Some(method), action).await
    }

    /// `*` can only be named where it could hold a grant.
    fn check_everyone(self, methods: Option<&[Method]>) -> Result<()> {
        let Self { realm, target: Target { entity, .. }, agent } = self;
        let takes_it = |method: &Method| entity.takes_everyone(*method);
        let fits = methods
            .map_or(entity.methods().iter().any(takes_it), |methods| methods.iter().all(takes_it));
        if realm.app.model.means_everyone(agent.agent_type()) && !(fits && agent.id().is_nil()) {
            let problem = "can be `*` only with no id, and for a `read` or `count` that is declared with `everyone = true`";
            return Err(Error::bad_field("type", problem));
        }
        Ok(())
    }

    /// Deletes the agent's trunk and leaf rows on the target's descendants, where the caller may.
    async fn remove_below(self, methods: Option<&[Method]>) -> Result<Vec<ResultRow>> {
        let Self { realm, target: Target { entity, id }, agent } = self;
        let database = realm.database();
        if database.model.hierarchy.from_descendants(entity).next().is_none() {
            return Ok(Vec::new());
        }
        // The agent must not share a descendant with itself between this and losing the target. But
        // the lock holds up all writers below, so it is only for one who can take the target away.
        let manages =
            realm.rules()?.map_or(Predicate::TRUE, |rules| rules.manages_any(entity, *id));
        if database.holds(entity, &manages).await? {
            exec::lock::extend_lock_timeout(database.session).await?;
            let subtree = locks::for_subtree(database.model, entity, *id);
            database
                .lock(subtree.into_iter().chain([Lock::Row(entity.table.clone(), *id)]).collect())
                .await?;
        } else if realm.targets(entity, &[*id], Some(Vec::new())).await?.is_empty() {
            // The answer would tell what lies under a row that is hidden.
            return Ok(Vec::new());
        }

        let names = |words: Vec<&str>| Test::In(words.into_iter().map(Value::from).collect());
        let tests = [
            (access::AGENT_TYPE, Test::Is(agent.agent_type().into())),
            (access::AGENT_ID, Test::Is(agent.id().into())),
            (access::ROLE, names(vec![Role::Trunk.name(), Role::Leaf.name()])),
            (
                access::METHOD,
                names(methods.unwrap_or(Method::ALL).iter().map(|method| method.name()).collect()),
            ),
        ];
        let criteria = Criteria {
            conditions: tests.map(|(field, test)| Condition { field, test }).into(),
            below: Some((Arc::clone(entity), *id)),
            ..Criteria::default()
        };
        let mut delete =
            Operation { entity: Arc::clone(self.whitelist()), action: Action::Delete, criteria };
        let policy = realm.policy(&mut delete)?;
        // All at once: with some of its own rows gone, the caller might no longer reach the rest.
        let limits = &Limits { max_limit: database.limits.max_rows, ..database.limits.clone() };
        let mut outcomes = DatabaseRealm { limits, ..database }.run(&delete, &policy).await?;
        Ok(outcomes.pop().unwrap_or_default().rows)
    }

    async fn transfer(self) -> Result<Vec<ResultRow>> {
        let Self { realm, target: Target { entity, id }, agent } = self;
        let rules = realm.rules()?.ok_or_else(|| {
            Error::bad_input(
                "the database realm owns nothing to transfer; update the root rows instead",
            )
        })?;
        let (owner, permit) = rules.require_transfer(entity, *id, agent)?;
        realm.database().transfer(entity, *id, [owner, agent], permit).await?;
        // They were the caller's own a moment ago, so they tell it nothing.
        let mut rows = Vec::new();
        for &method in entity.methods() {
            rows.extend(self.stored(method).await?);
        }
        Ok(rows)
    }
}

/// The changes that give a stored row at least this role, and at least this long.
fn widening(stored: &[Value], role: Role, expires_at: &Option<Value>) -> Values {
    let mut changes = vec![None; stored.len()];
    let stored_role = stored[access::ROLE].as_str().and_then(Role::from_name);
    if stored_role.is_some_and(|stored| role.outranks(stored)) {
        changes[access::ROLE] = Some(role.name().into());
    }
    changes[access::EXPIRES_AT] = match (&stored[access::EXPIRES_AT], expires_at) {
        (Value::DateTime(_), _) if role == Role::Root => Some(Value::Null),
        (Value::DateTime(_), Some(Value::Null)) => Some(Value::Null),
        (Value::DateTime(stored), Some(Value::DateTime(wanted))) if wanted > stored => {
            Some(Value::DateTime(*wanted))
        }
        _ => None,
    };
    changes
}
