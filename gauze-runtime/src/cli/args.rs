//! The commands and flags.

use std::{ffi::OsStr, num::NonZeroU32, path::PathBuf, time::Duration};

use clap::{
    Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum, builder::FalseyValueParser,
};
use uuid::Uuid;

use crate::{instance::DatabaseOptions, limits::Limits, realm::RealmKind};

const EXAMPLES: &str = "\
Examples:
  gauze init && gauze serve
  gauze serve --database postgres://app@localhost/app --cors-origin https://app.example.com
  gauze serve --static dist
  gauze token --agent-type user --agent-id 00000000-0000-0000-0000-000000000001
  gauze grant --agent-type user --agent-id 00000000-0000-0000-0000-000000000001 --entity note
  gauze account create --email admin@example.com
  gauze migrate --dry-run
  source <(gauze completions bash)

These come from the environment alone:
  GAUZE_SYSTEM_JWT_SECRET    default: a random one, kept in .gauze-secret beside the entities file
  GAUZE_DATABASE_JWT_SECRET  default: none, and the database realm is not served
  GAUZE_SYSTEM_JWT_SECRET_PREVIOUS, GAUZE_DATABASE_JWT_SECRET_PREVIOUS
                             an old secret, whose tokens are still taken
  GAUZE_JWKS_URL, GAUZE_JWT_ISSUER, GAUZE_JWT_AUDIENCE
                             all three, to take the tokens of an outside identity provider
  GAUZE_JWT_AUDIENCE_CLAIM   the claim that holds the audience; default: aud
  GAUZE_JWT_AGENT_TYPE       the type of that provider's agents; default: the first declared
  GAUZE_SMTP_URL, GAUZE_MAIL_FROM
                             both, to send the mail of accounts; default: files in .gauze-mail
  GAUZE_MAIL_LINK_URL        the page that a mail's link opens; default: the console";

/// A GraphQL CRUD API in which every row can be shared, delegated and revoked.
#[derive(Debug, Parser)]
#[command(name = "gauze", version, after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,

    /// The declarations [default: entities.toml]
    #[arg(long, global = true, env = "GAUZE_ENTITIES", value_name = "FILE")]
    pub entities: Option<PathBuf>,

    /// sqlite://FILE, or postgres://… [default: DATABASE_URL, then sqlite://gauze.db]
    #[arg(
        long,
        global = true,
        env = "GAUZE_DATABASE_URL",
        hide_env_values = true,
        value_name = "URL"
    )]
    database: Option<String>,

    /// A streaming replica, for the queries that it has caught up with; can be repeated
    #[arg(
        long,
        global = true,
        env = "GAUZE_REPLICA_URLS",
        hide_env_values = true,
        value_name = "URL"
    )]
    replica: Vec<String>,

    /// The most connections to PostgreSQL, or the most readers of SQLite
    #[arg(long, global = true, env = "GAUZE_POOL_SIZE", default_value_t = DatabaseOptions::DEFAULT_POOL_SIZE, value_name = "N")]
    pool_size: NonZeroU32,

    /// Have `serve`, `grant` and `account` refuse a database that needs a migration
    #[arg(long, global = true, env = "GAUZE_NO_MIGRATE", value_parser = FalseyValueParser::new())]
    no_migrate: bool,

    /// Where to serve
    #[arg(
        long,
        global = true,
        env = "GAUZE_LISTEN",
        default_value = "127.0.0.1:4000",
        value_name = "ADDRESS"
    )]
    pub listen: String,

    /// How long a connection may be idle between requests; keep it above your load balancer's
    #[arg(long, global = true, env = "GAUZE_IDLE_TIMEOUT", default_value = "75s", value_parser = idle_timeout, value_name = "DURATION")]
    pub idle_timeout: Duration,

    /// Requests that each agent may send: 20 (a second), 600/m or 50/10s [default: no limit]
    #[arg(long, global = true, env = "GAUZE_RATE_LIMIT", value_parser = rate, value_name = "RATE")]
    pub rate_limit: Option<(u32, Duration)>,

    /// An origin whose pages may call the API, or * for all; can be repeated
    #[arg(
        long,
        global = true,
        env = "GAUZE_CORS_ORIGINS",
        value_delimiter = ',',
        value_name = "ORIGIN"
    )]
    pub cors_origin: Vec<String>,

    /// A proxy, or a range of them, whose X-Forwarded-For is believed; can be repeated
    #[cfg(any(feature = "accounts", feature = "live"))]
    #[arg(
        long,
        global = true,
        env = "GAUZE_TRUSTED_PROXIES",
        value_delimiter = ',',
        value_name = "CIDR"
    )]
    pub trusted_proxy: Vec<String>,

    /// Serve the files of this folder, such as a built front end, at /; the console stays at /console
    #[arg(long = "static", global = true, env = "GAUZE_STATIC", value_name = "DIR")]
    pub static_folder: Option<PathBuf>,

    /// Serve neither the console nor GraphiQL
    #[arg(long, global = true, env = "GAUZE_NO_CONSOLE", value_parser = FalseyValueParser::new())]
    pub no_console: bool,

    /// Serve Prometheus metrics at /metrics
    #[arg(long, global = true, env = "GAUZE_METRICS", value_parser = FalseyValueParser::new())]
    pub metrics: bool,

    /// The form of the log, which goes to standard error [default: text]
    #[arg(long, global = true, env = "GAUZE_LOG", value_enum, value_name = "FORM")]
    pub log: Option<LogForm>,

    /// Log each SQL statement with its time, and without its values
    #[arg(long, global = true, env = "GAUZE_LOG_SQL", value_parser = FalseyValueParser::new())]
    pub log_sql: bool,

    #[command(flatten)]
    pub limits: LimitFlags,
}

