//! The whole command line, for derived entities, from one call in `main`.
//!
//! `cargo run --bin command_line -- --help`

use std::process::ExitCode;

use gauze::{App, Cli, Entity, SetupError};

/// A notice that every user reads. Creating one takes a `grant`.
#[derive(Entity)]
#[gauze(read = "public")]
struct Notice {
    text: String,
}

#[tokio::main]
async fn main() -> Result<ExitCode, SetupError> {
    let app = App::builder().agent_types(["user"]).entity::<Notice>().build()?;
    Ok(Cli::new(app).run().await)
}
