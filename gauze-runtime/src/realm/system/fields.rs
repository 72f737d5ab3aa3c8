//! Field gates: a field with `agent_types` does not exist for the other types.

use gauze_model::{Entity, EntityKind, List, Value};

use super::Rules;
use crate::{
    error::{Error, Result},
    query::operation::{Action, Operation},
};

impl Rules<'_> {
    /// Refuses any use of a closed field. A null for one is dropped instead, as a client may be sending
    /// back a row that it has read.
    pub(super) fn enforce_gates(
        self,
        Operation { entity, action, criteria }: &mut Operation,
    ) -> Result<()> {
        let is_open = |field: usize| entity.fields[field].admits(self.caller.agent_type());
        // Even the size of a closed field must not count against a limit.
        criteria.shown.iter_mut().for_each(|shown| shown.retain(|field| is_open(*field)));
        for (entity, field) in criteria.used(self.model, entity)?.fields {
            self.require_open(entity, field)?;
        }
        let require = |field: usize| self.require_open(entity, field);
        match action {
            Action::Count(fields) => fields.iter().copied().try_for_each(require)?,
            Action::Aggregate(aggregation) => aggregation.fields().try_for_each(require)?,
            Action::Update(changes) => changes.incremented().try_for_each(require)?,
            Action::Create(_) | Action::CreateMany(..) | Action::Read | Action::Delete => {}
        }
        action.edit_values(|values| {
            for (field, value) in
                values.iter_mut().enumerate().filter(|(field, _)| !is_open(*field))
            {
                value.take().filter(|value| !value.is_null()).map_or(Ok(()), |_| require(field))?;
            }
            Ok(())
        })
    }

    pub(super) fn require_open(self, entity: &Entity, field: usize) -> Result<()> {
        let (field, agent_type) = (&entity.fields[field], self.caller.agent_type());
        if field.admits(agent_type) {
            return Ok(());
        }
        let message =
            format!("`{}` is closed to agents of type `{agent_type}`; leave it out", field.name);
        Err(Error::forbidden(message).with_field(&field.name))
    }

    /// Those of these fields that are open to the caller.
    pub fn open_fields(self, entity: &Entity, mut fields: Vec<usize>) -> Vec<usize> {
        fields.retain(|field| entity.fields[*field].admits(self.caller.agent_type()));
        fields
    }

    /// Makes the closed fields of a row null.
    pub fn mask(self, entity: &Entity, row: &mut [Value]) {
        if entity.kind == EntityKind::Access(List::Black) {
            self.mask_block(row);
        }
        for (field, value) in entity.fields.iter().zip(row) {
            if !field.admits(self.caller.agent_type()) {
                *value = Value::Null;
            }
        }
    }
}
