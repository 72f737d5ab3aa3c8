use std::{
    net::{TcpListener, TcpStream},
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Child, Command},
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use tempfile::TempDir;

/// A PostgreSQL server of one test's own, to stop and to start.
pub struct Cluster {
    folder: TempDir,
    pub port: u16,
}

/// Debian keeps the server's programs off the `PATH`.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let installed = versions.map(|version| version.path().join("bin").join(name));
    let installed = installed.chain([Path::new("/usr/sbin").join(name)]);
    installed.filter(|path| path.exists()).max().unwrap_or_else(|| name.into())
}

/// PostgreSQL and PgBouncer refuse to run as root.
fn unprivileged(name: &str, folder: &TempDir) -> Command {
    let mut command = Command::new(program(name));
    if folder.path().metadata().unwrap().uid() == 0 {
        let owner = Path::new("/var/lib/postgresql").metadata().unwrap();
        command.uid(owner.uid()).gid(owner.gid());
    }
    command.current_dir(folder);
    command
}

fn folder_and_port() -> (TempDir, u16) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o777)).unwrap();
    (folder, free_port())
}

/// A port that stays free while its server is not yet up, or is stopped. It lies below those that
/// the system hands to other sockets, and no other test of this process is given it.
pub fn free_port() -> u16 {
    const PORTS: std::ops::Range<u32> = 10_000..30_000;
    static GIVEN: AtomicU32 = AtomicU32::new(0);
    // Each process starts at a place of its own.
    let start = std::process::id() % 200 * 100;
    loop {
        let offset = (start + GIVEN.fetch_add(1, Ordering::Relaxed)) % (PORTS.end - PORTS.start);
        let port = u16::try_from(PORTS.start + offset).unwrap();
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

pub fn url_at(port: u16) -> String {
    format!("postgres://postgres@127.0.0.1:{port}/postgres")
}

impl Cluster {
    pub fn start() -> Self {
        Self::made_by(
            "initdb",
            &["--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"],
        )
    }

    /// A streaming replica of this one.
    pub fn standby(&self) -> Self {
        let arguments =
            ["--pgdata=data", "--write-recovery-conf", "--checkpoint=fast", "--no-sync"];
        Self::made_by("pg_basebackup", &[&arguments[..], &["--dbname", &self.url()]].concat())
    }

    fn made_by(name: &str, arguments: &[&str]) -> Self {
        let (folder, port) = folder_and_port();
        let cluster = Self { folder, port };
        assert!(cluster.run(name, arguments));
        cluster.resume();
        cluster
    }

    pub fn url(&self) -> String {
        url_at(self.port)
    }

    pub fn resume(&self) {
        let options = format!(
            "-c listen_addresses=127.0.0.1 -c port={} -c unix_socket_directories=",
            self.port
        );
        let started = self.run("pg_ctl", &["start", "--wait", "--log=log", "--options", &options]);
        assert!(started, "{:?}", std::fs::read_to_string(self.folder.path().join("log")));
    }

    pub fn stop(&self, mode: &str) {
        assert!(self.run("pg_ctl", &["stop", "--wait", "--mode", mode]));
    }

    pub fn promote(&self) {
        assert!(self.run("pg_ctl", &["promote", "--wait"]));
    }

    /// Starts again as a standby that follows nobody.
    pub fn demote(&self) {
        self.stop("fast");
        assert!(self.run("touch", &["data/standby.signal"]));
        self.resume();
    }

    /// Starts again with a certificate for 127.0.0.1, and gives the file of its authority.
    pub fn serve_tls(&self) -> PathBuf {
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        for rest in [
            "-subj /CN=authority -keyout ca.key -out ca.crt",
            "-subj /CN=server -keyout data/server.key -out data/server.crt -CA ca.crt -CAkey ca.key \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
        ] {
            let arguments = request.split(' ').chain(rest.split_whitespace());
            assert!(self.run("openssl", &Vec::from_iter(arguments)));
        }
        std::fs::write(self.folder.path().join("data/postgresql.auto.conf"), "ssl = on").unwrap();
        self.stop("fast");
        self.resume();
        self.folder.path().join("ca.crt")
    }

    fn run(&self, name: &str, arguments: &[&str]) -> bool {
        let mut command = unprivileged(name, &self.folder);
        let output = command.args(arguments).env("PGDATA", "data").output().unwrap();
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        output.status.success()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }
}

/// A pooler in front of a [`Cluster`], killed when this is dropped.
pub struct PgBouncer {
    process: Child,
    pub port: u16,
    _folder: TempDir,
}

impl PgBouncer {
    /// `settings` are lines of its configuration. All else is as it is installed.
    pub fn start(behind: u16, settings: &str) -> Self {
        let (folder, port) = folder_and_port();
        let configuration = format!(
            "[databases]\n* = host=127.0.0.1 port={behind}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n{settings}\n"
        );
        std::fs::write(folder.path().join("users"), "\"postgres\" \"\"\n").unwrap();
        std::fs::write(folder.path().join("pgbouncer.ini"), configuration).unwrap();
        let process = unprivileged("pgbouncer", &folder).args(["-q", "pgbouncer.ini"]).spawn();
        let mut pooler = Self { process: process.unwrap(), port, _folder: folder };
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(pooler.process.try_wait().unwrap().is_none(), "PgBouncer did not start");
            std::thread::sleep(Duration::from_millis(10));
        }
        pooler
    }

    pub fn url(&self) -> String {
        url_at(self.port)
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
