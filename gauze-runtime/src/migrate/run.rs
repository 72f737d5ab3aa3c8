//! Running a migration: all of its checks, and then all of its steps.

use std::{fmt, time::Duration};

use gauze_model::{MAX_DEPTH, Model};
use sea_orm::DbErr;

use super::{
    describe, entities, preflight,
    steps::{Action, Check, Step},
    stored::{self, Stored},
    values,
};
use crate::{
    db::{driver::ErrorKind, error, session::Session, transaction::TransactionGuard},
    error::SetupError,
    exec::statement::build_statement,
    sql::{
        ancestors,
        ddl::{self, layout::FORMAT, migration},
    },
};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct MigrateOptions {
    pub dry_run: bool,
    pub allow_data_loss: bool,
    /// For a caller that shows the steps itself.
    pub is_quiet: bool,
}

impl MigrateOptions {
    fn refusal_of(self, loss: &str) -> Option<String> {
        (!self.allow_data_loss)
            .then(|| format!("{loss}; to go ahead all the same, run `migrate --allow-data-loss`"))
    }
}

/// A migration that was run, or that would be.
#[derive(Default)]
pub(crate) struct Migration {
    steps: Vec<Step>,
    /// Why it cannot be run.
    refusals: Vec<String>,
    /// What each change of type does to the stored values.
    losses: Vec<String>,
    /// The log has had the steps, so they are not shown again.
    is_logged: bool,
}

impl Migration {
    #[cfg(feature = "cli")]
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    pub fn check(&self) -> Result<(), SetupError> {
        match self.refusals.as_slice() {
            [] => Ok(()),
            [only] => Err(SetupError::new(format!("nothing was changed, because {only}"))),
            several => Err(SetupError::new(format!(
                "error: nothing was changed, because\n- {}",
                several.join("\n- ")
            ))),
        }
    }
}

/// The steps in plain words and, as `{:#}`, with their SQL.
impl fmt::Display for Migration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let with_sql = f.alternate();
        for (number, step) in self.steps.iter().enumerate().filter(|_| !self.is_logged) {
            writeln!(f, "{}. {}", number + 1, step.description)?;
            for action in step.actions.iter().filter(|_| with_sql) {
                match action {
                    Action::Sql(sql) => writeln!(f, "     {};", sql.replace('\n', "\n     "))?,
                    Action::Repeat(statements) => {
                        writeln!(f, "     -- until they write no more rows")?;
                        statements.iter().try_for_each(|sql| writeln!(f, "     {sql};"))?;
                    }
                    Action::Convert(_) => {
                        writeln!(f, "     -- each value is converted and copied")?
                    }
                    Action::Require(_) => writeln!(f, "     -- the new values are checked")?,
                }
            }
        }
        self.losses.iter().try_for_each(|loss| writeln!(f, "Note: {loss}."))
    }
}

impl From<DbErr> for SetupError {
    fn from(error: DbErr) -> Self {
        let remedy = remedy(&error)
            .unwrap_or("check that it can be written to, and that tables can be created in it");
        Self::new(format!("cannot set the database up: {}; {remedy}", one_line(&error)))
    }
}

/// For a failure that has nothing to do with the declarations.
fn remedy(error: &DbErr) -> Option<&'static str> {
    match error::classify(error) {
        ErrorKind::PermissionDenied => Some(
            "a role that only serves needs GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA …; one that migrates needs GRANT USAGE, CREATE ON SCHEMA …, and must own the app's tables",
        ),
        ErrorKind::ReadOnly => {
            Some("it takes no writes, so connect to the primary, or make the file writable")
        }
        ErrorKind::Unavailable if error::message(error).contains("statement pooling") => {
            Some("Gauze needs transactions, so put the pooler in transaction or session mode")
        }
        ErrorKind::Unavailable => Some("check that the database runs and has room, and try again"),
        _ => None,
    }
}

fn one_line(error: &DbErr) -> String {
    error::message(error).replace(char::is_control, " ")
}

