//! `gauze migrate`.

use super::print;
use crate::{App, DatabaseOptions, SetupError, store::Permission};

pub(super) async fn migrate(
    app: &App,
    options: &DatabaseOptions,
    permission: Permission,
) -> Result<(), SetupError> {
    let session = options.open(app, !permission.dry_run).await?;
    let migration = session.migrate(app.model(), permission).await?;
    session.store().close().await;
    if migration.is_empty() {
        return print("The database is up to date.");
    }
    if permission.dry_run {
        print(&format!("{migration:#}This was a dry run. Nothing was changed."))?;
        return migration.check();
    }
    migration.check()?;
    print(&format!("{migration}Done. The database is up to date."))
}
