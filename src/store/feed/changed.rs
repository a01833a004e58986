//! Which points have had a poll committed. It holds names and no readings, so it cannot outgrow the inventory.

use std::collections::HashSet;
use std::sync::Mutex;

use tokio::sync::Notify;

use crate::util::lock;

#[derive(Default)]
pub struct ChangedPoints {
    /// None while the inventory has no `[mqtt]`.
    names: Mutex<Option<HashSet<String>>>,
    ready: Notify,
}

impl ChangedPoints {
    pub(in crate::store) fn set_wanted(&self, is_wanted: bool) {
        let mut names = lock(&self.names);
        *names = is_wanted.then(|| names.take().unwrap_or_default());
    }

    pub(in crate::store) fn is_wanted(&self) -> bool {
        lock(&self.names).is_some()
    }

    pub(in crate::store) fn add(&self, changed: Vec<String>) {
        if let Some(names) = &mut *lock(&self.names) {
            names.extend(changed);
        }
    }

    /// Says that the writer has caught up, so that the points' newest polls are in the database.
    pub(in crate::store) fn announce(&self) {
        if lock(&self.names).as_ref().is_some_and(|names| !names.is_empty()) {
            self.ready.notify_one();
        }
    }

    /// Waits for polls to be committed, and takes the names of their points.
    pub async fn take(&self) -> HashSet<String> {
        self.ready.notified().await;
        lock(&self.names).as_mut().map(std::mem::take).unwrap_or_default()
    }
}
