//! Whether a total may be billed. Pure, and the same for both engines.
//!
//! [`judge`] reads a point's whole [`History`] and finds its [`Hold`]s: stretches of days with a reason for doubt. A
//! period's [`Verdict`] then follows from its sum and the holds that touch it, and from any [`Decision`] on it.

mod advice;
mod decisions;
mod history;
mod hold;
mod months;
mod notes;
mod outcome;
mod rules;
mod season;
mod share;
mod statistics;
#[cfg(test)]
mod tests;

pub use decisions::{
    Acceptance, Decision, Ruling, Settlement, Signature, Substitute, Suggestion, amount_in_words, in_shown_unit,
};
pub use history::{History, Observation};
pub use hold::{DatedTotal, Doubt, Effect, Fault, Hold, Reason};
pub use months::{MonthVerdict, MovedSum};
pub use notes::{counter_in_words, total_in_words};
pub use outcome::{Judgement, Verdict};
pub use rules::{Relative, judge};
pub use season::{DailyAmounts, Neighbours};
pub use share::{Share, share_after};

/// Rises whenever the rules change, so that stored verdicts are made anew.
pub const RULES_VERSION: i64 = 1;
