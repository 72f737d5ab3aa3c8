//! Putting an app together from its declarations, hooks and resolvers. No database is involved.

use std::{
    any::{TypeId, type_name},
    collections::HashMap,
    fmt,
    marker::PhantomData,
    path::Path,
    sync::Arc,
};

use async_graphql::ObjectType;
use chrono::{DateTime, Utc};
use gauze_model::{Entry, File, Model, Node, NodeKind, Report, Span, names::Root, read_app};
use serde_json::Value as Json;

#[cfg(feature = "accounts")]
use crate::accounts::{mail::options::MailOptions, options::AccountOptions};
use crate::{
    config::{AppConfig, not_added},
    error::{Result, SetupError},
    graphql::{
        cursor::CursorKey,
        schema::{
            self, Schema,
            resolvers::{Resolver, Resolvers},
        },
        service::Service,
    },
    limits::Limits,
    realm::{AnyHooks, HooksByEntity, RealmKind},
    typed::{
        Entity,
        built_in::{Blacklist, Relationship, Whitelist},
        declaration::Declaration,
        hooks::{Hooks, TypedHooks},
    },
};

#[cfg(any(feature = "accounts", feature = "cli"))]
pub(crate) const NO_ACCOUNTS: &str =
    "this app has no accounts; declare `[app.accounts]`, or call `AppBuilder::accounts`";

/// Validated declarations, with the hooks and resolvers that go with them. Cheap to clone.
///
/// Serve it with [`Cli`](crate::Cli), open it with [`Gauze::connect`](crate::Gauze::connect), or
/// snapshot its [`sdl`](App::sdl).
#[derive(Clone)]
pub struct App {
    pub(crate) config: Arc<AppConfig>,
    pub(crate) hooks: Arc<HooksByEntity>,
    resolvers: Arc<Resolvers>,
    #[cfg(feature = "accounts")]
    pub(crate) mail: MailOptions,
}

impl App {
    /// Starts an app of derived entities. [`entities!`](crate::entities) emits an `app()` that
    /// gives a builder with the file's entities already in it.
    pub fn builder() -> AppBuilder {
        AppBuilder::default()
    }

    /// Reads an `entities.toml` at run time, as the `gauze` binary does.
    ///
    /// # Errors
    /// If the file cannot be read, or has mistakes: then all of them, each at its line.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SetupError> {
        Self::from_file(&open(path.as_ref())?).map(|(app, _)| app)
    }

    /// As [`App::load`], from the text of the file.
    ///
    /// # Errors
    /// If the text has mistakes: then all of them, each at its line.
    pub fn from_toml(text: &str) -> Result<Self, SetupError> {
        Self::from_file(&File::new("entities.toml", text)).map(|(app, _)| app)
    }

    /// Also gives the file's warnings, rendered.
    pub(crate) fn from_file(file: &File) -> Result<(Self, String), SetupError> {
        let (declarations, report) = file.read();
        let rendered = file.render(&report);
        match declarations {
            Some(declarations) => Ok((AppBuilder::default().finish(declarations.model)?, rendered)),
            None => Err(SetupError::new(rendered)),
        }
    }

    /// The same app within other limits.
    ///
    /// # Errors
    /// If a limit is out of its range.
    pub fn with_limits(self, limits: Limits) -> Result<Self, SetupError> {
        limits.check()?;
        Ok(Self {
            config: Arc::new(AppConfig { limits, ..Arc::unwrap_or_clone(self.config) }),
            ..self
        })
    }

    /// The same app with another source of the time at which access rows, invitations, sessions and
    /// codes expire, so that a test of expiry need not sleep. It has no effect on a row's own times,
    /// or on signed tokens.
    #[must_use]
    pub fn with_clock(self, clock: impl Fn() -> DateTime<Utc> + Send + Sync + 'static) -> Self {
        let config = AppConfig { clock: Arc::new(clock), ..Arc::unwrap_or_clone(self.config) };
        Self { config: Arc::new(config), ..self }
    }

    /// The same app, whose accounts send their mail in another way than to files.
    #[cfg(feature = "accounts")]
    #[must_use]
    pub fn with_mail(self, mail: MailOptions) -> Self {
        Self { mail, ..self }
    }

    /// The limits in force.
    pub fn limits(&self) -> &Limits {
        &self.config.limits
    }

    /// The GraphQL schema of a realm, as text. The same declarations always give the same bytes.
    /// An app without accounts has no environment realm, and gives no text for it.
    pub fn sdl(&self, realm: RealmKind) -> String {
        if realm == RealmKind::Environment && self.model().accounts.is_none() {
            return String::new();
        }
        schema::sdl(self.model(), &self.resolvers, realm)
    }

    pub(crate) fn model(&self) -> &Arc<Model> {
        &self.config.model
    }

    #[cfg(feature = "cli")]
    pub(crate) fn require_accounts(&self) -> Result<(), SetupError> {
        self.model().accounts.as_ref().map(drop).ok_or_else(|| SetupError::new(NO_ACCOUNTS))
    }

    #[cfg(feature = "jwks")]
    pub(crate) fn check_agent_type(&self, agent_type: &str) -> Result<(), SetupError> {
        self.model().check_agent_type(agent_type).map_err(SetupError::new)
    }

    pub(crate) fn graphql(&self, realm: RealmKind, cursor_key: CursorKey) -> Service {
        let has_own_code = !(self.hooks.is_empty() && self.resolvers.is_empty());
        Service::new(
            Arc::clone(&self.config),
            Schema::new(self.model(), &self.resolvers, realm),
            cursor_key,
            has_own_code,
        )
    }
}

