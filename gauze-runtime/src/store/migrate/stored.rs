//! The record of the format and the declarations that a database was last brought to.

use gauze_model::{Model, Node, Span};
use sea_orm::{ConnectionTrait, DbErr, sea_query::Query};
use serde_json::Value as Json;

use super::pairs::remembering_renames;
use crate::{
    SetupError,
    store::{
        Session,
        layout::{FORMAT, META},
    },
};

pub(super) struct Stored {
    pub format: i32,
    declarations: Json,
}

impl Stored {
    /// Whether a migration to `model` would have nothing to do.
    pub fn is(&self, model: &Model) -> bool {
        self.format == FORMAT
            && remembering_renames(model.canonical(), &self.declarations) == self.declarations
    }

    pub fn model(&self) -> Result<Model, SetupError> {
        let declarations = Node::from_json(self.declarations.clone(), &Span::default());
        gauze_model::read_stored(&declarations).ok_or_else(damaged)
    }
}

impl Session {
    /// `None` in a database that Gauze has not been in.
    pub(super) async fn stored(&self) -> Result<Option<Stored>, SetupError> {
        if !self.has_table(META).await? {
            return Ok(None);
        }
        match self.stored_format().await? {
            Some(1..=FORMAT) => self.read_stored().await?.map(Some).ok_or_else(damaged),
            Some(format) => Err(SetupError::new(format!(
                "the database has format {format}, and this version of Gauze knows format {FORMAT}; upgrade Gauze"
            ))),
            None => Err(damaged()),
        }
    }

    /// Whether the database is still as a migration to `model` left it.
    pub async fn is_migrated_to(&self, model: &Model) -> Result<bool, DbErr> {
        Ok(self.stored_format().await? == Some(FORMAT)
            && self.read_stored().await?.is_some_and(|stored| stored.is(model)))
    }

    /// By itself, since a later format may have other columns.
    async fn stored_format(&self) -> Result<Option<i32>, DbErr> {
        let row = self.query_one(Query::select().column("format").from(META)).await?;
        row.map(|row| row.try_get_by_index(0)).transpose()
    }

    async fn read_stored(&self) -> Result<Option<Stored>, DbErr> {
        let query = Query::select().columns(["format", "declarations"]).from(META).take();
        let Some(row) = self.query_one(&query).await? else { return Ok(None) };
        let (format, text): (i32, String) = row.try_get_many_by_index()?;
        Ok(crate::json::parse(text).ok().map(|declarations| Stored { format, declarations }))
    }

    pub(super) async fn record(&self, model: &Model, old: Option<&Stored>) -> Result<(), DbErr> {
        let old = old.map_or(&Json::Null, |old| &old.declarations);
        let declarations = remembering_renames(model.canonical(), old);
        self.execute(Query::delete().from_table(META)).await?;
        let mut insert = Query::insert();
        insert.into_table(META).columns(["format", "declarations"]);
        let values = insert.values([FORMAT.into(), declarations.to_string().into()]);
        self.execute(values.map_err(|error| DbErr::Custom(error.to_string()))?).await.map(drop)
    }
}

fn damaged() -> SetupError {
    SetupError::new(format!(
        "the database's table `{META}` is damaged; restore the database from a backup"
    ))
}
