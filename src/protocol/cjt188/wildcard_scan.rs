//! Finding meters whose numbers are not known: a lone one by the wildcard address, and several by partial wildcards.

use std::cell::RefCell;

use super::Cjt188;
use super::dialogue::Query;
use super::frame::{ADDRESS_DATA, Address, METERING_DATA, control, type_of};
use super::scan::{ProbeOptions, ProbeResult, all_probe_options, probe_address};
use super::wildcard_probe::WildcardProber;
use crate::protocol::scan::wildcard_search::{Mask, MaskProber, Reached};
use crate::protocol::{FoundMeter, JobError, ScanContext};

/// Most meters answer whatever type is asked for, but some only their own, or AA.
const OTHER_TYPES: [u8; 2] = [0x10, 0xAA];
const REMEDY: &str = "give the meters' numbers with `scan --list FILE`, or with --addresses and --maker, or connect \
                      them one at a time";

/// Tries every way of asking, since meters that answer to different ones do not collide.
pub async fn scan(context: &ScanContext<'_>) -> Result<(), JobError> {
    let listed = context.scanner.listed_addresses().iter().filter_map(|text| Address::parse(text).ok()).collect();
    let mut scan = WildcardScan { context, listed, confirmed: RefCell::default(), has_searched: false };
    let read_address = Query { control: control::READ_ADDRESS, ..Query::read(ADDRESS_DATA) };
    let all_options = Vec::from_iter([type_of(None)].into_iter().chain(OTHER_TYPES).flat_map(all_probe_options));
    for (done, &options) in (0..).zip(&all_options) {
        if options.meter_type != type_of(None) && (scan.has_searched || !scan.confirmed.borrow().is_empty()) {
            break;
        }
        context.job.progress(done, all_options.len() as u64);
        for query in [Query::read(METERING_DATA), read_address] {
            if scan.search_if_colliding(options, query).await? {
                scan.has_searched = true;
                break;
            }
        }
    }
    if scan.has_searched && !scan.confirmed.borrow().is_empty() {
        scan.say_who_may_be_missing().await?;
    }
    Ok(())
}

struct WildcardScan<'a> {
    context: &'a ScanContext<'a>,
    listed: Vec<Address>,
    confirmed: RefCell<Vec<Address>>,
    has_searched: bool,
}

impl WildcardScan<'_> {
    /// Asks the wildcard address, and says whether the replies collided.
    async fn search_if_colliding(&self, options: ProbeOptions, query: Query<'static>) -> Result<bool, JobError> {
        let context = self.context;
        let settings = context.link.settings;
        let prober = WildcardProber::new(context, options, query, &self.confirmed);
        if prober.visit(&Mask(Address::ANY.0.to_vec())).await? != Reached::Several {
            return Ok(false);
        }
        if self.profile_ignores_partial_wildcards() {
            let why = format!(
                "at {settings}, replies collide, and the profile says that its meters ignore partial wildcards"
            );
            context.scanner.report_collision(why, REMEDY);
            return Ok(true);
        }

        context.job.remark(format!("several meters answer ({options}); searching by partial wildcards"));
        let known = Vec::from_iter(self.listed.iter().map(|address| address.0.to_vec()));
        let end = prober.line.search(&Cjt188, &prober, Address::ANY.0.len(), &known).await?;
        if let Some(why) = end.trouble() {
            context.scanner.report_collision(format!("at {settings}, {why}"), REMEDY);
        }
        Ok(true)
    }

    fn profile_ignores_partial_wildcards(&self) -> bool {
        let entry = FoundMeter::new(self.context.link.settings, "address", Address::ANY.to_string());
        let entry = FoundMeter { profile: self.context.options.profile.clone(), ..entry };
        self.context.scanner.device(&entry).is_ok_and(|(device, _)| !device.obeys_partial_wildcards())
    }

    async fn say_who_may_be_missing(&self) -> Result<(), JobError> {
        let confirmed = self.confirmed.borrow().clone();
        let missed = self.listed.iter().filter(|address| !address.has_wildcards() && !confirmed.contains(address));
        let answers = async |address: &Address| {
            Ok(matches!(probe_address(self.context, *address, type_of(None)).await?, ProbeResult::Meter { .. }))
        };
        self.context.say_who_may_be_missing(confirmed.len(), missed, answers, REMEDY).await
    }
}
