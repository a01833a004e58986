//! A scan for protocols whose profiles all begin with the same request, so that one timeout rules them all out.

use std::sync::Arc;

use crate::line::Outcome;
use crate::protocol::{Device, FoundMeter, JobError, Link, ScanContext, Scanner, Session};

/// Wraps a scanner to give its profiles in another order.
struct Reordered<'a>(&'a dyn Scanner, Vec<String>);

impl Scanner for Reordered<'_> {
    fn profiles(&self) -> Vec<String> {
        self.1.clone()
    }

    fn device(&self, found: &FoundMeter) -> Result<(Arc<dyn Device>, Link), String> {
        self.0.device(found)
    }

    fn listed_addresses(&self) -> Vec<String> {
        self.0.listed_addresses()
    }

    fn report_collision(&self, what: String, remedy: &str) {
        self.0.report_collision(what, remedy);
    }

    /// A HART device's serial is its long address, under which it may be listed.
    fn report_found(&self, mut found: FoundMeter) {
        found.aliases.extend(found.serial.clone());
        self.0.report_found(found);
    }
}

/// Gives each meter that answers the first of `profiles` that recognises it.
pub async fn scan(context: &ScanContext<'_>, addresses: &[u64], profiles: Vec<String>) -> Result<(), JobError> {
    let context = ScanContext { scanner: &Reordered(context.scanner, profiles), ..*context };
    for (done, &address) in (0..).zip(addresses) {
        context.job.progress(done, addresses.len() as u64);
        let entry = FoundMeter::new(context.link.settings, "address", address as i64);
        if is_heard(&context, &entry).await?
            && let Some(found) = context.recognise(entry).await?
        {
            context.scanner.report_found(found);
        }
    }
    Ok(())
}

/// Whether anything answers at the entry's address. Asks once at each of the profiles' line settings.
async fn is_heard(context: &ScanContext<'_>, entry: &FoundMeter) -> Result<bool, JobError> {
    let mut tried = Vec::new();
    for profile in context.scanner.profiles() {
        let found = FoundMeter { profile: Some(profile), ..entry.clone() };
        let (device, link) = context.scanner.device(&found).map_err(JobError::Usage)?;
        if tried.contains(&link.settings) {
            continue;
        }
        tried.push(link.settings);
        let mut line = context.job.acquire_line().await?;
        let result = device.driver().recognise(&mut Session::new(&mut line, Link { retries: 0, ..link })).await;
        if !result.is_err_and(|error| error.outcome() == Outcome::Timeout) {
            return Ok(true);
        }
    }
    Ok(false)
}
