//! The transports of subscriptions: WebSocket, and server-sent events.

pub mod client;
mod event_stream;
mod messages;
mod operations;
mod socket;
mod upgrade;
mod websocket;

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    response::Response,
};

use self::client::{Client, LiveEndpoint};

pub(super) async fn answer(State(live): State<Arc<LiveEndpoint>>, request: Request) -> Response {
    if upgrade::is_asked_for(request.headers()) {
        return upgrade::answer(live, request.into_parts().0).await;
    }
    let subscribe = |(request, realm), prepared| {
        event_stream::body(Client::new(Arc::clone(&live), request, realm), prepared)
    };
    live.endpoint.answer(request, subscribe).await
}
