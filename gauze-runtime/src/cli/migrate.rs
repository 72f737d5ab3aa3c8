//! `gauze migrate`.

use super::print;
use crate::{App, DatabaseOptions, SetupError};

pub(super) async fn migrate(
    app: &App,
    options: &DatabaseOptions,
    dry_run: bool,
) -> Result<(), SetupError> {
    let (session, migration) = options.migrate(app, dry_run).await?;
    session.store().close().await;
    if migration.is_empty() {
        return print("The database is up to date.");
    }
    if dry_run {
        print(&format!("{migration:#}This was a dry run. Nothing was changed."))?;
        return migration.check();
    }
    migration.check()?;
    print(&format!("{migration}Done. The database is up to date."))
}
