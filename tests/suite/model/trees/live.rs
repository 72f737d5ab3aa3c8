//! Live queries under generated writes, shares, moves and expiries.

use proptest::prelude::Rng;

use super::{
    Trial,
    generate::{agents, anonymous},
    rules::{Holder, Key, Rules, State},
};
use crate::{
    model::{subscribers::Subscribers, wanted_operations},
    support::{block_on, refresh, seeded},
};

const SUBSCRIPTIONS: usize = 8;
const STEPS_IN_A_CASE: usize = 70;

/// Each caller, with each row that looks different to it afterwards.
fn differences(before: &State, after: &State) -> Vec<(Holder, Key)> {
    let mut found = Vec::new();
    for who in agents().into_iter().chain([anonymous()]) {
        let rules = [before, after].map(|state| Rules::new(state, &who));
        let look = |rules: &Rules<'_>, key: Key| {
            let row = rules.state.rows.get(&key).filter(|_| rules.may(key, "read"))?;
            Some((
                row.title,
                row.targets.clone(),
                rules.may(key, "update"),
                rules.may(key, "delete"),
            ))
        };
        let new = after.rows.keys().filter(|key| !before.rows.contains_key(key));
        let keys = before.rows.keys().chain(new);
        let changed = keys.filter(|key| look(&rules[0], **key) != look(&rules[1], **key));
        found.extend(changed.map(|key| (who.clone(), *key)));
    }
    found
}

impl Trial {
    async fn subscribe_at_random(&mut self, subscribers: &mut Subscribers) {
        let (who, state) =
            (self.dice.pick(&[agents(), vec![anonymous()]].concat()), self.state.clone());
        if let Some(read) = self.generator(Some(&who)).read(&Rules::new(&state, &who)) {
            subscribers.add(self.client(Some(&who)), read.field, SUBSCRIPTIONS).await;
        }
    }

    /// A write seldom changes a random read. This one names a row that is about to change, by its id or
    /// by a reference, so that few topics can wake it.
    async fn subscribe_ahead(&mut self, subscribers: &mut Subscribers, after: &State) {
        let differences = differences(&self.state, after);
        for _ in 0..differences.len().min(3) {
            let (who, key) = self.dice.pick(&differences);
            let rows =
                Vec::from_iter([&self.state, after].into_iter().filter_map(|it| it.rows.get(&key)));
            let (kind, row) = (&after.kinds[key.0], self.dice.pick(&rows));
            let references = kind.references.iter().zip(&row.targets);
            let references =
                references.filter_map(|(reference, id)| Some((&*reference.name, (*id)?)));
            let (field, id) = self.dice.pick(&Vec::from_iter(references.chain([("id", key.1)])));
            let targets =
                String::from_iter(kind.references.iter().map(|it| format!("{} ", it.name)));
            let access = self.dice.pick(&["", "", "_access { update delete link manage }"]);
            let read = format!(
                r#"read_{}(where: {{{field}: "{id}"}}, limit: 99) {{ attributes {{ id title {targets} }} {access} }}"#,
                kind.name
            );
            subscribers.add(self.client(Some(&who)), read, SUBSCRIPTIONS).await;
        }
    }

    async fn step_under(&mut self, subscribers: &mut Subscribers) {
        let before = self.state.clone();
        if self.dice.chance(30) {
            self.subscribe_at_random(subscribers).await;
        }
        if self.dice.chance(6) {
            let mut after = before.clone();
            after.access.retain(|row| row.end > self.today + 1);
            self.subscribe_ahead(subscribers, &after).await;
            self.end_the_day();
            refresh().await;
        } else {
            let (who, write, after) = self.choose_write(|generator| generator.write());
            self.subscribe_ahead(subscribers, &after).await;
            self.write(who.as_ref(), write).await;
        }
        if (&before.rows, &before.access) != (&self.state.rows, &self.state.access) {
            subscribers.settle(true).await;
        }
    }
}

#[test]
fn each_subscriber_has_the_result_of_a_fresh_query_and_no_needless_message() {
    let (mut seeds, mut changed) = (seeded(1).new_rng(), 0);
    while changed < wanted_operations() / 25 {
        changed += block_on(async {
            let (mut trial, mut subscribers) =
                (Trial::start(seeds.next_u64()).await, Subscribers::default());
            for _ in 0..STEPS_IN_A_CASE {
                trial.step_under(&mut subscribers).await;
            }
            subscribers.settle(true).await;
            trial.world.gauze.close().await;
            println!(
                "{} results had changed, and {} had not",
                subscribers.changed, subscribers.unchanged
            );
            subscribers.changed
        });
    }
}
