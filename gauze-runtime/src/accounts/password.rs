//! What a password may be.

use gauze_model::MAX_PASSWORD_LENGTH;
use unicode_normalization::UnicodeNormalization;

use crate::{
    error::{Error, Result},
    query::account::Address,
};

/// No text that is longer shrinks to a password, and normalising a huge one would hold a thread up.
const MAX_GIVEN_BYTES: usize = 32 * MAX_PASSWORD_LENGTH;

/// A password in NFKC, so that it is the same from any keyboard. It has no `Debug`, so that it stays
/// out of logs.
pub(super) struct Password {
    text: String,
    /// The argument that it was given in.
    field: &'static str,
}

impl Password {
    /// One to compare with a stored hash. It may be shorter than today's minimum.
    pub fn given(field: &'static str, text: &str) -> Result<Self> {
        let normalized = (text.len() <= MAX_GIVEN_BYTES).then(|| String::from_iter(text.nfkc()));
        let text = normalized.filter(|text| text.chars().count() <= MAX_PASSWORD_LENGTH);
        text.map(|text| Self { text, field }).ok_or_else(|| {
            let problem =
                format!("has more than {MAX_PASSWORD_LENGTH} characters; give a shorter one");
            Error::bad_field(field, problem)
        })
    }

    /// One to store.
    pub fn new(field: &'static str, text: &str, min_length: usize) -> Result<Self> {
        let password = Self::given(field, text)?;
        if password.text.chars().count() < min_length {
            let problem = format!("has fewer than {min_length} characters; choose a longer one");
            return Err(Error::bad_field(field, problem));
        }
        Ok(password)
    }

    pub fn check_differs_from(&self, address: &Address) -> Result<()> {
        let address = String::from_iter(address.email.nfkc());
        if self.text.trim().to_lowercase() == address.to_lowercase() {
            return Err(Error::bad_field(self.field, "is the email address; choose another"));
        }
        Ok(())
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.text.as_bytes()
    }
}
