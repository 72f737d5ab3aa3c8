//! Subscriptions under a model's writes. Once things are quiet, each has the result of a fresh query,
//! and one whose result has not changed has been sent nothing.

use futures_util::FutureExt;
use serde_json::Value;

use crate::support::{Client, Events, code_of};

/// Long enough for any machine, and far shorter than the refresh, which would hide a lost wake-up.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(60);

struct Subscriber {
    client: Client,
    field: String,
    events: Events,
    last: Value,
}

#[derive(Default)]
pub struct Subscribers {
    all: Vec<Subscriber>,
    /// How often a result was found changed, and how often not.
    pub changed: usize,
    pub unchanged: usize,
}

impl Subscribers {
    /// The oldest makes room for it if there are `most`. A field that is no subscription is passed over.
    pub async fn add(&mut self, client: Client, field: String, most: usize) {
        let mut events = client.subscribe(&field).await;
        let last = events.next().await;
        if code_of(&last) != "GRAPHQL_VALIDATION_FAILED" {
            self.all.push(Subscriber { client, field, events, last });
            self.all.drain(..self.all.len().saturating_sub(most));
        }
    }

    /// After several commits, a result may have changed and changed back.
    pub async fn settle(&mut self, was_one_commit: bool) {
        for Subscriber { client, field, events, last } in &mut self.all {
            // The places of errors are those in the subscription's document.
            let fresh = client.send(&format!("query        {{ {field} }}")).await;
            let about = format!("{:?} {field}\nfresh: {fresh}", client.agent);
            *if fresh == *last { &mut self.unchanged } else { &mut self.changed } += 1;
            let may_be_sent = fresh != *last || !was_one_commit;
            loop {
                let next = match *last == fresh {
                    true => events.response().now_or_never(),
                    false => Some(
                        tokio::time::timeout(PATIENCE, events.response())
                            .await
                            .unwrap_or_else(|_| panic!("{about}\nstale: {last}")),
                    ),
                };
                let Some(next) = next else { break };
                assert!(may_be_sent && next != *last, "{about}\nneedless: {next}");
                *last = next;
            }
        }
    }
}
