//! Reading all pages, one at a time.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

use futures_util::{
    Stream, StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};

use super::{Entity, call::Call, operations::Read, row_of};
use crate::{
    error::Result,
    query::operation::{Action, PageStart},
};

const PAGE_SIZE: usize = 256;

/// The rows of a read, fetched a page at a time. It is a `Stream`, and has a [`next`](Rows::next) of its own.
#[must_use = "a stream reads nothing until it is polled"]
pub struct Rows<Row>(BoxStream<'static, Result<Row>>);

impl<E: Entity> Read<E> {
    /// Every matching row, however many there are, or as many as a `limit` says.
    ///
    /// Paging is by key, so no row that is there throughout is lost or repeated. Each page is
    /// authorised afresh, and no connection is held between pages.
    pub fn stream(self) -> Rows<E::Row> {
        let mut call = self.call;
        let limits = &call.realm.app().limits;
        let page_size = PAGE_SIZE.min(limits.max_limit).min(limits.max_rows);
        let wanted = call
            .criteria
            .limit
            .map_or(usize::MAX, |limit| usize::try_from(limit).unwrap_or(usize::MAX));
        call.criteria.limit = i64::try_from(page_size.min(wanted)).ok();
        call.criteria.page = Some(PageStart::Start);

        let pages = stream::try_unfold(call, async |mut call: Call<E>| -> Result<_> {
            if call.criteria.page.is_none() {
                return Ok(None);
            }
            let page = call.run(Action::Read).await?;
            (call.criteria.page, call.criteria.offset) = (page.next, None);
            let rows = page.rows.into_iter().filter_map(|row| row.values).map(row_of::<E>);
            Ok(Some((stream::iter(rows), call)))
        });
        Rows(pages.try_flatten().take(wanted).fuse().boxed())
    }
}

impl<Row> Rows<Row> {
    /// The next row, or `None` after the last.
    ///
    /// # Errors
    /// As the read of its page.
    pub async fn next(&mut self) -> Result<Option<Row>> {
        self.0.try_next().await
    }
}

impl<Row> Stream for Rows<Row> {
    type Item = Result<Row>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(context)
    }
}

impl<Row> fmt::Debug for Rows<Row> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").finish_non_exhaustive()
    }
}
