//! Aggregate.

use std::collections::HashMap;

use gauze_model::{Entity, Value};

use super::{DatabaseRealm, conditions::filterable, paging::Paging, read::parent_ids};
use crate::{
    error::{Error, Result},
    exec,
    query::{
        aggregate::{Aggregation, Group, Key, Measure},
        operation::{Criteria, Outcome},
        policy::Policy,
    },
};

impl DatabaseRealm<'_> {
    pub(super) async fn aggregate(
        &self,
        entity: &Entity,
        criteria: &Criteria,
        aggregation: &Aggregation,
        policy: &Policy,
    ) -> Result<Vec<Outcome>> {
        check(entity, aggregation)?;
        let Paging { rows, window, .. } = Paging::new(
            self.model,
            entity,
            criteria,
            policy,
            self.limits,
            self.limits.default_limit,
        )?;
        let found =
            exec::aggregate::groups(self.session, &rows, aggregation, &window, self.max_bytes())
                .await?;
        if found.len() as u64 >= window.total {
            return Err(self.limits.too_many_rows());
        }
        let mut by_parent = HashMap::<_, Vec<_>>::new();
        for (parent, group) in found {
            by_parent.entry(parent).or_default().push(group);
        }
        // With no keys there is one group, also under a parent that has no rows.
        let is_shown = aggregation.keys.is_empty() && window.offset == 0 && window.limit > 0;
        let measures = vec![Value::Null; aggregation.measures.len()];
        let of_no_rows =
            Vec::from_iter(is_shown.then_some(Group { keys: Vec::new(), count: 0, measures }));
        let outcome = |parent| Outcome {
            groups: by_parent.remove(&parent).unwrap_or_else(|| of_no_rows.clone()),
            ..Outcome::default()
        };
        Ok(parent_ids(&rows).into_iter().map(outcome).collect())
    }
}

fn check(entity: &Entity, Aggregation { keys, measures, .. }: &Aggregation) -> Result<()> {
    for (position, Key { field, unit }) in keys.iter().enumerate() {
        let declared = filterable(entity, *field)?;
        let problem = if unit.is_some() && !declared.ty.is_temporal() {
            "is no `date` or `datetime`, so it has no `unit`; leave that out"
        } else if keys[..position].iter().any(|earlier| earlier.field == *field) {
            "is grouped by twice; keep one of them"
        } else {
            continue;
        };
        return Err(Error::bad_field(&declared.name, problem));
    }
    for Measure { function, field } in measures {
        let field = &entity.fields[*field];
        if function.result(&field.ty).is_none() {
            let problem = format!(
                "is of type `{}`, which has no `{}`; choose another field",
                field.type_name(),
                function.name()
            );
            return Err(Error::bad_field(&field.name, problem));
        }
    }
    Ok(())
}
