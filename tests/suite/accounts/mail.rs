//! Mail from the binary: to files, and by SMTP. And what the log may not have.

use std::{fs, path::Path};

use serde_json::json;

use super::{
    ONE, OTHER_PASSWORD, PASSWORD, TWO, code, declarations, request_reset, session, sign_up,
    try_password,
};
use crate::support::{Project, Server, accept, call, code_in, eventually, invite};

const SENDER: (&str, &str) = ("GAUZE_MAIL_FROM", "Boards <boards@example.com>");

/// Waits for a file whose name ends so, and takes it.
async fn take(folder: &Path, ending: &str) -> String {
    let first = || {
        let files = fs::read_dir(folder).ok()?.map(|entry| entry.unwrap().path());
        files.filter(|path| path.to_string_lossy().ends_with(ending)).min()
    };
    eventually(async || first().is_some()).await;
    let path = first().unwrap();
    let text = fs::read_to_string(&path).unwrap();
    fs::remove_file(path).unwrap();
    text
}

pub async fn next_file(project: &Project) -> String {
    take(&project.path(".gauze-mail"), ".eml").await
}

/// A server whose whole log goes to a file.
fn serve(project: &Project, variables: &[(&str, &str)]) -> Server {
    let mut command = project.command(&["serve", "--log", "text", "--log-sql"]);
    command.envs(variables.iter().copied()).stderr(fs::File::create(project.path("log")).unwrap());
    Server::start(&mut command)
}

fn log(project: &Project) -> String {
    fs::read_to_string(project.path("log")).unwrap()
}

#[tokio::test]
async fn with_nothing_set_mail_goes_to_files_beside_the_entities_and_links_to_the_console() {
    let project = Project::new("");
    fs::create_dir(project.path("app")).unwrap();
    project.write("app/entities.toml", declarations(""));
    let server = project.serve(&["--entities", "app/entities.toml"]);
    assert!(server.printed.contains("written to files in app/.gauze-mail"), "{}", server.printed);
    sign_up(&server.visitor(), ONE).await;
    request_reset(&server.visitor(), ONE).await;

    // The request's `Host` is another.
    let mail = take(&project.path("app/.gauze-mail"), ".eml").await;
    let link =
        format!("\r\nhttp://{}/?action=reset_password&code={}\r\n", server.address, code_in(&mail));
    for part in [
        &link,
        "\r\nTo: one@example.com\r\n",
        "Content-Type: text/plain",
        "Date: ",
        "Message-ID: <",
    ] {
        assert!(mail.contains(part), "{part}\n{mail}");
    }
    let reset = json!({ "code": code_in(&mail), "password": OTHER_PASSWORD });
    assert_eq!(code(&server.visitor(), "reset_password", reset).await, "OK");
}

#[test]
fn settings_that_cannot_work_stop_the_start_and_show_no_password() {
    let project = Project::new(&declarations(""));
    for (variables, words) in [
        (&[("GAUZE_SMTP_URL", "smtp://127.0.0.1:1")][..], "set GAUZE_MAIL_FROM too"),
        (
            &[("GAUZE_SMTP_URL", "imap://me:hunter2@127.0.0.1"), SENDER],
            "GAUZE_SMTP_URL: the SMTP URL",
        ),
        (&[("GAUZE_MAIL_FROM", "boards")], "GAUZE_MAIL_FROM: `boards` is no sender"),
        (
            &[("GAUZE_MAIL_LINK_URL", "app.example.com/account")],
            "GAUZE_MAIL_LINK_URL: mails cannot link",
        ),
        (&[("GAUZE_TRUSTED_PROXIES", "10.0.0.0/8,proxy")], "`proxy` is no network"),
    ] {
        let ran = Project::finish(project.command(&["serve"]).envs(variables.iter().copied()));
        ran.fails_with(words);
        assert!(!ran.err.contains("hunter2"));
    }
}

