//! The command line, for the `gauze` binary and for an app's own `main`.

#[cfg(feature = "accounts")]
mod accounts;
mod args;
mod console;
mod grant;
mod init;
mod log;
mod migrate;
mod not_found;
mod process;
mod secrets;
pub(crate) mod serve;
mod static_files;

use std::{
    fmt,
    path::{Path, PathBuf},
    process::ExitCode,
};

use clap::CommandFactory;

use self::{
    args::{Arguments, Command, LogForm, RealmFlag, SchemaFlag, TokenArguments},
    process::{print, program_name},
    serve::{Listening, OnListening},
};
use crate::{
    agent::Agent,
    app::{App, open},
    error::{Error, SetupError},
    instance::Gauze,
    migrate::run::MigrateOptions,
};

/// The commands of the `gauze` binary, such as `serve`, `migrate` and `token`, for an app of your own.
///
/// ```no_run
/// #[derive(gauze::Entity)]
/// struct Note {
///     text: String,
/// }
///
/// #[tokio::main]
/// async fn main() -> Result<std::process::ExitCode, gauze::SetupError> {
///     let app = gauze::App::builder().entity::<Note>().build()?;
///     Ok(gauze::Cli::new(app).run().await)
/// }
/// ```
#[must_use = "call `run`"]
pub struct Cli {
    /// `None` loads the file that `--entities` names.
    app: Option<App>,
    on_listening: Option<OnListening>,
}

impl Cli {
    /// The command line for an app that is compiled in. With no command, it serves.
    pub fn new(app: App) -> Self {
        Self { app: Some(app), on_listening: None }
    }

    /// The command line of the `gauze` binary, which loads its app from a file.
    pub fn from_entities_file() -> Self {
        Self { app: None, on_listening: None }
    }

    /// Runs `work` once `serve` has its port and its database, before the first request: to print
    /// something, or to make first rows. An error stops the start.
    pub fn on_listening<F>(mut self, work: impl FnOnce(Listening) -> F + Send + 'static) -> Self
    where
        F: Future<Output = crate::error::Result<()>> + Send + 'static,
    {
        self.on_listening = Some(Box::new(|listening| Box::pin(work(listening))));
        self
    }

    /// Runs the command that the process was started with. A failure is printed, and gives exit code 1.
    pub async fn run(self) -> ExitCode {
        let arguments = match Arguments::from_process() {
            Ok(arguments) if arguments.command.is_some() || self.app.is_some() => arguments,
            Ok(_) => {
                eprintln!("{}", Arguments::command().render_help());
                return ExitCode::from(2);
            }
            Err(error) => {
                let _ = error.print();
                return ExitCode::from(if error.use_stderr() { 2 } else { 0 });
            }
        };
        match self.dispatch(&arguments).await {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                // A report on the declarations labels each of its mistakes itself.
                let message = error.to_string();
                eprintln!("{}{message}", if message.contains("\n") { "" } else { "error: " });
                ExitCode::FAILURE
            }
        }
    }

