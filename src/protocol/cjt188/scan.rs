//! Finding the lone meter on a line, or meters whose numbers are roughly known.

use super::dialogue::{Envelope, Query, frame_of};
use super::frame::{ADDRESS_DATA, Address, DiOrder, METERING_DATA, control, medium_of, type_of};
use crate::line::Outcome;
use crate::protocol::{FoundMeter, JobError, PollError, ScanContext, Session};
use crate::reading::{Keyword, Medium};

/// Without and with the run that wakes a sleeping meter, each as an inventory writes it.
const PREAMBLES: [&str; 2] = ["FE FE FE FE", "73*72 FE FE"];
/// Most meters answer whatever type is asked for, but some only their own, or AA.
const OTHER_TYPES: [u8; 2] = [0x10, 0xAA];
const LARGEST_NUMBER: u64 = 9_999_999_999;
const LARGEST_ADDRESS: u64 = 99_999_999_999_999;

/// The options of one probe. Meters differ in which they answer to.
#[derive(Clone, Copy)]
struct ProbeOptions {
    preamble: &'static str,
    order: DiOrder,
    meter_type: u8,
    fixed_ser: bool,
}

fn all_probe_options(meter_type: u8) -> impl Iterator<Item = ProbeOptions> {
    let in_both_orders = move |preamble| {
        DiOrder::ALL.iter().map(move |&order| ProbeOptions { preamble, order, meter_type, fixed_ser: false })
    };
    PREAMBLES.into_iter().flat_map(in_both_orders)
}

enum ProbeResult {
    Meter { address: Address, meter_type: u8, probe_options: ProbeOptions },
    Garbled(Outcome),
    Nothing,
}

pub async fn scan(context: &ScanContext<'_>) -> Result<(), JobError> {
    if context.options.addresses.is_empty() {
        return scan_by_wildcard(context).await;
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

/// Looks for a meter with the wildcard address. It goes on after finding one, since meters that answer to different
/// probe options do not collide.
async fn scan_by_wildcard(context: &ScanContext<'_>) -> Result<(), JobError> {
    let read_address = Query { control: control::READ_ADDRESS, ..Query::read(ADDRESS_DATA) };
    let all_probe_options = [type_of(None)].into_iter().chain(OTHER_TYPES).flat_map(all_probe_options);
    let probes: Vec<_> = all_probe_options
        .flat_map(|probe_options| [(probe_options, read_address), (probe_options, Query::read(METERING_DATA))])
        .collect();
    let mut found = Vec::new();
    let mut has_collision = false;
    for (done, (probe_options, query)) in (0..).zip(&probes) {
        if probe_options.meter_type != type_of(None) && (has_collision || !found.is_empty()) {
            break;
        }
        context.job.progress(done, probes.len() as u64);
        match probe(context, Address::ANY, query, *probe_options).await? {
            ProbeResult::Meter { address, .. } if found.contains(&address) => {}
            // Several replies can merge into a sound one, so the address has to answer for itself.
            ProbeResult::Meter { address, meter_type, .. } => {
                match probe_address(context, address, probe_options.meter_type).await? {
                    ProbeResult::Meter { probe_options, .. } if address != Address::ANY => {
                        context.scanner.report_found(entry(context, address, meter_type, probe_options));
                        found.push(address);
                    }
                    _ => has_collision = true,
                }
            }
            ProbeResult::Garbled(_) => has_collision = true,
            ProbeResult::Nothing => {}
        }
    }
    if has_collision {
        context.job.remark(format!(
            "at {}, the replies to the wildcard address collide: name the meters' numbers with --addresses and \
             --maker, or connect them one at a time",
            context.link.settings
        ));
    }
    Ok(())
}

/// Asks one address for its data with each set of probe options, until one is answered.
async fn probe_address(context: &ScanContext<'_>, address: Address, meter_type: u8) -> Result<ProbeResult, JobError> {
    let mut result = ProbeResult::Nothing;
    for probe_options in all_probe_options(meter_type) {
        let query = Query::read(METERING_DATA);
        match probe(context, address, &query, probe_options).await? {
            meter @ ProbeResult::Meter { probe_options: ProbeOptions { fixed_ser: true, .. }, .. } => return Ok(meter),
            // A fixed SER may have been the request's by chance, which a second request shows.
            meter @ ProbeResult::Meter { .. } => {
                let again = probe(context, address, &query, probe_options).await?;
                return Ok(if matches!(again, ProbeResult::Meter { .. }) { again } else { meter });
            }
            garbled @ ProbeResult::Garbled(_) => result = garbled,
            ProbeResult::Nothing => {}
        }
    }
    Ok(result)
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

fn entry(context: &ScanContext<'_>, address: Address, meter_type: u8, probe_options: ProbeOptions) -> FoundMeter {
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
