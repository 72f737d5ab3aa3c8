//! What the benchmarks share: building the binary, starting it, and talking to it. Linux only.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, ensure};

pub const SYSTEM_SECRET: &str = "the system secret of a benchmark's own server";

pub fn repository() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

/// What a command prints, if it succeeds.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(output.status.success(), "{:?} failed", command.get_program());
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}

/// Builds the `gauze` binary for release, unless `GAUZE_BIN` names one.
pub fn gauze_binary() -> Result<PathBuf> {
    if let Some(path) = std::env::var_os("GAUZE_BIN") {
        return Ok(std::path::absolute(path)?);
    }
    let build = ["build", "--release", "--bin", "gauze", "--target-dir", "target"];
    output(Command::new("cargo").args(build).current_dir(repository()))?;
    Ok(repository().join("target/release/gauze"))
}

pub fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times[times.len() / 2]
}

/// A server on loopback, which is killed when this is dropped.
pub struct Server {
    process: Child,
    pub address: String,
}

impl Server {
    /// Waits until the command prints its URL.
    pub fn start(command: &mut Command) -> Result<Self> {
        let process = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let mut server = Self { process, address: String::new() };
        let mut line = String::new();
        BufReader::new(server.process.stdout.take().context("no output")?).read_line(&mut line)?;
        server.address = line.trim().split('/').nth(2).context("the server did not start")?.into();
        Ok(server)
    }

    /// The body of the answer, over a connection of its own.
    pub fn post(&self, path: &str, token: &str, body: &str) -> Result<String> {
        let mut stream = TcpStream::connect(&self.address)?;
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: bench\r\nConnection: close\r\nAuthorization: Bearer {token}\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        // A server that refuses a body answers, and closes, before it has all of it.
        let _ = stream.write_all([&head, body].concat().as_bytes());
        let mut reply = Vec::new();
        let _ = stream.read_to_end(&mut reply);
        let reply = String::from_utf8(reply)?;
        Ok(reply.split_once("\r\n\r\n").context("the server gave no answer")?.1.to_owned())
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// The most memory that the process has held, in MiB.
    pub fn peak_memory(&self) -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id()))?;
        let line = status.lines().find(|line| line.starts_with("VmHWM")).context("it has ended")?;
        Ok(line.split_whitespace().nth(1).context("no figure")?.parse::<u64>()? / 1024)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
