//! The sea-orm models, and an app's own queries within an agent's access.

use gauze::{
    Code, DateTime, Decimal, Fixed,
    sea_orm::{
        ActiveModelTrait, ColumnTrait, EntityTrait, IntoActiveModel, JoinType, PaginatorTrait,
        QueryFilter, QueryOrder, QuerySelect, Set,
    },
};
use serde_json::json;

use crate::{
    entities::{Board, Memo, Note, Sample, board, note, sample},
    support::{World, call, day, id, share, sql, uuid},
};

#[tokio::test]
async fn a_sum_covers_the_rows_that_the_agent_may_read() {
    let world = World::new().await;
    for (user, amount) in [(1, "0.10"), (1, "0.20"), (2, "9999999999999.99")] {
        let row = world.user(user).create("sample", json!({ "decimal": amount })).await;
        if amount == "0.20" {
            world.allow(&world.user(3), "sample", Some(&row), &["read"]).await;
        }
    }
    world.allow(&world.user(4), "sample", None, &["read"]).await;
    let everything = Some("10000000000000.29");
    for (realm, expected) in [
        (world.realm(1), Some("0.30")),
        (world.realm(3), Some("0.20")),
        (world.realm(4), everything),
        (world.realm(5), None),
        (world.gauze.trusted(), everything),
    ] {
        let sum = sample::orm::Entity::find()
            .select_only()
            .column_as(sample::orm::Column::Decimal.sum(), "total");
        let total: Option<Fixed<2>> = sum
            .filter(realm.readable::<Sample>().unwrap())
            .into_tuple()
            .one(realm.trusted_connection())
            .await
            .unwrap()
            .unwrap();
        assert_eq!(total.map(|total| total.to_string()).as_deref(), expected);
    }
    assert_eq!(world.realm(1).readable::<Memo>().unwrap_err().code(), Code::Forbidden);
    assert_eq!(
        world.gauze.anonymous().readable::<Sample>().unwrap_err().code(),
        Code::Unauthenticated
    );
}

#[tokio::test]
async fn each_side_of_a_join_takes_its_own_condition() {
    let world = World::new().await;
    for (number, (title, note_owner)) in
        (1..).zip([("both", 1), ("note hidden", 2), ("board blocked", 1)])
    {
        world.user(note_owner).titled("note", title).await;
        world.user(2).create("board", json!({ "id": id(number), "title": title })).await;
    }
    world.block(&world.user(1), "board", Some(&id(3)), "read").await;
    let realm = world.realm(1);
    let same_title = note::orm::Entity::belongs_to(board::orm::Entity)
        .from(note::orm::Column::Title)
        .to(board::orm::Column::Title)
        .into();
    let joined = note::orm::Entity::find().join(JoinType::InnerJoin, same_title);
    let rows = joined
        .filter(realm.readable::<Note>().unwrap())
        .filter(realm.readable::<Board>().unwrap())
        .all(realm.trusted_connection())
        .await
        .unwrap();
    assert_eq!(rows.into_iter().map(|row| row.title.unwrap()).collect::<Vec<_>>(), ["both"]);
}

