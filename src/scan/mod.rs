//! Finding the meters on a bus, and writing them down as an inventory. How to ask is each protocol's own.

mod finds;
pub mod list;
mod listing;
mod plan;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use crate::document::parse;
use crate::inventory::{Meter, Profiles, STANDARD};
use crate::line::{Outcome, Settings};
use crate::poll::jobs::{Job, JobUpdate};
use crate::protocol::{
    self, Device, FoundMeter, JobContext, JobError, Link, PollError, Protocol, ScanContext, Scanner, Session,
};
use crate::reading::Metering;
use finds::Finds;
pub use listing::Listing;
pub use plan::{Hints, Pass, Plan};

/// The longest wait for a reply that a scan may be given.
pub const LONGEST_TIMEOUT: Duration = Duration::from_secs(10);

/// The option with which a find says that it needs wake-up bytes.
pub const WAKE_UP_KEY: &str = "preamble";

/// Runs a scan. It reports each meter as it is found, and then polls the listed meters that were not found.
pub async fn scan(job: &Job, plan: &Plan) -> Result<(), JobError> {
    let bus = &*job.access.bus;
    let profiles = job.load_profiles().await?;
    let found = RefCell::<Finds>::default();
    let claimed = RefCell::default();
    for (number, pass) in (1..).zip(&plan.passes) {
        let protocol = protocol::named(&pass.protocol)
            .ok_or_else(|| JobError::Usage(format!("there is no protocol {:?}", pass.protocol)))?;
        if let Some(name) = &plan.options.profile {
            profiles.get(name, protocol).map_err(|problem| JobError::Usage(format!("--profile: {problem}")))?;
        }
        let scanner = PassScanner { job, plan, pass, protocol, profiles: &profiles, found: &found, claimed: &claimed };
        let link = scanner.link(bus.scan_link(protocol, pass.baud, pass.parity));
        let mut stage = format!("{} at {}", protocol.name(), link.settings);
        if plan.passes.len() > 1 {
            stage += &format!(" ({number} of {})", plan.passes.len());
        }
        job.report(JobUpdate::Stage(stage));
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
    found: &'a RefCell<Finds>,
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

    fn listed(&self) -> impl Iterator<Item = &Meter> + Clone {
        self.job.access.bus.meters.iter().filter(|meter| meter.protocol.name() == self.protocol.name())
    }

    /// Names the profiles that wake a meter as this one had to be woken. They are not applied, since a profile also
    /// says what a reply's fields mean.
    fn waking_profiles(&self, found: &FoundMeter) -> Option<String> {
        let fits = |name: &String| {
            let plain = FoundMeter { profile: Some(name.clone()), keys: found.keys[..1].to_vec(), ..found.clone() };
            let keys = self.device(&plain).map(|(device, _)| device.request_keys()).unwrap_or_default();
            keys.iter().any(|(key, _)| key == WAKE_UP_KEY) && keys.iter().all(|key| found.keys.contains(key))
        };
        let names = Vec::from_iter(self.profiles().into_iter().filter(fits));
        (!names.is_empty()).then(|| format!("it needs the wake-up bytes of the profile {}", names.join(" or ")))
    }

    /// Whether the meter was looked for at its listed settings, and has only answered at those of `found`.
    fn has_other_settings(&self, meter: &Meter, found: &FoundMeter) -> bool {
        let Settings { baud, parity, .. } = meter.link.settings;
        let own = Pass { protocol: self.protocol.name().into(), baud: Some(baud), parity: Some(parity) };
        let mut earlier = self.plan.passes.iter().take_while(|pass| *pass != self.pass);
        self.plan.is_guessing && (baud, parity) != (found.baud, found.parity) && earlier.any(|pass| *pass == own)
    }
}

/// The options that `found` has needed and `device` does not send, each as an inventory's line.
fn lacking(device: &dyn Device, found: &FoundMeter) -> Vec<String> {
    let own = device.request_keys();
    let is_lacking = |(key, value): &&(String, toml::Value)| match own.iter().find(|(name, _)| name == key) {
        Some((_, own_value)) => own_value != value,
        // Without a `di_order` both are tried, but wake-up bytes never are.
        None => key == WAKE_UP_KEY,
    };
    found.keys.iter().filter(is_lacking).map(|(key, value)| format!("{key} = {value}")).collect()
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
        let meter = self.job.access.bus.trial_meter(&toml::Table::new(), &entry, self.profiles)?;
        Ok((meter.device, self.link(meter.link)))
    }

    fn listed_addresses(&self) -> Vec<String> {
        self.listed().map(|meter| meter.device.address()).collect()
    }

    fn report_collision(&self, what: String, remedy: &str) {
        self.job.remark(format!("{what}; {remedy}"));
        self.job.report(JobUpdate::Collision { remedy: remedy.into() });
    }

    fn report_found(&self, found_meter: FoundMeter) {
        let Some(mut found_meter) = self.found.borrow_mut().admit(self.protocol.name(), found_meter) else { return };
        let address = listing::address_of(&found_meter);
        let meters = self.listed();
        let at = |address: &String| {
            meters
                .clone()
                .find(|meter| meter.device.address() == *address && !self.claimed.borrow().contains(&meter.name))
        };
        let listed = [&address].into_iter().chain(&found_meter.aliases).find_map(at);
        found_meter.remarks.extend(self.remarks(&found_meter, listed).unwrap_or_default());
        if let Some(meter) = listed {
            found_meter.has_other_settings =
                found_meter.obstacle.is_none() && self.has_other_settings(meter, &found_meter);
            let lacking = lacking(&*meter.device, &found_meter);
            found_meter
                .remarks
                .extend(lacking.iter().map(|line| format!("it answered with {line}, which its entry lacks")));
        } else if found_meter.profile.is_none() {
            found_meter.remarks.extend(self.waking_profiles(&found_meter));
        }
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
