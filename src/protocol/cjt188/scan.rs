//! Finding the lone meter on a line, or meters whose numbers are roughly known.

use super::dialogue::{Envelope, Question, frame_of};
use super::frame::{ADDRESS_DATA, Address, DiOrder, METERING_DATA, control, medium_of, type_of};
use crate::document::parse;
use crate::line::Outcome;
use crate::protocol::{FoundMeter, JobError, PollError, Search, Session};
use crate::reading::{Keyword, Medium};

/// Without and with the run that wakes a sleeping meter, each as an inventory writes it.
const PREAMBLES: [&str; 2] = ["FE FE FE FE", "73*72 FE FE"];
/// Most meters answer whatever type is asked for, but some only their own, or AA.
const OTHER_TYPES: [u8; 2] = [0x10, 0xAA];
const LARGEST_NUMBER: u64 = 9_999_999_999;
const LARGEST_ADDRESS: u64 = 99_999_999_999_999;

/// The options of one probe. Meters differ in which they answer to.
#[derive(Clone, Copy)]
struct Manner {
    preamble: &'static str,
    order: DiOrder,
    meter_type: u8,
    fixed_ser: bool,
}

fn manners(meter_type: u8) -> impl Iterator<Item = Manner> {
    let in_both_orders =
        move |preamble| DiOrder::ALL.iter().map(move |&order| Manner { preamble, order, meter_type, fixed_ser: false });
    PREAMBLES.into_iter().flat_map(in_both_orders)
}

enum Heard {
    Meter { address: Address, meter_type: u8, manner: Manner },
    Garbled(Outcome),
    Nothing,
}

pub async fn scan(search: &Search<'_>) -> Result<(), JobError> {
    if search.options.addresses.is_empty() {
        return lone_meter(search).await;
    }
    let maker = search.options.maker.as_deref().map(|text| {
        let digits = parse::hex_digits(text).filter(|digits| digits.len() == 4);
        digits.ok_or_else(|| JobError::Usage(format!("--maker: {text:?} is not the first four digits of an address")))
    });
    let maker = maker.transpose()?;
    let numbers = search.numbers(0..=0, 0..=if maker.is_some() { LARGEST_NUMBER } else { LARGEST_ADDRESS })?;
    for (done, number) in (0..).zip(&numbers) {
        search.job.progress(done, numbers.len() as u64);
        let digits = maker.as_ref().map_or_else(|| format!("{number:014}"), |maker| format!("{maker}{number:010}"));
        let address = Address::parse(&digits).map_err(JobError::Usage)?;
        if search.options.profile.is_some() {
            // The profile says how to ask, which saves three probes in four.
            let entry = FoundMeter::new(search.link.settings, "address", address.to_string());
            if let Some(find) = search.recognise(entry).await? {
                search.catalogue.found(find);
            }
            continue;
        }
        match reach(search, address, type_of(None)).await? {
            Heard::Meter { address, meter_type, manner } => {
                search.catalogue.found(entry(search, address, meter_type, manner))
            }
            Heard::Garbled(outcome) => search.garbled(address, outcome),
            Heard::Nothing => {}
        }
    }
    Ok(())
}

