//! Lowering the access rules' predicates to expressions.

use std::sync::Arc;

use gauze_model::{Entity, EntityKind, FieldType, ID, Method, Value};

use super::{
    ancestors,
    expr::{AccessMatch, Expr, Operand, Target},
    planner::Planner,
    slot::Slot,
};
use crate::query::{
    access_record,
    comparison::Comparison,
    predicate::{AccessLookup, ColumnMask, Predicate, Term},
};

/// The current row of a statement that is being planned.
#[derive(Clone, Copy)]
pub(crate) struct RowPlanner<'a> {
    pub planner: &'a Planner,
    pub entity: &'a Entity,
    pub mask: Option<&'a ColumnMask>,
    /// Whether the statement reads every row of the table.
    pub is_full_scan: bool,
}

impl<'a> RowPlanner<'a> {
    pub fn new(planner: &'a Planner, entity: &'a Entity) -> Self {
        Self { planner, entity, mask: None, is_full_scan: false }
    }

    pub fn field(self, field: usize) -> Operand {
        match self.mask.filter(|mask| mask.fields.contains(&field)) {
            Some(mask) => Operand::MaskedField(field, Box::new(self.predicate(&mask.hidden_if))),
            None => Operand::Field(field),
        }
    }

    pub fn value(self, field: usize, value: &Value) -> Slot {
        self.planner.value(&self.entity.fields[field].ty, value.clone())
    }

    /// An expired access row counts as absent. `None` for any other entity.
    pub fn not_expired(self) -> Option<Expr> {
        self.is_access_row().then(|| Expr::NotExpired(self.planner.now()))
    }

    fn is_access_row(self) -> bool {
        matches!(self.entity.kind, EntityKind::Access(_))
    }

    /// The field has one of these values, which may include null.
    pub fn is_in(self, field: usize, values: &[Value]) -> Expr {
        let nulls = values.iter().filter(|value| value.is_null()).count();
        if nulls > 0 && nulls == values.len() {
            return Expr::IsNull(self.field(field));
        }
        let list = self.planner.list(&self.entity.fields[field].ty, values.iter().cloned());
        let mut is_listed = Expr::In(self.field(field), list);
        if field == ID && self.is_access_row() {
            // The view computes an access row's id, so only the id of its record is in an index.
            let ids = values.iter().filter_map(Value::as_uuid);
            let records = self.planner.ids(ids.flat_map(access_record::possible_records));
            is_listed = Expr::And(vec![is_listed, Expr::In(Operand::AccessRecord, records)]);
        }
        if nulls == 0 {
            is_listed
        } else {
            Expr::Or(vec![is_listed, Expr::IsNull(self.field(field))])
        }
    }

    pub fn predicate(self, predicate: &Predicate) -> Expr {
        let each = |parts: &[Predicate]| parts.iter().map(|part| self.predicate(part)).collect();
        match predicate {
            Predicate::And(parts) => Expr::And(each(parts)),
            Predicate::Or(parts) => Expr::Or(each(parts)),
            Predicate::Not(inner) => Expr::Not(Box::new(self.predicate(inner))),
            Predicate::Equals(term, Value::Null) => Expr::IsNull(self.term(term)),
            Predicate::Equals(term, value) => {
                Expr::Compare(self.term(term), Comparison::Equal, self.constant(value))
            }
            Predicate::HasAccessRow(lookup) => {
                Expr::HasAccessRow(Box::new(self.access_match(lookup)), self.target(&lookup.row))
            }
            Predicate::HeldBy(principal) => Expr::HeldBy(self.planner.principal(principal)),
            Predicate::Exists { entity, id, predicate } => self.exists(entity, id, predicate),
            Predicate::ByTable(field, cases) => self.by_table(*field, cases),
            Predicate::Same(left, right) => {
                Expr::Compare(self.term(left), Comparison::Equal, self.term(right))
            }
            Predicate::IsMember(principal, table, group) => {
                Expr::IsMember(self.planner.principal(principal), table.clone(), self.term(group))
            }
            Predicate::HasAncestor(row, cases) => {
                Expr::HasAncestor(self.term(row), ancestors::cases(self, cases))
            }
            Predicate::EveryConfiner(row, cases) => {
                Expr::EveryConfiner(self.term(row), ancestors::cases(self, cases))
            }
            Predicate::IsAncestor { row, paths, ancestor } => Expr::IsAncestor {
                row: self.term(row),
                paths: paths.clone(),
                ancestor: self.term(ancestor),
            },
            Predicate::IsShallow(row) => Expr::IsShallow(self.term(row)),
            Predicate::HasThirdPartyGrant(row, check) => {
                Expr::HasThirdPartyGrant(self.term(row), check.clone(), self.planner.now())
            }
        }
    }

    /// As [`Self::predicate`], where just one row is tested. A table-wide grant is asked for last, as
    /// it is the rarer kind, and its one lookup has no other rows to serve.
    pub fn predicate_on_one_row(self, predicate: &Predicate) -> Expr {
        let each = |parts: &mut dyn Iterator<Item = &Predicate>| {
            parts.map(|part| self.predicate_on_one_row(part)).collect()
        };
        if let Predicate::And(parts) = predicate {
            return Expr::And(each(&mut parts.iter()));
        }
        let Predicate::Or(cases) = predicate else { return self.predicate(predicate) };
        let (on_table, on_row): (Vec<_>, Vec<_>) =
            cases.iter().partition(|case| case.is_row_independent());
        Expr::Or(each(&mut on_row.into_iter().chain(on_table)))
    }

