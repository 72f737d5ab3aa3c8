//! The operations from Rust.

use futures_util::TryStreamExt;
use gauze::{Agent, Code, Decimal, Entity, Sort, Whitelist, relationship, whitelist};
use serde_json::json;

use crate::{
    entities::{Board, Bounded, Mood, Note, Sample, board, bounded, memo, note, sample},
    support::{World, id, uuid},
};

async fn add(realm: &gauze::Realm, title: &str, rank: Option<i32>) -> note::Row {
    note::create(realm, note::Required {})
        .attributes(note::Attributes::new().title(title).rank(rank))
        .await
        .unwrap()
}

fn titles(rows: Vec<note::Row>) -> String {
    rows.into_iter().filter_map(|row| row.title).collect()
}

#[tokio::test]
async fn every_parameter_reaches_the_engine() {
    let world = World::new().await;
    let owner = world.realm(1);
    for (title, rank) in [("a", Some(1)), ("B", Some(2)), ("c", None), ("d", Some(3))] {
        add(&owner, title, rank).await;
    }
    let read = || note::read(&owner);
    for (read, expected) in [
        (read(), "aBcd"),
        (read().where_eq(note::Where::new().rank(None)), "c"),
        (read().where_eq(note::Where::new().rank(2)).where_eq(note::Where::new().title("a")), ""),
        (read().where_in(note::WhereIn::new().rank([Some(1), None])), "ac"),
        (read().where_not_in(note::WhereIn::new().title(["a", "d"])), "Bc"),
        (read().where_like(note::WhereLike::new().title("b")), ""),
        (read().where_ilike(note::WhereLike::new().title("b")), "B"),
        (read().where_between(note::WhereBetween::new().rank(2, None)), "Bd"),
        (read().order(note::Order::new().rank(Sort::DESC)), "cdBa"),
        (read().order(note::Order::new().rank(Sort::ASC.nulls_last())).offset(2).limit(2), "dc"),
    ] {
        assert_eq!(titles(read.await.unwrap()), expected);
    }
    assert_eq!(read().first().await.unwrap().unwrap().title.unwrap(), "a");
    assert_eq!(
        note::count(&owner).where_between(note::WhereBetween::new().rank(None, 2)).await.unwrap(),
        2
    );

    let updated = note::update(&owner, note::Attributes::new().rank(None).body("x"))
        .where_eq(note::Where::new().title("a"))
        .await
        .unwrap();
    let row = updated[0].row.as_ref().unwrap();
    assert_eq!((row.title.as_deref(), row.rank, row.body.as_deref()), (Some("a"), None, Some("x")));
    assert_eq!(note::delete(&owner).id(row.id).await.unwrap()[0].id, row.id);
    assert_eq!(note::delete(&owner).await.unwrap_err().code(), Code::BadInput);
}

#[tokio::test]
async fn typed_values_are_the_values_of_graphql() {
    let world = World::new().await;
    let trusted = world.gauze.trusted();
    let time = "2026-01-31T09:30:00.123456789Z".parse().unwrap();
    let new = Sample {
        bigint: Some(i64::MAX),
        decimal: Some(Decimal::new(15, 1)),
        datetime: Some(time),
        date: "2026-01-31".parse().ok(),
        json: Some(json!({ "z": 1, "a": 2 })),
        mood: Some(Mood::NullAndVoid),
        uuid: Some(uuid(3)),
        ..Sample::default()
    };
    let row = sample::create(&trusted, new).await.unwrap();
    assert_eq!(
        (row.decimal.unwrap().to_string(), row.mood),
        ("1.50".to_owned(), Some(Mood::NullAndVoid))
    );
    let same_instant =
        sample::Where::new().datetime(time).mood(Mood::NullAndVoid).decimal(Decimal::new(1500, 3));
    assert_eq!(sample::read(&trusted).where_eq(same_instant).await.unwrap(), [row]);
    let read = world
        .trusted
        .value("{ read_sample { attributes { bigint datetime date json mood uuid } } }")
        .await;
    let expected = json!({
        "bigint": "9223372036854775807", "datetime": "2026-01-31T09:30:00.123456Z", "date": "2026-01-31", "json": { "z": 1, "a": 2 }, "mood": "null_and_void", "uuid": id(3),
    });
    assert_eq!(read[0]["attributes"].to_string(), expected.to_string());

    let deep = (0..200).fold(json!(1), |inner, _| json!([inner]));
    for (new, field) in [
        (Sample { float: Some(f64::NAN), ..Sample::default() }, "float"),
        (Sample { decimal: Some(Decimal::new(1, 3)), ..Sample::default() }, "decimal"),
        (Sample { decimal: Some(Decimal::MAX), ..Sample::default() }, "decimal"),
        (Sample { date: Some(gauze::Date::MAX), ..Sample::default() }, "date"),
        (Sample { datetime: Some(gauze::DateTime::MIN_UTC), ..Sample::default() }, "datetime"),
        (Sample { json: Some(deep), ..Sample::default() }, "json"),
    ] {
        let error = sample::create(&trusted, new).await.unwrap_err();
        assert_eq!((error.code(), error.field()), (Code::BadInput, Some(field)));
    }
}

