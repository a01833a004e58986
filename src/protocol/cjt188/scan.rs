//! Finding meters whose numbers are roughly known, and how each wants to be asked.

use std::fmt;

use super::dialogue::{Envelope, Query, frame_of};
use super::frame::{Address, DiOrder, METERING_DATA, medium_of, type_of};
use super::wildcard_scan;
use crate::line::Outcome;
use crate::protocol::{FoundMeter, JobError, PollError, ScanContext, Session};
use crate::reading::{Keyword, Medium};

/// The run that wakes a sleeping meter, as an inventory writes it.
pub(super) const WAKE_UP: &str = "73*72 FE FE";
const PREAMBLES: [&str; 2] = ["FE FE FE FE", WAKE_UP];
const LARGEST_NUMBER: u64 = 9_999_999_999;
const LARGEST_ADDRESS: u64 = 99_999_999_999_999;

/// The options of one probe. Meters differ in which they answer to.
#[derive(Clone, Copy)]
pub(super) struct ProbeOptions {
    pub preamble: &'static str,
    pub order: DiOrder,
    pub meter_type: u8,
    pub fixed_ser: bool,
}

impl fmt::Display for ProbeOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let with = if self.preamble == WAKE_UP { "with" } else { "without" };
        write!(f, "{}, {with} wake-up bytes", self.order.word())
    }
}

pub(super) fn all_probe_options(meter_type: u8) -> impl Iterator<Item = ProbeOptions> {
    let in_both_orders = move |preamble| {
        DiOrder::ALL.iter().map(move |&order| ProbeOptions { preamble, order, meter_type, fixed_ser: false })
    };
    PREAMBLES.into_iter().flat_map(in_both_orders)
}

pub(super) enum ProbeResult {
    Meter { address: Address, meter_type: u8, probe_options: ProbeOptions },
    Garbled(Outcome),
    Nothing,
}

pub async fn scan(context: &ScanContext<'_>) -> Result<(), JobError> {
    if context.options.addresses.is_empty() {
        return wildcard_scan::scan(context).await;
    }
    let maker = super::number::maker_for_scan(context.options)?;
    let numbers =
        context.addresses_to_try(0..=0, 0..=if maker.is_some() { LARGEST_NUMBER } else { LARGEST_ADDRESS })?;
    for (done, number) in (0..).zip(&numbers) {
        context.job.progress(done, numbers.len() as u64);
        let digits = maker.as_ref().map_or_else(|| format!("{number:014}"), |maker| format!("{maker}{number:010}"));
        let address = Address::parse(&digits).map_err(JobError::Usage)?;
        if context.options.profile.is_some() {
            // The profile says how to ask, which saves three probes in four.
            let entry = FoundMeter::new(context.link.settings, "address", address.to_string());
            if let Some(found) = context.recognise(entry).await? {
                context.scanner.report_found(found);
            }
            continue;
        }
        match probe_address(context, address, type_of(None)).await? {
            ProbeResult::Meter { address, meter_type, probe_options } => {
                context.scanner.report_found(entry(context, address, meter_type, probe_options))
            }
            ProbeResult::Garbled(outcome) => context.report_garbled(address, outcome),
            ProbeResult::Nothing => {}
        }
    }
    Ok(())
}

/// Asks one address for its data with each set of probe options, until one is answered.
pub(super) async fn probe_address(
    context: &ScanContext<'_>,
    address: Address,
    meter_type: u8,
) -> Result<ProbeResult, JobError> {
    let mut result = ProbeResult::Nothing;
    for probe_options in all_probe_options(meter_type) {
        match confirm(context, address, probe_options).await? {
            meter @ ProbeResult::Meter { .. } => return Ok(meter),
            garbled @ ProbeResult::Garbled(_) => result = garbled,
            ProbeResult::Nothing => {}
        }
    }
    Ok(result)
}

/// Asks one address for its data with these probe options.
pub(super) async fn confirm(
    context: &ScanContext<'_>,
    address: Address,
    probe_options: ProbeOptions,
) -> Result<ProbeResult, JobError> {
    let query = Query::read(METERING_DATA);
    let first = probe(context, address, &query, probe_options).await?;
    if !matches!(first, ProbeResult::Meter { probe_options: ProbeOptions { fixed_ser: false, .. }, .. }) {
        return Ok(first);
    }
    // A fixed SER may have been the request's by chance, which a second request shows.
    let again = probe(context, address, &query, probe_options).await?;
    Ok(if matches!(again, ProbeResult::Meter { .. }) { again } else { first })
}

async fn probe(
    context: &ScanContext<'_>,
    address: Address,
    query: &Query<'_>,
    mut probe_options: ProbeOptions,
) -> Result<ProbeResult, JobError> {
    let preamble = crate::document::hex::parse(probe_options.preamble).map_err(JobError::Failed)?;
    let mut line = context.job.acquire_line().await?;
    let session = &mut Session::new(&mut line, context.link);
    let mut last_other_ser = None;
    // Two replies under one wrong SER show a fixed one, which a third attempt then accepts.
    for attempt in 0.. {
        let envelope = Envelope {
            preamble: &preamble,
            meter_type: probe_options.meter_type,
            address,
            fixed_ser: probe_options.fixed_ser,
        };
        let (outcome, other_ser) = match envelope.attempt(session, query, probe_options.order).await {
            Ok(reply) => {
                let frame = frame_of(&reply)?;
                return Ok(ProbeResult::Meter { address: frame.address, meter_type: frame.meter_type, probe_options });
            }
            Err((error @ PollError::Unanswered(Outcome::PortError), _)) => return Err(error.into()),
            Err((error, other_ser)) => (error.outcome(), other_ser),
        };
        if other_ser.is_some() {
            probe_options.fixed_ser |= last_other_ser == other_ser;
            last_other_ser = other_ser;
        }
        match outcome {
            Outcome::Timeout | Outcome::Refused | Outcome::WrongAddress => break,
            _ if attempt == 2 => return Ok(ProbeResult::Garbled(outcome)),
            _ => {}
        }
    }
    Ok(ProbeResult::Nothing)
}

pub(super) fn entry(
    context: &ScanContext<'_>,
    address: Address,
    meter_type: u8,
    probe_options: ProbeOptions,
) -> FoundMeter {
    let mut found = FoundMeter::new(context.link.settings, "address", address.to_string())
        .with("di_order", probe_options.order.word());
    if probe_options.preamble != PREAMBLES[0] {
        found = found.with("preamble", probe_options.preamble);
    }
    let medium = medium_of(meter_type);
    if ![probe_options.meter_type, meter_type].contains(&type_of(medium)) {
        found = found.with("meter_type", i64::from(probe_options.meter_type));
    }
    if probe_options.fixed_ser {
        found = found.with("fixed_ser", true);
    }
    let about = (medium == Some(Medium::Heat) && context.options.profile.is_none())
        .then(|| "if it measures cooling too, give it its maker's profile".to_owned());
    FoundMeter { serial: Some(address.to_string()), medium, about, profile: context.options.profile.clone(), ..found }
}
