//! Mistakes in declarations, and files as people save them.

use gauze::{App, Entity, RealmKind};

use crate::support::Project;

#[test]
fn check_reports_every_mistake_at_its_line() {
    let ran = Project::new(include_str!("../fixtures/mistakes.toml")).run(&["check"]);
    assert_eq!((ran.code, ran.out.as_str()), (1, ""));
    insta::assert_snapshot!(ran.err);
}

#[test]
fn check_warns_of_what_is_seldom_meant_and_passes() {
    let ran = Project::new(
        "[entities.note.methods]\nupdate = \"public\"\ndelete = \"public\"\ncount = \"public\"\n",
    )
    .run(&["check"]);
    assert_eq!(ran.code, 0);
    insta::assert_snapshot!(ran.err);
    let quiet = Project::new(
        "[entities.note.methods]\ncreate = \"public\"\nread = \"public\"\ncount = \"public\"\n",
    )
    .run(&["check"]);
    assert_eq!((quiet.code, quiet.err.as_str()), (0, ""));
}

#[test]
fn invalid_toml_is_shown_at_its_line() {
    let error = App::from_toml(
        "[entities.note]\ndescription = “curly”\ntable = \"a\"\ntable = \"b\"\rgroup\u{a0}= true\n",
    )
    .unwrap_err()
    .to_string();
    for words in [
        "entities.toml:2:",
        "curly quotes",
        "entities.toml:4:",
        "duplicate key",
        "entities.toml:5:",
        "no-break",
    ] {
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn mistakes_between_derived_entities_are_reported_when_the_app_is_built() {
    let error =
        App::builder().entity::<First>().entity::<Second>().entity::<First>().build().unwrap_err();
    insta::assert_snapshot!(error);
}

#[derive(Entity)]
#[gauze(table = "shared", read(agent_types("admin")))]
struct First;

#[derive(Entity)]
#[gauze(table = "shared", relationships(crate::entities::Note))]
struct Second {
    #[gauze(agent_types())]
    unwritable: i32,
}

#[test]
fn a_file_gives_the_same_schema_however_it_was_saved() {
    let text = "[entities.note]\ndescription = \"\"\"\nZoë’s\n日記\"\"\"\n";
    let expected = App::from_toml(text).unwrap().sdl(RealmKind::System);
    assert!(expected.contains("Zoë’s\n日記"));
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |unit: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let project = Project::new("");
    for bytes in [windows.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        project.write("entities.toml", bytes);
        assert_eq!(project.run(&["schema"]).out, expected);
    }
    project.write("entities.toml", b"[entities.note]\ndescription = \"Zo\xeb\"\n");
    project.run(&["check"]).fails_with("line 2 is not UTF-8");
}

mod saved_on_windows {
    gauze::entities!("fixtures/utf-16.toml");
}

#[test]
fn the_macro_reads_a_file_as_the_binary_does() {
    let clean =
        "[app]\nagent_types = [\"user\"]\n[entities.note]\ndescription = \"Zoë’s\\n日記\"\n";
    let schema = saved_on_windows::app().build().unwrap().sdl(RealmKind::System);
    assert_eq!(schema, App::from_toml(clean).unwrap().sdl(RealmKind::System));
}

#[test]
fn a_word_in_the_wrong_letter_case_is_named_as_such() {
    let text = "[App]\n[entities.note.fields]\ntitle = { Required = true, type = \"String\" }\n";
    let report = App::from_toml(text).unwrap_err().to_string();
    for word in ["app", "required", "string"] {
        assert!(
            report.contains(&format!("letter case matters: did you mean `{word}`?")),
            "{report}"
        );
    }
    assert!(report.contains("entities.toml:3:"));
}

#[test]
fn an_entity_has_no_more_fields_than_both_databases_take() {
    let with_fields = |number: usize| {
        let fields: String = (0..number).map(|field| format!("f{field} = \"int\"\n")).collect();
        App::from_toml(&format!("[entities.note.fields]\n{fields}"))
    };
    assert!(with_fields(1500).is_ok());
    assert!(with_fields(1501).unwrap_err().to_string().contains("more than 1500 fields"));
}
