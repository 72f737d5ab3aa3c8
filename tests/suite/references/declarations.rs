//! What `check` says of references, and what they add to the schema.

use gauze::{App, RealmKind};

use super::BOARDS;
use crate::support::Project;

#[test]
fn check_reports_every_mistake_in_references() {
    let ran = Project::new(include_str!("../../fixtures/reference-mistakes.toml")).run(&["check"]);
    assert_eq!(ran.code, 1);
    insta::assert_snapshot!(ran.err);
}

#[test]
fn check_warns_of_references_that_open_more_than_is_usually_meant() {
    let ran = Project::new(
        r#"[entities]
page.methods = { read = "public", count = { everyone = true } }
draft.methods = { read = { everyone = true } }
[entities.note]
methods.count = "read"
fields.by = { type = "uuid", creator = true }
fields.pinned = { type = "reference", to = "draft", on_delete = "restrict", reverse = "pin" }
fields.page = { type = "reference", to = "page", on_delete = "cascade", inherit = true, confine = true }
fields.draft = { type = "reference", to = "draft", on_delete = "cascade", confine = true, inherit = { count = "read" } }
[entities.user]
methods.create = "own"
fields.home = { type = "reference", to = "note", on_delete = "cascade" }
[app]
agent_types = ["user"]
"#,
    )
    .run(&["check"]);
    assert_eq!(ran.code, 0);
    insta::assert_snapshot!(ran.err);
    assert_eq!(Project::new(BOARDS).run(&["check"]).err, "");
}

#[test]
fn a_reference_is_a_field_forwards_and_operations_backwards() {
    let sdl = App::from_toml(BOARDS).unwrap().sdl(RealmKind::System);
    let definition = |start: &str| {
        let from = sdl.find(&format!("{start} {{")).unwrap();
        &sdl[from..from + sdl[from..].find("\n}").unwrap() + 2]
    };
    insta::assert_snapshot!(
        ["type List_Query", "type List_Mutation", "input Comment_Mutation__Attributes"]
            .map(definition)
            .join("\n\n")
    );
}
