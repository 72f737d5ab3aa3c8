//! The log of the command line.

use tracing::Level;
use tracing_subscriber::{filter::Targets, layer::SubscriberExt, util::SubscriberInitExt};

use super::args::LogForm;
use crate::db;

/// An app that has set up its own logging keeps it.
pub(super) fn start(form: LogForm, with_sql: bool) {
    let level = if matches!(form, LogForm::Quiet) { Level::WARN } else { Level::INFO };
    let sql = with_sql.then_some((db::log::TARGET, Level::DEBUG));
    let log =
        tracing_subscriber::registry().with(Targets::new().with_default(level).with_targets(sql));
    let lines =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let _ = match form {
        LogForm::Text | LogForm::Quiet => log.with(lines).try_init(),
        LogForm::Json => log.with(lines.json().flatten_event(true)).try_init(),
    };
}
