//! What a protocol is given for one pass of a scan, and the steps of a scan that most protocols share.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{FoundMeter, Recognition, Resemblance, ScanOptions, resemblance};
use crate::line::{Endpoint, Outcome};
use crate::protocol::{Device, JobContext, JobError, Link, PollError, Session};
use crate::reading::Readout;

/// The most addresses that one scan tries.
const MOST_ADDRESSES: u64 = 100_000;
/// How many listed meters that a search has missed are asked, to see whether they ignore it.
const MOST_LISTED_ASKED: usize = 3;

/// The side of a scan that a protocol calls: it gives the profiles to try, and takes the meters found.
pub trait Scanner {
    /// The profiles to try: the one that the user named, or else all of the protocol's, the standard first.
    fn profiles(&self) -> Vec<String>;

    /// Builds the device and link that an inventory would make of this entry. The line settings are the profile's,
    /// unless the user gave others or the scan is trying others.
    fn device(&self, found: &FoundMeter) -> Result<(Arc<dyn Device>, Link), String>;

    /// The addresses of this protocol's meters that the inventory lists on the bus.
    fn listed_addresses(&self) -> Vec<String>;

    fn report_found(&self, found: FoundMeter);

    /// Reports replies that collided and could not be told apart, and what the user can do about it.
    fn report_collision(&self, what: String, remedy: &str);
}

/// One pass of a scan, at one setting of the line.
pub struct ScanContext<'a> {
    pub job: &'a dyn JobContext,
    pub scanner: &'a dyn Scanner,
    pub endpoint: &'a Endpoint,
    /// The link for probes: it has the scan's timeout, and one retry.
    pub link: Link,
    pub options: &'a ScanOptions,
}

