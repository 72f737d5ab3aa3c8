//! The benchmark's app, built with the macro.

use std::process::ExitCode;

gauze::entities!("entities.toml");

/// That of the `gauze` binary.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Result<ExitCode, gauze::SetupError> {
    Ok(gauze::Cli::new(app().build()?).run().await)
}