#[tokio::test]
async fn a_create_leans_on_defaults() {
    let world = World::new().await;
    let realm = world.realm(1);
    let whole = Bounded {
        name: "ok".into(),
        long: None,
        int: None,
        bigint: None,
        float: None,
        decimal: None,
        mood: Mood::Zany,
        json: None,
    };
    let row = bounded::create(&realm, whole).await.unwrap();
    assert_eq!((row.int, row.mood), (Some(1), Mood::Zany));
    let row = bounded::create(&realm, bounded::Required { name: "ok".into() })
        .attributes(bounded::Attributes::new().int(None).id(uuid(5)))
        .await
        .unwrap();
    assert_eq!((row.id, row.int, row.mood), (uuid(5), None, Mood::Sad));
    assert_eq!(
        memo::create(&realm, memo::Required {}).await.unwrap().grade,
        None,
        "a closed field is `None` even if it is required"
    );
}

#[tokio::test]
async fn typed_calls_are_checked_like_any_other() {
    let world = World::new().await;
    let (owner, guest) = (world.realm(1), world.realm(2));
    let row = add(&owner, "a", None).await;
    let grant = |method: &str| Whitelist {
        expires_at: None,
        granted_by_type: None,
        granted_by_id: None,
        realm: "system".into(),
        agent_role: "leaf".into(),
        agent_type: "user".into(),
        agent_id: uuid(2),
        entity_type: Note::TABLE.into(),
        entity_id: Some(row.id),
        method: method.into(),
    };
    assert!(note::read(&guest).await.unwrap().is_empty());
    assert_eq!(whitelist::create(&guest, grant("read")).await.unwrap_err().code(), Code::Forbidden);
    whitelist::create(&owner, grant("update")).await.unwrap();
    let touched = note::update(&guest, note::Attributes::new().rank(1)).id(row.id).await.unwrap();
    assert_eq!((touched[0].id, &touched[0].row), (row.id, &None));

    assert_eq!(note::count(&guest.trusted()).await.unwrap(), 1);
    assert_eq!(
        note::read(&owner).order(note::Order::new().review(Sort::ASC)).await.unwrap_err().code(),
        Code::Forbidden
    );
    for stranger in [world.gauze.anonymous(), world.gauze.as_agent(Agent::new("robot", uuid(1)))] {
        assert_eq!(note::read(&stranger).await.unwrap_err().code(), Code::Unauthenticated);
    }
    assert_eq!(
        board::count(&world.gauze.as_agent(Agent::new("anonymous", uuid(1))))
            .await
            .unwrap_err()
            .code(),
        Code::Unauthenticated
    );
}

#[tokio::test]
async fn a_transaction_keeps_all_or_nothing_across_realms() {
    let world = World::new().await;
    let kept = async || titles(note::read(&world.gauze.trusted()).await.unwrap());

    let transaction = world.realm(1).begin().await.unwrap();
    add(&transaction, "a", None).await;
    add(&transaction.trusted(), "b", None).await;
    add(&transaction.trusted_as(Agent::new("user", uuid(2))), "c", None).await;
    assert_eq!(
        (titles(note::read(&transaction).await.unwrap()), kept().await),
        ("a".to_owned(), String::new())
    );
    let outliving = transaction.clone();
    transaction.commit().await.unwrap();
    assert_eq!(kept().await, "abc");
    assert!(note::count(&outliving).await.is_err());

    let transaction = world.realm(1).begin().await.unwrap();
    let inner = transaction.begin().await.unwrap();
    add(&inner, "dropped", None).await;
    inner.commit().await.unwrap();
    let _outliving = transaction.clone();
    drop(transaction);
    add(&world.realm(1), "d", None).await;
    assert_eq!(kept().await, "abcd");
}

