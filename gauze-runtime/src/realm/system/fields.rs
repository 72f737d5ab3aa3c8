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
        let agent_type = self.caller.agent_type();
        let is_closed = |field: usize| !entity.fields[field].admits(agent_type);
        // Even the size of a closed field must not count against a limit.
        criteria.shown.iter_mut().for_each(|shown| shown.retain(|field| !is_closed(*field)));
        let mut used: Vec<usize> =
            criteria.conditions.iter().map(|condition| condition.field).collect();
        used.extend(criteria.order.iter().map(|key| key.field));
        match action {
            Action::Count(fields) => used.extend(fields.iter()),
            Action::Create(values) | Action::Update(values) => {
                for (field, value) in
                    values.iter_mut().enumerate().filter(|(field, _)| is_closed(*field))
                {
                    used.extend(value.take().filter(|value| !value.is_null()).map(|_| field));
                }
            }
            Action::Read | Action::Delete => {}
        }
        match used.into_iter().find(|field| is_closed(*field)) {
            Some(field) => {
                let name = &entity.fields[field].name;
                Err(Error::forbidden(format!(
                    "`{name}` is closed to agents of type `{agent_type}`; leave it out"
                ))
                .with_field(name))
            }
            None => Ok(()),
        }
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
