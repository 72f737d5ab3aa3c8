//! The events of `graphql-sse`. A response has no line break in it, so each has one line of data.

use crate::graphql::response::Response;

pub(super) fn next(response: &Response) -> Vec<u8> {
    [b"event: next\ndata: ", &response.body[..], b"\n\n"].concat()
}

/// A browser's `EventSource` drops an event that has no `data` field, so `complete` has an empty one.
pub(super) fn next_and_complete(response: &Response) -> Vec<u8> {
    let mut events = next(response);
    events.extend(b"event: complete\ndata:\n\n");
    events
}
