//! An app on its database.

use std::{fmt, num::NonZeroU32, sync::Arc};

use sea_orm::DatabaseConnection;

#[cfg(feature = "accounts")]
use crate::{
    accounts::{context::State, handle::Accounts},
    app::NO_ACCOUNTS,
    error::{Code, Error},
};
use crate::{
    agent::{Agent, Caller},
    app::App,
    db::{database::Database, session::Session},
    error::{Result, SetupError},
    exec,
    live::hub::Hub,
    maintenance::{self, Drift},
    migrate::run::{MigrateOptions, migrate, require_migrated},
    realm::Realm,
};

/// An [`App`] with its database open. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Gauze {
    app: App,
    session: Session,
    hub: Arc<Hub>,
    drift: Arc<Drift>,
    #[cfg(feature = "accounts")]
    accounts: Option<Arc<State>>,
}

/// A database's URL, and how to connect to it. A bare URL converts into this.
#[derive(Clone)]
pub struct DatabaseOptions {
    url: String,
    replicas: Vec<String>,
    pool_size: NonZeroU32,
    allow_data_loss: bool,
    migrate: bool,
}

impl DatabaseOptions {
    pub(crate) const DEFAULT_POOL_SIZE: NonZeroU32 = NonZeroU32::new(10).unwrap();

    /// `sqlite://FILE`, `sqlite::memory:` or `postgres://…`.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            replicas: Vec::new(),
            pool_size: Self::DEFAULT_POOL_SIZE,
            allow_data_loss: false,
            migrate: true,
        }
    }

    /// The most connections to PostgreSQL, or the most readers beside SQLite's one writer. Default: 10.
    #[must_use]
    pub fn pool_size(self, pool_size: NonZeroU32) -> Self {
        Self { pool_size, ..self }
    }

    /// Adds a streaming replica of the PostgreSQL database, with a pool of its own. Default: none.
    ///
    /// A read runs there only if the replica has replayed all that was committed when the read was
    /// asked for, and otherwise on the primary. So revocations bind at once, and callers read their own writes.
    #[must_use]
    pub fn replica(mut self, url: impl Into<String>) -> Self {
        self.replicas.push(url.into());
        self
    }

    /// Lets the migration **drop** entities and fields that are no longer declared, and values that
    /// do not convert to their field's new type. Default: no.
    #[must_use]
    pub fn allow_data_loss(self, allow_data_loss: bool) -> Self {
        Self { allow_data_loss, ..self }
    }

    /// Whether connecting brings the database to the app's declarations. Default: yes.
    ///
    /// With `false`, a database that needs a migration is refused. So an old server that restarts
    /// cannot undo a migration.
    #[must_use]
    pub fn migrate(self, migrate: bool) -> Self {
        Self { migrate, ..self }
    }

    /// Where it is stored, if it is a SQLite database.
    pub(crate) fn file(&self) -> Option<std::path::PathBuf> {
        Database::file_of(&self.url)
    }

    /// Opens the database. With `may_create` false, an absent file stays absent, and reads as empty.
    pub(crate) async fn open(&self, app: &App, may_create: bool) -> Result<Session, SetupError> {
        let url = if !may_create && self.file().is_some_and(|file| !file.exists()) {
            "sqlite::memory:"
        } else {
            &self.url
        };
        let (size, timeout) = (self.pool_size.get(), app.limits().timeout);
        Ok(Session::new(Database::connect(url, &self.replicas, size, timeout).await?))
    }
}

impl<T: Into<String>> From<T> for DatabaseOptions {
    fn from(url: T) -> Self {
        Self::new(url)
    }
}

/// Leaves the URLs out, which may hold passwords.
impl fmt::Debug for DatabaseOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatabaseOptions")
            .field("pool_size", &self.pool_size)
            .finish_non_exhaustive()
    }
}

impl Gauze {
    /// Opens `sqlite://FILE`, `sqlite::memory:` or `postgres://…`, and brings it to the app's
    /// declarations: it creates the tables, or applies the changes that lose nothing.
    ///
    /// # Errors
    /// If the database cannot be opened, or the migration is refused. Nothing is changed then.
    pub async fn connect(
        app: App,
        options: impl Into<DatabaseOptions>,
    ) -> Result<Self, SetupError> {
        let options = options.into();
        let session = options.open(&app, options.migrate).await?;
        if options.migrate {
            let allowed = MigrateOptions {
                allow_data_loss: options.allow_data_loss,
                ..MigrateOptions::default()
            };
            migrate(&session, app.model(), allowed).await?.check()?;
        } else {
            require_migrated(&session, app.model()).await?;
        }
        Ok(Self::start(app, session))
    }

