//! `gauze init`.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use crate::error::SetupError;

const STARTER: &str = include_str!("starter.toml");

/// The secret, the database with the files that SQLite keeps beside it, and mail that is not sent.
const IGNORED: [&str; 3] = [".gauze-secret*", "gauze.db*", ".gauze-mail"];

pub(super) fn init(entities: &Path) -> Result<String, SetupError> {
    let shown = entities.display();
    let mut file = File::create_new(entities).map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => SetupError::new(format!(
            "{shown} is there already, and stays as it is; serve it with `gauze serve`, or name another file with --entities"
        )),
        _ => cannot_write(entities, &error),
    })?;
    file.write_all(starter().as_bytes()).map_err(|error| cannot_write(entities, &error))?;
    let gitignore = entities.with_file_name(".gitignore");
    ignore(&gitignore).map_err(|error| cannot_write(&gitignore, &error))?;
    Ok(format!(
        "Wrote {shown}. {} keeps the secret, the database and mail out of git.\n\
         Next: declare your entities in it, or run `gauze serve` to try it as it is.",
        gitignore.display()
    ))
}

/// Without the paragraph on accounts, if this build could not serve them.
fn starter() -> String {
    let is_served = |part: &&str| cfg!(feature = "accounts") || !part.contains("[app.accounts]");
    STARTER.split_inclusive("\n\n").filter(is_served).collect()
}

fn ignore(gitignore: &Path) -> io::Result<()> {
    let mut file = File::options().append(true).create(true).open(gitignore)?;
    let present = String::from_utf8_lossy(&fs::read(gitignore)?).into_owned();
    let mut separator = if present.is_empty() || present.ends_with('\n') { "" } else { "\n" };
    for pattern in
        IGNORED.into_iter().filter(|pattern| !present.lines().any(|line| line == *pattern))
    {
        writeln!(file, "{}{pattern}", std::mem::take(&mut separator))?;
    }
    Ok(())
}

fn cannot_write(path: &Path, error: &io::Error) -> SetupError {
    SetupError::new(format!(
        "cannot write {}: {error}; check that its folder exists and can be written",
        path.display()
    ))
}
