//! The examples that are whole programs, run as processes in a folder of their own.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use tempfile::TempDir;

fn command(program: &str, folder: &TempDir) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("GAUZE_")) {
        command.env_remove(name);
    }
    command
        .current_dir(folder)
        .env("GAUZE_LISTEN", "127.0.0.1:0")
        .env("GAUZE_DATABASE_URL", "sqlite://test.db")
        .env("GAUZE_SYSTEM_JWT_SECRET", "a system secret of at least 32 bytes")
        // curl would otherwise hand the requests to any proxy that the environment names.
        .env("no_proxy", "127.0.0.1");
    command
}

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn the_readmes_walk_through_prints_what_it_shows() {
    let readme = include_str!("../../README.md");
    let (_, section) = readme.split_once("\n## Share a row").expect("the walk-through's heading");
    let block = |fence| section.split_once(fence).unwrap().1.split_once("```").unwrap().0;
    let (script, shown) = (block("```sh\n"), block("```text\n"));

    let folder = TempDir::new().unwrap();
    let mut server = command(env!("CARGO_BIN_EXE_gauze-examples"), &folder);
    let mut server = Server(server.stdout(Stdio::piped()).spawn().unwrap());
    let pasted: Vec<_> = BufReader::new(server.0.stdout.as_mut().unwrap())
        .lines()
        .map(Result::unwrap)
        .filter(|line| ["URL=", "OWNER=", "GUEST="].iter().any(|name| line.starts_with(name)))
        .take(3)
        .collect();
    assert_eq!(pasted.len(), 3, "the server prints three lines to paste");

    // `cargo test` must pass with nothing but Rust installed. `.ci/run` installs curl.
    let has_curl = Command::new("sh").args(["-c", "command -v curl"]).output();
    if !has_curl.is_ok_and(|found| found.status.success()) {
        assert!(std::env::var_os("CI").is_none(), "in CI the walk-through must run");
        eprintln!("the walk-through itself was not run: it needs sh and curl");
        return;
    }
    let script = format!("{}\n{script}", pasted.join("\n"));
    assert_eq!(output(command("sh", &folder).args(["-ec", &script])), shown);
}

#[test]
fn one_call_in_main_gives_every_command() {
    let folder = TempDir::new().unwrap();
    let program = || command(env!("CARGO_BIN_EXE_command_line"), &folder);
    let run = |arguments: &str| output(program().args(arguments.split(' ')));
    let agent = "--agent-type user --agent-id 00000000-0000-0000-0000-000000000001";

    assert_eq!(run("check"), "The declarations are valid. Entities: notice.\n");
    assert!(run("schema").contains("create_notice("));
    assert_eq!(run(&format!("token {agent}")).split('.').count(), 3);
    let granted = run(&format!("grant {agent} --entity notice --method create"));
    assert!(granted.contains("is root of table notice for: create"), "{granted}");

    let mut server = Server(program().arg("serve").stdout(Stdio::piped()).spawn().unwrap());
    let first = BufReader::new(server.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    assert!(first.ends_with("/system/graphql"), "{first}");
}