/// Waits for `work`, and logs now and then that it still does.
async fn with_progress<T>(what: &str, work: impl Future<Output = T>) -> T {
    const PERIOD: Duration = Duration::from_secs(2);
    let (mut work, mut waited) = (std::pin::pin!(work), Duration::ZERO);
    loop {
        if let Ok(outcome) = tokio::time::timeout(PERIOD, &mut work).await {
            return outcome;
        }
        waited += PERIOD;
        tracing::info!("{what}: {waited:?} so far");
    }
}

/// Does nothing unless all of it can be done. Servers that start together take turns, and the
/// later ones find nothing left to do.
pub(crate) async fn migrate(
    session: &Session,
    model: &Model,
    options: MigrateOptions,
) -> Result<Migration, SetupError> {
    preflight::check(session).await?;
    let is_current =
        |stored: &Option<Stored>| stored.as_ref().is_some_and(|stored| stored.matches(model));
    if is_current(&stored::load(session).await?) {
        return Ok(Migration::default());
    }
    let (session, guard) =
        with_progress("Waiting for another writer", begin_exclusive(session)).await?;
    let stored = stored::load(&session).await?;
    if is_current(&stored) {
        return Ok(Migration::default());
    }
    let old = stored.as_ref().map(Stored::model).transpose()?;
    let format = stored.as_ref().map(|stored| stored.format);
    let plan = entities::plan(session.driver(), format.zip(old.as_ref()), model);

    let mut migration = Migration { steps: plan.steps, ..Migration::default() };
    for check in &plan.checks {
        let refusal = run_check(&session, check, options, &mut migration.losses).await?;
        migration.refusals.extend(refusal);
    }
    if options.dry_run || migration.check().is_err() {
        return Ok(migration);
    }
    // The steps that make a new database are not worth logging.
    migration.is_logged = stored.is_some() && !options.is_quiet;
    for (number, step) in migration.steps.iter().enumerate() {
        let title = format!("Step {} of {}", number + 1, migration.steps.len());
        if migration.is_logged {
            tracing::info!("{title}: {}", step.description);
        }
        let refusal = with_progress(&title, run_step(&session, step)).await.map_err(|error| {
            SetupError::new(format!(
                "nothing was changed, because this step failed: {} The database says: {}; {}",
                step.description,
                one_line(&error),
                remedy(&error)
                    .unwrap_or("if an index, view or key of your own is in the way, drop it first"),
            ))
        })?;
        if let Some(refusal) = refusal {
            return Ok(Migration { refusals: vec![refusal], ..migration });
        }
    }
    stored::save(&session, model, stored.as_ref()).await?;
    guard.finish().await?;
    Ok(migration)
}

/// In place of a migration: fails unless the database needs none.
pub(crate) async fn require_migrated(session: &Session, model: &Model) -> Result<(), SetupError> {
    preflight::check(session).await?;
    let (problem, remedy) = match stored::load(session).await? {
        Some(stored) if stored.matches(model) => return Ok(()),
        Some(stored) if stored.format < FORMAT => {
            ("has an earlier format", "take a backup, and run `migrate`")
        }
        Some(_) => (
            "has other declarations",
            "if this server's are the older, deploy the newer ones and do not migrate. If they are the newer, run `migrate`",
        ),
        None => ("has no app yet", "run `migrate` first"),
    };
    Err(SetupError::new(format!("the database {problem}, and migrating is turned off; {remedy}")))
}

/// Begins a transaction beside which no other migration runs, however long that takes.
async fn begin_exclusive(session: &Session) -> Result<(Session, TransactionGuard), DbErr> {
    let (session, guard) = loop {
        match session.begin().await {
            Err(error) if error::classify(&error) == ErrorKind::Busy => {}
            outcome => break outcome?,
        }
    };
    if let Some(sql) = ddl::dialect(session.backend()).lock_migrations() {
        session.execute_script(sql).await?;
    }
    Ok((session, guard))
}

