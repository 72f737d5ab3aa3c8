//! Serves the library's entities, and a private one that no code here touches.

use outside::{Board, Task};

#[derive(gauze::Entity)]
struct Comment {
    text: String,
}

#[tokio::main]
async fn main() -> Result<std::process::ExitCode, gauze::SetupError> {
    let app = outside::app().entity::<Board>().entity::<Task>().entity::<Comment>().build()?;
    Ok(gauze::Cli::new(app).run().await)
}
