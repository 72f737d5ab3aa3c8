//! `gauze migrate`.

use super::process::print;
use crate::{
    app::App,
    error::SetupError,
    instance::DatabaseOptions,
    migrate::run::{self, MigrateOptions},
};

pub(super) async fn migrate(
    app: &App,
    database: &DatabaseOptions,
    options: MigrateOptions,
) -> Result<(), SetupError> {
    let session = database.open(app, !options.dry_run).await?;
    let migration = run::migrate(&session, app.model(), options).await?;
    session.database().close().await;
    if migration.is_empty() {
        return print("The database is up to date.");
    }
    if options.dry_run {
        print(&format!("{migration:#}This was a dry run. Nothing was changed."))?;
        return migration.check();
    }
    migration.check()?;
    print(&format!("{migration}Done. The database is up to date."))
}
