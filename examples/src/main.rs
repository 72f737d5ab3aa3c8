//! The example server: the top-level `entities.toml`, compiled in, with two sample agents.

use std::{process::ExitCode, time::Duration};

use gauze::{Agent, Cli, Listening, SetupError, Uuid};

gauze::entities!("../entities.toml");

const SAMPLE_AGENTS: [(&str, Uuid); 2] =
    [("OWNER", Uuid::from_u128(1)), ("GUEST", Uuid::from_u128(2))];
const TOKEN_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

const SAMPLE_REQUEST: &str = r#"curl -s "$URL" -H "Authorization: Bearer $OWNER" -H 'Content-Type: application/json' \
  -d '{"query": "mutation { create_document(attributes: {title: \"Hello\"}) { attributes { id title } } }"}'"#;

#[tokio::main]
async fn main() -> Result<ExitCode, SetupError> {
    Ok(Cli::new(app().build()?).on_listening(print_samples).run().await)
}

fn print_samples(server: &Listening) {
    println!(
        "\nPaste this into another terminal. The two tokens are for sample users, and last a day.\n"
    );
    println!("URL={}/system/graphql", server.url());
    for (name, id) in SAMPLE_AGENTS {
        match server.secret().token(&Agent::new("user", id), TOKEN_LIFETIME) {
            Ok(token) => println!("{name}={token}"),
            Err(error) => eprintln!("no token for {name}: {error}"),
        }
    }
    println!("{SAMPLE_REQUEST}\n");
}
