//! What `_access` and `explain_access` ask. Both are put together from the rules that operations use.

use gauze_model::{Entity, List, Method, Privacy};
use uuid::Uuid;

use super::{Rules, THIS_ROW, access_rows::MANAGERS, rule::Rule};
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
            self.has_role(list, MANAGERS, entity, method, &THIS_ROW)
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

    /// The rule for using a method on a row, or with `None` on the table. It does not ask whether the
    /// row exists.
    pub fn rule_to_explain(self, entity: &Entity, method: Method, id: Option<Uuid>) -> Rule {
        let row = id.map_or(Term::WHOLE_TABLE, Term::from);
        if method != Method::Create || id.is_none() {
            return self.rule(entity, method, &row);
        }
        match self.is_own_row(&[entity.table.as_str().into(), row.clone()]).as_constant() {
            Some(true) => Rule::OwnRow,
            _ => self.link_rule(entity, &row),
        }
    }
}
