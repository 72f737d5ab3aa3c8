//! A handle's part in a live query: telling it what each read depends on.

use std::sync::Arc;

use super::Realm;
use crate::{
    db::session::Subscriber,
    live::{dependencies::Dependencies, scheduler::Scheduler},
};

impl Realm {
    pub(crate) fn scheduler(&self) -> &Arc<Scheduler> {
        &self.hub.scheduler
    }

    /// The same handle, for one run of a live query. It judges expiry afresh.
    pub(crate) fn for_run(&self, subscriber: Arc<dyn Subscriber>) -> Self {
        let mut realm = Self { now_fixed_at: None, ..self.clone() };
        realm.session.subscriber = Some(subscriber);
        // A run follows a commit at once, when no replica has that yet.
        realm.session.uses_replicas = false;
        realm
    }

    /// The same handle, for a read that depends on no more than what `describe` adds.
    pub(super) fn depending_on(mut self, describe: impl FnOnce(&mut Dependencies<'_>)) -> Self {
        if let Some(subscriber) = self.session.subscriber.take() {
            let mut dependencies = Dependencies::new(&self.app.model, self.caller.as_ref());
            describe(&mut dependencies);
            subscriber.depend_on(&dependencies.topics);
        }
        self
    }
}
