//! The app that most tests run against.

use gauze::{App, AppBuilder, Date, DateTime, Decimal, Entity, Json, Uuid};

/// Anyone creates; the rest is private.
#[derive(Entity)]
#[gauze(create = "public", relationships(Note, Board, Vault, Memo))]
pub struct Note {
    #[gauze(indexed)]
    pub title: Option<String>,
    #[gauze(indexed)]
    pub rank: Option<i32>,
    #[gauze(text, filterable)]
    pub body: Option<String>,
    #[gauze(unique)]
    pub slug: Option<String>,
    #[gauze(filterable, agent_types("staff"))]
    pub review: Option<String>,
    #[gauze(agent_types())]
    pub internal: Option<String>,
    pub plain: Option<String>,
}

/// Everything is public, and anonymous callers may look.
#[derive(Entity)]
#[gauze(create = "public", update = "public", delete = "public", relationships(Note, Board))]
#[gauze(read(privacy = "public", agent_types("user", "staff", "anonymous")))]
#[gauze(count(privacy = "public", agent_types("user", "staff", "anonymous")))]
pub struct Board {
    #[gauze(indexed)]
    pub title: Option<String>,
    #[gauze(filterable, agent_types("staff"))]
    pub review: Option<String>,
}

/// Everything is private, `create` too.
#[derive(Entity)]
#[gauze(relationships(Note))]
pub struct Vault {
    #[gauze(indexed)]
    pub title: Option<String>,
}

/// Only staff read it. It has a table, a prefix and an order of its own.
#[derive(Entity)]
#[gauze(
    table = "app__memo",
    field_prefix = "memo__",
    default_order = "memo__created_at",
    default_order_direction = "desc"
)]
#[gauze(create = "public", read(agent_types("staff")), count = "read", delete(agent_types()))]
pub struct Memo {
    #[gauze(indexed)]
    pub title: Option<String>,
    #[gauze(default = 3, agent_types("staff"))]
    pub grade: i32,
}

/// Its table is an agent type.
#[derive(Entity)]
#[gauze(create = "public", relationships(Note))]
pub struct User {
    pub title: Option<String>,
}

/// A group. Only [`World::with_teams`](crate::support::World::with_teams) has it.
#[derive(Entity)]
#[gauze(group, create = "public", relationships(Note))]
pub struct Team {
    #[gauze(indexed)]
    pub title: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, gauze::Enum)]
pub enum Mood {
    Sad,
    #[gauze(name = "Zany")]
    Zany,
    NullAndVoid,
    TrueBlue,
}

/// A field of each type.
#[derive(Entity, Default)]
#[gauze(create = "public")]
pub struct Sample {
    #[gauze(indexed)]
    pub string: Option<String>,
    #[gauze(text, filterable)]
    pub text: Option<String>,
    #[gauze(indexed)]
    pub int: Option<i32>,
    #[gauze(indexed)]
    pub bigint: Option<i64>,
    #[gauze(indexed)]
    pub float: Option<f64>,
    #[gauze(indexed)]
    pub decimal: Option<Decimal>,
    #[gauze(filterable, scale = 18)]
    pub fraction: Option<Decimal>,
    #[gauze(filterable, scale = 0)]
    pub whole: Option<Decimal>,
    #[gauze(indexed)]
    pub boolean: Option<bool>,
    #[gauze(indexed)]
    pub uuid: Option<Uuid>,
    #[gauze(indexed)]
    pub datetime: Option<DateTime>,
    #[gauze(indexed)]
    pub date: Option<Date>,
    pub json: Option<Json>,
    #[gauze(indexed)]
    pub mood: Option<Mood>,
}

/// A field with each option.
#[derive(Entity)]
#[gauze(create = "public")]
pub struct Bounded {
    #[gauze(filterable, min_length = 2, max_length = 4)]
    pub name: String,
    pub long: Option<String>,
    #[gauze(filterable, min = -5, max = 5, default = 1)]
    pub int: Option<i32>,
    #[gauze(min = "-9007199254740993", max = 9007199254740993)]
    pub bigint: Option<i64>,
    #[gauze(min = 0.5, max = 1.5)]
    pub float: Option<f64>,
    #[gauze(min = "0.10", max = 9.99)]
    pub decimal: Option<Decimal>,
    #[gauze(default = "sad")]
    pub mood: Mood,
    #[gauze(default = { z = 1, a = [true] })]
    pub json: Option<Json>,
}

pub fn builder() -> AppBuilder {
    let app = App::builder().agent_types(["user", "staff"]).anonymous(true);
    app.entity::<Note>()
        .entity::<Board>()
        .entity::<Vault>()
        .entity::<Memo>()
        .entity::<User>()
        .entity::<Sample>()
        .entity::<Bounded>()
}
