//! The process's name and its output.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use crate::error::SetupError;

/// What this program is called, which is not `gauze` if it is an app's own.
pub(super) fn program_name() -> String {
    let path = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    path.file_stem().and_then(|name| name.to_str()).unwrap_or("gauze").to_owned()
}

/// Unlike `println!`, does not panic when the reader has gone, as `head` does.
pub(super) fn print(text: &str) -> Result<(), SetupError> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(SetupError::new(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}
