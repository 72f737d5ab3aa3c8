//! Scopes: statements about rows and the access rows that point at them, and their SQL.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use gauze_model::{
    Entity, EntityKind, FieldType, ID, List, Method, Role, Value,
    built_in::access::{AGENT_ID, AGENT_TYPE, EXPIRES_AT},
};
use sea_orm::{
    ConnectionTrait,
    sea_query::{Alias, Expr, ExprTrait, Query, SelectStatement},
};

use super::{
    Dialect, Holder, Session,
    access::{self, RECORDS},
};
use crate::{Error, Result};

/// Something that is true or false of a row.
#[derive(Clone, Debug)]
pub(crate) enum Scope {
    All(Vec<Scope>),
    Any(Vec<Scope>),
    Not(Box<Scope>),
    /// The term, which is never null, has this value.
    Equal(Term, Value),
    Holds(Box<Holding>),
    /// The access row at hand is one of this holder's.
    HeldBy(Holder),
    /// A row of `entity` has this id and is in `scope`, whose fields are that row's.
    Exists {
        entity: Arc<Entity>,
        id: Term,
        scope: Box<Scope>,
    },
}

/// A value that a scope speaks of.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Term {
    /// A field of the row at hand.
    Field(usize),
    /// The id of the parent that the row was reached from.
    Parent,
    Value(Value),
}

/// The holder has an access row, in one of `roles`, for exactly this target.
#[derive(Clone, Debug)]
pub(crate) struct Holding {
    pub holder: Holder,
    pub list: List,
    pub roles: &'static [Role],
    pub table: Term,
    /// Null for the whole table.
    pub row: Term,
    pub method: Term,
    /// The row must not expire before this instant; if that is null, never.
    pub lasting_until: Option<Term>,
}

impl From<Holding> for Scope {
    fn from(holding: Holding) -> Self {
        Self::Holds(Box::new(holding))
    }
}

/// Fields that are null, to filters and orders too, in the rows of a scope.
#[derive(Debug)]
pub(crate) struct Veil {
    pub fields: &'static [usize],
    pub rows: Scope,
}

impl Term {
    pub const WHOLE_TABLE: Self = Self::Value(Value::Null);

    pub fn equals(&self, value: impl Into<Value>) -> Scope {
        let value = value.into();
        match self {
            Self::Value(own) => Scope::constant(*own == value),
            term => Scope::Equal(term.clone(), value),
        }
    }
}

impl<T: Into<Value>> From<T> for Term {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

impl Scope {
    pub const EVERYTHING: Self = Self::All(Vec::new());
    pub const NOTHING: Self = Self::Any(Vec::new());

    pub fn constant(truth: bool) -> Self {
        if truth { Self::EVERYTHING } else { Self::NOTHING }
    }

    /// The scope's truth, if that is the same for every row and database.
    pub fn as_constant(&self) -> Option<bool> {
        match self {
            Self::All(parts) if parts.is_empty() => Some(true),
            Self::Any(parts) if parts.is_empty() => Some(false),
            _ => None,
        }
    }

    pub fn all(scopes: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for scope in scopes {
            match scope {
                Self::All(inner) => parts.extend(inner),
                nothing if nothing.as_constant() == Some(false) => return nothing,
                other => parts.push(other),
            }
        }
        Self::All(parts)
    }

    pub fn any(scopes: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for scope in scopes {
            match scope {
                Self::Any(inner) => parts.extend(inner),
                everything if everything.as_constant() == Some(true) => return everything,
                other => parts.push(other),
            }
        }
        Self::Any(parts)
    }

    pub fn exists(entity: &Arc<Entity>, id: Term, scope: Self) -> Self {
        Self::Exists { entity: Arc::clone(entity), id, scope: Box::new(scope) }
    }
}

impl std::ops::Not for Scope {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            // As "not this and not that", each part can become an anti-join.
            Self::Any(parts) => Self::all(parts.into_iter().map(Self::not)),
            Self::All(parts) if parts.is_empty() => Self::NOTHING,
            other => Self::Not(Box::new(other)),
        }
    }
}