    async fn dispatch(self, arguments: &Arguments) -> Result<(), SetupError> {
        let path = arguments.entities.clone().unwrap_or_else(|| PathBuf::from("entities.toml"));
        let is_compiled_in = self.app.is_some();
        let load = || load(self.app, &path, arguments);
        log::start(arguments.log.unwrap_or_default(), arguments.log_sql);
        match arguments.command.as_ref().unwrap_or(&Command::Serve) {
            Command::Init if is_compiled_in => Err(SetupError::new(
                "this program has its entities compiled in, and reads no file; change them in its source",
            )),
            Command::Init => print(&init::init(&path)?),
            Command::Completions { shell } => print(&completions(*shell)),
            Command::Serve => serve::serve(load()?.0, arguments, &path, self.on_listening).await,
            &Command::Migrate { dry_run, allow_data_loss } => {
                let is_quiet = !matches!(arguments.log, Some(LogForm::Text | LogForm::Json));
                let options = MigrateOptions { dry_run, allow_data_loss, is_quiet };
                migrate::migrate(&load()?.0, &arguments.database(), options).await
            }
            Command::Token(token) => print(&mint(&load()?.0, token, &path)?),
            Command::Console => {
                let page = format!("http://{}/console", arguments.listen);
                print(&console::sample_link(&load()?.0, &secrets::system(&path)?, &page)?)
            }
            &Command::Schema { realm } => {
                let (app, _) = load()?;
                if let SchemaFlag::Environment = realm {
                    app.require_accounts()?;
                }
                print(app.sdl(realm.into()).trim_end())
            }
            #[cfg(feature = "accounts")]
            Command::Account(command) => {
                let app = accounts::with_mail(load()?.0, &path, None)?;
                print(&accounts::run(app, arguments.database(), command).await?)
            }
            Command::Check => {
                let (app, warnings) = load()?;
                if !warnings.is_empty() {
                    eprintln!("{warnings}");
                }
                let names: Vec<_> =
                    app.model().declared().map(|entity| entity.name.as_str()).collect();
                print(&format!(
                    "The declarations are valid. Entities: {}.",
                    if names.is_empty() { "none".to_owned() } else { names.join(", ") }
                ))
            }
            Command::Grant(grant) => {
                let (app, _) = load()?;
                let table = grant::table(&app, grant)?;
                let gauze = Gauze::connect(app, arguments.database()).await?;
                let outcome = grant::grant(&gauze, &table, grant).await;
                gauze.close().await;
                print(&outcome?)
            }
        }
    }
}

impl fmt::Debug for Cli {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cli").field("app", &self.app).finish_non_exhaustive()
    }
}

impl From<Error> for SetupError {
    fn from(error: Error) -> Self {
        Self::new(error.to_string())
    }
}

/// The app within the limits that the flags set, and the warnings on its file.
fn load(
    compiled: Option<App>,
    path: &Path,
    arguments: &Arguments,
) -> Result<(App, String), SetupError> {
    let (app, warnings) = match compiled {
        None if matches!(path.try_exists(), Ok(false)) => {
            return Err(SetupError::new(format!(
                "cannot read {}: there is no such file; `gauze init` writes one, and --entities names another",
                path.display()
            )));
        }
        None => App::from_file(&open(path)?)?,
        Some(app) if arguments.entities.is_some() => (same_as_file(app, path)?, String::new()),
        Some(app) => (app, String::new()),
    };
    let limits = arguments.limits.apply_to(app.limits());
    Ok((app.with_limits(limits)?, warnings))
}

fn completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), program_name(), &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// A compiled app cannot serve another file, and must not seem to.
fn same_as_file(app: App, path: &Path) -> Result<App, SetupError> {
    if App::load(path)?.model().canonical() == app.model().canonical() {
        return Ok(app);
    }
    Err(SetupError::new(format!(
        "this program was built with other declarations than {}; rebuild it, or serve the file with `gauze serve`",
        path.display()
    )))
}

fn mint(app: &App, token: &TokenArguments, entities: &Path) -> Result<String, SetupError> {
    match (token.realm, &token.agent_type, token.agent_id) {
        (RealmFlag::System, Some(agent_type), Some(id)) => {
            app.check_agent_type(agent_type)?;
            Ok(secrets::system(entities)?.token(&Agent::new(agent_type, id), token.expires_in)?)
        }
        (RealmFlag::System, ..) => Err(SetupError::new(
            "a token is for an agent; give --agent-type and --agent-id, or --realm database",
        )),
        (RealmFlag::Database, None, None) => {
            let unset = || {
                SetupError::new(format!(
                    "the database realm has no secret; set {}",
                    secrets::DATABASE_VARIABLE
                ))
            };
            Ok(secrets::database()?.ok_or_else(unset)?.trusted_token(token.expires_in)?)
        }
        (RealmFlag::Database, ..) => Err(SetupError::new(
            "the database realm has no agents; leave out --agent-type and --agent-id",
        )),
    }
}
