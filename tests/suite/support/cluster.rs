use std::{
    net::TcpListener,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::PathBuf,
    process::Command,
};

use tempfile::TempDir;

/// A PostgreSQL server of one test's own, to stop and to start.
pub struct Cluster {
    folder: TempDir,
    port: u16,
}

/// Debian keeps the server's programs off the `PATH`.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let installed = versions.map(|version| version.path().join("bin").join(name));
    installed.filter(|path| path.exists()).max().unwrap_or_else(|| name.into())
}

impl Cluster {
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o777)).unwrap();
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let cluster = Self { folder, port };
        assert!(cluster.run(
            "initdb",
            &["--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        ));
        cluster.resume();
        cluster
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/postgres", self.port)
    }

    pub fn resume(&self) {
        let options = format!(
            "-c listen_addresses=127.0.0.1 -c port={} -c unix_socket_directories=",
            self.port
        );
        assert!(self.run("pg_ctl", &["start", "--wait", "--log=log", "--options", &options]));
    }

    pub fn stop(&self, mode: &str) {
        assert!(self.run("pg_ctl", &["stop", "--wait", "--mode", mode]));
    }

    fn run(&self, name: &str, arguments: &[&str]) -> bool {
        let mut command = Command::new(program(name));
        // PostgreSQL refuses to run as root.
        if self.folder.path().metadata().unwrap().uid() == 0 {
            command = Command::new("runuser");
            command.args(["-u", "postgres", "--"]).arg(program(name));
        }
        let output = command
            .args(arguments)
            .env("PGDATA", "data")
            .current_dir(&self.folder)
            .output()
            .unwrap();
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        output.status.success()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }
}
