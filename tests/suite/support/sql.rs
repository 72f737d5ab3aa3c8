//! SQL straight to a test's database.

use gauze::sea_orm::{ConnectionTrait, Database, DatabaseConnection, Statement};

async fn connect(url: &str) -> DatabaseConnection {
    let create = if url.starts_with("sqlite") { "?mode=rwc" } else { "" };
    Database::connect(format!("{url}{create}")).await.unwrap()
}

pub async fn run(url: &str, statements: &str) {
    let connection = connect(url).await;
    connection.execute_unprepared(statements).await.unwrap();
    connection.close().await.unwrap();
}

/// The first column of each row.
pub async fn texts(url: &str, query: &str) -> Vec<String> {
    let connection = connect(url).await;
    let query = Statement::from_string(connection.get_database_backend(), query);
    let rows = connection.query_all_raw(query).await.unwrap();
    connection.close().await.unwrap();
    rows.iter().map(|row| row.try_get_by_index(0).unwrap()).collect()
}

#[cfg(unix)]
impl super::Cluster {
    pub async fn sql(&self, statements: &str) {
        run(&self.url(), statements).await;
    }
}