/// Looks for a meter with the wildcard address. It goes on after finding one, since meters that answer to different
/// probe options do not collide.
async fn lone_meter(search: &Search<'_>) -> Result<(), JobError> {
    let read_address = Question { control: control::READ_ADDRESS, ..Question::read(ADDRESS_DATA) };
    let manners = [type_of(None)].into_iter().chain(OTHER_TYPES).flat_map(manners);
    let probes: Vec<_> =
        manners.flat_map(|manner| [(manner, read_address), (manner, Question::read(METERING_DATA))]).collect();
    let mut found = Vec::new();
    let mut is_crowded = false;
    for (done, (manner, question)) in (0..).zip(&probes) {
        if manner.meter_type != type_of(None) && (is_crowded || !found.is_empty()) {
            break;
        }
        search.job.progress(done, probes.len() as u64);
        match probe(search, Address::ANY, question, *manner).await? {
            Heard::Meter { address, .. } if found.contains(&address) => {}
            // Several replies can merge into a sound one, so the address has to answer for itself.
            Heard::Meter { address, meter_type, .. } => match reach(search, address, manner.meter_type).await? {
                Heard::Meter { manner, .. } if address != Address::ANY => {
                    search.catalogue.found(entry(search, address, meter_type, manner));
                    found.push(address);
                }
                _ => is_crowded = true,
            },
            Heard::Garbled(_) => is_crowded = true,
            Heard::Nothing => {}
        }
    }
    if is_crowded {
        search.job.remark(format!(
            "at {}, the replies to the wildcard address collide: name the meters' numbers with --addresses and \
             --maker, or connect them one at a time",
            search.link.settings
        ));
    }
    Ok(())
}

/// Asks one address for its data with each set of probe options, until one is answered.
async fn reach(search: &Search<'_>, address: Address, meter_type: u8) -> Result<Heard, JobError> {
    let mut heard = Heard::Nothing;
    for manner in manners(meter_type) {
        match probe(search, address, &Question::read(METERING_DATA), manner).await? {
            meter @ Heard::Meter { .. } => return Ok(meter),
            garbled @ Heard::Garbled(_) => heard = garbled,
            Heard::Nothing => {}
        }
    }
    Ok(heard)
}

async fn probe(
    search: &Search<'_>,
    address: Address,
    question: &Question<'_>,
    mut manner: Manner,
) -> Result<Heard, JobError> {
    let preamble = crate::document::hex::parse(manner.preamble).map_err(JobError::Failed)?;
    let mut line = search.job.acquire_line().await?;
    let session = &mut Session::new(&mut line, search.link);
    let mut last_other_ser = None;
    // Two replies under one wrong SER show a fixed one, which a third attempt then accepts.
    for attempt in 0.. {
        let envelope =
            Envelope { preamble: &preamble, meter_type: manner.meter_type, address, fixed_ser: manner.fixed_ser };
        let (outcome, other_ser) = match envelope.attempt(session, question, manner.order).await {
            Ok(reply) => {
                let frame = frame_of(&reply)?;
                return Ok(Heard::Meter { address: frame.address, meter_type: frame.meter_type, manner });
            }
            Err((error @ PollError::Unanswered(Outcome::PortError), _)) => return Err(error.into()),
            Err((error, other_ser)) => (error.outcome(), other_ser),
        };
        if other_ser.is_some() {
            manner.fixed_ser |= last_other_ser == other_ser;
            last_other_ser = other_ser;
        }
        match outcome {
            Outcome::Timeout | Outcome::Refused | Outcome::WrongAddress => break,
            _ if attempt == 2 => return Ok(Heard::Garbled(outcome)),
            _ => {}
        }
    }
    Ok(Heard::Nothing)
}

fn entry(search: &Search<'_>, address: Address, meter_type: u8, manner: Manner) -> FoundMeter {
    let mut find =
        FoundMeter::new(search.link.settings, "address", address.to_string()).with("di_order", manner.order.word());
    if manner.preamble != PREAMBLES[0] {
        find = find.with("preamble", manner.preamble);
    }
    let medium = medium_of(meter_type);
    if ![manner.meter_type, meter_type].contains(&type_of(medium)) {
        find = find.with("meter_type", i64::from(manner.meter_type));
    }
    if manner.fixed_ser {
        find = find.with("fixed_ser", true);
    }
    let about = (medium == Some(Medium::Heat) && search.options.profile.is_none())
        .then(|| "if it measures cooling too, give it its maker's profile".to_owned());
    FoundMeter { serial: Some(address.to_string()), medium, about, profile: search.options.profile.clone(), ..find }
}