/// The row that SQL is being written about.
#[derive(Clone, Copy)]
pub(super) struct RowRef<'a> {
    pub dialect: &'static dyn Dialect,
    pub entity: &'a Entity,
    /// What the statement calls the row's table.
    pub alias: &'a str,
    /// The column of the parent's id, in a statement that joins edges.
    pub parent: Option<&'a Expr>,
    pub veil: Option<&'a Veil>,
    pub now: DateTime<Utc>,
}

const HELD: &str = "__held";

impl<'a> RowRef<'a> {
    /// A row of a statement that names the entity's table as it is.
    pub fn of(session: &Session, entity: &'a Entity) -> Self {
        Self {
            dialect: session.dialect(),
            entity,
            alias: &entity.table,
            parent: None,
            veil: None,
            now: session.now,
        }
    }

    pub fn named(self, column: &str) -> Expr {
        Expr::col((Alias::new(self.alias), Alias::new(column)))
    }

    pub fn column(self, field: usize) -> Expr {
        let column = self.named(&self.entity.fields[field].name);
        match self.veil.filter(|veil| veil.fields.contains(&field)) {
            Some(veil) => Expr::case(self.scope(&veil.rows).not(), column).into(),
            None => column,
        }
    }

    pub fn is_unexpired(self, expires_at: Expr) -> Expr {
        let now = self.dialect.bind(&FieldType::DateTime, &Value::DateTime(self.now));
        expires_at.clone().is_null().or(expires_at.gt(now))
    }

    /// What a stored row needs in order to count as there, if it needs anything.
    pub fn is_present(self) -> Option<Expr> {
        matches!(self.entity.kind, EntityKind::Access(_))
            .then(|| self.is_unexpired(self.column(EXPIRES_AT)))
    }

    pub fn scope(self, scope: &Scope) -> Expr {
        match scope {
            Scope::All(parts) => all(parts.iter().map(|part| self.scope(part))),
            Scope::Any(parts) => any(parts.iter().map(|part| self.scope(part))),
            Scope::Not(inner) => self.scope(inner).not(),
            Scope::Equal(term, value) => self.term(term).eq(self.term(&Term::Value(value.clone()))),
            Scope::Holds(holding) => self.holds(holding),
            Scope::HeldBy(holder) => {
                self.is_holder(holder, self.column(AGENT_TYPE), self.column(AGENT_ID))
            }
            Scope::Exists { entity, id, scope } => {
                let alias = format!("__beside{}", self.alias.len());
                let other = RowRef { entity, alias: &alias, veil: None, ..self };
                let mut row = Query::select();
                row.expr(constant(1)).from_as(Alias::new(&entity.table), Alias::new(&alias));
                let has_id = match id {
                    Term::Value(id) => other.is_in(ID, std::slice::from_ref(id)),
                    column => other.column(ID).eq(self.term(column)),
                };
                row.and_where(has_id).and_where_option(other.is_present());
                Expr::exists(row.and_where(other.scope(scope)).take())
            }
        }
    }

    fn holds(self, holding: &Holding) -> Expr {
        let target = || Expr::col((HELD, "entity_id"));
        let record = |on_target: Expr| {
            Expr::exists(self.held(holding).expr(constant(1)).and_where(on_target).take())
        };
        match &holding.row {
            Term::Value(Value::Null) => record(target().is_null()),
            // Two probes, since PostgreSQL uses no index for `IS NOT DISTINCT FROM`.
            Term::Field(field) if !self.entity.fields[*field].required => {
                let row = self.column(*field);
                record(target().eq(row.clone())).or(row.is_null().and(record(target().is_null())))
            }
            row => record(target().eq(self.term(row))),
        }
    }

