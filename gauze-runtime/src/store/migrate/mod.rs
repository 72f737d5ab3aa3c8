//! Bringing a database to the declarations, in one transaction.
//!
//! `pairs` finds what became of each stored entity and field, `plan` and `fields` turn that into
//! steps and checks, `rows` does the work that goes through stored values, and `stored` keeps the
//! record of what the database was last brought to.

mod fields;
mod pairs;
mod plan;
mod rows;
mod stored;
mod words;

use std::{fmt, time::Duration};

use gauze_model::Model;
use sea_orm::{ConnectionTrait, DbErr};

use self::{
    plan::{Action, Check, Step},
    stored::Stored,
};
use super::{
    Session,
    access::RECORDS,
    failure::{self, Failure},
};
use crate::SetupError;

/// What a migration may do.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Permission {
    pub dry_run: bool,
    pub allow_data_loss: bool,
    /// For a caller that shows the steps itself.
    pub is_quiet: bool,
}

impl Permission {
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
            writeln!(f, "{}. {}", number + 1, step.words)?;
            for action in step.actions.iter().filter(|_| with_sql) {
                match action {
                    Action::Sql(sql) => writeln!(f, "     {};", sql.replace('\n', "\n     "))?,
                    Action::Convert(_) => {
                        writeln!(f, "     -- each value is converted and copied")?
                    }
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
    match failure::classify(error) {
        Failure::NoPrivilege => Some(
            "a role that only serves needs GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA …; one that migrates needs GRANT USAGE, CREATE ON SCHEMA …, and must own the app's tables",
        ),
        Failure::ReadOnly => {
            Some("it takes no writes, so connect to the primary, or make the file writable")
        }
        Failure::Away if failure::cause(error).contains("statement pooling") => {
            Some("Gauze needs transactions, so put the pooler in transaction or session mode")
        }
        Failure::Away => Some("check that the database runs and has room, and try again"),
        _ => None,
    }
}

fn one_line(error: &DbErr) -> String {
    failure::cause(error).replace(char::is_control, " ")
}

/// Waits for `work`, and says now and then that it still does.
async fn with_signs_of_life<T>(what: &str, work: impl Future<Output = T>) -> T {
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

impl Session {
    /// Does nothing unless all of it can be done. Servers that start together take turns, and the
    /// later ones find nothing left to do.
    pub async fn migrate(
        &self,
        model: &Model,
        permission: Permission,
    ) -> Result<Migration, SetupError> {
        self.dialect().check_setup(self).await?;
        let is_current =
            |stored: &Option<Stored>| stored.as_ref().is_some_and(|stored| stored.is(model));
        if is_current(&self.stored().await?) {
            return Ok(Migration::default());
        }
        let (session, work) =
            with_signs_of_life("Waiting for another writer", self.take_turn()).await?;
        let stored = session.stored().await?;
        if is_current(&stored) {
            return Ok(Migration::default());
        }
        let old = stored.as_ref().map(Stored::model).transpose()?;
        let format = stored.as_ref().map(|stored| stored.format);
        let plan = plan::plan(self.dialect(), format.zip(old.as_ref()), model);

        let mut migration = Migration { steps: plan.steps, ..Migration::default() };
        for check in &plan.checks {
            let obstacle = session.obstacle(check, permission, &mut migration.losses).await?;
            migration.refusals.extend(obstacle);
        }
        if permission.dry_run || migration.check().is_err() {
            return Ok(migration);
        }
        // Making the tables of a new database is no news.
        migration.is_logged = stored.is_some() && !permission.is_quiet;
        for (number, step) in migration.steps.iter().enumerate() {
            let title = format!("Step {} of {}", number + 1, migration.steps.len());
            if migration.is_logged {
                tracing::info!("{title}: {}", step.words);
            }
            let refusal = with_signs_of_life(&title, session.take_step(step)).await.map_err(|error| {
                SetupError::new(format!(
                    "nothing was changed, because this step failed: {} The database says: {}; {}",
                    step.words,
                    one_line(&error),
                    remedy(&error).unwrap_or("if an index, view or key of your own is in the way, drop it first"),
                ))
            })?;
            if let Some(refusal) = refusal {
                return Ok(Migration { refusals: vec![refusal], ..migration });
            }
        }
        session.record(model, stored.as_ref()).await?;
        work.finish().await?;
        Ok(migration)
    }

    /// In place of a migration: fails unless the database needs none.
    pub async fn require_migrated(&self, model: &Model) -> Result<(), SetupError> {
        self.dialect().check_setup(self).await?;
        let (problem, remedy) = match self.stored().await? {
            Some(stored) if stored.is(model) => return Ok(()),
            Some(stored) if stored.format < super::layout::FORMAT => {
                ("has an earlier format", "take a backup, and run `migrate`")
            }
            Some(_) => (
                "has other declarations",
                "if this server's are the older, deploy the newer ones and do not migrate. If they are the newer, run `migrate`",
            ),
            None => ("has no app yet", "run `migrate` first"),
        };
        Err(SetupError::new(format!(
            "the database {problem}, and migrating is turned off; {remedy}"
        )))
    }

    /// Begins a transaction beside which no other migration runs, however long that takes.
    async fn take_turn(&self) -> Result<(Self, super::Work), DbErr> {
        let (session, work) = loop {
            match self.begin().await {
                Err(error) if failure::classify(&error) == Failure::Busy => {}
                outcome => break outcome?,
            }
        };
        if let Some(sql) = self.dialect().begin_layout() {
            session.execute_unprepared(sql).await?;
        }
        Ok((session, work))
    }

    async fn has_table(&self, name: &str) -> Result<bool, DbErr> {
        Ok(self.query_one_raw(self.dialect().find_table(name)).await?.is_some())
    }

    /// Why the migration cannot go ahead, if this check finds a reason.
    async fn obstacle(
        &self,
        check: &Check,
        permission: Permission,
        losses: &mut Vec<String>,
    ) -> Result<Option<String>, DbErr> {
        Ok(match check {
            Check::NameIsFree { table, entity } => self.has_table(table).await?.then(|| {
                format!("the database already has a table `{table}` that Gauze did not make; give entity `{entity}` another `table`, or use another database")
            }),
            Check::LossIsAllowed(loss) => permission.refusal_of(loss),
            Check::ConversionIsAllowed(change) => {
                let loss = self.loss_in_converting(change).await?;
                losses.push(loss.clone());
                permission.refusal_of(&loss)
            }
            Check::NothingRefersTo(table) => {
                let referrer = self.query_one_raw(self.dialect().find_referrer(table)).await?;
                referrer.map(|_| format!("a foreign key of your own refers to the table `{table}`; drop that key first"))
            }
            Check::NobodyHolds(table) => {
                let held = self.number(format!("SELECT count(*) FROM {RECORDS} WHERE agent_type = '{table}'")).await?;
                (held > 0).then(|| format!(
                    "agents of the former type `{table}` have access rows, which would fall to the members of the group with that table; delete those rows in the database realm first, or give the group another `table`"
                ))
            }
            Check::RowsFit(change) => {
                // Rows that were checked must not change before the step that rests on it.
                let lock = self.dialect().lock_table(&change.table).filter(|_| !permission.dry_run);
                if let Some(sql) = lock {
                    self.execute_unprepared(&sql).await?;
                }
                with_signs_of_life(&format!("Checking `{}`", change.label), self.misfits(change)).await?
            }
        })
    }

    /// Gives the reason if it finds, only now, that the migration cannot go ahead.
    async fn take_step(&self, step: &Step) -> Result<Option<String>, DbErr> {
        for action in &step.actions {
            let refusal = match action {
                Action::Sql(sql) => self.execute_unprepared(sql).await.map(|_| None)?,
                Action::Convert(conversion) => self.convert(conversion).await?,
            };
            if refusal.is_some() {
                return Ok(refusal);
            }
        }
        Ok(None)
    }
}
