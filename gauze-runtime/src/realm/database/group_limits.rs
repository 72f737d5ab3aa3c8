//! The limits on how many groups one is in. Every statement follows all of its caller's memberships.
//!
//! Anyone who manages a group can put others in it, so one plain limit would let a stranger use it
//! up. Instead, a grantor may add more, the fewer of the member's memberships it has caused.
//!
//! A member *reaches* its own memberships, and those of the groups that it is in. A grantor has
//! *brought* a membership into reach if its write completed the path to it.

use std::collections::HashMap;

use super::{
    DatabaseRealm,
    membership_graph::{Graph, Reach},
};
use crate::{
    agent::Agent,
    error::{Error, Result},
    exec,
    query::{lock::Lock, membership::NewMembership},
};

/// How many groups one grantor and the database realm together may put one member directly in.
const MAX_DIRECT: u64 = 1000;

/// How many memberships a member may reach after a grantor's write.
struct Quota {
    /// Whoever the grantor is.
    open: usize,
    /// If the grantor has made no more than a fifth of `open`. This has room for a manager who adds
    /// the member to a group that a stranger has filled.
    extended: usize,
    /// If it has neither made nor brought more than [`FEW`].
    reserve: usize,
}

const QUOTA: Quota = Quota { open: 1000, extended: 2000, reserve: 2500 };

/// For a group that the grantor does not manage. All of its members would pay for more.
const QUOTA_OF_OTHERS_GROUP: Quota = Quota { open: 250, extended: 600, reserve: 750 };

const FEW: usize = 25;

/// How many an agent may bring within its own reach, whatever others have done.
const MAX_SELF_BROUGHT: usize = 2000;

/// For a member that reaches no more than these, no quota is computed and no agent's lock is taken.
const UNLOCKED_REACH: usize = 100;

impl Quota {
    fn admits(&self, Reach { total, granted, brought }: &Reach) -> bool {
        *total <= self.open
            || (*total <= self.extended && *granted <= self.open / 5)
            || (*total <= self.reserve && *granted.max(brought) <= FEW)
    }
}

fn too_many_direct() -> Error {
    Error::limit_exceeded(format!(
        "an agent or a group can be directly in at most {MAX_DIRECT} groups; take it out of one, or nest the groups"
    ))
}

impl DatabaseRealm<'_> {
    /// For after a write that has made or changed a membership.
    pub(super) async fn check_new_membership(&self, new: NewMembership) -> Result<()> {
        self.check_new_memberships(vec![new]).await?.map_or(Ok(()), |(_, refusal)| Err(refusal))
    }

    /// The same for several of one grantor. Gives the position of one that is refused, and why.
    pub(super) async fn check_new_memberships(
        &self,
        new: Vec<NewMembership>,
    ) -> Result<Option<(usize, Error)>> {
        let refused = self.find_too_many_direct(&Vec::from_iter(&new)).await?;
        if let Some(transaction) = self.session.transaction() {
            transaction.new_memberships().extend(new);
        }
        Ok(refused.map(|position| (position, too_many_direct())))
    }

    /// For just before the commit. Earlier, a long transaction would hold other agents' locks.
    pub async fn check_group_limits(&self) -> Result<()> {
        let Some(transaction) = self.session.transaction() else { return Ok(()) };
        let made = std::mem::take(&mut *transaction.new_memberships());
        if made.is_empty() {
            return Ok(());
        }
        let (mut members_by_grantor, mut trusted) = (HashMap::<_, Vec<_>>::new(), Vec::new());
        for new in &made {
            match &new.grantor {
                Some(grantor) => members_by_grantor.entry(grantor).or_default().push(&new.member),
                None => trusted.push(new),
            }
        }
        // Repeats until a check has been made with all of its locks held.
        loop {
            // A write that nests one of these groups further must see its new member.
            let mut locks = Vec::from_iter(made.iter().map(|new| Lock::GroupsOf(new.group)));
            locks.extend(trusted.iter().map(|new| Lock::GroupsOf(new.member.id())));
            for (grantor, members) in &members_by_grantor {
                locks.extend(self.check_reach(members, grantor).await?);
            }
            if !exec::lock::acquire(self.session, locks).await? {
                return Ok(());
            }
            if self.find_too_many_direct(&trusted).await?.is_some() {
                return Err(too_many_direct());
            }
        }
    }

    /// The position of the last of these memberships, which have one grantor, whose member has too many.
    async fn find_too_many_direct(&self, new: &[&NewMembership]) -> Result<Option<usize>> {
        let Some(NewMembership { grantor, .. }) = new.first() else { return Ok(None) };
        let (session, members) = (self.session, Vec::from_iter(new.iter().map(|it| &it.member)));
        let full = exec::memberships::with_more_direct_than(
            session,
            self.model,
            MAX_DIRECT,
            &members,
            grantor.as_ref(),
        )
        .await?;
        Ok(new.iter().rposition(|new| full.contains(&new.member)))
    }

    /// Checks the members, and all who are in those that are groups. Gives the locks that keep the
    /// outcome true.
    async fn check_reach(&self, members: &[&Agent], grantor: &Agent) -> Result<Vec<Lock>> {
        let memberships = exec::memberships::around(self.session, self.model, members).await?;
        let (mut graph, mut locks) = (Graph::new(&memberships), Vec::new());
        for member in graph.within(members) {
            // A large group takes long, and the request's time limit must be able to end that.
            tokio::task::coop::consume_budget().await;
            let is_group = !self.model.has_agent_type(member.agent_type());
            let reach = graph
                .may_reach_more_than(member, UNLOCKED_REACH)
                .then(|| graph.reach(member, grantor));
            // Bringing only a few takes no lock on an agent, so a stranger who holds that lock cannot
            // keep the agent from being added to a group.
            let brings_many = reach.as_ref().is_some_and(|reach| reach.brought > FEW);
            if is_group || (brings_many && member != grantor) {
                locks.push(Lock::GroupsOf(member.id()));
            }
            let is_admitted =
                reach.is_none_or(|reach| match is_group && !graph.manages(grantor, member) {
                    _ if member == grantor => reach.brought <= MAX_SELF_BROUGHT,
                    true => QUOTA_OF_OTHERS_GROUP.admits(&reach),
                    false => QUOTA.admits(&reach),
                });
            if !is_admitted {
                // The grantor may have no right to know who is in the group.
                tracing::info!(member_type = member.agent_type(), member_id = %member.id(), "a member is in too many groups for another");
                return Err(Error::limit_exceeded(
                    "the member, or one of its own members, would be in too many groups, counting the groups that those are in; it can leave some, and a group's managers can take it out of some",
                ));
            }
        }
        Ok(locks)
    }
}
