//! The `gauze` binary again, where Cargo lets this crate's tests find it.

#[tokio::main]
async fn main() -> std::process::ExitCode {
    gauze::Cli::from_entities_file().run().await
}
