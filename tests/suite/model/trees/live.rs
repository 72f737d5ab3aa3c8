//! Live queries under generated writes, shares, moves and expiries.

use proptest::prelude::Rng;

use super::{
    Trial,
    generate::{agents, anonymous},
    rules::Rules,
};
use crate::{
    model::{subscribers::Subscribers, wanted_operations},
    support::{block_on, refresh, seeded},
};

const SUBSCRIPTIONS: usize = 12;
const STEPS_IN_A_CASE: usize = 60;

impl Trial {
    async fn subscribe(&mut self, subscribers: &mut Subscribers) {
        let who = if self.dice.chance(10) { anonymous() } else { self.dice.pick(&agents()) };
        let state = self.state.clone();
        let rules = Rules::new(&state, &who);
        let mut generator = self.generator(Some(&who));
        let field = match generator.dice.chance(50) {
            true => Some(generator.read_by_key()),
            false => generator.read(&rules).map(|read| read.field),
        };
        let is_agent = self.dice.chance(92);
        let client = self.client(is_agent.then_some(&who));
        if let Some(field) = field {
            subscribers.add(client, field, SUBSCRIPTIONS).await;
        }
    }
}

#[test]
fn each_subscriber_has_the_result_of_a_fresh_query_and_no_needless_message() {
    let (mut seeds, mut changed, mut compared) = (seeded(1).new_rng(), 0, 0);
    while compared < wanted_operations() / 4 {
        block_on(async {
            let (mut trial, mut subscribers) =
                (Trial::start(seeds.next_u64()).await, Subscribers::default());
            for _ in 0..SUBSCRIPTIONS {
                trial.subscribe(&mut subscribers).await;
            }
            for _ in 0..STEPS_IN_A_CASE {
                let before = trial.state.clone();
                if trial.dice.chance(6) {
                    trial.end_the_day();
                    refresh().await;
                } else {
                    trial.write_one(|generator| generator.write()).await;
                }
                if (&before.rows, &before.access) != (&trial.state.rows, &trial.state.access) {
                    subscribers.settle(true).await;
                }
                if trial.dice.chance(20) {
                    trial.subscribe(&mut subscribers).await;
                }
            }
            subscribers.settle(true).await;
            (changed, compared) = (
                changed + subscribers.changed,
                compared + subscribers.changed + subscribers.unchanged,
            );
            println!("{compared} results agree, of which {changed} had changed");
            drop(subscribers);
            trial.world.gauze.close().await;
        });
    }
    assert!(changed * 50 > compared, "too few results changed to prove much");
}
