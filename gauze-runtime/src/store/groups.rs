//! Memberships, as statements follow them.

use std::sync::Arc;

use gauze_model::{List, Method, Model};
use sea_orm::sea_query::{
    CommonTableExpression, Expr, ExprTrait, JoinType, Query, SelectStatement, UnionType, WithClause,
};

use super::{
    access::{self, RECORDS},
    scope::{RowRef, constant},
};
use crate::Agent;

/// How many memberships are followed in a row.
pub(crate) const GROUP_LEVELS: usize = 8;

const REACHED: &str = "__reached";
const LINK: &str = "__link";

/// Whose access rows count: an agent's own and, with `groups`, those of the groups that it is in.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Holder {
    pub agent: Agent,
    /// The tables in which to look for its groups. With none, no statement looks at all.
    groups: Arc<[String]>,
}

impl Holder {
    pub fn alone(agent: &Agent) -> Self {
        Self { agent: agent.clone(), groups: Arc::default() }
    }

    pub fn with_groups(agent: &Agent, model: &Model) -> Self {
        Self { agent: agent.clone(), groups: model.group_tables().map(str::to_owned).collect() }
    }

    pub fn has_groups(&self) -> bool {
        !self.groups.is_empty()
    }
}

impl RowRef<'_> {
    /// The two columns name the agent, or one of its groups.
    pub fn is_holder(self, holder: &Holder, holder_type: Expr, id: Expr) -> Expr {
        if !holder.has_groups() {
            return id.eq(holder.agent.id()).and(holder_type.eq(holder.agent.agent_type()));
        }
        Expr::tuple([id, holder_type]).in_subquery(self.holders(holder))
    }

    /// The id and the type of the agent, and of each group that it is in. One may stand several times.
    pub fn holders(self, holder: &Holder) -> SelectStatement {
        let (reached, link) = (|name| Expr::col((REACHED, name)), |name| Expr::col((LINK, name)));
        let own_type = self.dialect.as_stored_text(holder.agent.agent_type().into());
        let is_link =
            link("agent_id").eq(reached("id")).and(link("agent_type").eq(reached("type")));
        let mut next = Query::select();
        next.exprs([link("entity_id"), link("entity_type"), reached("level").add(constant(1))])
            .from(REACHED)
            .join_as(JoinType::InnerJoin, RECORDS, LINK, is_link)
            .and_where(self.is_membership(holder))
            .and_where(reached("level").lt(constant(GROUP_LEVELS as i32)));
        // The level ends a cycle, and `UNION` keeps the work to one visit of a group for each level.
        let mut walk = Query::select();
        walk.exprs([holder.agent.id().into(), own_type, constant(0)])
            .union(UnionType::Distinct, next);
        let table = CommonTableExpression::new()
            .table_name(REACHED)
            .columns(["id", "type", "level"])
            .query(walk)
            .to_owned();
        Query::select()
            .with_cte(WithClause::new().recursive(true).cte(table).to_owned())
            .exprs([reached("id"), reached("type")])
            .from(REACHED)
            .take()
    }

    fn is_membership(self, holder: &Holder) -> Expr {
        let link = |name| Expr::col((LINK, name));
        let member = constant(access::bit(List::White, Method::Member));
        link("entity_type")
            .is_in(holder.groups.iter().map(|table| constant(table.as_str())))
            .and(link("bits").bit_and(member).ne(constant(0)))
            .and(self.is_unexpired(link("expires_at")))
    }
}
