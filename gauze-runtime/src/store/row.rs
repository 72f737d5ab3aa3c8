//! The row that SQL is being written about, and scopes as conditions on it.

use gauze_model::{
    Entity, EntityKind, FieldType, ID, Value,
    built_in::access::{AGENT_ID, AGENT_TYPE, EXPIRES_AT},
};

use super::{
    Scope, Session, Term, Veil,
    draft::{Draft, all, any, commas, quote, words},
};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) struct RowRef<'a> {
    pub draft: &'a Draft,
    pub entity: &'a Entity,
    /// What the statement calls the row's table.
    pub alias: &'a str,
    /// The column of the parent's id, in a statement that joins edges.
    pub parent: Option<&'a str>,
    pub veil: Option<&'a Veil>,
    pub testing: Testing,
}

/// How a row is tested for an access row. PostgreSQL would choose by how many the average agent has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Testing {
    /// One look into an index for each row, however many the agent has.
    OneByOne,
    /// Against the set of all that the agent has, for a statement that reads the whole table.
    InBulk,
    /// As the planner likes, in a statement whose shape is not known here.
    Planned,
}

impl<'a> RowRef<'a> {
    /// A row of a statement that names the entity's table as it is.
    pub fn of(draft: &'a Draft, entity: &'a Entity) -> Self {
        let (alias, testing) = (&entity.table, Testing::OneByOne);
        Self { draft, entity, alias, parent: None, veil: None, testing }
    }

    pub fn table(self) -> String {
        quote(&self.entity.table)
    }

    /// A field's column, with no table in front.
    pub fn name(self, field: usize) -> String {
        quote(&self.entity.fields[field].name)
    }

    pub fn named(self, column: &str) -> String {
        ["\"", self.alias, "\".\"", column, "\""].concat()
    }

    pub fn column(self, field: usize) -> String {
        let column = self.named(&self.entity.fields[field].name);
        match self.veil.filter(|veil| veil.fields.contains(&field)) {
            Some(veil) => format!("CASE WHEN NOT {} THEN {column} END", self.scope(&veil.rows)),
            None => column,
        }
    }

    pub fn value(self, field: usize, value: &Value) -> String {
        self.draft.bind(&self.entity.fields[field].ty, value)
    }

    /// What a stored row needs in order to count as there, if it needs anything.
    pub fn is_present(self) -> Option<String> {
        matches!(self.entity.kind, EntityKind::Access(_))
            .then(|| self.draft.is_unexpired(&self.column(EXPIRES_AT)))
    }

    pub fn scope(self, scope: &Scope) -> String {
        match scope {
            Scope::All(parts) => all(parts.iter().map(|part| self.scope(part))),
            Scope::Any(parts) => any(parts.iter().map(|part| self.scope(part))),
            Scope::Not(inner) => format!("NOT {}", self.scope(inner)),
            Scope::Equal(term, Value::Null) => format!("({} IS NULL)", self.term(term)),
            Scope::Equal(term, value) => format!("{} = {}", self.term(term), self.given(value)),
            Scope::Holds(holding) => self.holds(holding),
            Scope::HeldBy(holder) => {
                self.draft.is_holder(holder, &self.column(AGENT_ID), &self.column(AGENT_TYPE))
            }
            Scope::ByTable(field, cases) => self.by_table(*field, cases),
            Scope::Exists { entity, id, scope } => {
                let alias = self.draft.alias();
                let other = RowRef { entity, alias: &alias, veil: None, ..self };
                let has_id = match id {
                    Term::Value(id) => other.is_in(ID, std::slice::from_ref(id)),
                    column => format!("{} = {}", other.column(ID), self.term(column)),
                };
                let conditions = [has_id, other.scope(scope)].into_iter().chain(other.is_present());
                self.exists(&format!("{} AS {alias} WHERE {}", other.table(), all(conditions)))
            }
        }
    }

    /// Tables with the same rule share one test. With a test for each, a dozen entities and a group
    /// would be more than SQLite takes in one statement.
    fn by_table(self, field: usize, cases: &[(String, Scope)]) -> String {
        let mut alike: Vec<(Scope, Vec<&(String, Scope)>)> = Vec::new();
        for case @ (table, scope) in cases {
            let rule = scope.with_table_from(field, table);
            match alike.iter_mut().find(|(known, _)| *known == rule) {
                Some((_, cases)) => cases.push(case),
                None => alike.push((rule, vec![case])),
            }
        }
        any(alike.iter().map(|(rule, cases)| {
            let tables = words(cases.iter().map(|(table, _)| table.as_str()));
            // Where the table is named, its table-wide rows are looked for once, and not for each row.
            let scope = if let [(_, only)] = cases[..] { only } else { rule };
            all([format!("{} IN ({tables})", self.column(field)), self.scope(scope)])
        }))
    }

    /// `rows` is what follows `FROM`.
    pub fn exists(self, rows: &str) -> String {
        let fence = if self.testing == Testing::Planned { "" } else { self.draft.dialect.fence() };
        ["EXISTS (SELECT 1 FROM ", rows, fence, ")"].concat()
    }

    pub fn term(self, term: &Term) -> String {
        match term {
            Term::Field(field) => self.column(*field),
            Term::Parent => self.parent.unwrap_or("NULL").to_owned(),
            Term::Value(value) => self.given(value),
        }
    }

    /// Terms are ids, names and times, whose stored form does not depend on their field.
    fn given(self, value: &Value) -> String {
        match value {
            Value::Text(text) if *text == self.entity.table => {
                ["'", &self.entity.table, "'"].concat()
            }
            // No stored name has U+0000 in it, and PostgreSQL would refuse to compare with one.
            Value::Text(text) if text.contains('\0') => "NULL".to_owned(),
            Value::Null => "NULL".to_owned(),
            value => self.draft.bind(&FieldType::String, value),
        }
    }
}

impl Session {
    /// The first of `scopes` that does not hold. They speak of values only, not of a row at hand.
    pub async fn first_unmet(&self, entity: &Entity, scopes: &[&Scope]) -> Result<Option<usize>> {
        if scopes.iter().all(|scope| scope.as_constant().is_some()) {
            return Ok(scopes.iter().position(|scope| scope.as_constant() == Some(false)));
        }
        let probe = self.draft_on(entity, |row| {
            format!("SELECT {}", commas(scopes.iter().map(|scope| row.scope(scope))))
        });
        let answers = self.rows(probe).await?.pop();
        let answers = answers.ok_or_else(|| Error::internal("a probe gave no row"))?;
        for position in 0..scopes.len() {
            if answers.try_get_by_index::<Option<bool>>(position)? != Some(true) {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }
}
