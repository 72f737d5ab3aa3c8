//! Filling Gauze's tables through `create_many`. Row `n` has the number `n` as its id, and was made
//! `n` seconds after a fixed time.

use std::{path::Path, time::Duration};

use anyhow::{Result, ensure};
use gauze::{DateTime, Secret, chrono::TimeDelta};
use gauze_bench::Server;
use serde_json::{Value, json};

use crate::{
    client::{Client, id, request},
    data::{BODY, Data, Grants},
};

const DATABASE_SECRET: &str = "the database secret of a benchmark's own server";

const ROWS_IN_A_REQUEST: usize = 1000;

pub fn time(number: u64) -> String {
    (DateTime::UNIX_EPOCH + TimeDelta::seconds(1_700_000_000 + number.cast_signed())).to_rfc3339()
}

/// The id and the times of row `number`, and these attributes.
pub fn row(number: u64, mut attributes: Value) -> Value {
    attributes["id"] = id(number).into();
    attributes["created_at"] = time(number).into();
    attributes["updated_at"] = time(number).into();
    attributes
}

/// A row with a title and a body, and these attributes.
pub fn note(number: u64, mut attributes: Value) -> Value {
    attributes["title"] = format!("Note {number}").into();
    attributes["body"] = BODY.into();
    row(number, attributes)
}

/// A server's database realm.
pub struct Seeder {
    client: Client,
    token: String,
    _server: Server,
}

impl Seeder {
    /// Migrates the database too.
    pub fn start(data: &Data<'_>, gauze: &Path, entities: &Path) -> Result<Self> {
        let mut serve = data.command(gauze);
        serve.args(["serve", "--entities"]).arg(entities);
        let server = Server::start(serve.env("GAUZE_DATABASE_JWT_SECRET", DATABASE_SECRET))?;
        let token = Secret::new(DATABASE_SECRET)?.trusted_token(Duration::from_secs(24 * 3600))?;
        Ok(Self { client: Client::of(&server)?, token, _server: server })
    }

    pub fn create(&mut self, entity: &str, rows: impl IntoIterator<Item = Value>) -> Result<()> {
        let ty = entity[..1].to_uppercase() + &entity[1..];
        let query = format!(
            "mutation($rows: [{ty}_Mutation__Attributes!]!) {{ create_many_{entity}(attributes: $rows) {{ id }} }}"
        );
        let mut rows = rows.into_iter().peekable();
        while rows.peek().is_some() {
            let rows = Vec::from_iter(rows.by_ref().take(ROWS_IN_A_REQUEST));
            let body = json!({ "query": query, "variables": { "rows": rows } });
            let answer = self.client.ask(&request("/database/graphql", &self.token, Some(body)))?;
            ensure!(answer["data"][format!("create_many_{entity}")].is_array(), "{answer}");
        }
        Ok(())
    }

    /// The `n`th of each of these was made when row `n` was.
    pub fn grant(&mut self, all: &[Grants]) -> Result<()> {
        for Grants { count, holder, target, list, role, method } in all {
            let grant = |n: u64| {
                json!({
                    "realm": "system", "agent_role": role, "method": method, "created_at": time(n),
                    "agent_type": holder.0, "agent_id": id(holder.1(n)),
                    "entity_type": target.0, "entity_id": target.1.as_ref().map(|row| id(row(n))),
                })
            };
            self.create_built_in(list, (1..=*count).map(grant))?;
        }
        Ok(())
    }

    /// An edge from the first note of each pair to the second.
    pub fn link(&mut self, pairs: impl Iterator<Item = [u64; 2]>) -> Result<()> {
        let edge = |[from, to]: [u64; 2]| json!({ "from_type": "note", "from_id": id(from), "to_type": "note", "to_id": id(to) });
        self.create_built_in("relationship", pairs.map(edge))
    }

    /// The rows' fields are given without their prefix.
    fn create_built_in(&mut self, entity: &str, rows: impl Iterator<Item = Value>) -> Result<()> {
        let prefixed = |row: Value| {
            let fields = row.as_object().into_iter().flatten();
            fields
                .map(|(name, value)| (format!("gauze__{entity}__{name}"), value.clone()))
                .collect()
        };
        self.create(entity, rows.map(prefixed))
    }
}
