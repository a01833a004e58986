//! Finding meters: by their numbers, or else a lone one by the wildcard address and several by partial wildcards.

use std::cell::RefCell;

use super::Dlt645;
use super::address::Address;
use super::identifier::Edition;
use super::wildcard_probe::WildcardProber;
use crate::line::Outcome;
use crate::protocol::scan::wildcard_search::{Mask, MaskProber, Reached};
use crate::protocol::{FoundMeter, JobError, PollError, Recognition, ScanContext};
use crate::reading::Keyword;

/// One below the broadcast address.
const LARGEST_ADDRESS: u64 = 999_999_999_998;
const REMEDY: &str =
    "give the meters' numbers with `scan --list FILE` or with --addresses, or connect them one at a time";

pub async fn scan(context: &ScanContext<'_>) -> Result<(), JobError> {
    let finder = Finder { context, confirmed: RefCell::default(), unusable: RefCell::default() };
    if context.options.addresses.is_empty() {
        by_wildcards(&finder).await?;
    } else {
        by_numbers(&finder).await?;
    }
    for (_, found) in finder.unusable.take() {
        context.scanner.report_found(found);
    }
    Ok(())
}

async fn by_numbers(finder: &Finder<'_>) -> Result<(), JobError> {
    let context = finder.context;
    let numbers = context.addresses_to_try(0..=0, 0..=LARGEST_ADDRESS)?;
    for (done, number) in (0..).zip(&numbers) {
        context.job.progress(done, numbers.len() as u64);
        let address = Address::parse(&format!("{number:012}")).map_err(JobError::Usage)?;
        let mut is_silent = true;
        for &edition in Edition::ALL {
            match finder.confirm(address, edition).await? {
                Ok(()) => is_silent = false,
                Err(Outcome::Timeout) => {}
                Err(outcome) => context.report_garbled(address, outcome),
            }
        }
        // Neighbours answer to this form too, so what else comes of it is no fault.
        if is_silent && address.padded() != address {
            let _ = finder.confirm(address.padded(), Edition::Of1997).await?;
        }
    }
    Ok(())
}

/// Searches in both editions, since a meter is silent in the other one.
async fn by_wildcards(finder: &Finder<'_>) -> Result<(), JobError> {
    let context = finder.context;
    let listed = Vec::from_iter(context.scanner.listed_addresses().iter().filter_map(|text| Address::parse(text).ok()));
    let mut has_searched = false;
    for &edition in Edition::ALL {
        let prober = WildcardProber::new(finder, edition);
        if prober.visit(&Mask(Address::ANY.0.to_vec())).await? != Reached::Several {
            continue;
        }
        has_searched = true;
        context
            .job
            .remark(format!("several meters answer in the edition of {edition}; searching by partial wildcards"));
        let known = Vec::from_iter(listed.iter().map(|address| address.0.to_vec()));
        let end = prober.line.search(&Dlt645, &prober, Address::ANY.0.len(), &known).await?;
        if let Some(why) = end.trouble() {
            context.scanner.report_collision(format!("at {}, {why}", context.link.settings), REMEDY);
        }
    }
    let confirmed = finder.confirmed.borrow().clone();
    if !has_searched || confirmed.is_empty() {
        return Ok(());
    }
    let missed = listed.iter().filter(|address| !address.has_wildcards() && !confirmed.contains(address));
    let answers = async |address: &Address| {
        let answers_as_2007 = finder.confirm(*address, Edition::Of2007).await?.is_ok();
        Ok(answers_as_2007 || finder.confirm(*address, Edition::Of1997).await?.is_ok())
    };
    context.say_who_may_be_missing(confirmed.len(), missed, answers, REMEDY).await
}

/// Asks meters by their full addresses, and reports each once.
pub struct Finder<'a> {
    pub context: &'a ScanContext<'a>,
    confirmed: RefCell<Vec<Address>>,
    /// Meters that answer but give no energy. The other edition may yet read them, so they are reported last.
    unusable: RefCell<Vec<(Address, FoundMeter)>>,
}

impl Finder<'_> {
    /// Reads the meter's energy. The inner error says what came instead of a sound reply.
    pub async fn confirm(&self, address: Address, edition: Edition) -> Result<Result<(), Outcome>, JobError> {
        if self.confirmed.borrow().contains(&address) {
            return Ok(Ok(()));
        }
        let context = self.context;
        let found = self.entry(address, edition);
        let (device, _) = context.scanner.device(&found).map_err(JobError::Usage)?;
        match context.ask(device, context.link).await? {
            Ok(Recognition::Yes(readout)) => {
                self.confirmed.borrow_mut().push(address);
                self.unusable.borrow_mut().retain(|(own, _)| *own != address);
                let about = address.has_wildcards().then(|| {
                    "AA may hide digits of its number; if its label has more, write all 12 as its address".to_owned()
                });
                context.scanner.report_found(FoundMeter { serial: readout.serial, about, ..found });
            }
            Ok(_) => {}
            Err(error @ PollError::Unanswered(Outcome::PortError)) => return Err(error.into()),
            Err(PollError::Unanswered(outcome)) => return Ok(Err(outcome)),
            Err(error) => self.note_unusable(address, edition, &format!("it answers, but gives no energy: {error}")),
        }
        Ok(Ok(()))
    }

    pub fn note_unusable(&self, address: Address, edition: Edition, why: &str) {
        let mut unusable = self.unusable.borrow_mut();
        if unusable.iter().all(|(own, _)| *own != address) {
            unusable.push((address, FoundMeter { obstacle: Some(why.to_owned()), ..self.entry(address, edition) }));
        }
    }

    fn entry(&self, address: Address, edition: Edition) -> FoundMeter {
        let mut found = FoundMeter::new(self.context.link.settings, "address", address.to_string());
        found.keys.push(edition.setting());
        found.profile = self.context.options.profile.clone();
        found.aliases.extend(address.serial().filter(|_| address.has_wildcards()));
        found
    }
}
