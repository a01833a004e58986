//! Finding meters whose numbers are not known: a lone one by the wildcard address, and several by partial wildcards.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use super::Cjt188;
use super::dialogue::Query;
use super::frame::{ADDRESS_DATA, Address, METERING_DATA, control, type_of};
use super::scan::{ProbeOptions, ProbeResult, all_probe_options, probe_address};
use super::wildcard_probe::WildcardProber;
use crate::protocol::decode::digits::printed;
use crate::protocol::scan::wildcard_search::{Mask, MaskProber, Reached, SearchEnd, search};
use crate::protocol::{FoundMeter, JobError, Protocol, ScanContext};

/// Most meters answer whatever type is asked for, but some only their own, or AA.
const OTHER_TYPES: [u8; 2] = [0x10, 0xAA];
/// What a search waits beyond the time that the slowest meter took to answer the wildcard address.
const MARGIN: Duration = Duration::from_millis(100);
/// How many listed meters that the search has missed are asked, to see whether they ignore it.
const MOST_LISTED_ASKED: usize = 3;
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
        let whole_wait = context.link.timeout;
        let prober = WildcardProber {
            context,
            options,
            query,
            confirmed: &self.confirmed,
            timeout: Cell::new(whole_wait),
            slowest: Cell::default(),
            has_late_reply: Cell::new(false),
        };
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
        // Most probes get no reply, and every meter has just shown how long it takes. A wait that the user or a gateway
        // has made longer or shorter is kept.
        if whole_wait == Cjt188.timeout(settings) {
            prober.timeout.set(whole_wait.min(prober.slowest.get() + MARGIN));
        }
        let known = Vec::from_iter(self.listed.iter().map(|address| address.0.to_vec()));
        let width = Address::ANY.0.len();
        prober.has_late_reply.set(false);
        let mut end = search(&prober, context.job, width, &known).await?;
        if prober.has_late_reply.get() && prober.timeout.replace(whole_wait) < whole_wait {
            context.job.remark("an answer was late or lost; searching once more, with a longer wait".into());
            prober.has_late_reply.set(false);
            end = search(&prober, context.job, width, &known).await?;
        }
        if prober.has_late_reply.get() {
            context.job.remark("an answer was late or lost, so a meter may be missing; try a longer --timeout".into());
        }
        if let Some(why) = trouble(&end) {
            context.scanner.report_collision(format!("at {settings}, {why}"), REMEDY);
        }
        Ok(true)
    }

    fn profile_ignores_partial_wildcards(&self) -> bool {
        let entry = FoundMeter::new(self.context.link.settings, "address", Address::ANY.to_string());
        let entry = FoundMeter { profile: self.context.options.profile.clone(), ..entry };
        self.context.scanner.device(&entry).is_ok_and(|(device, _)| !device.obeys_partial_wildcards())
    }

    /// A meter that ignores partial wildcards leaves no trace among several that obey them, unless it is listed.
    async fn say_who_may_be_missing(&self) -> Result<(), JobError> {
        let context = self.context;
        let confirmed = self.confirmed.borrow().clone();
        let missed = self.listed.iter().filter(|address| !address.has_wildcards() && !confirmed.contains(address));
        for &address in missed.take(MOST_LISTED_ASKED) {
            if matches!(probe_address(context, address, type_of(None)).await?, ProbeResult::Meter { .. }) {
                let why =
                    format!("only some of these meters obey partial wildcards: {address} answers, but was not found");
                context.scanner.report_collision(why, REMEDY);
                return Ok(());
            }
        }
        context.job.remark(format!(
            "wildcards found {} of this bus's meters. One that ignores partial wildcards is not found this way: if \
             there should be more, {REMEDY}",
            confirmed.len()
        ));
        Ok(())
    }
}

/// Why a search has not found every meter, if it shows that.
fn trouble(end: &SearchEnd) -> Option<String> {
    Some(match end {
        SearchEnd::Explained => return None,
        SearchEnd::AnswersAnything => {
            "an address that no meter has gets an answer, so partial wildcards cannot tell the meters apart".into()
        }
        SearchEnd::Unexplained(mask) if mask.0 == Address::ANY.0 => {
            "the replies to the wildcard address collide, and some or all of the meters do not obey partial wildcards"
                .into()
        }
        SearchEnd::Unexplained(mask) => format!(
            "the replies to {} collide, and cannot be told apart: two meters have one address, or one has a hex digit in \
             its own",
            printed(&mask.0)
        ),
    })
}
