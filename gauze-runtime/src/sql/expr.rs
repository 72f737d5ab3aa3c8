//! Conditions, operands and orders.

use gauze_model::{
    Entity, EntityKind, ID, Role,
    built_in::access::{AGENT_ID, AGENT_TYPE, EXPIRES_AT},
};

use super::{
    access_records::{MatchingRecords, has_role},
    ancestors::{every_confiner, has_ancestor, is_shallow},
    builder::SqlBuilder,
    grantors::has_third_party_grant,
    groups::{is_principal, not_expired},
    names::VIEW_RECORD,
    syntax::{
        and, comma_separated, list_after, opaque_to_planner, or, quote, sorted, string_literals,
    },
};
use crate::{
    plan::expr::{AccessMatch, Expr, MatchByPath, Operand, OrderKey, Subquery, Target},
    query::{access_record::BIT_COLUMN, comparison::Comparison},
};

/// A condition on the entity's table, which the statement must name without an alias.
pub(crate) fn condition(sql: &SqlBuilder, entity: &Entity, expr: &Expr) -> String {
    RowSql::new(sql, entity).expr(expr)
}

/// The current row of a statement that is being written.
#[derive(Clone, Copy)]
pub(super) struct RowSql<'a> {
    pub sql: &'a SqlBuilder,
    pub entity: &'a Entity,
    /// What the statement calls the row's table.
    pub alias: &'a str,
    /// In a nested read, the column that has the parent's id.
    pub parent: Option<&'a str>,
    /// Inside a test on an ancestor, the alias of its entry in the table of ancestors.
    pub ancestor: Option<&'a str>,
}

impl<'a> RowSql<'a> {
    /// For a statement that gives the entity's table no alias.
    pub fn new(sql: &'a SqlBuilder, entity: &'a Entity) -> Self {
        Self { sql, entity, alias: &entity.table, parent: None, ancestor: None }
    }

    pub fn table(self) -> String {
        quote(&self.entity.table)
    }

    /// A field's column, with no table in front.
    pub fn name(self, field: usize) -> String {
        quote(&self.entity.fields[field].name)
    }

    pub fn column(self, field: usize) -> String {
        self.qualified(&self.entity.fields[field].name)
    }

    pub fn qualified(self, column: &str) -> String {
        ["\"", self.alias, "\".\"", column, "\""].concat()
    }

    pub fn each(self, exprs: &[Expr]) -> impl Iterator<Item = String> {
        exprs.iter().map(move |expr| self.expr(expr))
    }