impl ScanContext<'_> {
    /// The addresses that the user asked for, or else the `usual` ones.
    pub fn addresses_to_try(
        &self,
        usual: RangeInclusive<u64>,
        allowed: RangeInclusive<u64>,
    ) -> Result<Vec<u64>, JobError> {
        if self.options.addresses.is_empty() {
            return Ok(usual.collect());
        }
        let mut numbers = Vec::new();
        for text in &self.options.addresses {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            let number = |text: &str| text.trim().parse().ok().filter(|number| allowed.contains(number));
            let (first, last) =
                number(first).zip(number(last)).filter(|(first, last)| first <= last).ok_or_else(|| {
                    let (least, most) = (allowed.start(), allowed.end());
                    JobError::Usage(format!(
                        "--addresses: {text:?} is no number or range FIRST-LAST within {least} to {most}"
                    ))
                })?;
            if last - first >= MOST_ADDRESSES - numbers.len() as u64 {
                return Err(JobError::Usage(format!("--addresses: one scan tries at most {MOST_ADDRESSES}")));
            }
            numbers.extend(first..=last);
        }
        numbers.sort_unstable();
        numbers.dedup();
        Ok(numbers)
    }

    /// Tries every profile at each address, which is all that most protocols need.
    pub async fn by_profiles(&self, addresses: &[u64]) -> Result<(), JobError> {
        for (done, &address) in (0..).zip(addresses) {
            self.job.progress(done, addresses.len() as u64);
            if let Some(found) = self.recognise(FoundMeter::new(self.link.settings, "address", address as i64)).await? {
                self.scanner.report_found(found);
            }
        }
        Ok(())
    }

    /// Asks whether a meter fits the device's profile. Most addresses are silent, so a timeout gets no retry. Any other
    /// failure does.
    pub async fn ask(&self, device: Arc<dyn Device>, link: Link) -> Result<Result<Recognition, PollError>, JobError> {
        let mut line = self.job.acquire_line().await?;
        let mut driver = device.driver();
        let mut result = driver.recognise(&mut Session::new(&mut line, Link { retries: 0, ..link })).await;
        if result.as_ref().is_err_and(|error| error.outcome() != Outcome::Timeout) {
            result = driver.recognise(&mut Session::new(&mut line, link)).await;
        }
        Ok(result)
    }

    /// Completes an entry with the first profile that recognises the meter, or else with the one that it resembles
    /// most; none if nothing answers there.
    pub async fn recognise(&self, entry: FoundMeter) -> Result<Option<FoundMeter>, JobError> {
        let mut unrecognised = None;
        let mut garbled = None;
        let mut resembled = Vec::new();
        let mut least_alignment = 1;
        for profile in self.scanner.profiles() {
            let mut found = FoundMeter { profile: Some(profile), ..entry.clone() };
            let (device, link) = self.scanner.device(&found).map_err(JobError::Usage)?;
            let alignment = device.read_alignment();
            if alignment < least_alignment {
                // The meter resembles a model that would refuse this profile's reads.
                continue;
            }
            found.baud = link.settings.baud;
            found.parity = link.settings.parity;
            let why = match self.ask(device, link).await? {
                Ok(Recognition::Yes(Readout { serial, medium, .. })) => {
                    return Ok(Some(FoundMeter { serial, medium, ..found }));
                }
                Ok(Recognition::Almost(why)) => return Ok(Some(FoundMeter { obstacle: Some(why), ..found })),
                Ok(Recognition::Resembles(Resemblance { serial, doubt, .. })) if self.options.profile.is_some() => {
                    found.remarks.extend(doubt);
                    return Ok(Some(FoundMeter { serial, ..found }));
                }
                Ok(Recognition::Resembles(resemblance)) => {
                    least_alignment = alignment;
                    resembled.push((found, resemblance));
                    continue;
                }
                Ok(Recognition::Unlike(why)) if self.options.profile.is_some() => {
                    found.remarks.push(format!("DOUBTFUL: {why}; check the model on its label"));
                    return Ok(Some(found));
                }
                Ok(Recognition::No) if self.options.profile.is_some() => return Ok(Some(found)),
                Ok(Recognition::No | Recognition::Unlike(_)) => String::new(),
                Err(error @ PollError::Unanswered(Outcome::PortError)) => return Err(error.into()),
                Err(PollError::Unanswered(outcome)) => {
                    if garbled.is_none() && outcome != Outcome::Timeout {
                        garbled = Some(outcome);
                    }
                    continue;
                }
                Err(error) => format!(" ({error})"),
            };
            let names = self.scanner.profiles().join(", ");
            let obstacle =
                format!("it answers, but no profile recognises it{why}; give it one of {names}, or your own");
            unrecognised.get_or_insert(FoundMeter { profile: None, obstacle: Some(obstacle), ..found });
        }
        if !resembled.is_empty() {
            return Ok(resemblance::choose(&resembled));
        }
        if let (None, Some(outcome), Some((_, address))) = (&unrecognised, garbled, entry.keys.first()) {
            self.report_garbled(address, outcome);
        }
        Ok(unrecognised)
    }

    /// Ends a search by wildcards that has found `count` meters. A meter that ignores partial wildcards leaves no trace
    /// among several that obey them, unless it is listed: so some of the `missed` ones are asked directly.
    pub async fn say_who_may_be_missing<A: std::fmt::Display>(
        &self,
        count: usize,
        missed: impl Iterator<Item = A>,
        answers: impl AsyncFn(A) -> Result<bool, JobError>,
        remedy: &str,
    ) -> Result<(), JobError> {
        for address in missed.take(MOST_LISTED_ASKED) {
            let why = format!("only some of these meters obey partial wildcards: {address} answers, but was not found");
            if answers(address).await? {
                self.scanner.report_collision(why, remedy);
                return Ok(());
            }
        }
        self.job.remark(format!(
            "wildcards found {count} of this bus's meters. One that ignores partial wildcards is not found this way: if \
             there should be more, {remedy}"
        ));
        Ok(())
    }

    /// Reports that something came from an address, but no sound reply.
    pub fn report_garbled(&self, address: impl std::fmt::Display, outcome: Outcome) {
        let what = format!(
            "address {address} at {}: {}; two meters may share it, or the line settings are wrong",
            self.link.settings,
            outcome.explanation()
        );
        let remedy = "connect the meters one at a time and give each its own address; if one is alone already, add \
                      --try-settings";
        self.scanner.report_collision(what, remedy);
    }
}
