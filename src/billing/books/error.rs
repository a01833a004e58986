//! Why a decision is not made.

use jiff::civil::Date;

use crate::consumption::Period;
use crate::reading::Counter;
use crate::store;

pub type Result<T> = std::result::Result<T, Error>;

/// All but the first need another input from the clerk.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] store::Error),

    #[error("there is no {what} {name:?}; {advice}")]
    UnknownName { what: &'static str, name: String, advice: String },
    #[error("the sites {} each have a meter {meter:?}; name one with --site", .sites.join(", "))]
    MeterAtSeveralSites { meter: String, sites: Vec<String> },
    #[error("{0} is longer than ten years; check its days, or decide on a part at a time")]
    PeriodTooLong(Period),
    #[error("{meter} has no {what} for {period}, but it has one for {other}; give those days to take it back")]
    OtherDays { meter: String, what: &'static str, period: Period, other: Period },

    #[error(
        "{meter} has no amount for {period}, so there is nothing to accept; `import` its readings, or `substitute`"
    )]
    NothingToAccept { meter: String, period: Period },

    #[error("{0} is not over yet; a substitute is for days that have passed")]
    PeriodNotOver(Period),
    #[error(
        "{meter} measured {amount} in {period}, and nothing shows that to be wrong; if you know that it is, add \
         --although-measured"
    )]
    Measured { meter: String, period: Period, amount: String },
    #[error("{meter} has never counted {counter}; it is billed by its {billed}")]
    UnknownCounter { meter: String, counter: Counter, billed: Counter },
    #[error(
        "{meter} has a substitute for {other}, which has some of these days; give the same days to replace it, or take \
         it back with --undo"
    )]
    OverlappingSubstitute { meter: String, other: Period },
    #[error(
        "{meter} went on counting, and its readings leave only {left} for {period}; more would be billed twice. \
         Substitute at most that, or `void` a reading that is wrong"
    )]
    MoreThanCounted { meter: String, period: Period, left: String },
    #[error(
        "{meter} went on counting, and {amount} of this substitute are in the statement for {closed} already; they \
         would be billed twice. Substitute less, or take that statement back with `{undo}`"
    )]
    AlreadyHandedOver { meter: String, closed: Period, amount: String, undo: String },
    #[error(
        "{meter} has no billable month in the year before {period}, so nothing can be suggested; give an amount, as in \
         --heat-kwh 650"
    )]
    NothingToSuggest { meter: String, period: Period },

    #[error(
        "{meter} is closed for {closed}, which overlaps {period}, and a day can be in only one statement; add --rest to \
         close only the days that no statement has"
    )]
    OverlappingStatement { meter: String, closed: Period, period: Period },

    #[error("{meter} is given two accounts from {day}; keep one of them")]
    TwoAccounts { meter: String, day: Date },
}

impl Error {
    pub fn is_refusal(&self) -> bool {
        match self {
            Self::Store(error) => error.is_refusal(),
            _ => true,
        }
    }
}
