//! An app on its database.

use sea_orm::DatabaseConnection;

use crate::{
    Agent, App, Realm, SetupError,
    agent::Caller,
    store::{Session, Store},
};

/// An [`App`] with its database open. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Gauze {
    app: App,
    session: Session,
}

const POOL_SIZE: u32 = 10;

impl Gauze {
    /// Opens `sqlite://FILE`, `sqlite::memory:` or `postgres://…`, and creates the app's tables if
    /// the database has none.
    ///
    /// # Errors
    /// If the database cannot be opened, or was made for other declarations.
    pub async fn connect(app: App, url: &str) -> Result<Self, SetupError> {
        let store = Store::connect(url, POOL_SIZE, app.limits().timeout).await?;
        Self::prepare(app, store).await
    }

    /// As [`Gauze::connect`], on a connection that your application already has.
    ///
    /// Access checks and transactions hold as they do otherwise. Durability, the waiting for a busy
    /// database and the cancelling of slow SQL are then as that connection is set up.
    ///
    /// # Errors
    /// If the connection is to neither SQLite nor PostgreSQL, or the database was made for other
    /// declarations.
    pub async fn attach(app: App, connection: DatabaseConnection) -> Result<Self, SetupError> {
        Self::prepare(app, Store::attach(connection)?).await
    }

    async fn prepare(app: App, store: Store) -> Result<Self, SetupError> {
        let session = Session::new(store);
        session.prepare(app.model()).await?;
        Ok(Self { app, session })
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

    /// The app that this serves.
    pub fn app(&self) -> &App {
        &self.app
    }

    /// Waits for running statements, then closes the connections, attached ones too.
    pub async fn close(self) {
        self.session.store().close().await;
    }

    pub(crate) async fn ping(&self) -> crate::Result<()> {
        self.session.ping().await
    }

    fn realm(&self, caller: Option<Caller>) -> Realm {
        Realm::new(self.app.clone(), self.session.clone(), caller)
    }
}
