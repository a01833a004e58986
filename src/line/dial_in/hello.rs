//! Telling from a connection's first bytes whose it is. Pure.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use super::modes;

pub const LONGEST_HELLO: usize = 128;
/// An IMEI has this many digits. A number as long as that is whole, whatever follows it.
const WHOLE_NUMBER: usize = 15;

#[derive(Debug, PartialEq, Eq)]
pub enum Greeter<T> {
    Known(T),
    /// The hello is its ID so far, but one more digit would make it a stranger's.
    Likely(T),
    /// The bytes so far begin an ID.
    Undecided,
    Stranger,
}

/// Who has sent `hello`. No ID in `known` begins another, so only its two neighbours in their order can fit.
pub fn identify<T: Clone>(hello: &[u8], known: &BTreeMap<Vec<u8>, T>) -> Greeter<T> {
    if modes::of_hello(hello).is_some() {
        return Greeter::Stranger;
    }
    let before = known.range::<[u8], _>((Unbounded, Included(hello))).next_back();
    if let Some((id, gateway)) = before.filter(|(id, _)| hello.starts_with(id)) {
        let rest = &hello[id.len()..];
        // A gateway may send its hello on connecting, and at once again in front of a packet.
        let is_repeat = rest.starts_with(id) && id.len() >= 4;
        return match rest.first() {
            _ if is_repeat || !may_go_on(id) => Greeter::Known(gateway.clone()),
            None => Greeter::Likely(gateway.clone()),
            Some(next) if next.is_ascii_digit() => Greeter::Stranger,
            Some(_) => Greeter::Known(gateway.clone()),
        };
    }
    let after = known.range::<[u8], _>((Included(hello), Unbounded)).next();
    if after.is_some_and(|(id, _)| id.starts_with(hello)) { Greeter::Undecided } else { Greeter::Stranger }
}

/// Whether the ID ends in a number that another gateway's may continue. If `site-77` passed for `site-7`, its meters would
/// be billed to another building.
fn may_go_on(id: &[u8]) -> bool {
    let digits = id.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    (1..WHOLE_NUMBER).contains(&digits)
}
