//! `gauze account`.

use std::fs::File;

use serde_json::json;

use super::{
    ONE, OTHER_PASSWORD, PASSWORD, declarations, is_signed_in, mail::next_file, sign_in,
    try_password,
};
use crate::support::{Project, Ran};

fn account(project: &Project, arguments: &[&str], input: impl AsRef<[u8]>) -> Ran {
    project.write("input", input);
    let mut command = project.command(&[&["account"], arguments].concat());
    Project::finish(command.stdin(File::open(project.path("input")).unwrap()))
}

#[tokio::test]
async fn an_operator_creates_resets_disables_and_enables() {
    let project = Project::new(&declarations("sign_up = 'closed'\nverify_email = true"));
    let create = ["create", "--email", ONE, "--attributes", r#"{"name": "One"}"#];
    let made = account(&project, &create, format!("{PASSWORD}\n"));
    let server = project.serve(&[]);
    let (visitor, one) = (server.visitor(), sign_in(&server.visitor(), ONE).await);
    assert!(made.out.trim_end().ends_with(&format!("user {}", one.id())), "{made:?}");
    assert_eq!(one.in_system_realm().column("read_user", "name").await, json!(["One"]));

    for _ in 0..10 {
        try_password(&visitor, ONE, "wrong").await;
    }
    // As Windows saves a line.
    assert_eq!(
        account(&project, &["reset", "--email", ONE], format!("\u{feff}{OTHER_PASSWORD}\r\n")).code,
        0
    );
    assert!(
        !is_signed_in(&one).await
            && next_file(&project).await.contains("Your password was changed")
    );
    let one = super::session(&visitor, "sign_in", super::credentials(ONE, OTHER_PASSWORD)).await;

    assert_eq!(account(&project, &["disable", "--email", "ONE@example.com"], "").code, 0);
    assert!(!is_signed_in(&one).await);
    assert_eq!(try_password(&visitor, ONE, OTHER_PASSWORD).await, "UNAUTHENTICATED");
    assert_eq!(account(&project, &["enable", "--email", ONE], "").code, 0);
    assert_eq!(try_password(&visitor, ONE, OTHER_PASSWORD).await, "OK");
}

#[test]
fn a_mistake_is_one_line_with_its_remedy() {
    let project = Project::new(&declarations(""));
    let create = ["create", "--email", ONE];
    account(&project, &create, "").fails_with("standard input has no password");
    account(&project, &create, "short\n").fails_with("fewer than 8 characters");
    account(&project, &create, b"\xff\xfea\0b\0").fails_with("one line of UTF-8");
    account(&project, &["create", "--email", "one"], PASSWORD)
        .fails_with("is not an email address");
    account(&project, &[&create[..], &["--attributes", r#"{"nmae": "x"}"#]].concat(), PASSWORD)
        .fails_with("nmae");
    for command in ["reset", "disable", "enable"] {
        account(&project, &[command, "--email", ONE], PASSWORD)
            .fails_with("is no account's address");
    }
    assert_eq!(account(&project, &create, PASSWORD).code, 0);
    account(&project, &create, PASSWORD).fails_with("has an account already");
    account(&Project::new(""), &create, PASSWORD).fails_with("declare `[app.accounts]`");
}
