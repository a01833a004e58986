//! Telling from a connection's first bytes whose it is. Pure.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use super::modes;

pub const LONGEST_HELLO: usize = 128;
/// An IMEI has this many digits. A number as long as that is whole, whatever follows it.
const WHOLE_NUMBER: usize = 15;

#[derive(Debug, PartialEq, Eq)]
pub enum Greeter<'a, T> {
    Known(&'a T),
    /// The bytes so far begin an ID.
    Undecided,
    Stranger,
}

/// Who has sent `hello`. No ID in `known` begins another, so only its two neighbours in their order can fit.
pub fn identify<'a, T>(hello: &[u8], known: &'a BTreeMap<Vec<u8>, T>) -> Greeter<'a, T> {
    if modes::of_hello(hello).is_some() {
        return Greeter::Stranger;
    }
    let before = known.range::<[u8], _>((Unbounded, Included(hello))).next_back();
    if let Some((id, gateway)) = before.filter(|(id, _)| hello.starts_with(id)) {
        return if is_longer_number(id, &hello[id.len()..]) { Greeter::Stranger } else { Greeter::Known(gateway) };
    }
    let after = known.range::<[u8], _>((Included(hello), Unbounded)).next();
    if after.is_some_and(|(id, _)| id.starts_with(hello)) { Greeter::Undecided } else { Greeter::Stranger }
}

/// Whether `rest` goes on with the ID's number. If `site-77` passed for `site-7`, its meters would be billed to another
/// building.
fn is_longer_number(id: &[u8], rest: &[u8]) -> bool {
    let digits = id.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    // A gateway may send its hello on connecting, and at once again in front of a packet.
    let is_repeat = rest.starts_with(id) && id.len() >= 4;
    (1..WHOLE_NUMBER).contains(&digits) && rest.first().is_some_and(u8::is_ascii_digit) && !is_repeat
}
