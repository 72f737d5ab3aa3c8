//! Finding the address that a request came from, behind proxies too.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Once,
};

use axum::{extract::ConnectInfo, http::request::Parts};
use gauze_model::quoted;
use ipnet::IpNet;

use crate::error::SetupError;

const FORWARDED_FOR: &str = "x-forwarded-for";

/// The proxies whose `X-Forwarded-For` is believed.
#[derive(Clone, Default)]
pub(super) struct TrustedProxies(Vec<IpNet>);

impl TrustedProxies {
    pub fn parse(networks: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, SetupError> {
        let network = |text: &str| {
            text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
                SetupError::new(format!(
                    "{} is no network of proxies; give an address, or a range such as 10.0.0.0/8",
                    quoted(text)
                ))
            })
        };
        networks
            .into_iter()
            .map(|it| network(it.as_ref().trim()))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// Each proxy adds its own client on the right, and a client can write what it likes on the left.
    /// So this goes leftwards only for as long as it comes from a trusted proxy.
    pub fn client_of(&self, request: &Parts) -> IpAddr {
        let headers = request.headers.get_all(FORWARDED_FOR).into_iter().rev();
        let mut forwarded = headers.flat_map(|list| list.as_bytes().rsplit(|byte| *byte == b','));
        let mut client = peer(request).to_canonical();
        if self.0.is_empty() && request.headers.contains_key(FORWARDED_FOR) {
            static WARNING: Once = Once::new();
            WARNING.call_once(|| {
                tracing::warn!(
                    "a request from {client} has an X-Forwarded-For, which is ignored; if that is your proxy, set --trusted-proxy, or all of its clients share the limits of one address"
                );
            });
        }
        while self.0.iter().any(|proxies| proxies.contains(&client))
            && let Some(earlier) = forwarded.next().and_then(address)
        {
            client = earlier.to_canonical();
        }
        client
    }
}

/// Some proxies add the port.
fn address(entry: &[u8]) -> Option<IpAddr> {
    let entry = str::from_utf8(entry).ok()?.trim();
    entry.parse().or_else(|_| entry.parse::<SocketAddr>().map(|it| it.ip())).ok()
}

fn peer(request: &Parts) -> IpAddr {
    static WARNING: Once = Once::new();
    let peer = request.extensions.get::<ConnectInfo<SocketAddr>>().map(|peer| peer.ip());
    peer.unwrap_or_else(|| {
        WARNING.call_once(|| {
            tracing::warn!(
                "requests have no client address, so all clients share the limits of one address; serve the router with `into_make_service_with_connect_info::<SocketAddr>()`"
            );
        });
        Ipv4Addr::UNSPECIFIED.into()
    })
}
