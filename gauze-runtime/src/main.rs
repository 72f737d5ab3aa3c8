//! The `gauze` binary: serves an `entities.toml`, with nothing to compile.

use std::process::ExitCode;

#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> ExitCode {
    gauze::Cli::from_entities_file().run().await
}