#[tokio::test]
async fn a_failed_write_dooms_its_transaction_on_both_databases() {
    let world = World::new().await;
    for failing in [note::Attributes::new().id(uuid(1)), note::Attributes::new().review("closed")] {
        let transaction = world.realm(1).begin().await.unwrap();
        note::create(&transaction, note::Required {})
            .attributes(note::Attributes::new().id(uuid(1)))
            .await
            .unwrap();
        assert!(
            note::read(&transaction).limit(5000).await.is_err(),
            "a refused read dooms nothing"
        );
        assert_eq!(note::count(&transaction).await.unwrap(), 1);
        assert!(note::create(&transaction, note::Required {}).attributes(failing).await.is_err());
        assert!(note::count(&transaction).await.unwrap_err().to_string().contains("begin another"));
        assert!(transaction.commit().await.is_err());
    }
    assert_eq!(world.trusted.count("count_note").await, 0);
}

#[tokio::test]
async fn rows_are_linked_followed_and_unlinked() {
    let world = World::new().await;
    let owner = world.realm(1);
    let board = board::create(&owner, board::Required {}).await.unwrap();
    let first = add(&owner, "a", None).await;
    add(&owner, "unlinked", None).await;
    let edge = owner.link::<Board, Note>(board.id, first.id).await.unwrap();
    note::create(&owner, note::Required {})
        .attributes(note::Attributes::new().title("b"))
        .linked_from::<Board>(board.id)
        .await
        .unwrap();

    assert_eq!(relationship::read(&owner).first().await.unwrap(), Some(edge));
    assert_eq!(titles(note::read(&owner).linked_from::<Board>(board.id).await.unwrap()), "ab");
    assert_eq!(board::count(&owner).linked_to::<Note>(first.id).await.unwrap(), 1);
    assert_eq!(
        world.realm(2).link::<Board, Note>(board.id, first.id).await.unwrap_err().code(),
        Code::Forbidden
    );
    assert_eq!(
        note::read(&owner)
            .linked_from::<Board>(board.id)
            .linked_to::<Board>(board.id)
            .await
            .unwrap_err()
            .code(),
        Code::BadInput
    );
    assert_eq!(
        [
            owner.unlink::<Board, Note>(board.id, first.id).await,
            owner.unlink::<Board, Note>(board.id, first.id).await
        ],
        [Ok(true), Ok(false)]
    );
    assert_eq!(titles(note::read(&owner).linked_from::<Board>(board.id).await.unwrap()), "b");
}

#[tokio::test]
async fn a_stream_reads_all_pages_and_each_is_authorised_afresh() {
    let world = World::limited(|limits| (limits.default_limit, limits.max_limit) = (2, 2)).await;
    let owner = world.realm(1);
    for title in ["a", "b", "c", "d", "e"] {
        add(&owner, title, None).await;
    }
    let all = async |read: gauze::Read<Note>| titles(read.stream().try_collect().await.unwrap());
    assert_eq!(all(note::read(&owner).order(note::Order::new().title(Sort::DESC))).await, "edcba");
    assert_eq!(all(note::read(&owner).offset(1).limit(3)).await, "bcd");
    assert_eq!(all(note::read(&owner).limit(0)).await, "");

    world.allow(&world.user(2), "note", None, &["read"]).await;
    let mut rows = note::read(&world.realm(2)).stream();
    assert!(rows.next().await.unwrap().is_some());
    whitelist::delete(&world.gauze.trusted())
        .where_eq(whitelist::Where::new().agent_id(uuid(2)))
        .await
        .unwrap();
    assert_eq!(
        [rows.next().await.unwrap().is_some(), rows.next().await.unwrap().is_some()],
        [true, false]
    );
}

#[tokio::test]
async fn a_database_in_memory_works_and_an_entity_must_be_added_to_the_app() {
    let app = gauze::App::builder().entity::<Sample>().build().unwrap();
    let trusted = gauze::Gauze::connect(app, "sqlite::memory:").await.unwrap().trusted();
    sample::create(&trusted, Sample::default()).await.unwrap();
    assert_eq!(sample::count(&trusted).await.unwrap(), 1);
    assert!(
        note::read(&trusted)
            .await
            .unwrap_err()
            .to_string()
            .contains("add it with `.entity::<suite::entities::Note>()`")
    );
}

#[tokio::test]
async fn an_app_can_be_opened_in_a_spawned_task() {
    let scratch = crate::support::Scratch::new();
    let app = || crate::entities::builder().build().unwrap();
    let connected = tokio::spawn(gauze::Gauze::connect(app(), scratch.url.clone())).await;
    connected.unwrap().unwrap().close().await;
    let connection = gauze::sea_orm::Database::connect(&scratch.url).await.unwrap();
    let attached = tokio::spawn(gauze::Gauze::attach(app(), connection)).await.unwrap().unwrap();
    assert_eq!(note::count(&attached.trusted()).await.unwrap(), 0);
}
