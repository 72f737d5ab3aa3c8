//! Reading `[app.accounts]`.

use super::options::Options;
use crate::{
    Accounts, MAX_PASSWORD_LENGTH, Node, Report,
    accounts::{CLOSED, OPEN},
    quoted,
    report::add_or_respell,
    suggest,
};

const KEYS: [&str; 4] = ["agent_type", "sign_up", "min_password_length", "verify_email"];

const DEFAULT_PASSWORD_LENGTH: usize = 8;

pub(super) fn read(node: &Node, agent_types: &[String], report: &mut Report) -> Accounts {
    let options = Options::new(Some(node), "`[app.accounts]`".to_owned(), &KEYS, report);
    Accounts {
        agent_type: agent_type(&options, agent_types, report),
        is_open: is_open(&options, report),
        min_password_length: min_password_length(&options, report),
        verify_email: options.flag("verify_email", report).unwrap_or(false),
    }
}

fn agent_type(options: &Options<'_>, declared: &[String], report: &mut Report) -> String {
    let Some((word, span)) = options.text("agent_type", report) else {
        return declared.first().cloned().unwrap_or_default();
    };
    if declared.iter().all(|known| known != word) {
        report.error(
            span,
            format!("accounts are of agent type {}, which `[app]` lacks", quoted(word)),
            add_or_respell("add it to the app's `agent_types`", word, declared),
        );
    }
    word.to_owned()
}

fn is_open(options: &Options<'_>, report: &mut Report) -> bool {
    let Some((word, span)) = options.text("sign_up", report) else { return true };
    if ![OPEN, CLOSED].contains(&word) {
        let message = format!("`sign_up` of {} cannot be {}", options.owner, quoted(word));
        report.error(span, message, suggest(word, [OPEN, CLOSED]));
    }
    word == OPEN
}

fn min_password_length(options: &Options<'_>, report: &mut Report) -> usize {
    let Some((length, span)) = options.size("min_password_length", report) else {
        return DEFAULT_PASSWORD_LENGTH;
    };
    let (length, message) = (length as usize, format!("`min_password_length` is {length}"));
    if !(1..=MAX_PASSWORD_LENGTH).contains(&length) {
        report.error(
            span,
            message,
            format!("give a length up to {MAX_PASSWORD_LENGTH}, such as 15"),
        );
    } else if length < DEFAULT_PASSWORD_LENGTH {
        report.warn(
            span,
            message + ", and such passwords are easy to guess",
            "15 is a good choice",
        );
    }
    length
}