#[tokio::test]
async fn no_address_hash_or_code_is_in_the_log_or_the_other_realms() {
    let project = Project::new(&declarations(""));
    let server = serve(&project, &[]);
    let visitor = server.visitor();
    let first = sign_up(&visitor, ONE).await;
    assert_eq!(code(&visitor, "sign_up", super::credentials(ONE, PASSWORD)).await, "CONFLICT");
    request_reset(&visitor, ONE).await;
    let mailed = code_in(&next_file(&project).await);
    let one =
        session(&visitor, "reset_password", json!({ "code": mailed, "password": OTHER_PASSWORD }))
            .await;
    let note = one.in_system_realm().titled("note", "Plan").await;
    let invitation = one.in_system_realm().value(&call(&invite(("note", &note), ""), "code")).await;
    one.in_system_realm().ids(&accept(&invitation)).await;
    for _ in 0..11 {
        try_password(&visitor, TWO, PASSWORD).await;
    }

    let schemas =
        ["system", "database"].map(|realm| project.run(&["schema", "--realm", realm]).out);
    assert!(
        schemas.iter().all(|it| it.contains("read_note")
            && !it.contains("email")
            && !it.contains("password"))
    );
    let log = log(&project);
    assert!(log.contains(r#"a try of a password was locked out client="127.0.0.1""#), "{log}");
    assert_eq!(log.matches("set --trusted-proxy").count(), 1);
    assert!(log.contains(r#"realm="environment""#) && log.contains("__gauze_sessions"));
    let invitation = invitation["code"].as_str().unwrap();
    for secret in
        ["example.com", "long password", "argon2", &mailed, invitation, first.token(), one.token()]
    {
        assert!(!log.contains(secret), "{secret}");
    }
    let hashes =
        crate::support::sql::texts(&project.scratch.url, "SELECT id FROM __gauze_sessions").await;
    assert!(hashes.len() == 1 && !log.contains(&hashes[0]));
}

#[cfg(unix)]
mod smtp {
    use std::{
        net::TcpStream,
        process::{Child, Command},
    };

    use tokio::{
        io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
        net::TcpListener,
    };

    use super::*;
    use crate::support::free_port;

    /// Debian's aiosmtpd, which keeps what it gets in a maildir.
    struct MailServer(Child);

    impl MailServer {
        async fn start(port: u16, maildir: &Path) -> Self {
            let address = format!("127.0.0.1:{port}");
            let mut command = Command::new("aiosmtpd");
            command.args([
                "--nosetuid",
                "--listen",
                &address,
                "--class",
                "aiosmtpd.handlers.Mailbox",
            ]);
            let server = Self(command.arg(maildir).spawn().expect("install python3-aiosmtpd"));
            eventually(async || TcpStream::connect(&address).is_ok()).await;
            server
        }
    }

    impl Drop for MailServer {
        fn drop(&mut self) {
            let _ = self.0.kill();
            let _ = self.0.wait();
        }
    }

    #[tokio::test]
    #[ignore = "needs python3-aiosmtpd; `.ci/run` runs it"]
    async fn mail_goes_by_smtp_and_a_server_that_is_down_changes_no_answer() {
        let (project, port) = (Project::new(&declarations("")), free_port());
        let (url, link) =
            (format!("smtp://127.0.0.1:{port}"), "https://app.example.com/account?lang=en");
        let mut server =
            serve(&project, &[("GAUZE_SMTP_URL", &url), SENDER, ("GAUZE_MAIL_LINK_URL", link)]);
        let visitor = server.visitor();
        sign_up(&visitor, ONE).await;
        request_reset(&visitor, ONE).await;
        eventually(async || log(&project).contains("a mail was not sent")).await;

        let _mail_server = MailServer::start(port, &project.path("maildir")).await;
        request_reset(&visitor, ONE).await;
        let mail = take(&project.path("maildir/new"), "").await;
        let link = format!("\n{link}&action=reset_password&code={}\n", code_in(&mail));
        for part in [&link, "X-RcptTo: one@example.com", "From: Boards <boards@example.com>"] {
            assert!(mail.contains(part), "{part}\n{mail}");
        }

        // The notice is still on its way when the server is told to stop.
        session(
            &visitor,
            "reset_password",
            json!({ "code": code_in(&mail), "password": OTHER_PASSWORD }),
        )
        .await;
        server.signal("TERM");
        assert!(server.process.wait().unwrap().success());
        assert!(take(&project.path("maildir/new"), "").await.contains("Your password was changed"));
        assert!(!project.path(".gauze-mail").exists() && !log(&project).contains(ONE));
    }

    #[tokio::test]
    async fn the_answer_does_not_wait_for_the_server_and_its_refusal_is_logged_without_the_address()
    {
        let (project, listener) =
            (Project::new(&declarations("")), TcpListener::bind("127.0.0.1:0").await.unwrap());
        let url = format!("smtp://{}", listener.local_addr().unwrap());
        let server = serve(&project, &[("GAUZE_SMTP_URL", &url), SENDER]);
        sign_up(&server.visitor(), ONE).await;
        assert!(log(&project).contains("set GAUZE_MAIL_LINK_URL"));
        // The listener has not even greeted yet.
        request_reset(&server.visitor(), ONE).await;

        let (reader, mut writer) = listener.accept().await.unwrap().0.into_split();
        let mut lines = BufReader::new(reader).lines();
        writer.write_all(b"220 hello\r\n").await.unwrap();
        while let Ok(Some(line)) = lines.next_line().await {
            let status = if line.starts_with("RCPT") { 550 } else { 250 };
            let _ = writer.write_all(format!("{status} {line}\r\n").as_bytes()).await;
        }
        eventually(async || log(&project).contains("refused it with status 550")).await;
        assert!(!log(&project).contains(ONE));
    }
}