    /// The ids of the rows on which the agent holds this, whatever `holding.row` is.
    pub fn held_ids(self, holding: &Holding) -> SelectStatement {
        self.held(holding).column((HELD, "entity_id")).take()
    }

    fn held(self, holding: &Holding) -> SelectStatement {
        let column = |name: &'static str| Expr::col((HELD, name));
        let bit = match &holding.method {
            Term::Value(method) => constant(
                method
                    .as_str()
                    .and_then(Method::from_name)
                    .map_or(0, |method| access::bit(holding.list, method)),
            ),
            // Only an access row has a method, and its list's view shows the bit for it.
            _ => self.named(access::VIEW_BIT),
        };
        let mut records = Query::select();
        records
            .from_as(RECORDS, HELD)
            .and_where(self.is_holder(&holding.holder, column("agent_type"), column("agent_id")))
            .and_where(column("entity_type").eq(self.term(&holding.table)))
            .and_where(column("bits").bit_and(bit).ne(constant(0)))
            .and_where(self.is_unexpired(column("expires_at")));
        if let Some(end) = &holding.lasting_until {
            records.and_where(
                column("expires_at").is_null().or(column("expires_at").gte(self.term(end))),
            );
        }
        if holding.roles != Role::ALL {
            records.and_where(
                column("role").is_in(holding.roles.iter().map(|role| constant(role.name()))),
            );
        }
        records
    }

    /// Terms are ids, names and times, whose stored form does not depend on their field.
    fn term(self, term: &Term) -> Expr {
        match term {
            Term::Field(field) => self.column(*field),
            Term::Parent => self.parent.cloned().unwrap_or_else(Expr::null),
            // No stored name has U+0000 in it, and PostgreSQL would refuse to compare with one.
            Term::Value(Value::Text(text)) if text.contains('\0') => Expr::null(),
            Term::Value(Value::Null) => Expr::null(),
            Term::Value(value) => self.dialect.bind(&FieldType::String, value),
        }
    }
}

/// A value of ours, never a user's, written into the SQL so that the planner can see it.
pub(super) fn constant(value: impl Into<sea_orm::Value>) -> Expr {
    Expr::Constant(value.into())
}

pub(super) fn all(parts: impl IntoIterator<Item = Expr>) -> Expr {
    balanced(parts.into_iter().collect(), Expr::and).unwrap_or_else(|| constant(true))
}

pub(super) fn any(parts: impl IntoIterator<Item = Expr>) -> Expr {
    balanced(parts.into_iter().collect(), Expr::or).unwrap_or_else(|| constant(false))
}

/// Joins as a tree, so that a long list does not become a deep recursion.
fn balanced(mut parts: Vec<Expr>, join: fn(Expr, Expr) -> Expr) -> Option<Expr> {
    if parts.len() < 2 {
        return parts.pop();
    }
    let right = parts.split_off(parts.len() / 2);
    Some(join(balanced(parts, join)?, balanced(right, join)?))
}

impl Session {
    /// The first of `scopes` that does not hold. They speak of values only, not of a row at hand.
    pub async fn first_unmet(&self, entity: &Entity, scopes: &[&Scope]) -> Result<Option<usize>> {
        if scopes.iter().all(|scope| scope.as_constant().is_some()) {
            return Ok(scopes.iter().position(|scope| scope.as_constant() == Some(false)));
        }
        let row = RowRef::of(self, entity);
        let probe = Query::select().exprs(scopes.iter().map(|scope| row.scope(scope))).take();
        let answers =
            self.query_one(&probe).await?.ok_or_else(|| Error::internal("a probe gave no row"))?;
        for position in 0..scopes.len() {
            if answers.try_get_by_index::<Option<bool>>(position)? != Some(true) {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    /// A scope as a condition on the entity's table, for a query that the app writes itself.
    pub fn condition(&self, entity: &Entity, scope: &Scope) -> Expr {
        RowRef::of(self, entity).scope(scope)
    }
}
