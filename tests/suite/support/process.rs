use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use serde_json::{Value, json};

use super::{Client, DATABASE_SECRET, Reply, SYSTEM_SECRET, Scratch, client::Way};

/// A folder with an `entities.toml` and a database, to run the binary in.
pub struct Project {
    pub scratch: Scratch,
}

/// What a command that has ended gave.
#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    /// Asserts exit code 1 and a single line on standard error that has `words` in it.
    #[track_caller]
    pub fn fails_with(&self, words: &str) {
        assert!(
            self.code == 1
                && self.err.lines().count() == 1
                && self.err.contains(words)
                && self.out.is_empty(),
            "{self:?}"
        );
    }
}

impl Project {
    pub fn new(entities: &str) -> Self {
        let project = Self { scratch: Scratch::new() };
        project.write("entities.toml", entities);
        project
    }

    pub fn path(&self, name: &str) -> std::path::PathBuf {
        self.scratch.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    /// The binary with none of its variables set.
    pub fn bare(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gauze-under-test"));
        command.args(arguments).current_dir(self.scratch.folder.path());
        for (name, _) in std::env::vars()
            .filter(|(name, _)| name.starts_with("GAUZE_") || name == "DATABASE_URL")
        {
            command.env_remove(name);
        }
        command
    }

    /// The binary with this project's database, a free port, and both secrets.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.bare(arguments);
        command.env("GAUZE_DATABASE_URL", &self.scratch.url).env("GAUZE_LISTEN", "127.0.0.1:0");
        command.env("GAUZE_LOG", "quiet");
        command
            .env("GAUZE_SYSTEM_JWT_SECRET", SYSTEM_SECRET)
            .env("GAUZE_DATABASE_JWT_SECRET", DATABASE_SECRET);
        command
    }

    pub fn finish(command: &mut Command) -> Ran {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran {
            code: output.status.code().unwrap(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        Self::finish(&mut self.command(arguments))
    }

    pub fn serve(&self, flags: &[&str]) -> Server {
        Server::start(self.command(&["serve"]).args(flags))
    }
}

/// A server process, killed when this is dropped.
pub struct Server {
    pub process: Child,
    pub address: String,
    pub printed: String,
}

impl Server {
    pub fn start(command: &mut Command) -> Self {
        let mut server = Self {
            process: command.stdout(Stdio::piped()).spawn().unwrap(),
            address: String::new(),
            printed: String::new(),
        };
        let mut output = BufReader::new(server.process.stdout.take().unwrap());
        while !server.printed.contains("/health") {
            assert!(output.read_line(&mut server.printed).unwrap() > 0, "the server did not start");
        }
        server.address = server.printed.split('/').nth(2).unwrap().to_owned();
        server
    }

    pub fn request(method: &str, path: &str, token: &str, body: &str) -> String {
        let headers = format!(
            "Host: test\r\nConnection: close\r\nAuthorization: Bearer {token}\r\nContent-Type: application/json"
        );
        format!(
            "{method} {path} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    }

    /// A caller of the system realm or, with no agent, of the database realm.
    pub fn client(&self, agent: Option<gauze::Agent>) -> Client {
        let way = Way::Socket(self.address.clone());
        match agent {
            Some(agent) => Client::agent(way, agent),
            None => Client::trusted(way),
        }
    }

    /// A caller of the environment realm.
    pub fn visitor(&self) -> Client {
        Client::visitor(Way::Socket(self.address.clone()))
    }

    /// Sends the process a signal, such as `TERM`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::from_socket(&self.address, &Self::request("GET", path, "", "")).await.unwrap()
    }

    pub async fn status(&self, path: &str) -> u16 {
        self.get(path).await.status.as_u16()
    }

    /// A metric, summed over its labels. The server needs `--metrics`.
    pub async fn metric(&self, name: &str) -> u64 {
        let metrics = self.get("/metrics").await.text;
        let totals = metrics.lines().filter(|line| line.starts_with(&format!("gauze_{name}")));
        totals.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap()).sum()
    }

    /// How many statements the requests of `work` ran. The server needs `--metrics`.
    pub async fn statements_of(&self, work: impl Future) -> u64 {
        let before = self.metric("statements_total").await;
        work.await;
        self.metric("statements_total").await - before
    }

    pub async fn try_send(&self, realm: &str, token: &str, query: &str) -> std::io::Result<Value> {
        let request = Self::request(
            "POST",
            &format!("/{realm}/graphql"),
            token,
            &json!({ "query": query }).to_string(),
        );
        Ok(serde_json::from_str(&Reply::from_socket(&self.address, &request).await?.text)?)
    }

    pub async fn send(&self, realm: &str, token: &str, query: &str) -> Value {
        self.try_send(realm, token, query).await.unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
