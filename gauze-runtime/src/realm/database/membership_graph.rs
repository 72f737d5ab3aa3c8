//! Memberships in memory, to count how many are followed for each member, and who caused them.

use std::collections::{HashMap, HashSet, hash_map::Entry};

use chrono::{DateTime, Utc};
use uuid::Uuid;

use crate::{
    agent::Agent,
    query::membership::{MAX_GROUP_DEPTH, Membership},
};

/// The memberships that are followed for one member.
pub(super) struct Reach {
    pub total: usize,
    /// Those that the grantor made.
    pub granted: usize,
    /// Those that came within reach by a write of the grantor's, whoever made them.
    pub brought: usize,
}

/// When a membership came within a member's reach, and by whose write.
type Cause = (DateTime<Utc>, Option<Uuid>);

pub(super) struct Graph<'a> {
    by_member: HashMap<&'a Agent, Vec<&'a Membership>>,
    by_group: HashMap<&'a Agent, Vec<&'a Membership>>,
    reach_of_group: HashMap<&'a Agent, usize>,
}

impl<'a> Graph<'a> {
    pub fn new(memberships: &'a [Membership]) -> Self {
        let (mut by_member, mut by_group) =
            (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for membership in memberships {
            by_member.entry(&membership.member).or_default().push(membership);
            by_group.entry(&membership.group).or_default().push(membership);
        }
        Self { by_member, by_group, reach_of_group: HashMap::new() }
    }

    fn own(&self, member: &Agent) -> impl Iterator<Item = &'a Membership> + use<'a, '_> {
        self.by_member.get(member).into_iter().flatten().copied()
    }

    pub fn manages(&self, agent: &Agent, group: &Agent) -> bool {
        self.own(agent).any(|own| own.is_manager && own.group == *group)
    }

    /// The members themselves and, for each that is a group, all for whom its memberships are followed.
    pub fn within(&self, members: &[&'a Agent]) -> HashSet<&'a Agent> {
        let (mut found, mut level) =
            (HashSet::from_iter(members.iter().copied()), members.to_vec());
        for _ in 1..MAX_GROUP_DEPTH {
            let inside = level.iter().filter_map(|group| self.by_group.get(group)).flatten();
            level =
                inside.map(|inner| &inner.member).filter(|member| found.insert(member)).collect();
        }
        found
    }

    /// False only if `member` reaches no more than `most`. It is quick for many members of the same
    /// groups, as it does not notice where their paths meet.
    pub fn may_reach_more_than(&mut self, member: &Agent, most: usize) -> bool {
        let mut sum = 0;
        Vec::from_iter(self.own(member)).into_iter().any(|Membership { group, .. }| {
            if !self.reach_of_group.contains_key(group) {
                self.reach_of_group.insert(group, self.followed(group).len());
            }
            sum += 1 + self.reach_of_group[group];
            sum > most
        })
    }

    /// Each membership that is followed for `member`, with its cause: the write that completed the
    /// earliest path to it.
    fn followed(&self, member: &'a Agent) -> Vec<(&'a Membership, Cause)> {
        let extend = |cause: Cause, step: &Membership| cause.max((step.updated_at, step.grantor));
        let mut causes = HashMap::from([(member, (DateTime::<Utc>::MIN_UTC, None))]);
        let mut changed = causes.clone();
        for _ in 1..MAX_GROUP_DEPTH {
            for (holder, cause) in std::mem::take(&mut changed) {
                for step in self.own(holder) {
                    let cause = extend(cause, step);
                    match causes.entry(&step.group) {
                        Entry::Occupied(known) if *known.get() <= cause => continue,
                        entry => entry.insert_entry(cause),
                    };
                    changed.insert(&step.group, cause);
                }
            }
        }
        let followed =
            |(holder, cause)| self.own(holder).map(move |step| (step, extend(cause, step)));
        causes.into_iter().flat_map(followed).collect()
    }

    pub fn reach(&self, member: &'a Agent, grantor: &Agent) -> Reach {
        let (followed, grantor) = (self.followed(member), Some(grantor.id()));
        Reach {
            total: followed.len(),
            granted: followed.iter().filter(|(step, _)| step.grantor == grantor).count(),
            brought: followed.iter().filter(|(_, (_, by))| *by == grantor).count(),
        }
    }
}
