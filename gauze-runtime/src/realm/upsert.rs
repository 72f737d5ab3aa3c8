//! An upsert. It finds the rows that are there, and then runs ordinary creates and updates, each with
//! its own rules and hooks.

use std::sync::Arc;

use gauze_model::{ID, Value};
use uuid::Uuid;

use super::{
    Realm,
    database::{
        Observer,
        create::new_edge,
        criteria::check_hops,
        unique_keys::{key_values, unique_key},
        values::all_given,
    },
};
use crate::{
    error::{Code, Error, Result},
    query::{
        condition::{Condition, Test},
        operation::{Action, Criteria, Operation, Outcome, ResultRow, Upsert, Values},
        policy::Policy,
        predicate::Predicate,
    },
};

impl Realm {
    /// For a handle that is in a transaction.
    pub(super) async fn upsert(
        &self,
        mut operation: Operation,
        Upsert { on, updates }: Upsert,
        observer: &dyn Observer,
    ) -> Result<Outcome> {
        let key = unique_key(&operation.entity, &on)?;
        let upsert = Upsert { on: key, updates };
        let may_land_on = match self.rules()? {
            Some(rules) => {
                let has_own_row = self.has_own_row(rules, &operation).await?;
                rules.upsert_targets(&mut operation, &upsert, has_own_row)?
            }
            None => Predicate::TRUE,
        };
        let items = Vec::from_iter(operation.action.values_mut().iter_mut().map(std::mem::take));
        let (Operation { entity, criteria, .. }, key) = (&operation, &upsert.on);
        check_hops(entity, criteria)?;
        self.database().check_item_count(items.len())?;
        let keys = key_values(entity, key, &items)?;
        // A row that the caller may not have is not found, so it gets the answer of a create.
        let found =
            self.database().find_by_keys(entity, criteria, (key, &keys), &may_land_on).await?;

        let mut writer = Writer {
            realm: self,
            operation: &operation,
            observer,
            updates,
            rows: Vec::new(),
            new: Vec::new(),
        };
        for (index, ((item, values), found)) in items.into_iter().zip(keys).zip(found).enumerate() {
            if found.is_some() || writer.refers_to_new(&item) {
                writer.create_new().await?;
            }
            let Some(found) = found else {
                writer.new.push(item);
                continue;
            };
            let landed = async {
                let row = match updates {
                    true => {
                        writer
                            .update(found.id, key.iter().copied().zip(values), item.clone())
                            .await?
                    }
                    false => Some(writer.masked(found)?),
                };
                if let Some(row) = &row {
                    writer.link(row.id).await?;
                }
                Result::<_>::Ok(row)
            };
            match landed.await.map_err(|error| error.at_index(index))? {
                Some(row) => writer.rows.push(row),
                // Another writer has taken the row away since it was found.
                None => writer.new.push(item),
            }
        }
        writer.create_new().await?;
        Ok(Outcome { rows: writer.rows, ..Outcome::default() })
    }
}

/// Writes the items in their order.
struct Writer<'a> {
    realm: &'a Realm,
    operation: &'a Operation,
    observer: &'a dyn Observer,
    /// Whether a row that is there gets the item's values.
    updates: bool,
    /// One for each item that is done.
    rows: Vec<ResultRow>,
    /// The items that follow those, which have no row and can be created together.
    new: Vec<Values>,
}

impl Writer<'_> {
    async fn dispatch(&self, operation: Operation) -> Result<Vec<ResultRow>> {
        let mut outcomes = self.realm.dispatch(operation, Some(self.observer)).await?;
        Ok(outcomes.pop().unwrap_or_default().rows)
    }

    async fn create_new(&mut self) -> Result<()> {
        if self.new.is_empty() {
            return Ok(());
        }
        let Operation { entity, criteria, .. } = self.operation;
        let action = Action::CreateMany(std::mem::take(&mut self.new), None);
        let create = Operation { entity: Arc::clone(entity), action, criteria: criteria.clone() };
        let in_whole_call = |error: Error| {
            let index = self.rows.len() + error.index().unwrap_or(0);
            match error.code() {
                Code::Conflict if self.updates => error.with_remark(
                    "An upsert passes over a row that you may not update; `if_exists: KEEP` takes one that you may only read",
                ),
                _ => error,
            }
            .at_index(index)
        };
        let created = self.dispatch(create).await.map_err(in_whole_call)?;
        self.rows.extend(created);
        Ok(())
    }

    /// `None` unless the row still has the values of `key`.
    async fn update(
        &self,
        id: Uuid,
        key: impl Iterator<Item = (usize, Value)>,
        changes: Values,
    ) -> Result<Option<ResultRow>> {
        let Operation { entity, criteria, .. } = self.operation;
        let is = |(field, value)| Condition { field, test: Test::Is(value) };
        let conditions = key.chain([(ID, id.into())]).map(is).collect();
        let update = Operation {
            entity: Arc::clone(entity),
            action: Action::Update(changes.into()),
            criteria: Criteria { conditions, shown: criteria.shown.clone(), ..Criteria::default() },
        };
        Ok(self.dispatch(update).await?.pop())
    }

    fn masked(&self, mut row: ResultRow) -> Result<ResultRow> {
        row.values
            .iter_mut()
            .try_for_each(|values| self.realm.mask(&self.operation.entity, values))?;
        Ok(row)
    }

    /// Gives a row that was there the edges that a new one gets, by the rules of any edge. One that
    /// the caller can see asks for nothing, so that the upsert which made it can be repeated.
    async fn link(&self, id: Uuid) -> Result<()> {
        let Operation { entity, criteria, .. } = self.operation;
        for (hop, start) in criteria.starts() {
            let edge = new_edge(hop, start, entity, id);
            let database = self.realm.database();
            if !database.has_edge(&edge, &self.edge_policy(Action::Read)?.using).await? {
                let policy = self.edge_policy(Action::Create(all_given(&edge)))?;
                database.create_edge_if_absent(&edge, &policy).await?;
            }
        }
        Ok(())
    }

    fn edge_policy(&self, action: Action) -> Result<Policy> {
        let entity = Arc::clone(self.realm.app().model.edges());
        self.realm.policy(&mut Operation { entity, action, criteria: Criteria::default() })
    }

    /// Whether the item refers to one of those that are yet to be created.
    fn refers_to_new(&self, item: &Values) -> bool {
        let entity = &self.operation.entity;
        let own = entity.references().filter(|(_, reference)| reference.to == entity.name);
        let mut targets =
            own.filter_map(|(field, _)| item[field].as_ref().filter(|id| !id.is_null()));
        targets.any(|target| self.new.iter().any(|new| new[ID].as_ref() == Some(target)))
    }
}
