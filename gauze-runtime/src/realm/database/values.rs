//! The rules for values that are written.

use gauze_model::{
    Entity, EntityKind, List, Method, Model, Role, Value,
    built_in::{SYSTEM_REALM, access, edge},
    one_of, quoted,
};

use super::DatabaseRealm;
use crate::{
    error::{Error, Result},
    query::{
        index_entry::{MAX_INDEXED_BYTES, fields_to_check},
        operation::Values,
    },
};

/// Holds each given value to its field's rules, and brings it to its stored form.
pub(crate) fn accept(model: &Model, entity: &Entity, values: Values) -> Result<Values> {
    let accept_one = |(position, value): (usize, Option<Value>)| {
        let field = &entity.fields[position];
        let Some(value) = value else { return Ok(None) };
        let value =
            field.accept(value).map_err(|problem| Error::bad_field(&field.name, problem))?;
        match (choices(model, entity, position), value.as_str()) {
            (Some(choices), Some(word)) if !choices.contains(&word) => Err(Error::bad_field(
                &field.name,
                format!("cannot be {}; {}", quoted(word), one_of(choices)),
            )),
            _ => Ok(Some(value)),
        }
    };
    values.into_iter().enumerate().map(accept_one).collect()
}

/// A whole row, with null for each value that is left out.
pub(crate) fn or_null(values: Values) -> Vec<Value> {
    values.into_iter().map(|value| value.unwrap_or(Value::Null)).collect()
}

pub(crate) fn all_given(row: &[Value]) -> Values {
    row.iter().cloned().map(Some).collect()
}

/// The one rule that holds before hooks run too: their typed values have no place for such a null.
pub(super) fn refuse_nulls(entity: &Entity, values: &Values) -> Result<()> {
    let mut nulled =
        entity.declared_fields().filter(|(position, _)| values[*position] == Some(Value::Null));
    nulled.try_for_each(|(_, field)| {
        field
            .accept(Value::Null)
            .map(drop)
            .map_err(|problem| Error::bad_field(&field.name, problem))
    })
}

/// The values that a text field of a built-in entity may hold.
fn choices<'a>(model: &'a Model, entity: &Entity, field: usize) -> Option<Vec<&'a str>> {
    Some(match (entity.kind, field) {
        (EntityKind::Access(_), access::REALM) => vec![SYSTEM_REALM],
        (EntityKind::Access(_), access::ROLE) => Role::ALL.iter().map(|role| role.name()).collect(),
        (EntityKind::Access(list), access::METHOD) => {
            let has_members = list == List::White && model.group_tables().next().is_some();
            let methods = if has_members { Method::ALL } else { Method::COMMON };
            methods.iter().map(|method| method.name()).collect()
        }
        (EntityKind::Access(list), access::AGENT_TYPE) => model.holder_types(list).collect(),
        (EntityKind::Access(_), access::TABLE)
        | (EntityKind::Relationship, edge::FROM_TABLE | edge::TO_TABLE) => {
            model.declared().map(|entity| entity.table.as_str()).collect()
        }
        _ => return None,
    })
}

impl DatabaseRealm<'_> {
    /// The rules that span a row's fields.
    pub(super) fn check_row(&self, entity: &Entity, row: &[Value]) -> Result<()> {
        match entity.kind {
            EntityKind::Declared => check_index_entries(entity, row),
            EntityKind::Access(_) => self.check_access_row(entity, row),
            EntityKind::Relationship => check_edge(self.model, row),
        }
    }
}

/// The text fields of each index of several fields whose entries could be too large.
fn wide_indexes(entity: &Entity) -> impl Iterator<Item = Vec<usize>> {
    entity.indexes.iter().filter_map(|index| fields_to_check(entity, index))
}

/// The fields of each of [`wide_indexes`] in which `changes` sets one.
pub(super) fn indexed_with(entity: &Entity, changes: &Values) -> impl Iterator<Item = usize> {
    let is_changed = |fields: &Vec<usize>| fields.iter().any(|field| changes[*field].is_some());
    wide_indexes(entity).filter(is_changed).flatten()
}

/// `row` has the fields of [`wide_indexes`].
fn check_index_entries(entity: &Entity, row: &[Value]) -> Result<()> {
    let bytes = |fields: &[usize]| fields.iter().map(|it| row[*it].text_bytes()).sum::<usize>();
    let Some(fields) = wide_indexes(entity).find(|it| bytes(it) > MAX_INDEXED_BYTES) else {
        return Ok(());
    };
    Err(Error::limit_exceeded(format!(
        "`{}` would put more than {MAX_INDEXED_BYTES} bytes of text in one entry of an index; shorten it",
        Vec::from_iter(entity.names(&fields)).join("` with `")
    )))
}

fn check_edge(model: &Model, row: &[Value]) -> Result<()> {
    let end = |field: usize| model.by_table(row[field].as_str()?);
    if end(edge::FROM_TABLE).zip(end(edge::TO_TABLE)).is_some_and(|(from, to)| from.points_to(to)) {
        return Ok(());
    }
    // The ends go unnamed: after an update, one of them may be a stored value that the caller cannot read.
    let pairs = model.declared().flat_map(|from| {
        model
            .declared()
            .filter(|to| from.points_to(to))
            .map(|to| format!("{} -> {}", from.table, to.table))
    });
    let pairs: Vec<_> = pairs.collect();
    let remedy =
        if pairs.is_empty() { "declare it in `relationships`".to_owned() } else { one_of(pairs) };
    Err(Error::bad_input(format!(
        "the edge's `from` entity declares no relationship to its `to` entity; {remedy}"
    )))
}
