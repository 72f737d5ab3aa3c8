//! The same from Rust, with hooks and in resolvers.

use std::sync::{Arc, Mutex};

use gauze::{
    Code, DateUnit, Decimal, Error, Filter, GroupColumn, Hooks, New, Realm, Ref, Result, Sort,
    async_graphql::{self, Context, Object},
};
use serde_json::json;

use super::{
    app::{self, Card, Tag, board, card, favourite, tag},
    create_many, fault, fill,
};
use crate::support::{World, code_of, id, uuid};

/// Board 1, "b", has the cards 1 and 2. Board 2, "a", has card 3. Board 3 has none.
async fn cards() -> (World, Realm) {
    let world = World::of(app::app().query(Search).build().unwrap()).await;
    fill(&world.user(1), "board", json!([{ "title": "b" }, { "title": "a" }, {}])).await;
    let rows = json!([
        { "board": id(1), "title": "Launch", "votes": 1, "price": "0.10", "state": "open", "due": "2026-01-31" },
        { "board": id(1), "title": "Test", "votes": 2, "price": "0.20", "due": "2026-01-01", "views": "5" },
        { "board": id(2), "votes": 4 },
    ]);
    fill(&world.user(1), "card", rows).await;
    let realm = world.realm(1);
    (world, realm)
}

#[tokio::test]
async fn fields_make_filters_and_orders() -> Result<()> {
    use card::field::{board, price, state, title, votes, weight};
    let (_world, realm) = cards().await;
    let on_b = || board().has(board::field::title().eq("b"));
    for (filter, expected) in [
        (title().contains("LAUN") | votes().gt(2), &[1, 3][..]),
        (on_b() & !title().starts_with("L"), &[2]),
        (title().like("%t") | title().is_null(), &[2, 3]),
        (title().ilike("l%") & state().eq(card::enums::State::Open), &[1]),
        (votes().is_in([1, 4]) & title().ne("Launch"), &[3]),
        (title().not_in(["Test"]) & votes().gte(1) & votes().lte(1), &[1]),
        (price().lt(Decimal::new(2, 1)) | board().eq(Ref::new(uuid(2))), &[1, 3]),
        (Filter::any([]), &[]),
        (Filter::all([]), &[1, 2, 3]),
        ((0..900).fold(votes().eq(2), |any, more| any | votes().eq(more + 9)), &[2]),
    ] {
        let rows = card::read(&realm).filter(filter.clone()).await?;
        assert_eq!(Vec::from_iter(rows.iter().map(|row| row.id.as_u128())), expected, "{filter:?}");
    }
    for (filter, count) in [
        (board().some(votes().gt(1)), 2),
        (board().none(Filter::default()), 1),
        (board().every(votes().lt(3)), 2),
    ] {
        assert_eq!(board::count(&realm).filter(filter).await?, count);
    }
    assert_eq!(card::count(&realm).filter(on_b()).filter(votes().gt(1)).await?, 1);

    let by_board = card::read(&realm)
        .order_by(board().then(board::field::title()), Sort::ASC)
        .order_by(votes(), Sort::DESC);
    let (mut rows, mut order) = (by_board.stream(), Vec::new());
    while let Some(row) = rows.next().await? {
        order.push(row.id);
    }
    assert_eq!(order, [3, 2, 1].map(uuid));
    let far = favourite::field::card().then(board().then(board::field::code()));
    assert_eq!(
        favourite::read(&realm).order_by(far, Sort::ASC).await.unwrap_err().field(),
        Some("code")
    );

    let error = card::read(&realm).filter(weight().lt(f64::NAN)).await.unwrap_err();
    assert_eq!(error.to_string(), "`weight` must be a finite number");
    let deep = (0..200).fold(votes().eq(1), |inner, _| !inner);
    assert_eq!(card::read(&realm).filter(deep).await.unwrap_err().code(), Code::LimitExceeded);
    assert_eq!(
        card::delete(&realm).filter(Filter::default()).await.unwrap_err().code(),
        Code::BadInput
    );
    Ok(())
}

