//! Trying a write with no transaction around it. `None` means that nothing has changed, and that the
//! write must be run in one.

use std::sync::Arc;

use gauze_model::{CREATED_AT, Entity, List, Method, Role, Value, built_in::access};

use super::{
    Realm,
    database::{autocommit::is_candidate, values::or_null},
    sharing::{Sharing, Target},
};
use crate::{
    agent::Agent,
    error::Result,
    exec,
    query::{
        operation::{Action, Criteria, Operation, ResultRow, Values},
        predicate::Predicate,
    },
};

impl Realm {
    pub(crate) fn can_autocommit(&self, operation: &Operation) -> bool {
        self.can_autocommit_on(&operation.entity) && is_candidate(operation)
    }

    fn can_autocommit_on(&self, entity: &Entity) -> bool {
        exec::autocommit::is_possible(&self.session) && self.hooks(entity).is_empty()
    }

    /// [`Self::can_autocommit`] must hold.
    pub(crate) async fn autocommit(
        &self,
        mut operation: Operation,
    ) -> Result<Option<Vec<ResultRow>>> {
        let realm = self.at_one_instant();
        let policy = realm.policy(&mut operation)?;
        let mut rows = realm.database().autocommit(&operation, &policy).await?;
        for values in rows.iter_mut().filter_map(|row| row.values.as_mut()) {
            realm.mask(&operation.entity, values)?;
        }
        Ok((!rows.is_empty()).then_some(rows))
    }

    /// A share that only adds rows, or an unshare by one who manages each of its methods.
    pub(crate) async fn autocommit_sharing(
        &self,
        target: &Target,
        agent: &Agent,
        sharing: &Sharing,
    ) -> Result<Option<Vec<ResultRow>>> {
        if !self.can_autocommit_on(self.app.model.list(List::White)) {
            return Ok(None);
        }
        let realm = self.at_one_instant();
        // The transaction reports what is not valid, as it knows which of several errors comes first.
        let wanted = |methods: &[Method], role, expires_at| {
            let grant = |method| realm.wanted_grant(target, agent, method, role, expires_at).ok();
            methods.iter().copied().map(grant).collect::<Option<Vec<_>>>().unwrap_or_default()
        };
        let has_descendants =
            || self.app.model.hierarchy.from_descendants(&target.entity).next().is_some();
        let rows = match sharing {
            Sharing::Share { methods, role, expires_at } => {
                realm.add_grants(wanted(&Sharing::distinct(methods), *role, expires_at)).await?
            }
            Sharing::Unshare { methods: named, below } if !(*below && has_descendants()) => {
                let methods =
                    Sharing::distinct(named.as_deref().unwrap_or(target.entity.methods()));
                let grants = wanted(&methods, Role::Leaf, &None);
                let mut rows = realm.remove_grants(grants, &methods).await?;
                sort_as_deleted(&mut rows, named.as_deref());
                rows
            }
            Sharing::Unshare { .. } | Sharing::Transfer => Vec::new(),
        };
        Ok((!rows.is_empty()).then_some(rows))
    }

    async fn add_grants(&self, grants: Vec<Values>) -> Result<Vec<ResultRow>> {
        let mut policies = Vec::new();
        for grant in &grants {
            let mut create = Operation {
                entity: Arc::clone(self.app.model.list(List::White)),
                action: Action::Create(grant.clone()),
                criteria: Criteria::default(),
            };
            policies.push(self.policy(&mut create)?);
        }
        self.database().autocommit_grants(grants.into_iter().zip(&policies)).await
    }

    /// `grants` has a leaf row for each of the methods. An agent that may make such a row may also
    /// delete the holder's trunk or leaf row for that method.
    async fn remove_grants(
        &self,
        grants: Vec<Values>,
        methods: &[Method],
    ) -> Result<Vec<ResultRow>> {
        // Trusted code deletes root rows too, so it takes the transaction.
        let (Some(rules), Some(first)) = (self.rules()?, grants.first()) else {
            return Ok(Vec::new());
        };
        let manages = grants.iter().map(|grant| Ok(rules.require_sharing(grant)?.predicate));
        let permit = Predicate::and(manages.collect::<Result<Vec<_>>>()?);
        self.database().autocommit_revocation(&or_null(first.clone()), methods, permit).await
    }
}

/// As a transaction gives them: by the methods that were named, or else in the whitelist's own order.
fn sort_as_deleted(grants: &mut [ResultRow], named: Option<&[Method]>) {
    grants.sort_by_key(|ResultRow { id, values }| {
        let value = |field: usize| values.as_ref().map(|values| &values[field]);
        let method = value(access::METHOD).and_then(Value::as_str);
        let place = named.and_then(|named| named.iter().position(|it| Some(it.name()) == method));
        (place, value(CREATED_AT).and_then(Value::as_time), *id)
    });
}
