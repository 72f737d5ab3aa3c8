use std::sync::atomic::{AtomicU32, Ordering};

use gauze::sea_orm::{ConnectionTrait, Database};
use tempfile::TempDir;

/// An empty database that is gone when this is dropped.
pub struct Scratch {
    pub url: String,
    pub folder: TempDir,
    postgres_name: Option<String>,
}

pub fn postgres_url() -> Option<String> {
    std::env::var("GAUZE_TEST_POSTGRES_URL").ok().filter(|url| !url.is_empty())
}

/// On a thread of its own, so that it can be called from a runtime, and from `drop`.
fn administer(statements: Vec<String>) {
    let run = async move {
        let server = Database::connect(postgres_url().unwrap())
            .await
            .expect("GAUZE_TEST_POSTGRES_URL must lead to a server");
        for sql in statements {
            server.execute_unprepared(&sql).await.unwrap();
        }
        server.close().await.unwrap();
    };
    std::thread::spawn(|| super::block_on(run)).join().unwrap();
}

impl Scratch {
    /// A line for each column, index and trigger.
    pub async fn layout(&self) -> Vec<String> {
        let query = if self.is_postgres() {
            "SELECT concat_ws(' ', table_name, column_name, data_type, numeric_scale, collation_name, is_nullable, column_default)
         FROM information_schema.columns WHERE table_schema = 'public'
         UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
         UNION ALL SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE NOT tgisinternal
         UNION ALL SELECT proname || prosrc FROM pg_proc WHERE pronamespace = 'public'::regnamespace AND proname ~ '__'"
        } else {
            r#"SELECT t.name || ' ' || c.name || ' ' || c.type || ' ' || c."notnull" FROM sqlite_schema AS t, pragma_table_info(t.name) AS c
           UNION ALL SELECT sql FROM sqlite_schema WHERE type IN ('index', 'trigger') AND sql IS NOT NULL"#
        };
        let mut lines = super::sql::texts(&self.url, query).await;
        lines.sort();
        lines
    }

    pub fn is_postgres(&self) -> bool {
        self.url.starts_with("postgres")
    }

    /// A database that is there already, and stays.
    pub fn at(url: &str) -> Self {
        Self { url: url.to_owned(), folder: tempfile::tempdir().unwrap(), postgres_name: None }
    }

    pub fn new() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let folder = tempfile::Builder::new().prefix("gauze test ").tempdir().unwrap();
        let Some(server) = postgres_url() else {
            return Self {
                url: format!("sqlite://{}", folder.path().join("test.db").display()),
                folder,
                postgres_name: None,
            };
        };
        let name =
            format!("gauze_test_{}_{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        administer(vec![format!("CREATE DATABASE {name}")]);
        let separator = if server.contains('?') { '&' } else { '?' };
        Self { url: format!("{server}{separator}dbname={name}"), folder, postgres_name: Some(name) }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if let Some(name) = &self.postgres_name {
            // PostgreSQL 12 has no `WITH (FORCE)`.
            administer(vec![
                format!("ALTER DATABASE {name} ALLOW_CONNECTIONS false"),
                format!(
                    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'"
                ),
                format!("DROP DATABASE {name}"),
            ]);
        }
    }
}
