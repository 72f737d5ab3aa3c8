//! The limits on the subscriptions of one caller, and of the server.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use crate::{
    agent::Agent,
    client_address::ClientAddress,
    error::{Error, Result},
    limits::Limits,
    mutex::locked,
};

/// A subscription keeps its document and its variables, which take up to 70 times the space of their
/// text. So it counts once for each so many bytes of that.
const BYTES_PER_SUBSCRIPTION: usize = 4 * 1024;

/// Whose live query it is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Owner {
    Agent(Agent),
    Anonymous(ClientAddress),
    /// The database realm, or the app's own code for an anonymous caller.
    Trusted,
}

#[derive(Debug, Default)]
pub(crate) struct Quota(Mutex<Counts>);

#[derive(Debug, Default)]
struct Counts {
    total: usize,
    by_owner: HashMap<Owner, usize>,
}

/// A subscription counts for as long as this is held.
pub(crate) struct Allowance {
    quota: Arc<Quota>,
    owner: Owner,
    count: usize,
}

impl Quota {
    pub fn total(&self) -> usize {
        locked(&self.0).total
    }

    /// `bytes` is the size of the subscription's request.
    pub fn take(
        self: &Arc<Self>,
        owner: &Owner,
        bytes: usize,
        limits: &Limits,
    ) -> Result<Allowance> {
        let count = bytes.div_ceil(BYTES_PER_SUBSCRIPTION).max(1);
        let refuse = |whose: &str, most: usize, remedy: &str| {
            let size = if count > 1 {
                format!(", and one of this size counts as {count}")
            } else {
                String::new()
            };
            Err(Error::limit_exceeded(format!(
                "{whose} can have {most} subscriptions{size}; {remedy}"
            )))
        };
        let mut counts = locked(&self.0);
        let own = counts.by_owner.get(owner).copied().unwrap_or(0) + count;
        if own > limits.max_subscriptions_per_agent && *owner != Owner::Trusted {
            return refuse("one caller", limits.max_subscriptions_per_agent, "end another first");
        }
        if counts.total + count > limits.max_subscriptions {
            return refuse("the server", limits.max_subscriptions, "try again later");
        }
        counts.total += count;
        counts.by_owner.insert(owner.clone(), own);
        Ok(Allowance { quota: Arc::clone(self), owner: owner.clone(), count })
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        let mut counts = locked(&self.quota.0);
        counts.total -= self.count;
        if let Some((owner, own)) = counts.by_owner.remove_entry(&self.owner)
            && own > self.count
        {
            counts.by_owner.insert(owner, own - self.count);
        }
    }
}