impl Arguments {
    /// A variable that is empty counts as not set, since deployment files tend to leave them so.
    pub fn from_process() -> Result<Self, clap::Error> {
        let is_empty =
            |name: &OsStr| std::env::var(name).is_ok_and(|value| value.trim().is_empty());
        let mut command =
            Self::command().mut_args(|flag| match flag.get_env().is_some_and(is_empty) {
                true => flag.env(None),
                false => flag,
            });
        let matches = command.try_get_matches_from_mut(std::env::args_os())?;
        Self::from_arg_matches(&matches).map_err(|error| error.format(&mut command))
    }

    pub fn database(&self) -> DatabaseOptions {
        let fallback = || std::env::var("DATABASE_URL").ok().filter(|url| !url.is_empty());
        let url = self.database.clone().filter(|url| !url.is_empty()).or_else(fallback);
        DatabaseOptions::new(url.as_deref().unwrap_or("sqlite://gauze.db"))
            .pool_size(self.pool_size)
            .migrate(!self.no_migrate)
    }

    /// The variable has its URLs apart by white space, since a password may have a comma.
    pub fn database_with_replicas(&self) -> DatabaseOptions {
        let urls = self.replica.iter().flat_map(|urls| urls.split_whitespace());
        urls.fold(self.database(), DatabaseOptions::replica)
    }
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Write a starter entities.toml, and keep the secret, the database and mail out of git
    Init,
    /// Apply the changes of the declarations that lose nothing, then serve the API
    Serve,
    /// Bring the database to the declarations
    Migrate {
        /// Print the plan and its SQL, and change nothing
        #[arg(long)]
        dry_run: bool,
        /// Drop entities and fields that are no longer declared, and values that do not convert
        #[arg(long)]
        allow_data_loss: bool,
    },
    /// Print a token
    Token(TokenArguments),
    /// Print a link that opens the console as two sample agents, for two hours
    Console,
    /// Grant an agent a whole table, as for the first administrator
    Grant(GrantArguments),
    /// Make an account, give it a new password, or disable it
    #[cfg(feature = "accounts")]
    #[command(subcommand)]
    Account(super::accounts::AccountCommand),
    /// Print the GraphQL schema
    Schema {
        /// Whose schema
        #[arg(long, value_enum, default_value_t)]
        realm: SchemaFlag,
    },
    /// Validate the declarations
    Check,
    /// Print a script that completes these commands in a shell
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
}

#[derive(Clone, Copy, Debug, Default, ValueEnum)]
pub(super) enum LogForm {
    /// A line for each request
    #[default]
    Text,
    /// The same, each as a JSON object
    Json,
    /// Warnings and errors alone, as text
    Quiet,
}

/// The realms that take signed tokens.
#[derive(Clone, Copy, Debug, Default, ValueEnum)]
pub(super) enum RealmFlag {
    #[default]
    System,
    Database,
}

#[derive(Clone, Copy, Debug, Default, ValueEnum)]
pub(super) enum SchemaFlag {
    #[default]
    System,
    Database,
    Environment,
}

impl From<SchemaFlag> for RealmKind {
    fn from(flag: SchemaFlag) -> Self {
        match flag {
            SchemaFlag::System => Self::System,
            SchemaFlag::Database => Self::Database,
            SchemaFlag::Environment => Self::Environment,
        }
    }
}

#[derive(Debug, Args)]
pub(super) struct TokenArguments {
    /// The realm that the token opens
    #[arg(long, value_enum, default_value_t)]
    pub realm: RealmFlag,
    /// One of the app's agent types; for the system realm
    #[arg(long, value_name = "TYPE")]
    pub agent_type: Option<String>,
    /// The agent's UUID; for the system realm
    #[arg(long, value_name = "ID")]
    pub agent_id: Option<Uuid>,
    /// How long the token lasts, such as 15m or 7d
    #[arg(long, default_value = "2h", value_parser = duration, value_name = "DURATION")]
    pub expires_in: Duration,
}

