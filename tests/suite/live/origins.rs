//! A page of another site must not get a socket that has its visitor's cookies.

use gauze::{
    Agent, Routes,
    axum::{extract::Request, middleware::map_request},
};
use serde_json::{Value, json};

use super::Office;
use crate::support::{Socket, id, listen, routes, uuid};

/// The agent that a socket with these headers has, or the status of its refusal.
async fn agent_of(address: &str, headers: &[(&str, &str)]) -> Value {
    let mut socket = match Socket::open(&format!("{address}/system/graphql"), headers).await {
        Ok(socket) => socket,
        Err(status) => return status.into(),
    };
    socket.init(json!({})).await;
    socket.start("1", "{ _agent { id } }").await;
    socket.value("1").await["id"].take()
}

/// An app that knows user 1 by a cookie or a password, and user 2 by what its middleware makes of a cookie.
async fn with_logins(routes: Routes) -> String {
    let routes = routes.identify(async |request| {
        let has = |name, value| request.headers.get(name).is_some_and(|own| own == value);
        let is_first = has("cookie", "user=1") || has("authorization", "Basic MQ==");
        Ok(request.extensions.get().cloned().or(is_first.then(|| Agent::new("user", uuid(1)))))
    });
    let middleware = async |mut request: Request| {
        if request.headers().get("cookie").is_some_and(|cookie| cookie == "user=2") {
            request.extensions_mut().insert(Agent::new("user", uuid(2)));
        }
        request
    };
    listen(routes.into_router().layer(map_request(middleware))).await
}

const LOGINS: [((&str, &str), u32); 3] =
    [(("cookie", "user=1"), 1), (("authorization", "Basic MQ=="), 1), (("cookie", "user=2"), 2)];

#[tokio::test]
async fn a_socket_from_the_hosts_own_page_has_its_cookies_and_one_from_another_is_403() {
    let office = Office::new().await;
    let address = with_logins(routes(&office.world.gauze)).await;
    for (login, user) in LOGINS {
        assert_eq!(agent_of(&address, &[login]).await, id(user));
        assert_eq!(
            agent_of(&address, &[login, ("origin", &format!("http://{address}"))]).await,
            id(user)
        );
    }
    for origin in [
        "null",
        "https://other.example",
        "http://127.0.0.1",
        &address,
        &format!("http://{address}.other.example"),
        &format!("http://{address}@other.example"),
    ] {
        assert_eq!(agent_of(&address, &[LOGINS[0].0, ("origin", origin)]).await, 403, "{origin}");
    }
}

#[tokio::test]
async fn an_origin_that_cors_allows_gets_a_socket_without_cookies_but_not_in_the_database_realm() {
    let Office { world, owner, .. } = &Office::new().await;
    let page = ("origin", "https://app.example");
    for allowed in ["*", page.1] {
        let routes = || routes(&world.gauze).cors_origins([allowed]).unwrap();
        let address = with_logins(routes()).await;
        for (login, _) in LOGINS {
            assert_eq!(agent_of(&address, &[login, page]).await, Value::Null);
        }
        let address = listen(routes().into_router()).await;
        let token = format!("Bearer {}", owner.token());
        assert_eq!(agent_of(&address, &[("authorization", &token), page]).await, id(1));
        assert_eq!(
            Socket::open(&format!("{address}/database/graphql"), &[page]).await.err(),
            Some(403)
        );
        let other = agent_of(&address, &[("origin", "https://other.example")]).await;
        assert_eq!(other == 403, allowed != "*");
    }
}