    /// As [`Gauze::connect`], on a connection that your application already has.
    ///
    /// Access checks and transactions hold as they do otherwise. Durability, the waiting for a busy
    /// database and the cancelling of slow SQL are then as that connection is set up.
    ///
    /// # Errors
    /// If the connection is to neither SQLite nor PostgreSQL, or the migration is refused.
    pub async fn attach(app: App, connection: DatabaseConnection) -> Result<Self, SetupError> {
        let session = Session::new(Database::attach(connection).await?);
        migrate(&session, app.model(), MigrateOptions::default()).await?.check()?;
        Ok(Self::start(app, session))
    }

    fn start(app: App, session: Session) -> Self {
        let drift = Arc::default();
        maintenance::start(Arc::clone(&app.config), &session, Arc::clone(&drift));
        Self {
            #[cfg(feature = "accounts")]
            accounts: (app.model().accounts.clone())
                .map(|settings| Arc::new(State::new(settings, app.mail.clone()))),
            hub: Hub::start(&app.config, &session),
            app,
            session,
            drift,
        }
    }

    /// The system realm, for this agent.
    pub fn as_agent(&self, agent: Agent) -> Realm {
        self.realm(Some(Caller::Agent(agent)))
    }

    /// The system realm, for a caller that has not signed in.
    pub fn anonymous(&self) -> Realm {
        self.realm(Some(Caller::Anonymous))
    }

    /// The database realm: **no access is checked**, and a create makes no owner.
    pub fn trusted(&self) -> Realm {
        self.realm(None)
    }

    /// Signs people up, in and out.
    ///
    /// # Errors
    /// If the app declares no accounts.
    #[cfg(feature = "accounts")]
    pub fn accounts(&self) -> Result<Accounts> {
        let state = self.accounts.clone().ok_or_else(|| Error::new(Code::Internal, NO_ACCOUNTS))?;
        Ok(Accounts::new(self.trusted(), state))
    }

    /// The app that this serves.
    pub fn app(&self) -> &App {
        &self.app
    }

    /// Ends every subscription and `watch`, for good, so that clients reconnect to another server. It
    /// waits for the WebSockets to close, and other requests go on.
    ///
    /// Call it when your server starts to shut down, which would otherwise wait for its event streams.
    #[cfg(feature = "live")]
    pub async fn stop_live_queries(&self) {
        // A socket's last mutation may take the limit once to run, and once to be answered.
        self.hub.scheduler.stop(self.app.limits().timeout * 2).await;
    }

    /// Ends live queries, and waits for running statements and, for up to 10 seconds, for mail. Then it
    /// closes the connections, attached ones too.
    pub async fn close(self) {
        #[cfg(feature = "live")]
        self.stop_live_queries().await;
        #[cfg(feature = "accounts")]
        if let Some(accounts) = &self.accounts {
            accounts.outbox.flush().await;
        }
        self.hub.close().await;
        self.session.database().close().await;
    }

    #[cfg(feature = "live")]
    pub(crate) fn scheduler(&self) -> &Arc<crate::live::scheduler::Scheduler> {
        &self.hub.scheduler
    }

    pub(crate) async fn is_writable(&self) -> Result<bool> {
        exec::read::is_writable(&self.session).await
    }

    /// Asks the database whether it has been migrated to other declarations. If it does not say so
    /// in time, this is the last answer that it gave.
    pub(crate) async fn has_drifted(&self, timeout: std::time::Duration) -> bool {
        let _ = tokio::time::timeout(timeout, self.drift.refresh(self.app.model(), &self.session))
            .await;
        self.drift.is_known()
    }

    fn realm(&self, caller: Option<Caller>) -> Realm {
        Realm::new(
            Arc::clone(&self.app.config),
            Arc::clone(&self.app.hooks),
            Arc::clone(&self.hub),
            self.session.clone(),
            caller,
        )
    }
}
