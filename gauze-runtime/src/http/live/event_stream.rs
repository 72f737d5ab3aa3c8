//! One subscription as server-sent events.

use std::{convert::Infallible, sync::Arc};

use axum::body::Body;
use futures_util::{StreamExt, stream};

use super::client::Client;
use crate::{
    error::Result,
    graphql::{response::Response, service::Prepared},
    http::events,
};

const COMMENT: &[u8] = b":\n\n";

/// When the server stops it ends with no `complete`, so that the client reconnects.
pub(super) fn body(client: Arc<Client>, prepared: Prepared) -> Result<Body> {
    let (allowance, results) = client.subscribe(prepared, None)?;
    let results = results.map(|delivery| delivery.result);
    let results = stream::select(results, client.end_of_credentials().map(Err));
    let keep_alive = client.live.keep_alive();
    let events = stream::unfold(Some((allowance, results)), move |open| async move {
        let (allowance, mut results) = open?;
        let event = match tokio::time::timeout(keep_alive, results.next()).await {
            Err(_) => COMMENT.to_vec(),
            Ok(result) => match result? {
                Ok(response) => events::next(&response),
                Err(error) => {
                    let last = events::next_and_complete(&Response::refusal(&[error.into()]));
                    return Some((last, None));
                }
            },
        };
        Some((event, Some((allowance, results))))
    });
    Ok(Body::from_stream(events.map(Ok::<_, Infallible>)))
}