#[derive(Debug, Args)]
pub(super) struct GrantArguments {
    /// One of the app's agent types or, with --role leaf, the table of a group
    #[arg(long, value_name = "TYPE")]
    pub agent_type: String,
    /// The agent's UUID
    #[arg(long, value_name = "ID")]
    pub agent_id: Uuid,
    /// The entity whose table is granted
    #[arg(long)]
    pub entity: String,
    /// create, read, update, delete or count; can be repeated [default: all]
    #[arg(long)]
    pub method: Vec<String>,
    /// root, trunk or leaf
    #[arg(long, default_value = "root")]
    pub role: String,
}

/// A bare number is seconds.
fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text))
}

fn idle_timeout(text: &str) -> Result<Duration, &'static str> {
    let range = Duration::from_millis(1)..=Duration::from_secs(24 * 3600);
    duration(text)
        .ok()
        .filter(|time| range.contains(time))
        .ok_or("give a time up to a day, such as 75s")
}

/// So many requests, and their period.
fn rate(text: &str) -> Result<(u32, Duration), &'static str> {
    let (requests, period) = text.split_once('/').unwrap_or((text, "s"));
    let period = duration(period.trim()).or_else(|_| duration(&format!("1{}", period.trim())));
    let rate = requests.trim().parse().ok().zip(period.ok());
    rate.ok_or("give requests and a period, such as 20/s, 600/m or 50/10s, or 0 for no limit")
}

/// Declares a flag and a variable for each limit. One that is not given leaves the app's own.
macro_rules! limit_flags {
    ($($(#[$attribute:meta])* $name:ident: $ty:ty = $variable:literal,)+) => {
        #[derive(Debug, Args)]
        #[command(next_help_heading = "Limits")]
        pub(super) struct LimitFlags {
            $(#[arg(long, global = true, env = $variable, value_name = "N")] $(#[$attribute])* $name: Option<$ty>,)+
        }

        impl LimitFlags {
            pub fn apply_to(&self, limits: &Limits) -> Limits {
                let mut limits = Limits { $($name: self.$name.unwrap_or(limits.$name)),+ };
                if self.default_limit.is_none() {
                    limits.default_limit = limits.default_limit.min(limits.max_limit);
                }
                limits
            }
        }
    };
}

limit_flags! {
    /// Rows that a read returns when it gives no limit [default: 16]
    default_limit: usize = "GAUZE_DEFAULT_LIMIT",
    /// The largest limit of one operation [default: 1024]
    max_limit: usize = "GAUZE_MAX_LIMIT",
    /// Bytes in a request's body [default: 8 MiB]
    max_body_bytes: usize = "GAUZE_MAX_BODY_BYTES",
    /// Nesting of brackets in a document or in variables [default: 64]
    max_nesting: usize = "GAUZE_MAX_NESTING",
    /// Depth of selections [default: 32]
    max_depth: usize = "GAUZE_MAX_DEPTH",
    /// Fields and spreads, with fragments expanded [default: 10000]
    max_fields: usize = "GAUZE_MAX_FIELDS",
    /// Items in one list [default: 100000]
    max_list_items: usize = "GAUZE_MAX_LIST_ITEMS",
    /// Values in a document, or in its variables [default: 500000]
    max_values: usize = "GAUZE_MAX_VALUES",
    /// Rows that one request returns or touches [default: 100000]
    max_rows: usize = "GAUZE_MAX_ROWS",
    /// Bytes in a response's body [default: 128 MiB]
    max_response_bytes: usize = "GAUZE_MAX_RESPONSE_BYTES",
    /// Time for one request, such as 500ms [default: 30s]
    #[arg(value_parser = duration, value_name = "DURATION")]
    timeout: Duration = "GAUZE_TIMEOUT",
    /// Subscriptions of one WebSocket [default: 100]
    max_subscriptions_per_connection: usize = "GAUZE_MAX_SUBSCRIPTIONS_PER_CONNECTION",
    /// Subscriptions of one agent, or of one address that is anonymous [default: 1000]
    max_subscriptions_per_agent: usize = "GAUZE_MAX_SUBSCRIPTIONS_PER_AGENT",
    /// Subscriptions of the server [default: 10000]
    max_subscriptions: usize = "GAUZE_MAX_SUBSCRIPTIONS",
    /// Time for a new WebSocket to send connection_init [default: 10s]
    #[arg(value_parser = duration, value_name = "DURATION")]
    connection_init_timeout: Duration = "GAUZE_CONNECTION_INIT_TIMEOUT",
    /// Time within which a subscription shows an expiry, or a change by other SQL [default: 10s]
    #[arg(value_parser = duration, value_name = "DURATION")]
    live_refresh: Duration = "GAUZE_LIVE_REFRESH",
}
