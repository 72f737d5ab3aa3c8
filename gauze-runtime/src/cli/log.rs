//! The log of the command line.

use tracing::Level;

use super::args::LogForm;

/// An app that has set up its own logging keeps it.
pub(super) fn start(form: LogForm) {
    let log = tracing_subscriber::fmt().with_writer(std::io::stderr).log_internal_errors(false);
    let _ = match form {
        LogForm::Text => log.with_max_level(Level::INFO).try_init(),
        LogForm::Json => log.with_max_level(Level::INFO).json().flatten_event(true).try_init(),
        LogForm::Quiet => log.with_max_level(Level::WARN).try_init(),
    };
}