    pub fn expr(self, expr: &Expr) -> String {
        let sql = self.sql;
        match expr {
            Expr::And(parts) => and(self.each(parts)),
            Expr::Or(parts) => or(self.each(parts)),
            Expr::Not(inner) => format!("NOT {}", self.expr(inner)),
            Expr::IsNotTrue(inner) => {
                format!("CASE WHEN {} THEN 0 ELSE 1 END = 1", self.expr(inner))
            }
            Expr::IsNull(operand) => self.operand(operand) + " IS NULL",
            Expr::IsNotNull(operand) => self.operand(operand) + " IS NOT NULL",
            Expr::Compare(left, comparison, right) => {
                format!("{} {} {}", self.operand(left), operator(*comparison), self.operand(right))
            }
            Expr::In(Operand::Field(ID), ids) if self.entity.kind == EntityKind::Declared => {
                sql.is_among_keys(&self.column(ID), *ids)
            }
            Expr::In(operand, list) => sql.is_in(&self.operand(operand), *list),
            Expr::InBatch(operands, batch) => format!(
                "({}) IN (SELECT {} FROM ({}) AS __batch)",
                comma_separated(operands.iter().map(|operand| self.operand(operand))),
                comma_separated(batch.columns.iter().map(|(name, _)| quote(name))),
                sql.batch(batch),
            ),
            Expr::InSubquery(operand, subquery) => {
                format!("{} IN ({})", self.operand(operand), self.subquery(subquery, None))
            }
            Expr::InHashedSubquery(operand, subquery) => {
                let rows = sql.dialect.hashed(self.subquery(subquery, None));
                format!("{} IN ({rows})", self.operand(operand))
            }
            Expr::InTables(operand, tables) => {
                format!("{} IN ({})", self.operand(operand), string_literals(tables))
            }
            Expr::Like { text, pattern, translate } => {
                let (text, pattern) = (self.operand(text), sql.parameter(*pattern));
                match translate.map(|slots| slots.map(|slot| sql.parameter(slot))) {
                    Some([from, to]) => format!("translate({text}, {from}, {to}) LIKE {pattern}"),
                    None => format!("{text} LIKE {pattern}"),
                }
            }
            // SQLite must see that a pattern starts with plain text to use an index.
            Expr::Glob { text, pattern } => {
                format!("{} GLOB {}", self.operand(text), sql.visible_parameter(*pattern))
            }
            Expr::NotExpired(now) => not_expired(sql, &self.column(EXPIRES_AT), *now),
            Expr::HeldBy(principal) => {
                is_principal(sql, principal, [&self.column(AGENT_ID), &self.column(AGENT_TYPE)])
            }
            Expr::HasAccessRow(access, target) => self.has_access_row(access, target),
            Expr::Exists { entity, join, conditions } => {
                let alias = sql.unique_alias();
                let inner = RowSql { entity, alias: &alias, ..self };
                let is_joined = join.iter().map(|(field, outer)| {
                    format!("{} = {}", inner.column(*field), self.operand(outer))
                });
                let conditions = and(is_joined.chain(inner.each(conditions)));
                sql.exists(&format!("{} AS {alias} WHERE {conditions}", inner.table()))
            }
            Expr::IsMember(principal, table, group) => {
                let table = sql.dialect.collate(&string_literals([table]));
                is_principal(sql, principal, [&self.operand(group), &table])
            }
            Expr::HasAncestor(row, cases) => {
                has_ancestor(sql, &self.operand(row), self.cases(cases))
            }
            Expr::EveryConfiner(row, cases) => {
                every_confiner(sql, &self.operand(row), self.cases(cases))
            }
            Expr::IsAncestor { row, paths, ancestor } => {
                let is_it =
                    |entry: &str| format!("{entry}.ancestor_id = {}", self.operand(ancestor));
                has_ancestor(sql, &self.operand(row), [(&paths[..], is_it)])
            }
            Expr::AncestorIsGranted(by_path) => {
                let case = |value: fn(&(i32, String, i32)) -> String| {
                    let cases = by_path
                        .targets
                        .iter()
                        .map(|target| format!(" WHEN {} THEN {}", target.0, value(target)));
                    format!("CASE {}{} END", self.of_entry("path"), String::from_iter(cases))
                };
                let (table, bit) = (
                    case(|(_, table, _)| string_literals([table])),
                    case(|(.., bit)| bit.to_string()),
                );
                self.records_on(&by_path.access, table, &bit)
                    .exists_on_row(&self.operand(&Operand::Ancestor))
            }
            Expr::AncestorTableIsGranted(by_path) => {
                format!(
                    "{} IN (SELECT column1 FROM {})",
                    self.of_entry("path"),
                    self.granted_tables(by_path)
                )
            }
            Expr::AnyTableIsGranted(by_path) => sql.exists(&self.granted_tables(by_path)),
            Expr::IsShallow(row) => is_shallow(&self.operand(row)),
            Expr::HasThirdPartyGrant(row, check, now) => {
                has_third_party_grant(sql, &self.operand(row), check, *now)
            }
        }
    }

    /// With `reference`, it has only the row whose id is in that field of the current one.
    fn subquery(self, subquery: &Subquery, reference: Option<usize>) -> String {
        let alias = self.sql.unique_alias();
        let inner = RowSql { entity: &subquery.entity, alias: &alias, ..self };
        let is_target =
            reference.map(|field| format!("{} = {}", inner.column(ID), self.column(field)));
        format!(
            "SELECT {value} FROM {table} AS {alias} WHERE {conditions}",
            value = inner.operand(&subquery.value),
            table = inner.table(),
            conditions = and(is_target.into_iter().chain(inner.each(&subquery.conditions))),
        )
    }

    /// Each case's paths, and its condition on an entry in the table of ancestors.
    fn cases(
        self,
        cases: &[(Vec<i32>, Expr)],
    ) -> impl Iterator<Item = (&[i32], impl Fn(&str) -> String)> {
        cases.iter().map(move |(paths, test)| {
            (&paths[..], move |entry: &str| RowSql { ancestor: Some(entry), ..self }.expr(test))
        })
    }

