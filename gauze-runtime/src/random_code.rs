//! Secrets that the server hands out once: the tokens of sessions, and the codes of mails and invitations.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use sha2::{Digest, Sha256};

use crate::error::{Error, Result};

/// What is stored in place of a code. A code cannot be guessed, so a fast hash with no salt will do.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct CodeHash(String);

impl CodeHash {
    pub fn of(code: &str) -> Self {
        Self(URL_SAFE_NO_PAD.encode(Sha256::digest(code)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// 256 random bits in base64url, and their hash.
pub(crate) fn generate() -> Result<(String, CodeHash)> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(Error::internal)?;
    let code = URL_SAFE_NO_PAD.encode(bytes);
    let hash = CodeHash::of(&code);
    Ok((code, hash))
}
