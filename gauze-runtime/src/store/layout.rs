//! Creating the tables in an empty database, and recognising them at the next start.

use gauze_model::{Entity, EntityKind, FieldType, ID, Model, quoted};
use sea_orm::{ConnectionTrait, DbErr, sea_query::Query};
use serde_json::Value as Json;
use sha2::{Digest, Sha256};

use super::{Dialect, Session, access, edges};
use crate::SetupError;

/// The version of everything that this folder creates in a database.
const FORMAT: i32 = 1;

const META: &str = "__gauze_meta";

impl From<DbErr> for SetupError {
    fn from(error: DbErr) -> Self {
        let cause = error.to_string().replace(char::is_control, " ");
        Self::new(format!(
            "cannot set the database up: {cause}; check that it can be written to, and that tables can be created in it"
        ))
    }
}

impl Session {
    /// Creates the layout for `model`, or checks that the database already has it.
    pub async fn prepare(&self, model: &Model) -> Result<(), SetupError> {
        let (session, work) = self.begin().await?;
        if let Some(sql) = self.dialect().begin_layout() {
            session.execute_unprepared(sql).await?;
        }
        if session.has_table(META).await? {
            session.check_layout(model).await?;
        } else {
            session.create_layout(model).await?;
        }
        Ok(work.finish().await?)
    }

    async fn has_table(&self, name: &str) -> Result<bool, DbErr> {
        Ok(self.query_one_raw(self.dialect().find_table(name)).await?.is_some())
    }

    async fn create_layout(&self, model: &Model) -> Result<(), SetupError> {
        let dialect = self.dialect();
        let [int, text] = [FieldType::Int, FieldType::Text].map(|ty| dialect.column_type(&ty));
        let mut statements = vec![format!(
            "CREATE TABLE {META} (format {int} NOT NULL, declarations {text} NOT NULL){}",
            dialect.table_options()
        )];
        statements.extend(dialect.own_layout());
        statements.extend(access::table_layout(dialect));
        for entity in &model.entities {
            if self.has_table(&entity.table).await? {
                return Err(SetupError::new(format!(
                    "the database already has a table `{}` that Gauze did not make; give entity `{}` another `table`, or use another database",
                    entity.table, entity.name,
                )));
            }
            statements.extend(entity_layout(dialect, entity));
        }
        for sql in statements {
            self.execute_unprepared(&sql).await?;
        }
        let mut record = Query::insert();
        record.into_table(META).columns(["format", "declarations"]);
        record
            .values([FORMAT.into(), model.canonical().to_string().into()])
            .map_err(|error| SetupError::new(error.to_string()))?;
        self.execute(&record).await?;
        Ok(())
    }

    async fn check_layout(&self, model: &Model) -> Result<(), SetupError> {
        let damaged = || {
            SetupError::new(format!(
                "the database's table `{META}` is damaged; restore the database from a backup"
            ))
        };
        let format = self
            .query_one(Query::select().column("format").from(META))
            .await?
            .ok_or_else(damaged)?;
        let format: i32 = format.try_get_by_index(0)?;
        if format != FORMAT {
            return Err(SetupError::new(format!(
                "the database has format {format}, and this version of Gauze knows format {FORMAT}; upgrade Gauze"
            )));
        }
        let stored = self
            .query_one(Query::select().column("declarations").from(META))
            .await?
            .ok_or_else(damaged)?;
        let stored: Json =
            serde_json::from_str(&stored.try_get_by_index::<String>(0)?).map_err(|_| damaged())?;
        match first_difference(&stored, &model.canonical(), "") {
            None => Ok(()),
            Some(difference) => Err(SetupError::new(format!(
                "the declarations have changed since this database was made: {difference}; change them back, or start on a new database"
            ))),
        }
    }
}

fn first_difference(stored: &Json, declared: &Json, path: &str) -> Option<String> {
    let (Json::Object(stored), Json::Object(declared)) = (stored, declared) else {
        return (stored != declared)
            .then(|| format!("{} was {stored} and is now {declared}", quoted(path)));
    };
    stored.keys().chain(declared.keys()).find_map(|key| {
        let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
        match (stored.get(key), declared.get(key)) {
            (Some(stored), Some(declared)) => first_difference(stored, declared, &path),
            (Some(_), None) => Some(format!("{} is gone", quoted(&path))),
            (None, _) => Some(format!("{} is new", quoted(&path))),
        }
    })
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

/// The validator lets only letters, digits and `_` into names, so quotes around them are enough.
fn entity_layout(dialect: &dyn Dialect, entity: &Entity) -> Vec<String> {
    if let EntityKind::Access(list) = entity.kind {
        return vec![access::view_layout(dialect, entity, list)];
    }
    let table = &entity.table;
    let column = |field: usize| format!("\"{}\"", entity.fields[field].name);
    let index = |unique: bool, name: &str, columns: &[String]| {
        let kind = if unique { "UNIQUE INDEX" } else { "INDEX" };
        format!(
            "CREATE {kind} \"{}\" ON \"{table}\" ({})",
            index_name(table, name),
            columns.join(", ")
        )
    };

    let mut definitions = Vec::new();
    let mut indexes = Vec::new();
    for (position, field) in entity.fields.iter().enumerate() {
        let (constraint, nulls) =
            if field.required { (" NOT NULL", "") } else { ("", dialect.index_nulls_first()) };
        definitions.push(format!(
            "{} {}{constraint}",
            column(position),
            dialect.column_type(&field.ty)
        ));
        if field.indexed && position != ID {
            // The primary key breaks ties in every order, so with it the index gives whole pages.
            let columns: Vec<_> = [column(position) + nulls]
                .into_iter()
                .chain((!field.unique).then(|| column(ID)))
                .collect();
            indexes.push(index(field.unique, &field.name, &columns));
        }
    }
    definitions.push(format!(
        "CONSTRAINT \"{}\" PRIMARY KEY ({})",
        index_name(table, &entity.fields[ID].name),
        column(ID)
    ));
    if entity.kind == EntityKind::Relationship {
        indexes.push(index(true, "forwards", &edges::FORWARDS.map(column)));
        indexes.push(index(false, "backwards", &edges::BACKWARDS.map(column)));
    }
    let create =
        format!("CREATE TABLE \"{table}\" ({}){}", definitions.join(", "), dialect.table_options());
    [create].into_iter().chain(indexes).collect()
}
