//! The format and the declarations that a database was last migrated to.

use gauze_model::{FieldType, Model, Node, Span, Value};
use sea_orm::DbErr;
use serde_json::Value as Json;

use super::renames::with_past_renames;
use crate::{
    db::session::Session,
    error::SetupError,
    exec::statement::build_statement,
    sql::{
        ddl::{self, layout::FORMAT, migration as sql},
        names::META,
    },
};

pub(super) struct Stored {
    pub format: i32,
    declarations: Json,
}

impl Stored {
    /// Whether a migration to `model` would have nothing to do.
    pub fn matches(&self, model: &Model) -> bool {
        self.format == FORMAT
            && with_past_renames(model.canonical(), &self.declarations) == self.declarations
    }

    pub fn model(&self) -> Result<Model, SetupError> {
        let declarations = Node::from_json(self.declarations.clone(), &Span::default());
        gauze_model::read_stored(&declarations).ok_or_else(damaged)
    }
}

/// `None` in a database that has no app yet.
pub(super) async fn load(session: &Session) -> Result<Option<Stored>, SetupError> {
    if !has_table(session, META).await? {
        return Ok(None);
    }
    match read_format(session).await? {
        Some(1..=FORMAT) => read(session).await?.map(Some).ok_or_else(damaged),
        Some(format) => Err(SetupError::new(format!(
            "the database has format {format}, and this version of Gauze knows format {FORMAT}; upgrade Gauze"
        ))),
        None => Err(damaged()),
    }
}

/// Whether the database is still as a migration to `model` left it.
pub(crate) async fn is_migrated_to(session: &Session, model: &Model) -> Result<bool, DbErr> {
    Ok(read_format(session).await? == Some(FORMAT)
        && read(session).await?.is_some_and(|stored| stored.matches(model)))
}

pub(super) async fn save(
    session: &Session,
    model: &Model,
    old: Option<&Stored>,
) -> Result<(), DbErr> {
    let declarations =
        with_past_renames(model.canonical(), old.map_or(&Json::Null, |old| &old.declarations));
    session.execute(sql::delete_declarations().into()).await?;
    let insert = build_statement(session, |planner, builder| {
        let format = planner.value(&FieldType::Int, Value::Int(FORMAT));
        sql::insert_declarations(builder, format, planner.text(declarations.to_string()))
    });
    session.execute(insert).await.map(drop)
}

pub(super) async fn has_table(session: &Session, name: &str) -> Result<bool, DbErr> {
    let dialect = ddl::dialect(session.backend());
    let query = build_statement(session, |planner, _| dialect.find_table(planner.text(name)));
    Ok(!session.query(query).await?.is_empty())
}

async fn read_format(session: &Session) -> Result<Option<i32>, DbErr> {
    let rows = session.query(sql::select_format().into()).await?;
    rows.first().map(|row| row.try_get_by_index(0)).transpose()
}

async fn read(session: &Session) -> Result<Option<Stored>, DbErr> {
    let rows = session.query(sql::select_declarations().into()).await?;
    let Some(row) = rows.first() else { return Ok(None) };
    let (format, text): (i32, String) = row.try_get_many_by_index()?;
    Ok(crate::json::parse(text).ok().map(|declarations| Stored { format, declarations }))
}

fn damaged() -> SetupError {
    SetupError::new(format!(
        "the database's table `{META}` is damaged; restore the database from a backup"
    ))
}
