//! Meter numbers, which are an address without its maker code.

use super::frame::Address;
use super::scan::WAKE_UP;
use crate::document::{Item, parse};
use crate::line::Outcome;
use crate::protocol::{Fallback, JobError, MeterConfig, Numbering, ScanOptions};

const MAKER_DIGITS: usize = 4;
/// As printed on most meters.
const USUAL_DIGITS: usize = 8;
const MOST_DIGITS: usize = 10;
const ADDRESS_DIGITS: usize = MAKER_DIGITS + MOST_DIGITS;

pub const NUMBERING: Numbering = Numbering {
    key: "address",
    lengths: &[USUAL_DIGITS, MOST_DIGITS, ADDRESS_DIGITS],
    fallbacks: &[
        Fallback { after: Outcome::WrongSequence, key: "fixed_ser", value: || true.into() },
        Fallback { after: Outcome::Timeout, key: "preamble", value: || WAKE_UP.into() },
        // A water meter may answer only to its own type.
        Fallback { after: Outcome::Timeout, key: "meter_type", value: || 0x10.into() },
    ],
};

pub fn maker(item: &Item) -> Result<String, String> {
    maker_text(&parse::scalar(item)?)
}

fn maker_text(text: &str) -> Result<String, String> {
    parse::hex_digits(text).filter(|digits| digits.len() == MAKER_DIGITS).ok_or_else(|| {
        format!("{text:?} is not the first four digits of an address; write them with any zeros, as in \"0011\"")
    })
}

/// Reads an entry's address: all its digits, or a meter number that `maker` completes.
pub fn read_address(config: &MeterConfig<'_>, maker: Option<&str>) -> Option<Address> {
    let text = config.entry.require("address", "\"11110012345678\"", parse::scalar)?;
    let number = parse::hex_digits(&text).filter(|digits| (USUAL_DIGITS..=MOST_DIGITS).contains(&digits.len()));
    let address = match (number, maker) {
        (Some(number), Some(maker)) => Address::parse(&format!("{maker}{number:0>MOST_DIGITS$}")),
        // The mistake is in `maker`, and has been reported there.
        (Some(_), None) if config.options.has("maker") => return None,
        (Some(_), None) => {
            let message = "address: a meter number needs its maker's code, here and wherever else one is written; \
                           add a line such as maker = \"1111\" to each bus, or write all 14 digits";
            config.entry.findings.error_once(config.entry.place_of("address"), message);
            return None;
        }
        (None, Some(_)) => Address::parse(&text).map_err(|_| {
            format!("{text:?} is no meter number; write its 8 digits in quotes with any zeros in front, or all 14")
        }),
        (None, None) => Address::parse(&text),
    };
    address.map_err(|problem| config.entry.error("address", format!("address: {problem}"))).ok()
}

/// The maker code that goes before the numbers of a scan; none if they are whole addresses.
pub fn maker_for_scan(options: &ScanOptions) -> Result<Option<String>, JobError> {
    let maker = options.maker.as_deref().map(maker_text).transpose();
    let maker = maker.map_err(|problem| JobError::Usage(format!("--maker: {problem}")))?;
    let mut numbers = options.addresses.iter().flat_map(|range| range.split('-')).map(str::trim);
    let is_short = |number: &&str| number.len() < ADDRESS_DIGITS && number.parse::<u64>().is_ok();
    match (numbers.find(is_short), maker) {
        (None, _) => Ok(None),
        (Some(_), Some(maker)) => Ok(Some(maker)),
        (Some(number), None) => Err(JobError::Usage(format!(
            "--addresses: {number} is not a whole address; add its maker's code, as in --maker 1111, or give all 14 digits"
        ))),
    }
}
