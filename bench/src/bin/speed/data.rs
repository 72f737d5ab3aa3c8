//! The databases, and the rows in them. Note `n` has the number `n` as its id and in its title.

use std::{path::Path, process::Command};

use anyhow::{Context, Result};
use gauze::sea_orm::{ConnectOptions, ConnectionTrait, Database, DbConn, Statement};
use gauze_bench::SYSTEM_SECRET;
use tempfile::TempDir;

use crate::cluster::Cluster;

pub const BODY: &str =
    "A note of about a hundred characters, such as people write to each other all day long.";

pub enum Engine {
    Postgres(Cluster),
    Sqlite(TempDir),
}

/// For each `n` from 1 to `count`, an access row.
pub struct Grants {
    pub count: u64,
    pub holder: (&'static str, Number),
    /// `None` for the whole table.
    pub target: (&'static str, Option<Number>),
    pub list: &'static str,
    pub role: &'static str,
    pub method: &'static str,
}

/// The number of an agent or a row, from `n`.
type Number = Box<dyn Fn(u64) -> u64>;

impl Grants {
    pub fn to_read(
        count: u64,
        user: impl Fn(u64) -> u64 + 'static,
        note: impl Fn(u64) -> u64 + 'static,
    ) -> Self {
        let (user, note): (Number, Number) = (Box::new(user), Box::new(note));
        let (holder, target) = (("user", user), ("note", Some(note)));
        Self { count, holder, target, list: "whitelist", role: "leaf", method: "read" }
    }

    /// One reader of each note, out of 10,000 who play no other part. `turn` is below five.
    pub fn of_others(notes: u64, turn: u64) -> Self {
        Self::to_read(notes, move |n| 10_000 + (n + turn * 2000) % 10_000, |n| n)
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
    /// Over a connection of its own, with the database's default settings.
    pub fn connected<T>(&self, work: impl AsyncFnOnce(&DbConn) -> Result<T>) -> Result<T> {
        let mut options =
            ConnectOptions::new(self.url.clone() + self.engine.either("", "?mode=rwc"));
        options.max_connections(1).sqlx_logging(false);
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let connection = Database::connect(options).await?;
            let outcome = work(&connection).await;
            connection.close().await?;
            outcome
        })
    }

    pub fn run(&self, sql: &str) -> Result<()> {
        self.connected(async |connection| {
            let roomy =
                self.engine.either("SET work_mem = '256MB'", "PRAGMA cache_size = -1000000");
            connection.execute_unprepared(roomy).await?;
            Ok(connection.execute_unprepared(sql).await.map(drop)?)
        })
    }

    pub fn number(&self, sql: &str) -> Result<i64> {
        self.connected(async |connection| {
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

    fn time(&self, seconds: &str) -> String {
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

    /// The tables that one would design by hand: an owner is one row, with a bit for each method.
    pub fn fill_for_peers(&self, notes: u64, grants: &[Grants]) -> Result<()> {
        let [uuid, time] = self.engine.either(["uuid", "timestamptz"], ["BLOB", "TEXT"]);
        let owner = "INSERT INTO whitelist VALUES (NEW.id, NEW.created_at, NEW.created_by, 'note', NEW.id, 'root', 31)";
        let when = "CREATE TRIGGER own AFTER INSERT ON note FOR EACH ROW WHEN (NEW.created_by IS NOT NULL)";
        let trigger = self.engine.either(
            format!("CREATE FUNCTION own() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {owner}; RETURN NULL; END $$; {when} EXECUTE FUNCTION own()"),
            format!("{when} BEGIN {owner}; END; CREATE TRIGGER disown AFTER DELETE ON note BEGIN DELETE FROM whitelist WHERE entity_id = OLD.id; END"),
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
        for (batch, Grants { count, holder, target, .. }) in grants.iter().enumerate() {
            let note = target.1.as_ref().context("the peers have no table-wide grants")?;
            let rows = Vec::from_iter(
                (1..=*count).map(|n| format!("({n}, {}, {})", holder.1(n), note(n))),
            );
            self.run(&format!(
                "INSERT INTO whitelist SELECT {}, {}, {}, 'note', {}, 'leaf', 2 FROM (VALUES {}) AS grants",
                self.id(&format!("column1 + {}", batch << 24)),
                self.time("column1"),
                self.id("column2"),
                self.id("column3"),
                rows.join(", ")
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