/// Why the migration cannot go ahead, if this check finds a reason.
async fn run_check(
    session: &Session,
    check: &Check,
    options: MigrateOptions,
    losses: &mut Vec<String>,
) -> Result<Option<String>, DbErr> {
    let dialect = ddl::dialect(session.backend());
    match check {
        Check::NameIsFree { table, entity } => {
            let is_taken = stored::has_table(session, table).await?;
            Ok(is_taken.then(|| {
                format!(
                    "the database already has a table `{table}` that Gauze did not make; \
                     give entity `{entity}` another `table`, or use another database"
                )
            }))
        }
        Check::LossIsAllowed(loss) => Ok(options.refusal_of(loss)),
        Check::ConversionIsAllowed(change) => {
            let loss = values::describe_conversion(session, change).await?;
            losses.push(loss.clone());
            Ok(options.refusal_of(&loss))
        }
        Check::NoForeignKeyTo { table, references } => {
            let query = build_statement(session, |planner, _| {
                dialect.find_foreign_keys(planner.text(table))
            });
            let has_any = session.query(query).await?.len() > *references;
            Ok(has_any.then(|| {
                format!(
                    "a foreign key of your own refers to the table `{table}`; drop that key first"
                )
            }))
        }
        Check::NoAccessRowsOf(table) => {
            let held = values::count(session, migration::count_records_held_by(table)).await?;
            Ok((held > 0).then(|| {
                format!(
                    "agents of the former type `{table}` have access rows, \
                     which would fall to the members of the group with that table; \
                     delete those rows in the database realm first, \
                     or give the group another `table`"
                )
            }))
        }
        Check::Refused(reason) => Ok(Some(reason.clone())),
        Check::TargetsExist { label, target, table, count } => {
            freeze(session, table, options).await?;
            let dangling = values::count(session, count.clone()).await?;
            Ok((dangling > 0).then(|| {
                format!(
                    "`{label}` is to refer to `{target}`, and in {} it has an id that no `{target}` has; correct or clear those values first",
                    describe::rows(dangling)
                )
            }))
        }
        Check::NoRowLiesTooDeep(steps) => {
            for step in steps {
                freeze(session, &step.table, options).await?;
            }
            let query = build_statement(session, |_, sql| ancestors::greatest_depth(sql, steps));
            let depth =
                with_progress("Checking how deep rows lie", values::count(session, query.sql))
                    .await?;
            Ok((depth > MAX_DEPTH as u64).then(|| {
                let columns = Vec::from_iter(steps.iter().map(|step| format!("`{}.{}`", step.table, step.column)));
                format!(
                    "along {}, stored rows form a cycle or have a chain of more than {MAX_DEPTH} ancestors; move those rows first, or leave `inherit` as it was",
                    columns.join(", ")
                )
            }))
        }
        Check::Holds(constraint) => {
            freeze(session, &constraint.table, options).await?;
            let title = format!("Checking `{}`", constraint.label);
            with_progress(&title, values::check(session, constraint)).await
        }
        Check::RowsFit(change) => {
            freeze(session, &change.table, options).await?;
            let title = format!("Checking `{}`", change.label);
            with_progress(&title, values::find_violations(session, change)).await
        }
    }
}

/// Rows that were checked must not change before the step that relies on the check.
async fn freeze(session: &Session, table: &str, options: MigrateOptions) -> Result<(), DbErr> {
    match ddl::dialect(session.backend()).lock_table(table).filter(|_| !options.dry_run) {
        Some(lock) => session.execute_script(&lock).await,
        None => Ok(()),
    }
}

async fn repeat(session: &Session, statements: &[String]) -> Result<(), DbErr> {
    // One that has just written nothing need not run again unless another writes.
    let mut idle = 0;
    for statement in statements.iter().cycle() {
        while session.execute(statement.clone().into()).await? > 0 {
            idle = 0;
        }
        idle += 1;
        if idle == statements.len() {
            break;
        }
    }
    Ok(())
}

/// Gives the reason if it finds, only now, that the migration cannot go ahead.
async fn run_step(session: &Session, step: &Step) -> Result<Option<String>, DbErr> {
    for action in &step.actions {
        let refusal = match action {
            Action::Sql(sql) => session.execute_script(sql).await.map(|()| None)?,
            Action::Repeat(statements) => repeat(session, statements).await.map(|()| None)?,
            Action::Convert(conversion) => values::convert_column(session, conversion).await?,
            Action::Require(constraint) => values::check(session, constraint).await?,
        };
        if refusal.is_some() {
            return Ok(refusal);
        }
    }
    Ok(None)
}
