//! Writes that have a fair chance of being allowed, and of being refused.

use gauze::Uuid;

use super::{
    app::{METHODS, TEAM, USER},
    dice::Dice,
    rules::{AccessRow, Holder, Key, NEVER, Rules, State, everyone},
    writes::{Setting, Write},
};
use crate::support::uuid;

/// Every table has the same few ids, which are the users' too.
const IDS: usize = 9;

pub fn agents() -> Vec<Holder> {
    [("user", 1), ("user", 2), ("user", 3), ("user", 4), ("staff", 1)]
        .map(|(ty, id)| (ty.to_owned(), uuid(id)))
        .into()
}

pub fn anonymous() -> Holder {
    ("anonymous".to_owned(), Uuid::nil())
}

pub struct Generator<'a> {
    pub dice: &'a mut Dice,
    pub state: &'a State,
    /// `None` in the database realm.
    pub rules: Option<Rules<'a>>,
    pub today: u32,
}

impl Generator<'_> {
    pub fn any_id(&mut self) -> Uuid {
        uuid(1 + self.dice.below(IDS) as u32)
    }

    /// Mostly a stored row, and mostly one that passes `test`.
    pub fn row(&mut self, kind: usize, test: impl Fn(&Rules<'_>, Key) -> bool) -> Key {
        let rules = &self.rules;
        let stored = self.dice.prefer(&self.state.of(kind), |key| {
            rules.as_ref().is_none_or(|rules| test(rules, *key))
        });
        stored.filter(|_| self.dice.chance(96)).unwrap_or_else(|| (kind, self.any_id()))
    }

    pub fn kind(&mut self) -> usize {
        if self.dice.chance(12) {
            self.dice.pick(&[USER, TEAM, TEAM])
        } else {
            2 + self.dice.below(self.state.kinds.len() - 2)
        }
    }

    fn setting(&mut self, kind: usize, position: usize) -> Setting {
        let reference = &self.state.kinds[kind].references[position];
        let (_, id) =
            self.row(reference.to, |rules, target| rules.may_put_under(reference, target));
        let is_set = self.dice.chance(if reference.is_required { 98 } else { 85 });
        (position, is_set.then_some(id))
    }

    pub fn create(&mut self, kind: usize) -> Write {
        let mut settings = Vec::new();
        for (position, reference) in self.state.kinds[kind].references.iter().enumerate() {
            let is_left_out =
                (reference.is_creator || reference.is_for_staff) && self.rules.is_some();
            if self.dice.chance(if is_left_out {
                15
            } else if reference.is_required {
                99
            } else {
                65
            }) {
                settings.push(self.setting(kind, position));
            }
        }
        // Rows side by side are what a leaf can move others between.
        if let Some(sibling) =
            self.dice.prefer(&self.state.of(kind), |_| true).filter(|_| self.dice.chance(40))
        {
            for (position, target) in &mut settings {
                *target = self.state.rows[&sibling].targets[*position];
            }
        }
        let ids = Vec::from_iter((1..=IDS as u32).map(uuid));
        let id = match &self.rules {
            Some(rules) if kind == USER && self.dice.chance(90) => rules.who.1,
            Some(_) if self.state.kinds[kind].is_group => Uuid::max(),
            _ => self.dice.prefer(&ids, |id| !self.state.rows.contains_key(&(kind, *id))).unwrap(),
        };
        Write::Create { key: (kind, id), settings, title: self.dice.below(4) }
    }

    fn ids(&mut self, kind: usize, method: &str) -> Vec<Uuid> {
        (0..self.dice.pick(&[1, 1, 1, 2, 3]))
            .map(|_| self.row(kind, |rules, key| rules.may(key, method)).1)
            .collect()
    }

    fn update(&mut self, kind: usize) -> Write {
        let (ids, mut settings) = (self.ids(kind, "update"), Vec::new());
        let references = self.state.kinds[kind].references.len();
        for position in 0..references {
            match self.state.rows.get(&(kind, ids[0])) {
                Some(row) if self.dice.chance(15) => {
                    settings.push((position, row.targets[position]))
                }
                _ if self.dice.chance(90 / references) => {
                    settings.push(self.setting(kind, position))
                }
                _ => {}
            }
        }
        Write::Update { kind, ids, settings, title: self.dice.below(4) }
    }

    /// A move to a target that has the same first parent as the old one, if the caller has such a row.
    fn move_sideways(&mut self, kind: usize) -> Write {
        let state = self.state;
        let mut moves = Vec::new();
        for (key, row) in &state.rows {
            for (position, reference) in state.kinds[key.0].references.iter().enumerate() {
                let Some(old) = row.targets[position].map(|id| (reference.to, id)) else {
                    continue;
                };
                let parent = |key: &Key| state.rows[key].targets.first().copied();
                let siblings = state
                    .of(reference.to)
                    .into_iter()
                    .filter(|new| *new != old && parent(new) == parent(&old));
                if reference.carries_access() && !state.stands_alone(reference.to) {
                    moves.extend(siblings.map(|new| (*key, position, new.1)));
                }
            }
        }
        let rules = &self.rules;
        let may_update = |(key, ..): &(Key, usize, Uuid)| {
            rules.as_ref().is_none_or(|rules| rules.may(*key, "update"))
        };
        let Some(((kind, id), position, new)) = self.dice.prefer(&moves, may_update) else {
            return self.update(kind);
        };
        Write::Update { kind, ids: vec![id], settings: vec![(position, Some(new))], title: 0 }
    }

    fn holder(&mut self) -> Holder {
        let groups = self.state.rows.keys().filter(|(kind, _)| self.state.kinds[*kind].is_group);
        let groups =
            Vec::from_iter(groups.map(|(kind, id)| (self.state.kinds[*kind].name.clone(), *id)));
        match self.dice.below(100) {
            0..15 if !groups.is_empty() => self.dice.pick(&groups),
            _ => self.dice.pick(&agents()),
        }
    }

    pub fn add(&mut self, kind: usize) -> Write {
        let declared = &self.state.kinds[kind];
        let method = match self.dice.below(100) {
            0..65 if declared.is_group => "member",
            0..80 => self.dice.pick(&["read", "update"]),
            _ => self.dice.pick(&METHODS),
        };
        let is_block_list =
            method != "member" && self.dice.chance(if declared.is_public(method) { 60 } else { 2 });
        let (_, id) = self
            .row(kind, |rules, key| rules.authority(is_block_list, key, method, true).is_some());
        let is_table_wide = self.rules.is_none() && method != "member" && self.dice.chance(4);
        let holder = match () {
            () if is_block_list => self.dice.pick(&agents()),
            () if !is_table_wide
                && self.dice.chance(if declared.everyone.contains(&method) { 25 } else { 1 }) =>
            {
                everyone()
            }
            () => self.holder(),
        };
        let can_manage = agents().contains(&holder) && !is_table_wide;
        Write::Add(AccessRow {
            role: if can_manage && self.dice.chance(25) { "trunk" } else { "leaf" },
            end: if self.dice.chance(15) {
                self.today + 1 + self.dice.below(3) as u32
            } else {
                NEVER
            },
            row: (!is_table_wide).then_some(id),
            is_block_list,
            holder,
            kind,
            method,
        })
    }

    fn unshare(&mut self, kind: usize) -> Write {
        let grants = self
            .state
            .access
            .iter()
            .filter(|row| !row.is_block_list && row.role != "root" && row.row.is_some());
        let key_of = |grant: &AccessRow| (grant.kind, grant.row.unwrap());
        let rules = &self.rules;
        let grant = self.dice.prefer(&Vec::from_iter(grants), |grant| {
            rules.as_ref().is_none_or(|rules| rules.may_delete_grant(grant, key_of(grant)))
        });
        let Some(grant) = grant else { return self.add(kind) };
        let above = self
            .dice
            .prefer(&self.state.ancestors(key_of(grant)), |_| true)
            .filter(|_| self.dice.chance(50));
        let method = self
            .dice
            .chance(30)
            .then_some(grant.method)
            .filter(|method| *method != "member" || above.is_none());
        let below = self.dice.chance(if above.is_some() { 90 } else { 30 });
        Write::Unshare {
            key: above.unwrap_or(key_of(grant)),
            holder: grant.holder.clone(),
            method,
            below,
        }
    }

    pub fn write(&mut self) -> Write {
        let kind = self.kind();
        match self.dice.below(100) {
            0..16 => self.create(kind),
            16..32 => self.batch(kind),
            32..36 => Write::Increment { kind, filter: self.tree(kind, 2) },
            36..48 => self.update(kind),
            48..58 => self.move_sideways(kind),
            58..63 => Write::Delete { kind, ids: self.ids(kind, "delete") },
            63..90 => self.add(kind),
            90..93 if self.rules.is_some() && kind != USER && !self.state.kinds[kind].is_group => {
                let key = self.row(kind, |rules, key| rules.own_role(true, key, "read").is_some());
                Write::Transfer { key, to: self.dice.pick(&agents()) }
            }
            _ => self.unshare(kind),
        }
    }
}
