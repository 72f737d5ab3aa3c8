//! Live queries under the model's writes, which have edges, blocks, gates and groups in groups.

use proptest::prelude::Rng;

use super::{
    Trial, client,
    generate::Generator,
    kinds::{self, Who},
    subscribers::Subscribers,
    wanted_operations,
};
use crate::support::{block_on, refresh, seeded};

const SUBSCRIPTIONS: usize = 12;
const STEPS_IN_A_CASE: usize = 200;

impl Trial {
    /// Most random reads are refused or find nothing, and stay so. This tries several in the reference.
    fn fruitful_read(&mut self, seed: u64) -> (Who, String) {
        let (tables, today) = (self.reference.tables.clone(), self.reference.today);
        let mut generator = Generator::new(seed, &tables, today);
        loop {
            let who = generator.who();
            let read = generator.request(&who, false).swap_remove(0);
            let (data, _) = self.reference.request(&who, std::slice::from_ref(&read));
            if data.to_string().contains("attributes") || generator.chance(3) {
                return (who, read.graphql(&[]));
            }
        }
    }
}

#[test]
fn each_subscriber_has_the_result_of_a_fresh_query() {
    let (mut seeds, mut changed) = (seeded(1).new_rng(), 0);
    while changed < wanted_operations() / 250 {
        changed += block_on(async {
            let (mut trial, mut subscribers) = (Trial::start().await, Subscribers::default());
            for step in 0..STEPS_IN_A_CASE {
                let (before, today) = (trial.reference.tables.clone(), trial.reference.today);
                if step % 4 == 0 {
                    let (who, field) = trial.fruitful_read(seeds.next_u64());
                    subscribers.add(client(&trial.world, &who), field, SUBSCRIPTIONS).await;
                }
                trial.step(seeds.next_u64()).await;
                if trial.reference.today != today {
                    refresh().await;
                }
                let tables = &trial.reference.tables;
                if kinds::all().any(|kind| before.of(kind) != tables.of(kind)) {
                    subscribers.settle(false).await;
                }
            }
            trial.world.gauze.close().await;
            println!(
                "{} results had changed, and {} had not",
                subscribers.changed, subscribers.unchanged
            );
            subscribers.changed
        });
    }
}
