//! Reading a PostgreSQL URL.
//!
//! The driver logs a parameter that it does not know with its value, and goes on without it even if
//! it asked for security. So it is handed only those that it knows. No message here quotes the URL:
//! a password that is not percent-encoded can end up in any part of it.

use sea_orm::sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};
use url::Url;

use crate::error::SetupError;

const KNOWN_TO_DRIVER: &[&str] = &[
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "ssl-mode",
    "ssl-root-cert",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

pub(super) const ENCODE_PASSWORD: &str =
    "percent-encode each of # / ? @ % in the user and the password, as %23 %2F %3F %40 %25";

pub(super) struct ParsedUrl {
    pub options: PgConnectOptions,
    /// Channel binding was asked for. The driver has none, so the certificate is verified instead.
    pub replaces_channel_binding: bool,
    /// There is an `@` after the host, as when a password has a `/` or a `?` in it.
    pub looks_misread: bool,
}

pub(super) fn parse(text: &str) -> Result<ParsedUrl, SetupError> {
    let refusal = |problem: &str| SetupError::new(format!("the PostgreSQL URL {problem}"));
    let several_hosts = || {
        refusal(
            "names several hosts, and Gauze takes one; give a name or a proxy that follows the primary",
        )
    };
    let malformed = |cause: &str| {
        refusal(&format!(
            "cannot be read ({cause}); write it as postgres://user:password@host:port/database, and {ENCODE_PASSWORD}"
        ))
    };
    let before_query = text.split('?').next().unwrap_or_default();
    let after_scheme = before_query.split_once("://").map_or("", |(_, rest)| rest);
    let after_user = after_scheme.rsplit_once('@').map(|(_, rest)| rest);
    if after_user.unwrap_or(after_scheme).split('/').next().is_some_and(|hosts| hosts.contains(','))
    {
        // With no `@` before it, a `?` may be a password's.
        let may_be_password = after_user.is_none() && text.contains('@');
        return Err(if may_be_password { malformed("invalid host") } else { several_hosts() });
    }
    let mut url = Url::parse(text).map_err(|cause| malformed(&cause.to_string()))?;
    if url.fragment().is_some_and(|rest| !rest.is_empty()) {
        return Err(malformed("it has a `#`"));
    }
    let parameters: Vec<_> = url.query_pairs().into_owned().collect();
    let has_stray_at = |(name, value): &(String, String)| {
        !KNOWN_TO_DRIVER.contains(&&**name) && (name.contains('@') || value.contains('@'))
    };
    let looks_misread = url.path().contains('@')
        || (url.query().is_some_and(|query| query.contains('@'))
            && parameters.iter().any(has_stray_at));

    let mut replaces_channel_binding =
        std::env::var("PGCHANNELBINDING").is_ok_and(|mode| mode == "require");
    let (mut uses_system_roots, mut requires_tls) = (false, false);
    url.set_query(None);
    for (name, value) in &parameters {
        match (&**name, &**value) {
            ("host" | "hostaddr" | "port", list) if list.contains(',') => {
                return Err(several_hosts());
            }
            // What follows would be lost, and with `options` that can mean another app's schema.
            (name, value) if name != "password" && has_parameter_inside(value) => {
                return Err(refusal("has a second `?`; join its parameters with `&`"));
            }
            ("sslrootcert", "system") => uses_system_roots = true,
            ("channel_binding", mode) => {
                replaces_channel_binding = !matches!(mode, "prefer" | "disable")
            }
            ("requiressl", "1") | ("ssl", "true") => requires_tls = true,
            ("sslcrl" | "sslcrldir" | "require_auth" | "requirepeer", _)
            | ("gssencmode" | "sslcertmode", "require") => {
                return Err(refusal(&format!(
                    "has `{name}`, a check that Gauze cannot make; take it out, and set `sslmode=verify-full`"
                )));
            }
            _ if KNOWN_TO_DRIVER.contains(&&**name) || name.starts_with("options[") => {
                url.query_pairs_mut().append_pair(name, value);
            }
            _ if looks_misread => {}
            _ => {
                tracing::warn!(parameter = ?name, "the PostgreSQL URL has a parameter that Gauze ignores")
            }
        }
    }

    let options = PgConnectOptions::from_url(&url).map_err(|_| {
        refusal(&format!(
            "has a value that cannot be read; check `port`, `hostaddr` and `sslmode` (disable, prefer, require, verify-ca or verify-full), and {ENCODE_PASSWORD}"
        ))
    })?;
    // PgBouncer refuses `extra_float_digits`, and floats travel in binary anyway.
    let mut options = options.extra_float_digits(None).disable_statement_logging();
    if requires_tls && matches!(options.get_ssl_mode(), PgSslMode::Prefer) {
        options = options.ssl_mode(PgSslMode::Require);
    }
    if uses_system_roots || replaces_channel_binding {
        options = options.ssl_mode(PgSslMode::VerifyFull);
    }
    // The driver's own list of public authorities counts as well.
    if let Some(file) = uses_system_roots.then(|| openssl_probe::probe().cert_file).flatten() {
        options = options.ssl_root_cert(file);
    }
    Ok(ParsedUrl { options, replaces_channel_binding, looks_misread })
}

fn has_parameter_inside(value: &str) -> bool {
    let mut assignments = value.split('?').skip(1).filter_map(|rest| rest.split_once('='));
    assignments.any(|(name, _)| KNOWN_TO_DRIVER.contains(&name))
}

/// The value that the `options` parameter, such as `-c search_path=app`, gives a setting.
pub(super) fn setting(options: &PgConnectOptions, name: &str) -> Option<String> {
    let (mut words, mut characters) = (vec![String::new()], options.get_options()?.chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => words.last_mut()?.extend(characters.next()),
            space if space.is_ascii_whitespace() => words.push(String::new()),
            other => words.last_mut()?.push(other),
        }
    }
    words.iter().rev().find_map(|word| {
        let assignment = word.strip_prefix("-c").or(word.strip_prefix("--")).unwrap_or(word);
        let (key, value) = assignment.split_once('=')?;
        key.replace('-', "_").eq_ignore_ascii_case(name).then(|| value.to_owned())
    })
}