#[tokio::test]
async fn the_model_hides_how_each_database_stores_a_value() {
    use sample::orm::{Column, Entity};
    let world = World::new().await;
    let realm = world.gauze.trusted();
    let connection = realm.trusted_connection();
    let time: DateTime = "2026-01-31T09:30:00Z".parse().unwrap();
    let attributes = json!({ "decimal": "12.50", "datetime": "2026-01-31T09:30:00Z", "date": "2026-01-31", "json": { "z": 1, "a": 2 }, "mood": "sad", "boolean": true });
    world.trusted.create("sample", attributes).await;

    let model = Entity::find().one(connection).await.unwrap().unwrap();
    assert_eq!(
        (model.decimal, model.datetime, model.mood.as_deref()),
        (Some(Fixed(Decimal::new(1250, 2))), Some(time), Some("sad"))
    );
    for (condition, rows) in [
        (Column::Decimal.eq(Decimal::new(125, 1)), 1),
        (Column::Decimal.gt(13), 0),
        (Column::Decimal.gt(Decimal::new(12499, 3)), 1),
        (Column::Decimal.lt(Decimal::new(12499, 3)), 0),
        (Column::Decimal.between(12, 13), 1),
        (Column::Decimal.not_between(12, 13), 0),
        (Column::Decimal.is_in([Decimal::ONE, Decimal::new(125, 1)]), 1),
        (Column::Datetime.eq(time), 1),
        (Column::Datetime.gt(time), 0),
        (Column::Datetime.between(time, time), 1),
        (Column::Date.eq(time.date_naive()), 1),
        (Column::Id.eq(model.id), 1),
    ] {
        assert_eq!(
            Entity::find().filter(condition.clone()).count(connection).await.unwrap(),
            rows,
            "{condition:?}"
        );
    }

    let mut changed = model.into_active_model();
    (changed.decimal, changed.datetime, changed.json) = (
        Set(Some(Decimal::new(7, 0).into())),
        Set(Some(time)),
        Set(Some(json!({ "y": 1, "b": 2 }))),
    );
    changed.update(connection).await.unwrap();
    let read = world.trusted.value("{ read_sample(where: {decimal: 7, datetime: \"2026-01-31T09:30:00Z\"}) { attributes { decimal json } } }").await;
    assert_eq!(read[0]["attributes"].to_string(), r#"{"decimal":"7.00","json":{"y":1,"b":2}}"#);
}

#[tokio::test]
async fn pages_and_counts_follow_rows_that_the_apps_own_sql_writes() {
    let world = World::new().await;
    let (user, trusted) = (world.user(1), world.gauze.trusted());
    let connection = trusted.trusted_connection();
    for number in 1..=3 {
        world.allow(&user, "note", Some(&id(number)), &["read", "count"]).await;
    }
    user.create("note", json!({ "id": id(1) })).await;
    let oldest = async || {
        let first = user.ids(r#"read_note(limit: 1, order: [{column: "created_at"}])"#).await;
        (first.concat(), user.count("count_note").await)
    };
    assert_eq!(oldest().await, (id(1), 1));

    let first = note::orm::Entity::find().one(connection).await.unwrap().unwrap();
    let mut copy = first.into_active_model().reset_all();
    copy.id = Set(uuid(2));
    let second = copy.insert(connection).await.unwrap();
    assert_eq!(oldest().await, (id(1), 2));

    let mut earlier = second.into_active_model();
    earlier.created_at = Set(DateTime::UNIX_EPOCH);
    earlier.update(connection).await.unwrap();
    assert_eq!(oldest().await, (id(2), 2));

    note::orm::Entity::delete_by_id(uuid(2)).exec(connection).await.unwrap();
    assert_eq!(oldest().await, (id(1), 1));

    let empty = if world.scratch.is_postgres() { "TRUNCATE note" } else { "DELETE FROM note" };
    sql::run(&world.scratch.url, empty).await;
    assert_eq!(oldest().await, (String::new(), 0));
}

#[tokio::test]
async fn a_grant_that_races_with_a_delete_by_the_apps_own_sql_counts_no_row() {
    let world = World::new().await;
    let (note, guest) = (world.user(1).titled("note", "a").await, world.user(2));
    let deleting = world.gauze.trusted().begin().await.unwrap();
    note::orm::Entity::delete_many().exec(deleting.trusted_connection()).await.unwrap();
    let commit = async {
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        deleting.commit().await.unwrap();
    };
    tokio::join!(world.allow(&guest, "note", Some(&note), &["count"]), commit);
    assert_eq!(guest.count("count_note").await, 0);
}

#[tokio::test]
async fn the_condition_follows_groups_and_expiry_between_the_querys_own_values() {
    let (world, clock) = World::with_teams().await;
    let (owner, reader) = (world.user(1), world.user(2));
    let team = owner.titled("team", "a").await;
    owner
        .value(&call(&share(("team", &team), &reader, r#"methods: ["member"]"#), "__typename"))
        .await;
    let until_day_two = format!(r#"expires_at: "{}""#, day(2));
    for (title, with, more) in [
        ("a", &reader, ""),
        ("direct", &reader, ""),
        ("expiring", &reader, &until_day_two),
        ("group", &world.group(&team), ""),
        ("hidden", &world.user(3), ""),
        ("z", &reader, ""),
    ] {
        let note = owner.titled("note", title).await;
        owner.value(&call(&share(("note", &note), with, more), "__typename")).await;
    }
    for (today, expected) in [(1, &["direct", "expiring", "group"][..]), (2, &["direct", "group"])]
    {
        clock.set(today);
        let (realm, title) = (world.realm(2), note::orm::Column::Title);
        let query = note::orm::Entity::find()
            .filter(title.ne("a"))
            .filter(realm.readable::<Note>().unwrap())
            .filter(title.ne("z"))
            .order_by_asc(title);
        let rows = query.all(realm.trusted_connection()).await.unwrap();
        assert_eq!(Vec::from_iter(rows.iter().flat_map(|row| &row.title)), expected);
    }
}