pub(crate) fn open(path: &Path) -> Result<File, SetupError> {
    File::open(path, &path.display().to_string()).map_err(SetupError::new)
}

impl fmt::Debug for App {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entities: Vec<_> = self.model().declared().map(|entity| &entity.name).collect();
        f.debug_struct("App").field("entities", &entities).finish_non_exhaustive()
    }
}

/// Collects the parts of an [`App`].
#[derive(Default)]
#[must_use = "call `build` to get the app"]
pub struct AppBuilder {
    agent_types: Option<Vec<String>>,
    anonymous: bool,
    accounts: Option<Json>,
    entities: Vec<(TypeId, &'static Declaration)>,
    hooks: Vec<(TypeId, &'static str, Arc<dyn AnyHooks>)>,
    resolvers: Vec<Resolver>,
}

impl AppBuilder {
    /// The types of agent that can hold access rows. Default: `gauze__agent_user`.
    pub fn agent_types(mut self, types: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.agent_types = Some(types.into_iter().map(Into::into).collect());
        self
    }

    /// Whether a request without a token is taken, as agent type `anonymous`. Default: no.
    pub fn anonymous(mut self, anonymous: bool) -> Self {
        self.anonymous = anonymous;
        self
    }

    /// Lets people sign up and in, as `[app.accounts]` does. Default: no accounts.
    #[cfg(feature = "accounts")]
    pub fn accounts(mut self, options: AccountOptions) -> Self {
        self.accounts = Some(options.into_json());
        self
    }

    /// Adds an entity.
    pub fn entity<E: Entity>(mut self) -> Self {
        self.entities.push((TypeId::of::<E>(), E::declaration()));
        self
    }

    /// Adds hooks on a declared entity. Several on one entity run in the order of adding.
    pub fn hooks<E: Entity>(mut self, hooks: impl Hooks<E>) -> Self {
        self.hooks.push((
            TypeId::of::<E>(),
            type_name::<E>(),
            Arc::new(TypedHooks(hooks, PhantomData)),
        ));
        self
    }

    /// Adds the fields of an async-graphql `#[Object]` to the system realm's `Query`.
    ///
    /// Its resolvers get the calling agent's handle from [`Realm::of`](crate::Realm::of).
    pub fn query(mut self, object: impl ObjectType + 'static) -> Self {
        self.resolvers.push(Resolver::new(Root::Query, object));
        self
    }

    /// Adds the fields of an async-graphql `#[Object]` to the system realm's `Mutation`.
    ///
    /// They run in document order with the generated mutations, in the request's transaction.
    pub fn mutation(mut self, object: impl ObjectType + 'static) -> Self {
        self.resolvers.push(Resolver::new(Root::Mutation, object));
        self
    }

    /// Checks the parts against each other.
    ///
    /// # Errors
    /// With every mistake that a derive could not see, since it sees one struct only.
    pub fn build(self) -> Result<App, SetupError> {
        let nowhere = Span::default();
        let table = |key: &str, entries| Entry {
            key: key.to_owned(),
            span: nowhere.clone(),
            value: Node { span: nowhere.clone(), kind: NodeKind::Table(entries) },
        };
        let settings = [
            ("anonymous", Some(self.anonymous.into())),
            ("agent_types", self.agent_types.clone().map(Json::from)),
            ("accounts", self.accounts.clone()),
        ];
        let settings = settings
            .into_iter()
            .filter_map(|(key, value)| Some(Entry::from_json(key, value?, &nowhere)))
            .collect();
        let entities = self.entities.iter().map(|(_, declaration)| declaration.entry()).collect();
        let root = table("", vec![table("app", settings), table("entities", entities)]).value;

        let mut report = Report::default();
        match read_app(&root, &mut report) {
            Some(model) => self.finish(model),
            None => Err(SetupError::new(
                report.errors().map(ToString::to_string).collect::<Vec<_>>().join("\n"),
            )),
        }
    }

    fn finish(self, model: Model) -> Result<App, SetupError> {
        if cfg!(not(feature = "accounts")) && model.accounts.is_some() {
            return Err(SetupError::new(
                "the app declares accounts, and Gauze was built without them; turn on its feature `accounts`",
            ));
        }
        let built_in = Self::default()
            .entity::<Whitelist>()
            .entity::<Blacklist>()
            .entity::<Relationship>()
            .entities;
        let resolvers = Resolvers::merge(self.resolvers, &model)?;
        let (mut typed, mut hooks_by_entity) = (HashMap::new(), HooksByEntity::new());
        for (id, declaration) in self.entities.into_iter().chain(built_in) {
            typed.extend(model.entity(declaration.name).map(|entity| (id, Arc::clone(entity))));
        }
        for (id, rust_name, hooks) in self.hooks {
            let entity = typed.get(&id).ok_or_else(|| SetupError::new(not_added(rust_name)))?;
            if entity.kind != gauze_model::EntityKind::Declared {
                return Err(SetupError::new(format!(
                    "`{}` is built in, and takes no hooks; put them on your own entities",
                    entity.name
                )));
            }
            hooks_by_entity.entry(entity.name.clone()).or_default().push(hooks);
        }
        let config = AppConfig {
            model: Arc::new(model),
            limits: Limits::default(),
            clock: Arc::new(Utc::now),
            typed,
        };
        Ok(App {
            config: Arc::new(config),
            hooks: Arc::new(hooks_by_entity),
            resolvers: Arc::new(resolvers),
            #[cfg(feature = "accounts")]
            mail: MailOptions::new(),
        })
    }
}

impl fmt::Debug for AppBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AppBuilder").finish_non_exhaustive()
    }
}
