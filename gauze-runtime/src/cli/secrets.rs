//! Where the command line gets what it checks tokens with.

use std::{
    env, fs,
    io::{self, Write},
    path::Path,
};

use crate::{
    error::SetupError,
    http::{provider::IdentityProvider, token::Secret},
};

const SYSTEM_VARIABLE: &str = "GAUZE_SYSTEM_JWT_SECRET";
pub(super) const DATABASE_VARIABLE: &str = "GAUZE_DATABASE_JWT_SECRET";
const FILE_NAME: &str = ".gauze-secret";

fn from_variable(name: &str) -> Result<Option<Secret>, SetupError> {
    let secret = env::var_os(name).map(|value| Secret::new(value.as_encoded_bytes()));
    secret.transpose().map_err(|error| SetupError::new(format!("{name}: {error}")))
}

/// Adds the secret that `name` held before, if the variable beside it gives one.
fn with_previous(secret: Secret, name: &str) -> Result<Secret, SetupError> {
    let name = format!("{name}_PREVIOUS");
    if env::var_os(&name).is_none_or(|value| value.is_empty()) {
        return Ok(secret);
    }
    Ok(from_variable(&name)?.into_iter().fold(secret, Secret::with_previous))
}

pub(super) fn database() -> Result<Option<Secret>, SetupError> {
    let secret = from_variable(DATABASE_VARIABLE)?;
    secret.map(|secret| with_previous(secret, DATABASE_VARIABLE)).transpose()
}

/// From the environment, or else from the file beside `entities`.
pub(super) fn system(entities: &Path) -> Result<Secret, SetupError> {
    let secret = from_variable(SYSTEM_VARIABLE)?.map_or_else(|| from_file(entities), Ok)?;
    with_previous(secret, SYSTEM_VARIABLE)
}

/// The file is made at first use.
fn from_file(entities: &Path) -> Result<Secret, SetupError> {
    let path = entities.with_file_name(FILE_NAME);
    let read = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            create(&path).and_then(|()| fs::read(&path))
        }
        read => read,
    };
    let shown = path.display();
    let bytes = read.map_err(|error| {
        SetupError::new(format!(
            "cannot keep a secret in {shown}: {error}; mend that, or set {SYSTEM_VARIABLE}"
        ))
    })?;
    Secret::new(bytes).map_err(|error| SetupError::new(format!("{shown}: {error}")))
}

/// The file appears whole or not at all, and never replaces one, so processes that start together agree.
fn create(path: &Path) -> io::Result<()> {
    let mut random = [0; 32];
    getrandom::fill(&mut random).map_err(io::Error::other)?;
    let secret: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // A temporary file is made so that only its owner can read it.
    let mut file = tempfile::NamedTempFile::with_prefix_in(FILE_NAME, folder)?;
    file.write_all(secret.as_bytes())?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Err(failed) if failed.error.kind() != io::ErrorKind::AlreadyExists => Err(failed.error),
        _ => Ok(()),
    }
}

/// The outside identity provider that the environment describes, if it describes one.
pub(super) fn provider() -> Result<Option<IdentityProvider>, SetupError> {
    const NAMES: [&str; 3] = ["GAUZE_JWKS_URL", "GAUZE_JWT_ISSUER", "GAUZE_JWT_AUDIENCE"];
    let variable = |name: &str| {
        env::var(name).ok().map(|text| text.trim().to_owned()).filter(|text| !text.is_empty())
    };
    match (NAMES.map(variable), variable("GAUZE_JWT_AGENT_TYPE")) {
        ([None, None, None], _) => Ok(None),
        ([Some(url), Some(issuer), Some(audience)], agent_type) => {
            let provider = IdentityProvider::new(&url, issuer, audience)?;
            let claim = variable("GAUZE_JWT_AUDIENCE_CLAIM");
            let provider = claim.into_iter().fold(provider, IdentityProvider::audience_claim);
            Ok(Some(agent_type.into_iter().fold(provider, IdentityProvider::agent_type)))
        }
        _ => {
            let missing: Vec<_> =
                NAMES.into_iter().filter(|name| variable(name).is_none()).collect();
            Err(SetupError::new(format!(
                "an identity provider needs three variables; set {} too, or none of the three",
                missing.join(" and ")
            )))
        }
    }
}
