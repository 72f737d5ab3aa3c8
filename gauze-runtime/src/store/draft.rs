//! A statement that is being written: its parameters, and the subqueries that its parts share.
//!
//! SQL is put together as text, since the main statements must pin their plans in ways for which
//! sea-query has no words. Only declared names and constants of ours go into the text. A caller's
//! [`Value`] has no `Display`, and gets in by [`Draft::bind`] alone.

use std::cell::{OnceCell, RefCell};

use chrono::{DateTime, Utc};
use gauze_model::{Entity, FieldType, Value};
use sea_orm::{
    DbBackend, Statement,
    sea_query::{self, Expr},
};

use super::{Dialect, Session, row::RowRef};
use crate::Agent;

pub(crate) struct Draft {
    pub(super) dialect: &'static dyn Dialect,
    now: (DateTime<Utc>, OnceCell<String>),
    parameters: RefCell<Vec<sea_query::Value>>,
    aliases: std::cell::Cell<usize>,
    agents: RefCell<Vec<(Agent, [String; 2])>>,
    /// `None` for a condition in the app's own statement, to which nothing can be put in front.
    shared: Option<RefCell<Vec<String>>>,
}

impl Draft {
    fn new(session: &Session, shared: Option<RefCell<Vec<String>>>) -> Self {
        Self {
            dialect: session.dialect(),
            now: (session.now, OnceCell::new()),
            parameters: RefCell::new(Vec::with_capacity(16)),
            aliases: Default::default(),
            agents: RefCell::default(),
            shared,
        }
    }

    /// A parameter for a value, in the form in which its column stores it.
    pub(super) fn bind(&self, ty: &FieldType, value: &Value) -> String {
        self.dialect.as_type(self.bind_raw(self.dialect.encode(ty, value)), ty)
    }

    pub(super) fn bind_raw(&self, value: impl Into<sea_query::Value>) -> String {
        let mut parameters = self.parameters.borrow_mut();
        parameters.push(value.into());
        format!("{}{}", self.dialect.parameter_mark(), parameters.len())
    }

    /// A table alias that nothing else in the statement has.
    pub(super) fn alias(&self) -> String {
        format!("__row{}", self.aliases.replace(self.aliases.get() + 1) + 1)
    }

    pub(super) fn time(&self, time: DateTime<Utc>) -> String {
        self.bind(&FieldType::DateTime, &Value::DateTime(time))
    }

    /// The instant at which access rows are judged.
    pub(super) fn now(&self) -> &str {
        self.now.1.get_or_init(|| self.time(self.now.0))
    }

    /// An agent's id and type, bound once however often they stand.
    pub(super) fn agent(&self, agent: &Agent) -> [String; 2] {
        let mut agents = self.agents.borrow_mut();
        if let Some((_, bound)) = agents.iter().find(|(known, _)| known == agent) {
            return bound.clone();
        }
        let bound = [self.bind_raw(agent.id()), self.bind_raw(agent.agent_type())];
        agents.push((agent.clone(), bound.clone()));
        bound
    }

    /// What to put after `FROM` for a query that is run at most once, however often it stands.
    pub(super) fn share(&self, query: String) -> String {
        let Some(shared) = &self.shared else { return format!("({query})") };
        let mut shared = shared.borrow_mut();
        let number = shared.iter().position(|known| *known == query).unwrap_or_else(|| {
            shared.push(query);
            shared.len() - 1
        });
        format!("__cte{number}")
    }

    /// A condition that is asked at most once, however often it stands.
    pub(super) fn once(&self, condition: &str) -> String {
        format!("(SELECT result FROM {})", self.share(format!("SELECT {condition} AS result")))
    }

    fn finish(self, body: String) -> Statement {
        let mut sql = String::new();
        for (number, query) in self.shared.unwrap_or_default().take().iter().enumerate() {
            let opening = if number == 0 { "WITH" } else { "," };
            sql += &format!("{opening} __cte{number} AS MATERIALIZED ({query}) ");
        }
        Statement::from_sql_and_values(self.dialect.backend(), sql + &body, self.parameters.take())
    }

    /// sea-query takes numbered parameters only for PostgreSQL, and otherwise one `?` for each value.
    fn into_expr(self, sql: &str) -> Expr {
        let parameters = self.parameters.take();
        if self.dialect.backend() == DbBackend::Postgres {
            return Expr::cust_with_values(sql.to_owned(), parameters);
        }
        let mut pieces = sql.split('$');
        let (mut sql, mut values) = (pieces.next().unwrap_or_default().to_owned(), Vec::new());
        for piece in pieces {
            let rest = piece.trim_start_matches(|character: char| character.is_ascii_digit());
            let number = piece[..piece.len() - rest.len()].parse::<usize>();
            values.extend(number.map(|number| parameters[number - 1].clone()));
            sql.extend(["?", rest]);
        }
        Expr::cust_with_values(sql, values)
    }
}

impl Session {
    /// The statement that `write` gives the text of.
    pub(super) fn draft(&self, write: impl FnOnce(&Draft) -> String) -> Statement {
        let draft = Draft::new(self, Some(RefCell::default()));
        let body = write(&draft);
        draft.finish(body)
    }

    /// As [`Session::draft`], for a statement that names the entity's table as it is.
    pub(super) fn draft_on(
        &self,
        entity: &Entity,
        write: impl FnOnce(RowRef<'_>) -> String,
    ) -> Statement {
        self.draft(|draft| write(RowRef::of(draft, entity)))
    }

    /// A scope as a condition on the entity's table, for a query that the app writes itself.
    pub fn condition(&self, entity: &Entity, scope: &super::Scope) -> Expr {
        let draft = Draft::new(self, None);
        let row = RowRef { testing: super::row::Testing::Planned, ..RowRef::of(&draft, entity) };
        let sql = row.scope(scope);
        draft.into_expr(&sql)
    }
}

/// Like every condition in this folder, the result can stand after `AND`, `OR` or `NOT` as it is.
/// None says `TRUE` or `FALSE`, which SQLite would take for a field of that name.
pub(super) fn all(parts: impl IntoIterator<Item = String>) -> String {
    joined(&Vec::from_iter(parts), " AND ", "1 = 1")
}

pub(super) fn any(parts: impl IntoIterator<Item = String>) -> String {
    joined(&Vec::from_iter(parts), " OR ", "1 = 0")
}

fn joined(parts: &[String], operator: &str, neutral: &str) -> String {
    // SQLite limits the depth of an expression, and a chain is as deep as it is long.
    const LONGEST_CHAIN: usize = 16;
    match parts {
        [] => neutral.to_owned(),
        [only] => only.clone(),
        _ if parts.len() <= LONGEST_CHAIN => ["(", &parts.join(operator), ")"].concat(),
        _ => {
            let halves: [&[String]; 2] = parts.split_at(parts.len() / 2).into();
            joined(&halves.map(|half| joined(half, operator, neutral)), operator, neutral)
        }
    }
}

/// A value that the planner cannot see. For a limit or an offset, it then expects to stop early.
pub(super) fn unseen(value: impl std::fmt::Display) -> String {
    format!("(SELECT {value})")
}

pub(super) fn commas(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut list = String::new();
    for item in items {
        list.extend([if list.is_empty() { "" } else { ", " }, item.as_ref()]);
    }
    list
}

/// The validator lets only letters, digits and `_` into names, so quotes around them are enough.
pub(super) fn quote(name: &str) -> String {
    ["\"", name, "\""].concat()
}

/// Declared names, or words of ours, as SQL strings.
pub(super) fn words<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    commas(words.into_iter().map(|word| ["'", word, "'"].concat()))
}