#[tokio::test]
async fn an_aggregate_gives_a_tuple_for_each_group() -> Result<()> {
    use card::field::{board, due, price, title, views, votes};
    let (_world, realm) = cards().await;
    let columns = (
        board().key(),
        GroupColumn::count(),
        (price().sum(), votes().avg()),
        title().max(),
        views().min(),
    );
    let [first, second] = [1, 2].map(|row| Some(Ref::new(uuid(row))));
    assert_eq!(
        card::aggregate(&realm, columns).order_by(votes().sum(), Sort::DESC).await?,
        [
            (second, 1, (None, Some(4.0)), None, None),
            (first, 2, (Some(Decimal::new(30, 2)), Some(1.5)), Some("Test".to_owned()), Some(5))
        ]
    );
    let by_month =
        card::aggregate(&realm, (due().key_by(DateUnit::Month), votes().sum())).offset(1);
    assert_eq!(by_month.await?, [("2026-01-01".parse().ok(), Some(3))]);
    assert_eq!(card::aggregate(&realm, votes().sum()).filter(votes().gt(9)).await?, [None]);
    Ok(())
}

#[tokio::test]
async fn many_rows_are_created_upserted_and_incremented() -> Result<()> {
    let (_world, realm) = cards().await;
    let named = |title: &str| tag::Required { title: title.into() };
    let tags =
        tag::create_many(&realm, ["a", "b"].map(named)).linked_from::<app::Board>(uuid(1)).await?;
    assert_eq!(tag::read(&realm).linked_from::<app::Board>(uuid(1)).await?, tags);
    let chosen = New::from(named("c")).attributes(tag::Attributes::new().id(tags[0].id));
    let error = tag::create_many(&realm, [named("d").into(), chosen]).await.unwrap_err();
    assert_eq!((error.code(), error.field(), error.index()), (Code::Conflict, Some("id"), Some(1)));

    let used = |uses| ["b", "c"].map(|title| tag::Attributes::new().title(title).uses(uses));
    let rows = tag::upsert(&realm, used(1)).on(tag::field::title()).await?;
    assert_eq!((rows[0].id, rows[0].uses, rows[1].uses), (tags[1].id, Some(1), Some(1)));
    assert_eq!(tag::upsert(&realm, used(2)).on(tag::field::title()).keep_existing().await?, rows);
    assert_eq!(tag::upsert(&realm, used(2)).await.unwrap_err().code(), Code::BadInput);

    let add = || {
        tag::update(&realm, tag::Attributes::new())
            .id(rows[0].id)
            .increment(tag::field::uses().by(4))
    };
    assert_eq!(add().await?[0].row.as_ref().unwrap().uses, Some(5));
    assert_eq!(add().increment(tag::field::uses().by(1)).await.unwrap_err().field(), Some("uses"));
    Ok(())
}

struct Search;

#[Object]
impl Search {
    async fn search(
        &self,
        context: &Context<'_>,
        filter: card::Filter,
    ) -> async_graphql::Result<u64> {
        Ok(card::count(Realm::of(context)?).filter(filter & card::field::votes().gt(1)).await?)
    }
}

