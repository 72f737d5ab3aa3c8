//! The limits on how many groups one is in. Every statement follows all of its caller's memberships.
//!
//! Anyone who manages a group can put others in it, so one plain limit would let a stranger use it
//! up. Instead each membership counts against the grantor whose write brought it within reach, and
//! half of the room is kept for grantors that have brought few.

use std::collections::{HashMap, HashSet, hash_map::Entry};

use chrono::{DateTime, Utc};
use uuid::Uuid;

use super::Database;
use crate::{
    Agent, Error, Result,
    store::{GROUP_LEVELS, Lock, Membership, NewMembership},
};

/// How many groups one grantor and the database realm together may put one member directly in.
const MOST_DIRECT: i64 = 1000;

/// How many memberships a member may reach, whoever brought them.
const QUOTA: usize = 1000;

/// The same for a group that the grantor does not manage. All of its members would pay for more.
const QUOTA_FOR_OTHERS_GROUP: usize = 250;

/// A grantor that has brought no more than these may go on to twice the quota.
const FEW: usize = 25;

/// Writes that run at the same time are not ordered for an agent that reaches no more than these.
const UNLOCKED_REACH: usize = 100;

impl Database<'_> {
    /// For after a write that has put a member in one more group.
    pub(super) async fn check_new_membership(&self, new: NewMembership) -> Result<()> {
        self.check_direct_memberships(&new).await?;
        self.session.note_new_membership(new);
        Ok(())
    }

    /// For just before the commit. Earlier, a long transaction would hold other agents' locks.
    pub async fn check_group_limits(&self) -> Result<()> {
        let made = self.session.take_new_memberships();
        if made.is_empty() {
            return Ok(());
        }
        let ends = made.iter().flat_map(|new| [new.member.id(), new.group]);
        let others_may_write = self.session.lock(ends.map(Lock::GroupsOf).collect()).await?;
        let mut checked = HashSet::new();
        for new in made
            .iter()
            .filter(|new| checked.insert((&new.member, &new.grantor)))
            .collect::<Vec<_>>()
        {
            if others_may_write {
                self.check_direct_memberships(new).await?;
            }
            if let Some(grantor) = &new.grantor {
                self.check_reach(&new.member, grantor).await?;
            }
        }
        Ok(())
    }

    async fn check_direct_memberships(&self, new: &NewMembership) -> Result<()> {
        if self.session.count_memberships(self.model, new).await? > MOST_DIRECT {
            return Err(Error::limit_exceeded(format!(
                "an agent or a group can be directly in at most {MOST_DIRECT} groups; take it out of one, or nest the groups"
            )));
        }
        Ok(())
    }

    /// Checks `member` and, if it is a group, all who are in it.
    async fn check_reach(&self, member: &Agent, grantor: &Agent) -> Result<()> {
        let is_group = |holder: &Agent| !self.model.has_agent_type(holder.agent_type());
        'reading: loop {
            let memberships = self.session.memberships_around(self.model, member).await?;
            let mut graph = Graph::new(&memberships);
            let (mut locks, mut over_quota) = (Vec::new(), None);
            for affected in graph.within(member) {
                // A large group takes long, and the request's time limit must be able to end that.
                tokio::task::coop::consume_budget().await;
                let at_most = graph.reach_at_most(affected);
                if is_group(affected) || at_most > UNLOCKED_REACH {
                    locks.push(Lock::GroupsOf(affected.id()));
                }
                let is_others_group = is_group(affected) && !graph.manages(grantor, affected);
                let quota = if is_others_group { QUOTA_FOR_OTHERS_GROUP } else { QUOTA };
                if at_most > quota && !graph.admits(affected, grantor, quota) {
                    over_quota = Some(affected);
                    break;
                }
            }
            if let Some(affected) = over_quota {
                // The grantor may have no right to know who is in the group.
                tracing::info!(member_type = affected.agent_type(), member_id = %affected.id(), "a member is in too many groups for another");
                return Err(Error::limit_exceeded(
                    "the new member, or one of its own members, would be in too many groups, counting the groups that those are in; it can leave some, and a group's managers can take it out of some",
                ));
            }
            if self.session.lock(locks).await? {
                continue 'reading;
            }
            return Ok(());
        }
    }
}

/// When a membership came within a member's reach, and by whose write.
type Cause = (DateTime<Utc>, Option<Uuid>);

struct Graph<'a> {
    by_member: HashMap<&'a Agent, Vec<&'a Membership>>,
    by_group: HashMap<&'a Agent, Vec<&'a Membership>>,
    reach_of_group: HashMap<&'a Agent, usize>,
}

impl<'a> Graph<'a> {
    fn new(memberships: &'a [Membership]) -> Self {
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

    fn manages(&self, agent: &Agent, group: &Agent) -> bool {
        self.own(agent).any(|own| own.is_manager && own.group == *group)
    }

    /// `group` itself, and all for whom its memberships are followed.
    fn within(&self, group: &'a Agent) -> HashSet<&'a Agent> {
        let (mut found, mut level) = (HashSet::from([group]), vec![group]);
        for _ in 1..GROUP_LEVELS {
            let inside = level.iter().filter_map(|group| self.by_group.get(group)).flatten();
            level =
                inside.map(|inner| &inner.member).filter(|member| found.insert(member)).collect();
        }
        found
    }

    /// Quick for many members of the same groups, as it does not notice where their ways meet.
    fn reach_at_most(&mut self, member: &Agent) -> usize {
        let mut sum = 0;
        for Membership { group, .. } in Vec::from_iter(self.own(member)) {
            if !self.reach_of_group.contains_key(group) {
                self.reach_of_group.insert(group, self.reach(group).len());
            }
            sum += 1 + self.reach_of_group[group];
            // Past every quota the sum tells nothing more.
            if sum > QUOTA {
                break;
            }
        }
        sum
    }

    /// The cause of each membership that is followed for `member`: the newest write on the way to
    /// it that was whole first.
    fn reach(&self, member: &'a Agent) -> Vec<Cause> {
        let extend = |cause: Cause, step: &Membership| cause.max((step.updated_at, step.grantor));
        let mut causes = HashMap::from([(member, (DateTime::<Utc>::MIN_UTC, None))]);
        let mut changed = causes.clone();
        for _ in 1..GROUP_LEVELS {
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
        let followed = |(holder, cause)| self.own(holder).map(move |step| extend(cause, step));
        causes.into_iter().flat_map(followed).collect()
    }

    fn admits(&self, member: &'a Agent, grantor: &Agent, quota: usize) -> bool {
        let reach = self.reach(member);
        let has_brought_few =
            reach.iter().filter(|(_, by)| *by == Some(grantor.id())).count() <= FEW;
        let is_within_twice = reach.len() <= 2 * quota;
        // Whatever others have done, an agent can make a few groups of its own.
        match member == grantor {
            true => has_brought_few || is_within_twice,
            false => reach.len() <= quota || (has_brought_few && is_within_twice),
        }
    }
}
