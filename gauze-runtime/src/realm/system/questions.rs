//! What `_access` and `explain_access` ask. Both are put together from the rules that operations use.

use std::sync::Arc;

use gauze_model::{Entity, List, Method, Privacy};
use uuid::Uuid;

use super::{Rules, THIS_ROW, rule::Rule};
use crate::query::predicate::{Predicate, Term};

/// For each thing that a caller might do with a row, the predicate that allows it.
pub(crate) struct Abilities {
    pub read: Predicate,
    pub count: Predicate,
    pub update: Predicate,
    pub delete: Predicate,
    pub link: Predicate,
    /// For each of the entity's methods: granting it or, if it is public, blocking it.
    pub manage: Vec<Predicate>,
}

impl Rules<'_> {
    pub fn abilities(self, entity: &Entity) -> Abilities {
        let may = |method| self.may(entity, method, &THIS_ROW);
        let manages = |&method: &Method| {
            let list = match entity.governing(method).1.privacy {
                Privacy::Private => List::White,
                Privacy::Public => List::Black,
            };
            self.manages(list, entity, method, &THIS_ROW, None)
        };
        Abilities {
            read: may(Method::Read),
            count: may(Method::Count),
            update: may(Method::Update),
            delete: may(Method::Delete),
            link: self.may_link(&[entity.table.as_str().into(), THIS_ROW]),
            manage: entity.methods().iter().map(manages).collect(),
        }
    }

    /// The rule for using a method on a row, or with `None` on the table. It asks whether the row
    /// exists only where a refusal would otherwise tell that it does.
    pub fn rule_to_explain(self, entity: &Arc<Entity>, method: Method, id: Option<Uuid>) -> Rule {
        let Some(row) = id.map(Term::from) else {
            return self.rule(entity, method, &Term::WHOLE_TABLE);
        };
        let rule = match self.is_own_row(&[entity.table.as_str().into(), row.clone()]).as_constant()
        {
            _ if method != Method::Create => self.rule(entity, method, &row),
            Some(true) => Rule::OwnRow,
            _ => self.link_rule(entity, &row),
        };
        // Nothing confines a row that is not there, so it would be allowed where a hidden one is not.
        let is_public = entity.governing(method).1.privacy == Privacy::Public;
        if !(is_public && self.model.hierarchy.confines(entity)) {
            return rule;
        }
        Rule::All(vec![rule, Rule::Exists(Predicate::exists(entity, row, Predicate::TRUE))])
    }
}
