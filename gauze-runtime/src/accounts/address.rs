//! Reading an email address.

use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;
use url::Host;
use uuid::Uuid;

use crate::{
    error::{Error, Result},
    query::account::Address,
};

/// The most that SMTP can deliver to.
const MAX_BYTES: usize = 254;

pub(super) fn parse(text: &str) -> Result<Address> {
    read(text.trim()).ok_or_else(|| {
        Error::bad_field("email", "is not an email address; give one such as name@example.com")
    })
}

fn read(text: &str) -> Option<Address> {
    // Without NFC, the Kelvin sign would give one mailbox the key of another that has a `k`.
    let email = (text.len() <= MAX_BYTES).then(|| String::from_iter(text.nfc()))?;
    let parsed: lettre::Address = email.parse().ok()?;
    // Mail servers disagree on what a quoted name leads to. `Host` would read a `%` as an escape.
    if email.len() > MAX_BYTES || email.contains('"') || parsed.domain().contains('%') {
        return None;
    }
    // All spellings of a domain lead to one server, and so must share one account and one limit.
    let Ok(Host::Domain(domain)) = Host::parse(parsed.domain()) else { return None };
    Some(Address { key: format!("{}@{domain}", parsed.user().to_lowercase()), email })
}

/// Where its mail goes. An international domain is spelled as in the key, since a mail server might
/// map it to another.
pub(super) fn mailbox(Address { email, key }: Address) -> String {
    match email.rsplit_once('@').zip(key.rsplit_once('@')) {
        Some(((user, typed), (_, domain))) if !typed.is_ascii() => format!("{user}@{domain}"),
        _ => email,
    }
}

/// Stands for an address in locks and in the throttle, which must not keep what strangers type.
#[derive(Clone, Copy)]
pub(super) struct AddressHash(pub Uuid);

impl AddressHash {
    pub fn of(address: &Address) -> Self {
        Self::of_text(&address.key)
    }

    /// For what was given in place of an address.
    pub fn of_text(text: &str) -> Self {
        let digest = Sha256::digest(text);
        Self(Uuid::from_bytes(std::array::from_fn(|position| digest[position])))
    }
}
