//! Finding the meters on a bus, and writing them down as an inventory. How to ask is each protocol's own.

pub mod list;
mod listing;
mod plan;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;

use crate::document::{Findings, parse};
use crate::inventory::{Meter, Profiles, STANDARD};
use crate::line::{Outcome, Settings};
use crate::poll::jobs::{Job, JobUpdate};
use crate::protocol::{
    self, Device, FoundMeter, JobContext, JobError, Link, PollError, Protocol, ScanContext, Scanner, Session,
};
use crate::reading::Metering;
pub use listing::Listing;
pub use plan::{Hints, Pass, Plan};

/// The longest wait for a reply that a scan may be given.
pub const LONGEST_TIMEOUT: Duration = Duration::from_secs(10);

/// Runs a scan. It reports each meter as it is found, and then polls the listed meters that were not found.
pub async fn scan(job: &Job, plan: &Plan) -> Result<(), JobError> {
    let bus = &*job.access.bus;
    let folder = bus.folder.join("profiles");
    let loading = spawn_blocking(move || Profiles::load(Some(&folder), &Findings::default()));
    let profiles = loading.await.map_err(|error| JobError::Failed(format!("cannot load the profiles: {error}")))?;
    let found = RefCell::default();
    let claimed = RefCell::default();
    for pass in &plan.passes {
        let protocol = protocol::named(&pass.protocol)
            .ok_or_else(|| JobError::Usage(format!("there is no protocol {:?}", pass.protocol)))?;
        if let Some(name) = &plan.options.profile {
            profiles.get(name, protocol).map_err(|problem| JobError::Usage(format!("--profile: {problem}")))?;
        }
        let scanner = PassScanner { job, plan, pass, protocol, profiles: &profiles, found: &found, claimed: &claimed };
        if plan.is_guessing && found.borrow().iter().any(|(own, _)| *own == protocol.name()) {
            continue;
        }
        let link = scanner.link(bus.scan_link(protocol, pass.baud, pass.parity));
        job.report(JobUpdate::Stage(format!("{} at {}", protocol.name(), link.settings)));
        protocol
            .scan(&ScanContext { job, scanner: &scanner, endpoint: &bus.endpoint, link, options: &plan.options })
            .await?;
    }
    if found.borrow().is_empty() {
        job.reconnect().await?;
    }

    let is_scanned = |meter: &&Meter| plan.passes.iter().any(|pass| pass.protocol == meter.protocol.name());
    let unseen: Vec<_> =
        bus.meters.iter().filter(is_scanned).filter(|meter| !claimed.borrow().contains(&meter.name)).collect();
    for (done, meter) in (0..).zip(&unseen) {
        if done == 0 {
            job.report(JobUpdate::Stage("the other listed meters".into()));
        }
        job.progress(done, unseen.len() as u64);
        let mut line = job.acquire_line().await?;
        let trouble = match meter.device.clone().driver().poll(&mut Session::new(&mut line, meter.link), None).await {
            Err(error @ PollError::Unanswered(Outcome::PortError)) => return Err(error.into()),
            Err(error @ PollError::Unanswered(_)) => Some(error.to_string()),
            _ => None,
        };
        job.report(JobUpdate::Listed { meter: meter.name.clone(), trouble });
    }
    Ok(())
}

struct PassScanner<'a> {
    job: &'a Job,
    plan: &'a Plan,
    pass: &'a Pass,
    protocol: &'static dyn Protocol,
    profiles: &'a Profiles,
    /// The protocol and address of each meter that has been found.
    found: &'a RefCell<HashSet<(&'static str, String)>>,
    /// The names of the listed meters that have been found.
    claimed: &'a RefCell<HashSet<String>>,
}

impl PassScanner<'_> {
    fn link(&self, usual: Link) -> Link {
        Link {
            timeout: self.plan.timeout.map_or(usual.timeout, |timeout| timeout.min(LONGEST_TIMEOUT)),
            retries: 1,
            ..usual
        }
    }

    /// What the meter's reply shows of how it will be billed.
    fn remarks(&self, found: &FoundMeter, listed: Option<&Meter>) -> Option<Vec<String>> {
        let profile = listed.map(|meter| &*meter.profile).or(found.profile.as_deref());
        let device = self.profiles.explain(found.reply.as_ref()?, profile).ok()?.readout.ok()??;
        let applied = device.model.as_ref().filter(|model| Some(&*model.name) != profile);
        let mut remarks =
            Vec::from_iter(applied.map(|model| format!("the profile {:?} applies by itself", model.name)));
        remarks.extend(match listed {
            Some(meter) => meter.remarks(&device),
            None => device.remarks(None, &Metering::default(), &[]),
        });
        Some(remarks)
    }
}

impl Scanner for PassScanner<'_> {
    fn profiles(&self) -> Vec<String> {
        let mut names: Vec<String> = self.profiles.names(self.protocol).map(str::to_owned).collect();
        names.sort_by_key(|name| name != STANDARD);
        self.plan.options.profile.clone().map_or(names, |own| vec![own])
    }

    fn device(&self, found_meter: &FoundMeter) -> Result<(Arc<dyn Device>, Link), String> {
        let mut entry = toml::Table::from_iter(found_meter.keys.clone());
        let given = [
            ("protocol", Some(self.protocol.name().into())),
            ("profile", found_meter.profile.clone().map(toml::Value::from)),
            ("baud", self.pass.baud.map(toml::Value::from)),
            ("parity", self.pass.parity.map(|parity| parity.to_string().into())),
        ];
        entry.extend(given.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))));
        let meter = self.job.access.bus.trial_meter(entry, self.profiles)?;
        Ok((meter.device, self.link(meter.link)))
    }

    fn report_found(&self, mut found_meter: FoundMeter) {
        let address = listing::address_of(&found_meter);
        if !self.found.borrow_mut().insert((self.protocol.name(), address.clone())) {
            return;
        }
        let meters = self.job.access.bus.meters.iter().filter(|meter| meter.protocol.name() == self.protocol.name());
        let at = |address: &String| {
            meters
                .clone()
                .find(|meter| meter.device.address() == *address && !self.claimed.borrow().contains(&meter.name))
        };
        let listed = [&address].into_iter().chain(&found_meter.aliases).find_map(at);
        found_meter.remarks = self.remarks(&found_meter, listed).unwrap_or_default();
        let listed = listed.map(|meter| meter.name.clone());
        self.claimed.borrow_mut().extend(listed.clone());
        // A meter that needed a long wait to be found needs it to be polled.
        let usual = self.protocol.timeout(Settings::new(found_meter.baud, found_meter.parity));
        if let Some(timeout) = self.plan.timeout.filter(|&timeout| timeout > usual) {
            found_meter = found_meter.with("timeout", parse::human(timeout));
        }
        self.job.report(JobUpdate::Found {
            protocol: self.protocol.name().into(),
            find: Box::new(found_meter),
            listed,
        });
    }
}
