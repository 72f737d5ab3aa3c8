//! Turning a request into a WebSocket.

use std::{
    net::SocketAddr,
    sync::{Arc, Once},
};

use axum::{
    extract::{ConnectInfo, FromRequestParts, WebSocketUpgrade},
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
    response::Response,
};

use super::{client::LiveEndpoint, messages::PROTOCOL, websocket};
use crate::{
    error::{Error, Result},
    http::{endpoint::refuse, media::MediaType, refusal::Refusal, token},
};

/// Every socket has this much all the time, and most messages are short.
const READ_BUFFER_BYTES: usize = 1024;

/// That of `subscriptions-transport-ws`. It is agreed to, or the client would never hear why it is closed.
const LEGACY_PROTOCOL: &str = "graphql-ws";

pub(super) fn is_asked_for(headers: &HeaderMap) -> bool {
    headers.get(header::UPGRADE).is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

pub(super) async fn answer(live: Arc<LiveEndpoint>, mut request: Parts) -> Response {
    let log = live.endpoint.start_log(&request.headers);
    let upgrade = match accept(&live, &mut request).await {
        Ok(upgrade) => upgrade,
        Err(refusal) => return refuse(refusal, MediaType::Json, log),
    };
    let (most, open) = (live.limits().max_body_bytes, live.scheduler().sockets.token());
    upgrade
        .protocols([PROTOCOL, LEGACY_PROTOCOL])
        .read_buffer_size(READ_BUFFER_BYTES)
        .max_frame_size(most)
        .max_message_size(most)
        .on_upgrade(async move |socket| {
            websocket::serve(socket, live, request, log).await;
            drop(open);
        })
}

async fn accept(live: &LiveEndpoint, request: &mut Parts) -> Result<WebSocketUpgrade, Refusal> {
    // First, since it takes what it needs out of the extensions.
    let upgrade = WebSocketUpgrade::from_request_parts(request, &()).await;
    check_origin(live, request)?;
    upgrade.map_err(|rejection| {
        let message = format!(
            "this is no WebSocket handshake: {rejection}; have any proxy pass `Upgrade` and `Connection` on, over HTTP/1.1"
        );
        Refusal::new(StatusCode::BAD_REQUEST, Error::bad_input(message))
    })
}

/// A browser lets any page open a WebSocket to any site, with that site's cookies, and read it.
fn check_origin(live: &LiveEndpoint, request: &mut Parts) -> Result<()> {
    let origins = request.headers.get_all(header::ORIGIN);
    let foreign = Vec::from_iter(origins.iter().filter(|origin| !is_own(origin, request)));
    if foreign.is_empty() {
        return Ok(());
    }
    if !live.origins.as_ref().is_some_and(|allowed| foreign.iter().all(|it| allowed.allows(it))) {
        // A browser shows its page nothing of the refusal.
        static WARNING: Once = Once::new();
        WARNING.call_once(|| {
            tracing::warn!(origin = ?foreign[0], "a WebSocket from a page of another origin was refused; if the page is yours, allow it with --cors-origin");
        });
        return Err(Error::forbidden(
            "the page's origin is not this host; allow it with --cors-origin or, if it is this host, have the proxy pass `Host` on",
        ));
    }
    request.headers.remove(header::COOKIE);
    // A browser also sends a password that it remembers.
    if token::bearer(&request.headers).is_err() {
        request.headers.remove(header::AUTHORIZATION);
    }
    // The app's middleware has seen the cookies, and may have left its findings here.
    let peer = request.extensions.remove::<ConnectInfo<SocketAddr>>();
    request.extensions.clear();
    if let Some(peer) = peer {
        request.extensions.insert(peer);
    }
    Ok(())
}

fn is_own(origin: &HeaderValue, request: &Parts) -> bool {
    let host = request.headers.get(header::HOST).and_then(|host| host.to_str().ok());
    let host = host.or(request.uri.authority().map(|authority| authority.as_str()));
    let (origin, default_port) = match origin.to_str().ok().and_then(|it| it.split_once("://")) {
        Some(("https", origin)) => (origin, ":443"),
        Some(("http", origin)) => (origin, ":80"),
        _ => return false,
    };
    host.is_some_and(|host| {
        let [origin, host] = [origin, host].map(|it| it.strip_suffix(default_port).unwrap_or(it));
        origin.eq_ignore_ascii_case(host)
    })
}