    pub fn access_match(self, lookup: &AccessLookup) -> AccessMatch {
        // A word that is no method has no bit, and so matches no record.
        let bit = |method: &Value| {
            let method = method.as_str().and_then(Method::from_name);
            method.map_or(0, |method| access_record::bit(lookup.list, method))
        };
        AccessMatch {
            principal: self.planner.principal(&lookup.principal),
            table: self.table(&lookup.table),
            bit: lookup.method.as_value().map(bit),
            roles: lookup.roles,
            now: self.planner.now(),
            lasting_until: lookup.lasting_until.as_ref().map(|end| self.term(end)),
        }
    }

    /// A row with references is tested against many tables. With a parameter for each, PostgreSQL would
    /// find a plan for their values cheaper, and so plan the statement anew each time.
    fn table(self, table: &Term) -> Operand {
        let is_name =
            |text: &&str| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        match table.as_value().and_then(Value::as_str).filter(is_name) {
            Some(name) if self.entity.references().next().is_some() => {
                Operand::OtherTableName(name.to_owned())
            }
            _ => self.term(table),
        }
    }

    fn target(self, row: &Term) -> Target {
        match row {
            Term::Value(Value::Null) => Target::WholeTable,
            Term::Field(ID) if self.is_full_scan => Target::HashedCurrentRow,
            // Only in an access row does null stand for the whole table. A null reference has no target.
            Term::Field(field) if self.is_access_row() && !self.entity.fields[*field].required => {
                Target::RowOrWholeTable(self.field(*field))
            }
            Term::Field(_) | Term::Parent | Term::Ancestor | Term::Value(_) => {
                Target::Row(self.term(row))
            }
        }
    }

    fn exists(self, entity: &Arc<Entity>, id: &Term, predicate: &Predicate) -> Expr {
        let inner = RowPlanner { entity, mask: None, ..self };
        let has_id = id.as_value().map(|id| inner.is_in(ID, std::slice::from_ref(id)));
        let join = has_id.is_none().then(|| (ID, self.term(id)));
        let conditions =
            has_id.into_iter().chain([inner.predicate(predicate)]).chain(inner.not_expired());
        Expr::Exists { entity: Arc::clone(entity), join, conditions: conditions.collect() }
    }

    /// Tables with the same rule share one test. With a test for each, a dozen entities and a group
    /// would be more than SQLite takes in one statement.
    fn by_table(self, field: usize, cases: &[(String, Predicate)]) -> Expr {
        let mut shared_rules: Vec<(Predicate, Vec<&(String, Predicate)>)> = Vec::new();
        for case @ (table, predicate) in cases {
            let rule = with_table_from_field(predicate, table, field);
            match shared_rules.iter_mut().find(|(known, _)| *known == rule) {
                Some((_, cases)) => cases.push(case),
                None => shared_rules.push((rule, vec![case])),
            }
        }
        let test = |(rule, cases): &(Predicate, Vec<&(String, Predicate)>)| {
            let tables = cases.iter().map(|(table, _)| table.clone()).collect();
            // With a constant table, its table-wide rows are looked up once, and not for each row.
            let predicate = if let [(_, only)] = cases[..] { only } else { rule };
            Expr::And(vec![Expr::InTables(self.field(field), tables), self.predicate(predicate)])
        };
        Expr::Or(shared_rules.iter().map(test).collect())
    }

    fn term(self, term: &Term) -> Operand {
        match term {
            Term::Field(field) => self.field(*field),
            Term::Parent => Operand::Parent,
            Term::Ancestor => Operand::Ancestor,
            Term::Value(value) => self.constant(value),
        }
    }

    fn constant(self, value: &Value) -> Operand {
        match value.as_str() {
            Some(text) if text == self.entity.table => Operand::TableName,
            // No stored name has U+0000 in it, and PostgreSQL would refuse to compare with one.
            Some(text) if text.contains('\0') => Operand::Null,
            None if value.is_null() => Operand::Null,
            // Predicates hold ids, names and times, whose stored form does not depend on a field's type.
            _ => Operand::Parameter(self.planner.value(&FieldType::String, value.clone())),
        }
    }
}

impl ancestors::Lower for RowPlanner<'_> {
    fn predicate(self, predicate: &Predicate) -> Expr {
        RowPlanner::predicate(self, predicate)
    }

    fn access_match(self, lookup: &AccessLookup) -> AccessMatch {
        RowPlanner::access_match(self, lookup)
    }
}

/// The same predicate for the rows whose `field` names `table`, but reading the table from that field.
fn with_table_from_field(predicate: &Predicate, table: &str, field: usize) -> Predicate {
    let rewrite = |inner: &Predicate| with_table_from_field(inner, table, field);
    match predicate {
        Predicate::And(parts) => Predicate::And(parts.iter().map(rewrite).collect()),
        Predicate::Or(parts) => Predicate::Or(parts.iter().map(rewrite).collect()),
        Predicate::Not(inner) => Predicate::Not(Box::new(rewrite(inner))),
        Predicate::HasAccessRow(lookup) if lookup.table == table.into() => {
            AccessLookup { table: Term::Field(field), ..(**lookup).clone() }.into()
        }
        Predicate::HasAccessRow(_)
        | Predicate::Equals(..)
        | Predicate::HeldBy(_)
        | Predicate::Exists { .. }
        | Predicate::ByTable(..)
        | Predicate::Same(..)
        | Predicate::IsMember(..)
        | Predicate::HasAncestor(..)
        | Predicate::EveryConfiner(..)
        | Predicate::IsAncestor { .. }
        | Predicate::HasThirdPartyGrant(..)
        | Predicate::IsShallow(_) => predicate.clone(),
    }
}
