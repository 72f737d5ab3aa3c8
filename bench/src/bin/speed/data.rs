//! The databases, and the rows in them. Note `n` has the number `n` as its id and in its title.

use std::{path::Path, process::Command};

use anyhow::{Context, Result};
use gauze::sea_orm::{ConnectOptions, ConnectionTrait, Database, Statement};
use gauze_bench::{SYSTEM_SECRET, output};
use tempfile::TempDir;

use crate::cluster::Cluster;

pub const BODY: &str =
    "A note of about a hundred characters, such as people write to each other all day long.";

/// The bit of `read` in the whitelist, and in the blacklist, and that of `member`.
pub const READ: u32 = 2;
pub const BLOCK: u32 = 512;
pub const MEMBER: u32 = 32;

pub enum Engine {
    Postgres(Cluster),
    Sqlite(TempDir),
}

/// For each `n` from 1 to `count`, an access row. The other fields are SQL for numbers.
#[derive(Clone)]
pub struct Grants {
    pub count: u64,
    pub holder: (&'static str, String),
    pub target: (&'static str, Option<String>),
    pub bit: u32,
}

impl Grants {
    pub fn to_read(count: u64, user: impl ToString, note: impl ToString) -> Self {
        let (holder, target) = (("user", user.to_string()), ("note", Some(note.to_string())));
        Self { count, holder, target, bit: READ }
    }

    /// One reader of each note, out of 10,000 who play no other part. `turn` is below five.
    pub fn of_others(notes: u64, turn: u64) -> Self {
        Self::to_read(notes, format!("10000 + (n + {turn} * 2000) % 10000"), "n")
    }
}

pub struct Data<'a> {
    pub engine: &'a Engine,
    pub url: String,
}

impl Engine {
    pub fn name(&self) -> &'static str {
        self.either("PostgreSQL", "SQLite")
    }

    pub fn either<T>(&self, on_postgres: T, on_sqlite: T) -> T {
        if matches!(self, Self::Postgres(_)) { on_postgres } else { on_sqlite }
    }

    pub fn database(&self, name: &str) -> Result<Data<'_>> {
        let url = match self {
            Self::Postgres(cluster) => {
                Data { engine: self, url: cluster.url() }
                    .run(&format!("CREATE DATABASE {name}"))?;
                format!("{}{name}", cluster.url().trim_end_matches("postgres"))
            }
            Self::Sqlite(folder) => format!("sqlite://{}", folder.path().join(name).display()),
        };
        Ok(Data { engine: self, url })
    }
}

