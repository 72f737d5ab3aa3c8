//! The tables, views and indexes of the stored format, as the statements that create them.

use gauze_model::{Entity, EntityKind, Field, FieldType, ID, Index, Model, built_in};

use super::{
    access,
    dialect::{DdlDialect, Triggers},
    invitations, notices,
};
use crate::{
    query::edge::{BACKWARDS, EDGES, FORWARDS},
    sql::{
        edges::end_tables,
        names::{META, compound_index_name, index_name, primary_key_name},
        syntax::quote,
    },
};

/// The version of everything that this folder creates in a database.
pub(crate) const FORMAT: i32 = 5;

/// The tables and views that every app has.
pub(crate) fn create_built_in(dialect: &dyn DdlDialect) -> Vec<String> {
    let [int, text] = [FieldType::Int, FieldType::Text].map(|ty| dialect.column_type(&ty));
    let options = dialect.table_options();
    let mut statements = vec![format!(
        "CREATE TABLE {META} (format {int} NOT NULL, declarations {text} NOT NULL){options}"
    )];
    statements.extend(dialect.objects_added_in(1));
    statements.extend(access::create_records(dialect));
    for entity in &built_in::all() {
        match entity.kind {
            EntityKind::Access(list) => statements.push(access::create_view(dialect, entity, list)),
            _ => statements.extend(create_table(dialect, entity, |_| String::new())),
        }
    }
    statements.extend((2..=FORMAT).flat_map(|format| objects_added_in(dialect, format)));
    statements
}

fn objects_added_in(dialect: &dyn DdlDialect, format: i32) -> Vec<String> {
    let mut statements = dialect.objects_added_in(format);
    match format {
        3 => statements.extend(invitations::create_tables(dialect)),
        4 => statements.extend(notices::create_tables(dialect)),
        5 => {
            let name = index_name(&EDGES.table, "tables");
            statements.push(create_index(&EDGES, false, &name, &[end_tables()]));
            statements.push(access::create_member_index());
        }
        _ => {}
    }
    statements
}

/// Takes a database of an earlier format, with these declarations, to [`FORMAT`].
pub(crate) fn upgrade(dialect: &dyn DdlDialect, from: i32, stored: &Model) -> Vec<String> {
    let mut statements =
        Vec::from_iter((from + 1..=FORMAT).flat_map(|format| objects_added_in(dialect, format)));
    for entity in stored.declared() {
        let Triggers { create, drop } = access::triggers(dialect, entity);
        statements.extend(drop.into_iter().chain(create));
    }
    statements
}

/// An entity's table, and then its indexes and triggers. `key` gives what ends a column's definition.
pub(crate) fn create_table(
    dialect: &dyn DdlDialect,
    entity: &Entity,
    key: impl Fn(&Field) -> String,
) -> Vec<String> {
    let definitions = entity.fields.iter().map(|field| {
        let constraint = if field.required { " NOT NULL" } else { "" };
        format!(
            "{} {}{constraint}{}",
            quote(&field.name),
            dialect.column_type(&field.ty),
            key(field)
        )
    });
    let key = format!(
        "CONSTRAINT {} PRIMARY KEY ({})",
        quote(&primary_key_name(entity)),
        quote(&entity.fields[ID].name)
    );
    let mut statements = vec![format!(
        "CREATE TABLE {} ({}){}",
        quote(&entity.table),
        definitions.chain([key]).collect::<Vec<_>>().join(", "),
        dialect.table_options()
    )];
    statements.extend(
        (0..entity.fields.len()).filter_map(|field| create_field_index(dialect, entity, field)),
    );
    statements.extend(entity.indexes.iter().map(|it| create_compound_index(dialect, entity, it)));
    if entity.kind == EntityKind::Relationship {
        let column = |field: usize| quote(&entity.fields[field].name);
        let name = |way| index_name(&entity.table, way);
        statements.push(create_index(entity, true, &name("forwards"), &FORWARDS.map(column)));
        statements.push(create_index(entity, false, &name("backwards"), &BACKWARDS.map(column)));
    } else {
        statements.extend(access::triggers(dialect, entity).create);
    }
    statements
}

/// The statement that creates a field's index, if it has one beside the primary key.
pub(crate) fn create_field_index(
    dialect: &dyn DdlDialect,
    entity: &Entity,
    position: usize,
) -> Option<String> {
    let field = &entity.fields[position];
    (field.indexed && position != ID).then(|| {
        let columns = index_columns(dialect, entity, &[position], field.unique);
        create_index(entity, field.unique, &index_name(&entity.table, &field.name), &columns)
    })
}

pub(crate) fn create_compound_index(
    dialect: &dyn DdlDialect,
    entity: &Entity,
    index: &Index,
) -> String {
    let columns = index_columns(dialect, entity, &index.fields, index.unique);
    create_index(entity, index.unique, &compound_index_name(entity, index), &columns)
}

fn index_columns(
    dialect: &dyn DdlDialect,
    entity: &Entity,
    fields: &[usize],
    unique: bool,
) -> Vec<String> {
    // The primary key breaks ties in every order, so with it the index gives whole pages.
    let tie_break = (!unique && !fields.contains(&ID)).then_some(&ID);
    let column = |field: &Field| {
        quote(&field.name) + if field.required { "" } else { dialect.index_nulls_first() }
    };
    fields.iter().chain(tie_break).map(|field| column(&entity.fields[*field])).collect()
}

fn create_index(entity: &Entity, unique: bool, name: &str, columns: &[String]) -> String {
    format!(
        "CREATE {} {} ON {} ({})",
        if unique { "UNIQUE INDEX" } else { "INDEX" },
        quote(name),
        quote(&entity.table),
        columns.join(", ")
    )
}
