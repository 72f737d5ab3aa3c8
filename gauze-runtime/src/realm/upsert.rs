//! An upsert. It finds the rows that are there, and then runs ordinary creates and updates, each with
//! its own rules and hooks.

use std::sync::Arc;

use gauze_model::{ID, Value, built_in::edge};
use uuid::Uuid;

use super::{
    Realm,
    database::{
        Observer,
        unique_keys::{key_values, unique_key},
    },
};
use crate::{
    error::{Error, Result},
    query::{
        condition::{Condition, Test},
        operation::{Action, Criteria, Operation, Outcome, ResultRow, Upsert, Values},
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
            Some(rules) => rules.upsert_targets(&mut operation, &upsert)?,
            None => Predicate::TRUE,
        };
        let items = Vec::from_iter(operation.action.values_mut().iter_mut().map(std::mem::take));
        let (Operation { entity, criteria, .. }, key) = (&operation, &upsert.on);
        self.database().check_item_count(items.len())?;
        let keys = key_values(entity, key, &items)?;
        // A row that the caller may not have is not found, so it gets the answer of a create.
        let found =
            self.database().find_by_keys(entity, criteria, (key, &keys), &may_land_on).await?;

        let mut writer = Writer {
            realm: self,
            operation: &operation,
            observer,
            rows: Vec::new(),
            new: Vec::new(),
        };
        for (index, ((item, values), found)) in items.into_iter().zip(keys).zip(found).enumerate() {
            let Some(found) = found else {
                writer.new.push(item);
                continue;
            };
            writer.create_new().await?;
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
            error.at_index(index)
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
            action: Action::Update(changes, Vec::new()),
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

    /// Gives a row that was there the edges that a new one gets, by the rules of any edge.
    async fn link(&self, id: Uuid) -> Result<()> {
        let Operation { entity, criteria, .. } = self.operation;
        let edges = self.realm.app().model.edges();
        for (hop, start) in criteria.starts() {
            let ((from_table, from), (to_table, to)) =
                hop.direction.orient((&*hop.start.table, start), (&*entity.table, id));
            let ends = [
                (edge::FROM_TABLE, Value::from(from_table)),
                (edge::FROM_ID, from.into()),
                (edge::TO_TABLE, to_table.into()),
                (edge::TO_ID, to.into()),
            ];
            let on_edges =
                |action, criteria| Operation { entity: Arc::clone(edges), action, criteria };
            let conditions =
                ends.clone().map(|(field, value)| Condition { field, test: Test::In(vec![value]) });
            let criteria = Criteria { conditions: conditions.into(), ..Criteria::default() };
            if self.dispatch(on_edges(Action::Read, criteria)).await?.is_empty() {
                let mut values = vec![None; edges.fields.len()];
                ends.into_iter().for_each(|(field, value)| values[field] = Some(value));
                self.dispatch(on_edges(Action::Create(values), Criteria::default())).await?;
            }
        }
        Ok(())
    }
}
