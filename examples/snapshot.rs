//! A snapshot of one's own schema, so that a change to the API shows up in review.
//!
//! `cargo test --example snapshot` compares; `cargo run --example snapshot` prints the schema.

use gauze::{App, Entity, RealmKind};

/// A short text.
#[derive(Entity)]
#[gauze(create = "public")]
struct Note {
    text: String,
}

fn app() -> App {
    App::builder().agent_types(["user"]).entity::<Note>().build().expect("valid declarations")
}

fn main() {
    print!("{}", app().sdl(RealmKind::System));
}

#[test]
fn schema() {
    insta::assert_snapshot!(app().sdl(RealmKind::System));
}
