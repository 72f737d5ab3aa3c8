//! What each entity adds to a user's incremental debug build.

use std::{
    fs,
    process::Command,
    time::{Duration, Instant},
};

use anyhow::Result;
use gauze_bench::{median, output, repository};

use crate::print_table;

const COUNTS: [u32; 2] = [5, 50];

const FIELDS: &str = r#"
title = { type = "string", required = true, indexed = true }
body = "text"
rank = { type = "int", filterable = true }
price = { type = "decimal", scale = 2 }
due = { type = "datetime", filterable = true }
done = { type = "boolean", default = false }
"#;

pub fn run() -> Result<()> {
    let [few, many] = [rebuild(COUNTS[0])?, rebuild(COUNTS[1])?];
    let each = many.saturating_sub(few) / (COUNTS[1] - COUNTS[0]);
    let heading =
        COUNTS.map(|count| format!("{count} entities")).into_iter().chain(["Each".into()]);
    let times = [few, many, each].map(|time| format!("{:.3}", time.as_secs_f64()));
    print_table("Seconds for an incremental debug build", &[heading.collect(), times.to_vec()]);
    Ok(())
}

/// The time of a build after an edit in the file that declares the entities.
fn rebuild(entities: u32) -> Result<Duration> {
    let (folder, root) = (tempfile::tempdir()?, repository().canonicalize()?);
    let workspace = fs::read_to_string(root.join("Cargo.toml"))?;
    // The dependencies are built as the workspace builds them, to spare building them again.
    let profiles = &workspace[workspace.find("[profile.dev]").unwrap_or(workspace.len())..];
    let manifest = format!(
        r#"package = {{ name = "user", edition = "2024" }}
        dependencies = {{ gauze-runtime.path = {:?}, tokio = {{ version = "1", features = ["macros"] }} }}
        {profiles}
        [profile.dev.package.user]
        debug = true"#,
        root.join("gauze-runtime")
    );
    fs::write(folder.path().join("Cargo.toml"), manifest)?;
    fs::copy(root.join("Cargo.lock"), folder.path().join("Cargo.lock"))?;
    let declarations = (0..entities).map(|n| format!("[entities.thing{n}.fields]{FIELDS}"));
    fs::write(folder.path().join("entities.toml"), String::from_iter(declarations))?;
    fs::create_dir(folder.path().join("src"))?;

    let mut times = Vec::new();
    for edit in 0..4 {
        let main = format!(
            r#"gauze::entities!("entities.toml");
            #[tokio::main]
            async fn main() {{ println!("{edit}"); gauze::Cli::new(app().build().unwrap()).run().await; }}"#
        );
        fs::write(folder.path().join("src/main.rs"), main)?;
        let mut build = Command::new("cargo");
        build.args(["build", "--quiet", "--target-dir"]).arg(root.join("target"));
        let start = Instant::now();
        output(build.current_dir(&folder))?;
        times.extend((edit > 0).then(|| start.elapsed()));
    }
    Ok(median(times))
}
