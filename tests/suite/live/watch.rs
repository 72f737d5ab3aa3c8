//! `watch`, from Rust.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt};
use gauze::{Code, GroupColumn};
use serde_json::json;

use super::{
    Office,
    boards::{Board, card},
    put, set,
};
use crate::support::{day, id, let_time_pass, refresh, share, soon, unshare, uuid};

#[tokio::test]
async fn a_read_a_count_and_an_aggregate_are_streams_of_results() {
    let Office { world, clock, owner, outsider, .. } = &Office::new().await;
    let (realm, guest) = (world.realm(3), outsider.agent.as_ref().unwrap());
    let ids = |rows: gauze::Result<Vec<card::Row>>| {
        Vec::from_iter(rows.unwrap().iter().map(|row| row.id))
    };
    let mut cards = card::read(&realm).watch().map(ids);
    let mut count = card::count(&realm).watch();
    let mut groups = card::aggregate(&realm, GroupColumn::count()).watch();
    let mut assert_shows = async |numbers: &[u32]| {
        assert_eq!(
            soon(cards.next()).await.unwrap(),
            Vec::from_iter(numbers.iter().copied().map(uuid))
        );
        assert_eq!(soon(count.next()).await, Some(Ok(numbers.len() as u64)));
        assert_eq!(soon(groups.next()).await, Some(Ok(vec![numbers.len() as u64])));
    };

    assert_shows(&[]).await;
    owner.ids(&share(("board", &id(10)), outsider, &format!(r#"expires_at: "{}""#, day(1)))).await;
    assert_shows(&[30]).await;
    put(owner, "card", 39, &[("list", 22)]).await;
    put(owner, "card", 31, &[("list", 21)]).await;
    assert_shows(&[30, 31]).await;
    clock.set(1);
    refresh().await;
    assert_shows(&[]).await;
    world.realm(1).share::<Board>(uuid(11), guest).await.unwrap();
    assert_shows(&[39]).await;
}

#[tokio::test]
async fn streams_that_are_left_half_polled_hold_up_no_other_and_lose_nothing() {
    let Office { world, owner, .. } = &Office::new().await;
    let realm = world.realm(2);
    let mut forgotten = Vec::from_iter((0..20).map(|_| card::count(&realm).watch()));
    for watch in &mut forgotten {
        assert_eq!(watch.next().now_or_never(), None);
    }
    let mut cards = card::read(&realm).watch();
    soon(cards.next()).await.unwrap().unwrap();
    set(owner, "card", 30, json!({ "title": "new" })).await;
    assert_eq!(soon(cards.next()).await.unwrap().unwrap()[0].title.as_deref(), Some("new"));
    assert_eq!(soon(forgotten[19].next()).await, Some(Ok(1)));
}

#[tokio::test]
async fn a_result_that_has_waited_for_its_reader_is_made_again_after_a_revocation() {
    let Office { world, owner, viewer, .. } = &Office::new().await;
    let [mut late, mut prompt] = [(); 2].map(|()| card::count(&world.realm(2)).watch());
    assert_eq!(late.next().now_or_never(), None);
    assert_eq!(soon(prompt.next()).await, Some(Ok(1)));
    tokio::time::sleep(Duration::from_millis(100)).await;

    owner.ids(&unshare(("board", &id(10)), viewer, "")).await;
    assert_eq!(soon(prompt.next()).await, Some(Ok(0)));
    let_time_pass(1).await;
    assert_eq!(soon(late.next()).await, Some(Ok(0)));
}

#[tokio::test]
async fn an_error_is_an_item_a_transaction_is_refused_and_closing_ends_the_stream() {
    let Office { world, .. } = &Office::new().await;
    let mut closed = card::read(&world.gauze.anonymous()).watch();
    assert_eq!(soon(closed.next()).await.unwrap().unwrap_err().code(), Code::Unauthenticated);

    let transaction = world.realm(1).begin().await.unwrap();
    let items = card::count(&transaction).watch().map(|item| item.unwrap_err().code());
    assert_eq!(items.collect::<Vec<_>>().await, [Code::BadInput]);
    drop(transaction);

    let (end, ()) = tokio::join!(soon(closed.next()), world.gauze.clone().close());
    assert_eq!(end, None);
}
