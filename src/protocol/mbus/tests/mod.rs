mod dialogue;
mod freshness;
mod headers;
mod properties;
mod records;
mod rig;
mod sticking;
mod waking;

use crate::document::hex;
use crate::inventory::Profiles;
use crate::protocol::DecodeError;
use crate::reading::Readout;

/// A long frame around its control field, address, CI and data.
fn long(body: &str) -> Vec<u8> {
    let body = hex::parse(body).unwrap();
    let (length, sum) = (body.len() as u8, body.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte)));
    [&[0x68, length, length, 0x68], &body[..], &[sum, 0x16]].concat()
}

/// A telegram of heat meter 12345678 at address 5.
fn telegram(records: &str) -> Vec<u8> {
    long(&format!("08 05 72 78 56 34 12 2D 4D 01 04 00 00 00 00 {records}"))
}

fn decoded(frame: &[u8]) -> Result<Readout, DecodeError> {
    Profiles::built_in().reading(frame, "standard")
}
