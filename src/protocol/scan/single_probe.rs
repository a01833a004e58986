//! A scan for protocols whose profiles all begin with the same request, so that one timeout rules them all out.

use std::sync::Arc;

use crate::line::Outcome;
use crate::protocol::{Catalogue, Device, FoundMeter, JobError, Link, Search, Session};

/// Wraps a scanner to give its profiles in another order.
struct Reordered<'a>(&'a dyn Catalogue, Vec<String>);

impl Catalogue for Reordered<'_> {
    fn profiles(&self) -> Vec<String> {
        self.1.clone()
    }

    fn device(&self, find: &FoundMeter) -> Result<(Arc<dyn Device>, Link), String> {
        self.0.device(find)
    }

    /// A HART device's serial is its long address, under which it may be listed.
    fn found(&self, mut find: FoundMeter) {
        find.aliases.extend(find.serial.clone());
        self.0.found(find);
    }
}

/// Gives each meter that answers the first of `profiles` that recognises it.
pub async fn scan(search: &Search<'_>, addresses: &[u64], profiles: Vec<String>) -> Result<(), JobError> {
    let search = Search { catalogue: &Reordered(search.catalogue, profiles), ..*search };
    for (done, &address) in (0..).zip(addresses) {
        search.job.progress(done, addresses.len() as u64);
        let entry = FoundMeter::new(search.link.settings, "address", address as i64);
        if is_heard(&search, &entry).await?
            && let Some(find) = search.recognise(entry).await?
        {
            search.catalogue.found(find);
        }
    }
    Ok(())
}

/// Whether anything answers at the entry's address. Asks once at each of the profiles' line settings.
async fn is_heard(search: &Search<'_>, entry: &FoundMeter) -> Result<bool, JobError> {
    let mut tried = Vec::new();
    for profile in search.catalogue.profiles() {
        let find = FoundMeter { profile: Some(profile), ..entry.clone() };
        let (device, link) = search.catalogue.device(&find).map_err(JobError::Usage)?;
        if tried.contains(&link.settings) {
            continue;
        }
        tried.push(link.settings);
        let mut line = search.job.acquire_line().await?;
        let result = device.driver().recognise(&mut Session::new(&mut line, Link { retries: 0, ..link })).await;
        if !result.is_err_and(|error| error.outcome() == Outcome::Timeout) {
            return Ok(true);
        }
    }
    Ok(false)
}