#[tokio::test]
async fn a_resolver_takes_a_filter() {
    let (world, _) = cards().await;
    let user = world.user(1);
    assert_eq!(user.value(r#"{ search(filter: {board: {has: {title: {eq: "b"}}}}) }"#).await, 1);
    for (document, code) in [
        ("{ search(filter: {secret: {eq: 1}}) }", "FORBIDDEN"),
        ("{ search(filter: {votes: {eq: null}}) }", "BAD_INPUT"),
        ("query($v: Int) { search(filter: {votes: {eq: $v}}) }", "BAD_INPUT"),
    ] {
        assert_eq!(code_of(&user.send(document).await), code, "{document}");
    }
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    fn note(&self, event: String) -> Result<()> {
        let is_refused = event.ends_with("refused");
        self.0.lock().unwrap().push(event);
        if is_refused { Err(Error::new(Code::Forbidden, "no")) } else { Ok(()) }
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

impl Hooks<Tag> for Log {
    async fn before_create(&self, _: &Realm, new: &mut tag::Attributes) -> Result<()> {
        new.colour = Some("hooked".into());
        self.note(format!("create {}", new.title.as_deref().unwrap_or_default()))
    }

    async fn after_create(&self, realm: &Realm, row: &tag::Row) -> Result<()> {
        if row.title.starts_with("echo") {
            let next = tag::Attributes::new().title(format!("{}o", row.title));
            tag::upsert(realm, [next]).on(tag::field::title()).await?;
        }
        self.note(format!("created {}, one of {}", row.title, tag::count(realm).await?))
    }

    async fn before_update(
        &self,
        _: &Realm,
        row: &tag::Row,
        changes: &mut tag::Attributes,
    ) -> Result<()> {
        changes.uses = changes.uses.map(|uses| uses.min(Some(10)));
        self.note(format!("update {} to {:?}", row.title, changes.uses.flatten()))
    }
}

impl Hooks<Card> for Log {
    async fn before_create(&self, _: &Realm, _: &mut card::Attributes) -> Result<()> {
        self.note("create a card".into())
    }

    /// Each vote for card 1 is ten for card 2.
    async fn after_update(&self, realm: &Realm, _: &card::Row, row: &card::Row) -> Result<()> {
        if row.id == uuid(1) {
            card::update(realm, card::Attributes::new())
                .id(uuid(2))
                .increment(card::field::votes().by(10))
                .await?;
        }
        Ok(())
    }
}

#[tokio::test]
async fn each_item_has_the_hooks_of_what_it_turns_out_to_be() {
    let log = Log::default();
    let app = app::app().hooks::<Tag>(log.clone()).hooks::<Card>(log.clone());
    let world = World::of(app.build().unwrap()).await;
    let user = world.user(1);
    let tags = |titles: [&str; 2]| {
        create_many("tag", titles.map(|title| json!({ "title": title, "uses": 1 })).into())
    };
    assert_eq!(user.column(&tags(["a", "b"]), "colour").await, json!(["hooked", "hooked"]));
    assert_eq!(log.take(), ["create a", "created a, one of 1", "create b", "created b, one of 2"]);
    assert_eq!(fault(&user, &tags(["c", "refused"])).await, json!(["FORBIDDEN", null, 1]));
    assert_eq!(fault(&user, &tags(["c", "a"])).await, json!(["CONFLICT", "title", 1]));
    assert_eq!(fault(&user, &tags(["c", "echo"])).await, json!(["LIMIT_EXCEEDED", null, 1]));
    log.take();
    assert_eq!(
        fault(&user, &create_many("card", json!([{}, { "board": id(1) }]))).await,
        json!(["FORBIDDEN", "board", 1])
    );
    assert_eq!(log.take(), [""; 0]);

    user.ids(r#"upsert_tag(on: "title", attributes: [{title: "c"}, {title: "a", uses: 2}])"#).await;
    user.ids(r#"upsert_tag(on: "title", attributes: [{title: "a", uses: 3}], if_exists: KEEP)"#)
        .await;
    assert_eq!(log.take(), ["create c", "created c, one of 3", "update a to Some(2)"]);

    let add = |amount| {
        format!(r#"update_tag(where_in: {{title: ["a", "c"]}}, increment: {{uses: {amount}}})"#)
    };
    assert_eq!(user.column(&add(3), "uses").await, json!([5, null]));
    assert_eq!(log.take(), ["update a to Some(5)", "update c to None"]);
    assert_eq!(user.column(&add(50), "uses").await, json!([10, null]));
    fill(&user, "card", json!([{ "votes": 0 }, { "votes": 0 }])).await;
    assert_eq!(
        user.column("update_card(where: {votes: 0}, increment: {votes: 1})", "votes").await,
        json!([1, 11])
    );
}
