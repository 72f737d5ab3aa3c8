//! Writes of several items, and what the reference makes of them.

use std::collections::BTreeSet;

use super::{
    generate::Generator,
    rules::{Holder, Rules, State},
    writes::{Outcome, Write},
};

/// What is done with the items, which are creates of one kind or access rows of one list.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Batch {
    CreateMany,
    /// On the id.
    Upsert {
        keeps: bool,
    },
}

/// Runs the items in turn, and passes over any that fails. Gives the position and the code of each of those.
pub fn run(
    (batch, items): (Batch, &[Write]),
    before: &State,
    who: Option<&Holder>,
) -> (Vec<(usize, &'static str)>, State) {
    let (mut state, mut failures) = (before.clone(), Vec::new());
    for (index, item) in items.iter().enumerate() {
        // The items of an agent's `create_many` are judged on the rows as they were before it.
        let judged_on = if batch == Batch::CreateMany { before } else { &state };
        let landed = land(batch, item, [before, &state], who);
        let (outcome, after) = landed.unwrap_or_else(|| match item.apply_as_item(judged_on, who) {
            (Err(code), _) if who.is_some() => (Err(code), state.clone()),
            _ => item.apply_as_item(&state, who),
        });
        failures.extend(outcome.err().map(|code| (index, code)));
        state = after;
    }
    (failures, state)
}

/// What an upsert does to the row that an item finds. `None` if the item is a create after all.
fn land(
    batch: Batch,
    item: &Write,
    [before, state]: [&State; 2],
    who: Option<&Holder>,
) -> Option<(Outcome, State)> {
    let (Batch::Upsert { keeps }, Write::Create { key, settings, title }) = (batch, item) else {
        return None;
    };
    let may = |state: &State| {
        let may = |method| who.is_none_or(|who| Rules::new(state, who).may(*key, method));
        state.rows.contains_key(key) && may("read") && (keeps || may("update"))
    };
    let is_gated = |(at, id): &(usize, Option<_>)| {
        id.is_some() && state.kinds[key.0].references[*at].is_for_staff
    };
    match () {
        () if !may(before) => None,
        () if who.is_some_and(|who| who.0 != "staff") && settings.iter().any(is_gated) => {
            Some((Err("FORBIDDEN"), state.clone()))
        }
        () if keeps => Some((Ok(1), state.clone())),
        () => may(state).then(|| {
            let (settings, title) = (settings.clone(), *title);
            Write::Update { kind: key.0, ids: vec![key.1], settings, title }.apply(state, who)
        }),
    }
}

impl Generator<'_> {
    /// At most one of its items fails, since the server may find any of several faults first.
    pub fn batch(&mut self, kind: usize) -> Write {
        let (state, who) = (self.state, self.rules.as_ref().map(|rules| rules.who));
        let (keeps, of_access_rows) = (self.dice.chance(30), self.dice.chance(25));
        let is_upsert = !of_access_rows && self.dice.chance(60);
        let batch = if is_upsert { Batch::Upsert { keeps } } else { Batch::CreateMany };
        let (mut items, mut ids, may_fail) = (Vec::new(), BTreeSet::new(), self.dice.chance(40));
        for _ in 0..self.dice.pick(&[1, 2, 3, 5]) {
            // The server chooses the id of a group that an agent creates.
            let mut item = match of_access_rows || state.kinds[kind].is_group {
                true if is_upsert => return self.add(kind),
                true => self.add(kind),
                false => self.create(kind),
            };
            match (&mut item, items.first()) {
                (Write::Create { key, .. }, _) if is_upsert => {
                    if self.dice.chance(60) {
                        *key = self.row(kind, |rules, key| rules.may(key, "update"));
                    }
                    if !ids.insert(key.1) {
                        continue;
                    }
                }
                (Write::Add(row), Some(Write::Add(first)))
                    if row.is_block_list != first.is_block_list =>
                {
                    continue;
                }
                _ => {}
            }
            items.push(item);
            if items.len() > 1 && run((batch, &items), state, who).0.len() > usize::from(may_fail) {
                items.pop();
            }
        }
        Write::Many(batch, items)
    }
}
