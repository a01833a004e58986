//! How the number that is printed on a meter becomes its address.

use crate::line::Outcome;

/// Describes a protocol whose meters can be asked by their numbers. Such an address is meant to be on one bus only.
#[derive(Clone, Copy)]
pub struct Numbering {
    /// The key of a meter's entry that takes the number.
    pub key: &'static str,
    /// How many digits a number may have, in rising order.
    pub lengths: &'static [usize],
    /// What some meters need before they answer, for those of which no profile says so.
    pub fallbacks: &'static [Fallback],
}

/// An option to try on a meter that has given no sound reply.
pub struct Fallback {
    /// The outcome that calls for it.
    pub after: Outcome,
    pub key: &'static str,
    pub value: fn() -> toml::Value,
}
