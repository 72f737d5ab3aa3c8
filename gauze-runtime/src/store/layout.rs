//! The tables, views and indexes of the stored format, as the statements that create them.

use gauze_model::{Entity, EntityKind, FieldType, ID, Model, built_in};
use sha2::{Digest, Sha256};

use super::{Dialect, access, dialect::Triggers, draft::quote, edges};

/// The version of everything that this folder creates in a database.
pub(super) const FORMAT: i32 = 2;

/// Has one row: the format, and the declarations that the database was last brought to.
pub(super) const META: &str = "__gauze_meta";

/// What every app has.
pub(super) fn foundation(dialect: &dyn Dialect) -> Vec<String> {
    let [int, text] = [FieldType::Int, FieldType::Text].map(|ty| dialect.column_type(&ty));
    let options = dialect.table_options();
    let mut statements = vec![format!(
        "CREATE TABLE {META} (format {int} NOT NULL, declarations {text} NOT NULL){options}"
    )];
    statements.extend(dialect.own_layout());
    statements.extend(access::table_layout(dialect));
    statements.extend((2..=FORMAT).flat_map(|format| dialect.own_upgrade(format)));
    for entity in &built_in::all() {
        match entity.kind {
            EntityKind::Access(list) => statements.push(access::view_layout(dialect, entity, list)),
            _ => statements.extend(table(dialect, entity)),
        }
    }
    statements
}

/// Takes a database of an earlier format, with these declarations, to [`FORMAT`].
pub(super) fn upgrade(dialect: &dyn Dialect, from: i32, stored: &Model) -> Vec<String> {
    let mut statements =
        Vec::from_iter((from + 1..=FORMAT).flat_map(|format| dialect.own_upgrade(format)));
    for entity in stored.declared() {
        let Triggers { create, drop } = access::triggers(dialect, entity);
        statements.extend(drop.into_iter().chain(create));
    }
    statements
}

/// An entity's table, and then its indexes and triggers.
pub(super) fn table(dialect: &dyn Dialect, entity: &Entity) -> Vec<String> {
    let definitions = entity.fields.iter().map(|field| {
        let constraint = if field.required { " NOT NULL" } else { "" };
        format!("{} {}{constraint}", quote(&field.name), dialect.column_type(&field.ty))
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
    statements
        .extend((0..entity.fields.len()).filter_map(|field| field_index(dialect, entity, field)));
    if entity.kind == EntityKind::Relationship {
        let column = |field: usize| quote(&entity.fields[field].name);
        statements.push(index(entity, true, "forwards", &edges::FORWARDS.map(column)));
        statements.push(index(entity, false, "backwards", &edges::BACKWARDS.map(column)));
    } else {
        statements.extend(access::triggers(dialect, entity).create);
    }
    statements
}

/// The statement that creates a field's index, if it has one beside the primary key.
pub(super) fn field_index(
    dialect: &dyn Dialect,
    entity: &Entity,
    position: usize,
) -> Option<String> {
    let field = &entity.fields[position];
    let nulls = if field.required { "" } else { dialect.index_nulls_first() };
    // The primary key breaks ties in every order, so with it the index gives whole pages.
    let tie_break = (!field.unique).then(|| quote(&entity.fields[ID].name));
    let columns: Vec<_> = [quote(&field.name) + nulls].into_iter().chain(tie_break).collect();
    (field.indexed && position != ID).then(|| index(entity, field.unique, &field.name, &columns))
}

fn index(entity: &Entity, unique: bool, name: &str, columns: &[String]) -> String {
    format!(
        "CREATE {} {} ON {} ({})",
        if unique { "UNIQUE INDEX" } else { "INDEX" },
        quote(&index_name(&entity.table, name)),
        quote(&entity.table),
        columns.join(", ")
    )
}

pub(super) fn primary_key_name(entity: &Entity) -> String {
    index_name(&entity.table, &entity.fields[ID].name)
}

/// No table has a dot in its name, so this clashes with none, and with no other index.
pub(super) fn index_name(table: &str, column: &str) -> String {
    const LONGEST: usize = 63;
    let name = format!("{table}.{column}");
    if name.len() <= LONGEST {
        return name;
    }
    let digest: String =
        Sha256::digest(&name).iter().take(6).map(|byte| format!("{byte:02x}")).collect();
    format!("{}.{digest}", &name[..LONGEST - 1 - digest.len()])
}