    fn of_entry(self, column: &str) -> String {
        self.ancestor.map_or("NULL".to_owned(), |entry| format!("{entry}.{column}"))
    }

    /// What follows `FROM`, for the paths whose whole table is granted. `column1` is their number.
    fn granted_tables(self, MatchByPath { access, targets }: &MatchByPath) -> String {
        let targets = comma_separated(
            targets.iter().map(|(path, table, bit)| format!("({path}, '{table}', {bit})")),
        );
        let records = self.records_on(access, "__table.column2".to_owned(), "__table.column3");
        format!("(VALUES {targets}) AS __table WHERE {}", records.exists_on_table())
    }

    pub fn operand(self, operand: &Operand) -> String {
        match operand {
            Operand::Field(field) => self.column(*field),
            Operand::MaskedField(field, is_hidden) => {
                format!("CASE WHEN NOT {} THEN {} END", self.expr(is_hidden), self.column(*field))
            }
            Operand::Lookup(field, subquery) => {
                format!("({})", self.subquery(subquery, Some(*field)))
            }
            Operand::AccessRecord => self.qualified(VIEW_RECORD),
            Operand::Parent => self.parent.unwrap_or("NULL").to_owned(),
            Operand::Ancestor => self.of_entry("ancestor_id"),
            Operand::TableName => string_literals([&self.entity.table]),
            Operand::OtherTableName(table) => string_literals([table]),
            Operand::Null => "NULL".to_owned(),
            Operand::Parameter(slot) => self.sql.parameter(*slot),
            Operand::OpaqueParameter(slot) => opaque_to_planner(self.sql.parameter(*slot)),
        }
    }

    /// `ORDER BY` with a space in front, or nothing.
    pub fn order_by(self, order: &[OrderKey]) -> String {
        let key =
            |key: &OrderKey| sorted(self.operand(&key.operand), key.descending, key.nulls_last);
        list_after(" ORDER BY ", order.iter().map(key))
    }

    fn has_access_row(self, access: &AccessMatch, target: &Target) -> String {
        let records = self.records(access);
        match target {
            Target::WholeTable => records.exists_on_table(),
            Target::Row(id) => records.exists_on_row(&self.operand(id)),
            // Two probes, since PostgreSQL uses no index for `IS NOT DISTINCT FROM`.
            Target::RowOrWholeTable(id) => {
                let id = self.operand(id);
                or([
                    records.exists_on_row(&id),
                    and([format!("{id} IS NULL"), records.exists_on_table()]),
                ])
            }
            Target::HashedCurrentRow => {
                format!(
                    "{} IN ({})",
                    self.column(ID),
                    self.sql.dialect.hashed(records.target_ids())
                )
            }
        }
    }

    pub fn records<'m>(self, access: &'m AccessMatch) -> MatchingRecords<'m>
    where
        'a: 'm,
    {
        let bit = access.bit.map_or_else(|| self.qualified(BIT_COLUMN), |bit| bit.to_string());
        self.records_on(access, self.operand(&access.table), &bit)
    }

    fn records_on<'m>(
        self,
        access: &'m AccessMatch,
        table: String,
        bit: &str,
    ) -> MatchingRecords<'m>
    where
        'a: 'm,
    {
        let mut conditions = format!(
            "__access.entity_type = {table} AND (__access.bits & {bit}) <> 0 AND {not_expired}",
            not_expired = not_expired(self.sql, "__access.expires_at", access.now),
        );
        if let Some(end) = &access.lasting_until {
            let end = self.operand(end);
            conditions +=
                &format!(" AND (__access.expires_at IS NULL OR __access.expires_at >= {end})");
        }
        if access.roles != Role::ALL {
            conditions.extend([" AND ", &has_role(access.roles)]);
        }
        MatchingRecords { sql: self.sql, principal: &access.principal, table, conditions }
    }
}

fn operator(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Less => "<",
        Comparison::LessOrEqual => "<=",
        Comparison::Equal => "=",
        Comparison::GreaterOrEqual => ">=",
        Comparison::Greater => ">",
    }
}