impl Data<'_> {
    fn with<T>(&self, work: impl AsyncFnOnce(&gauze::sea_orm::DbConn) -> Result<T>) -> Result<T> {
        let mut options =
            ConnectOptions::new(self.url.clone() + self.engine.either("", "?mode=rwc"));
        options.max_connections(1).sqlx_logging(false);
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let connection = Database::connect(options).await?;
            let roomy =
                self.engine.either("SET work_mem = '256MB'", "PRAGMA cache_size = -1000000");
            connection.execute_unprepared(roomy).await?;
            let outcome = work(&connection).await;
            connection.close().await?;
            outcome
        })
    }

    pub fn run(&self, sql: &str) -> Result<()> {
        self.with(async |connection| Ok(connection.execute_unprepared(sql).await.map(drop)?))
    }

    pub fn number(&self, sql: &str) -> Result<i64> {
        self.with(async |connection| {
            let query = Statement::from_string(connection.get_database_backend(), sql);
            Ok(connection.query_one_raw(query).await?.context("no row")?.try_get_by_index(0)?)
        })
    }

    /// A server's command, with this database and a free port.
    pub fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.env_remove("GAUZE_DATABASE_URL").env("DATABASE_URL", &self.url);
        command.env("GAUZE_SYSTEM_JWT_SECRET", SYSTEM_SECRET).env("GAUZE_LISTEN", "127.0.0.1:0");
        command
    }

    pub fn id(&self, number: &str) -> String {
        self.engine.either(
            format!("CAST(lpad(to_hex({number}), 32, '0') AS uuid)"),
            format!("unhex(printf('%032x', {number}))"),
        )
    }

    pub fn time(&self, seconds: &str) -> String {
        self.engine.either(
            format!("to_timestamp(1700000000 + {seconds})"),
            format!("strftime('%Y-%m-%dT%H:%M:%S.000000Z', 1700000000 + {seconds}, 'unixepoch')"),
        )
    }

    /// The end of a query with a row for each `n` from 1 to `count`.
    pub fn numbers(count: u64) -> String {
        format!(
            "FROM (WITH RECURSIVE s (n) AS (SELECT CAST(1 AS bigint) UNION ALL SELECT n + 1 FROM s WHERE n < {count}) SELECT n FROM s) AS s"
        )
    }

    /// Has Gauze make its tables, and fills them as `docs/storage.md` describes them. `more` is a
    /// further column of the notes, and SQL for its value.
    pub fn fill_for_gauze(
        &self,
        [gauze, entities]: [&Path; 2],
        (notes, more): (u64, Option<[&str; 2]>),
        grants: &[Grants],
    ) -> Result<()> {
        output(self.command(gauze).arg("migrate").arg("--entities").arg(entities))?;
        let (id, time) = (self.id("n"), self.time("n"));
        let [column, value] =
            more.map_or([const { String::new() }; 2], |more| more.map(|sql| format!(", {sql}")));
        self.run(&format!(
            "INSERT INTO note (id, created_at, updated_at, title, body{column}) \
             SELECT {id}, {time}, {time}, 'Note ' || n, '{BODY}'{value} {}",
            Self::numbers(notes)
        ))?;
        grants.iter().enumerate().try_for_each(|(batch, grants)| self.grant(batch, grants))
    }

    /// Stores access rows for Gauze. Each call needs another `batch`, for their ids.
    pub fn grant(
        &self,
        batch: usize,
        Grants { count, holder, target, bit }: &Grants,
    ) -> Result<()> {
        let time = self.time("n");
        let [row, row_time] = match &target.1 {
            Some(row) => [self.id(row), self.time(row)],
            None => ["NULL", "NULL"].map(str::to_owned),
        };
        self.run(&format!(
                "INSERT INTO __gauze_access (id, kind, bits, created_at, updated_at, role, agent_type, agent_id, entity_type, entity_id, row_created_at) \
                 SELECT {}, {}, {bit}, {time}, {time}, 'leaf', '{}', {}, '{}', {row}, {row_time} {}",
                self.id(&format!("n + {}", batch << 24)),
                if *bit == BLOCK { 2 } else { 1 },
                holder.0,
                self.id(&holder.1),
                target.0,
                Self::numbers(*count)
            ))
    }

    /// For each `n` up to `count`, an edge between the notes that `ends` give.
    pub fn link(&self, batch: u64, count: u64, ends: [&str; 2]) -> Result<()> {
        let [from, to] = ends.map(|end| self.id(end));
        let (id, time) = (self.id(&format!("n + {}", batch << 24)), self.time("n"));
        self.run(&format!(
            "INSERT INTO gauze__relationship SELECT {id}, {time}, {time}, NULL, 'note', {from}, 'note', {to} {}",
            Self::numbers(count)
        ))
    }

    /// The tables that one would design by hand: an owner is one row, with a bit for each method.
    pub fn fill_for_peers(&self, notes: u64, grants: &[Grants]) -> Result<()> {
        let [uuid, time] = self.engine.either(["uuid", "timestamptz"], ["BLOB", "TEXT"]);
        let owner = "INSERT INTO whitelist VALUES (NEW.id, NEW.created_at, NEW.created_by, 'note', NEW.id, 'root', 31)";
        let when = "CREATE TRIGGER own AFTER INSERT ON note FOR EACH ROW WHEN (NEW.created_by IS NOT NULL)";
        let trigger = self.engine.either(
            format!("CREATE FUNCTION own() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {owner}; RETURN NULL; END $$; {when} EXECUTE FUNCTION own()"),
            format!("{when} BEGIN {owner}; END"),
        );
        let (id, created_at) = (self.id("n"), self.time("n"));
        self.run(&format!(
            "{}
             CREATE TABLE note (id {uuid} PRIMARY KEY, created_at {time} NOT NULL, title text NOT NULL, body text NOT NULL, created_by {uuid});
             CREATE INDEX note_by_time ON note (created_at, id);
             CREATE TABLE whitelist (id {uuid} PRIMARY KEY, created_at {time} NOT NULL, agent_id {uuid} NOT NULL,
               entity_type text NOT NULL, entity_id {uuid} NOT NULL, role text NOT NULL, methods integer NOT NULL);
             CREATE UNIQUE INDEX whitelist_by_agent ON whitelist (agent_id, entity_type, entity_id, methods);
             CREATE INDEX whitelist_by_target ON whitelist (entity_id);
             {trigger};
             INSERT INTO note SELECT {id}, {created_at}, 'Note ' || n, '{BODY}', NULL {}",
            self.engine.either("", "PRAGMA journal_mode = WAL;"),
            Self::numbers(notes)
        ))?;
        for (batch, Grants { count, holder, target, bit }) in grants.iter().enumerate() {
            self.run(&format!(
                "INSERT INTO whitelist SELECT {}, {created_at}, {}, 'note', {}, 'leaf', {bit} {}",
                self.id(&format!("n + {}", batch << 24)),
                self.id(&holder.1),
                self.id(target.1.as_deref().context("the peers have no table-wide grants")?),
                Self::numbers(*count)
            ))?;
        }
        Ok(())
    }

    /// Does now what PostgreSQL would do in the background during the first rounds.
    pub fn settle(&self) -> Result<()> {
        let upkeep: &[&str] = self.engine.either(&["VACUUM ANALYZE", "CHECKPOINT"], &[]);
        upkeep.iter().try_for_each(|sql| self.run(sql))
    }
}
