//! What the parts of one statement share while it is written: the dialect, aliases and common table
//! expressions.

use std::cell::{Cell, RefCell};

use super::{
    dialect::Dialect,
    postgres::Postgres,
    sqlite::Sqlite,
    syntax::{comma_separated, or, quote},
};
use crate::{
    plan::slot::{Batch, PrincipalSlots, Slot, ValueList},
    query::statement::Backend,
};

pub(crate) struct SqlBuilder {
    pub(super) dialect: &'static dyn Dialect,
    /// Whether this is a condition for a statement that the app writes, and no statement itself.
    is_embedded: bool,
    /// False for a statement that is so large that the database would refuse a CTE in it.
    pub(super) may_use_ctes: bool,
    ctes: RefCell<Vec<String>>,
    /// The CTE that has each principal's groups.
    group_ctes: RefCell<Vec<(PrincipalSlots, String)>>,
    aliases: Cell<usize>,
}

impl SqlBuilder {
    fn new(backend: Backend, is_embedded: bool, may_use_ctes: bool) -> Self {
        let dialect: &dyn Dialect = match backend {
            Backend::Sqlite => &Sqlite,
            Backend::Postgres => &Postgres,
        };
        Self {
            dialect,
            is_embedded,
            may_use_ctes,
            ctes: RefCell::default(),
            group_ctes: RefCell::default(),
            aliases: Cell::new(0),
        }
    }

    /// The statement whose body `write` gives, with its CTEs in front. `write` may be called again,
    /// and then only its last text counts.
    pub fn statement(backend: Backend, write: impl FnMut(&Self) -> String) -> String {
        let (builder, body) = Self::write(backend, false, write);
        let ctes = builder.ctes.into_inner();
        if ctes.is_empty() { body } else { ["WITH ", &ctes.join(", "), " ", &body].concat() }
    }

    /// The condition that `write` gives, for sea-query to bind. `parameters` is the number of its values.
    pub fn embedded_condition(
        backend: Backend,
        parameters: usize,
        write: impl FnMut(&Self) -> String,
    ) -> String {
        let (builder, condition) = Self::write(backend, true, write);
        builder.dialect.embed(condition, parameters)
    }

    fn write(
        backend: Backend,
        is_embedded: bool,
        mut write: impl FnMut(&Self) -> String,
    ) -> (Self, String) {
        let builder = Self::new(backend, is_embedded, true);
        let body = write(&builder);
        if builder.dialect.takes_ctes_in(&builder.ctes.borrow(), &body) {
            return (builder, body);
        }
        let builder = Self::new(backend, is_embedded, false);
        let body = write(&builder);
        (builder, body)
    }

    pub(super) fn parameter(&self, slot: Slot) -> String {
        match self.is_embedded {
            true => self.dialect.embedded_parameter(slot),
            false => self.dialect.parameter(slot),
        }
    }

    pub(super) fn parameters<const N: usize>(&self, slots: [Slot; N]) -> [String; N] {
        slots.map(|slot| self.parameter(slot))
    }

    /// A parameter whose value SQLite plans by, at the cost of preparing the statement at each run.
    pub(super) fn visible_parameter(&self, slot: Slot) -> String {
        if self.is_embedded { self.parameter(slot) } else { format!("${}", slot.number) }
    }

    pub(super) fn is_in(&self, column: &str, list: ValueList) -> String {
        match list {
            ValueList::Empty => or([]),
            ValueList::One(slot) => format!("{column} = {}", self.parameter(slot)),
            ValueList::Array { slot, is_uuid } => {
                self.dialect.in_array(column, &self.parameter(slot), is_uuid)
            }
        }
    }

    /// As [`Self::is_in`], for ids or names that are looked up one by one. PostgreSQL is not shown how
    /// many they are, or it would plan the statement anew for each short list.
    pub(super) fn is_among_keys(&self, column: &str, keys: ValueList) -> String {
        let ValueList::Array { slot, is_uuid } = keys else { return self.is_in(column, keys) };
        let array = self.dialect.opaque_array(self.parameter(slot), is_uuid);
        self.dialect.in_array(column, &array, is_uuid)
    }

    /// A query for the rows of a batch. It has their columns, and then `__position`.
    pub(super) fn batch(&self, Batch { rows, columns }: &Batch) -> String {
        let (items, position) = self.dialect.json_items(&self.parameter(*rows));
        let columns = columns.iter().enumerate().map(|(position, (name, ty))| {
            format!("{} AS {}", self.dialect.item_value(position, ty), quote(name))
        });
        let columns = comma_separated(columns.chain([format!("{position} AS __position")]));
        format!("SELECT {columns} FROM {items}")
    }

    /// One probe for each outer row. In the app's own statement, whose shape is not known here, the
    /// database's planner may choose a join instead.
    pub(super) fn exists(&self, from_where: &str) -> String {
        let fence = if self.is_embedded { "" } else { self.dialect.optimization_fence() };
        ["EXISTS (SELECT 1 FROM ", from_where, fence, ")"].concat()
    }

    /// A table alias that nothing else in the statement has.
    pub(super) fn unique_alias(&self) -> String {
        self.aliases.update(|used| used + 1);
        format!("__row{}", self.aliases.get())
    }

    /// A table for a query that is run at most once, however often the table is used. An embedded
    /// condition can put nothing in front of the statement, so there it is a subquery, as it is
    /// where CTEs cannot be used.
    pub(super) fn cte(&self, query: &str) -> String {
        if self.is_embedded || !self.may_use_ctes {
            return format!("({query})");
        }
        let mut ctes = self.ctes.borrow_mut();
        let name = format!("__cte{}", ctes.len());
        ctes.push(format!("{name} AS MATERIALIZED ({query})"));
        name
    }

    /// As [`Self::cte`], made only once for each principal.
    pub(super) fn group_cte(
        &self,
        principal: &PrincipalSlots,
        query: impl FnOnce() -> String,
    ) -> String {
        if let Some((_, name)) =
            self.group_ctes.borrow().iter().find(|(known, _)| known == principal)
        {
            return name.clone();
        }
        let name = self.cte(&query());
        self.group_ctes.borrow_mut().push((principal.clone(), name.clone()));
        name
    }

    /// A condition that is evaluated at most once, however often it is used.
    pub(super) fn evaluate_once(&self, condition: &str) -> String {
        format!("(SELECT result FROM {})", self.cte(&format!("SELECT {condition} AS result")))
    }
}
