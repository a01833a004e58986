//! A stretch of a point's history that is in doubt, and why.

use std::ops::Range;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::reading::Counter;

keywords! {
    /// A word of `quality` for what the point's own readings prove.
    pub enum Fault {
        Jump = "jump",
        Rescaled = "rescaled",
        Conflict = "conflict",
        Stuck = "stuck",
        Mismatch = "mismatch",
        Crossed = "crossed",
        Unmeasured = "unmeasured",
    }
}

keywords! {
    /// A word of `review`, for what is unusual but may be true.
    pub enum Doubt {
        NoUse = "no_use",
        LowUse = "low_use",
        HighUse = "high_use",
        Leak = "leak",
        OddSpread = "odd_spread",
        Unjudged = "unjudged",
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    Quality(Fault),
    Review(Doubt),
    /// It adds no word, but may be a finding, or explain a word that the totals have.
    None,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hold {
    /// From the day of the last reading before the doubt to the day of the first reading after it.
    pub days: Range<Date>,
    pub counter: Counter,
    pub reason: Reason,
}

/// A counter's total on a day.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DatedTotal {
    pub day: Date,
    pub total: f64,
}

keywords! {
    /// What a counter is compared with.
    pub enum Witness {
        Temperatures = "temperatures",
        /// The power, or for a volume the flow.
        ShownPace = "shown_pace",
    }
}

/// Amounts are in kWh or m3, and paces in the same a day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Leap {
        amount: f64,
        busiest: f64,
    },
    /// A point's only step, to about ten times the total.
    ExtraDigit {
        before: DatedTotal,
        after: DatedTotal,
    },
    Fall {
        before: DatedTotal,
        after: DatedTotal,
    },
    /// An outlier that is surely the wrong reading.
    LeftOut {
        reading: DatedTotal,
    },
    /// The counter left its track for a time.
    Excursion {
        left: f64,
        shown: f64,
        resumed: f64,
    },
    Rescaled {
        before: DatedTotal,
        after: DatedTotal,
    },
    /// The hour counter belongs to another device than before.
    OtherHours {
        before: f64,
        after: f64,
    },
    Conflict {
        kept: DatedTotal,
        dropped: DatedTotal,
    },

    FlowWithoutEnergy {
        volume: f64,
    },
    EnergyWithoutFlow {
        amount: f64,
        volume: f64,
    },
    Frozen {
        shown_pace: f64,
    },
    Mismatch {
        counted: f64,
        expected: f64,
        witness: Witness,
    },

    /// Another device answered for a time. `owner` is the point that it belongs to.
    Foreign {
        serial: String,
        owner: Option<String>,
    },
    Traded {
        old: String,
        new: String,
        with: String,
        on: Date,
    },
    /// As [`Self::Traded`] or [`Self::Foreign`], shown by the totals alone.
    Swapped {
        with: String,
        on: Date,
    },
    Shared {
        serial: String,
        with: String,
    },

    HoursLost {
        hours: f64,
    },
    ExchangeGap {
        hours: f64,
    },
    DeadBeforeExchange {
        used: f64,
        expected: f64,
    },
    LateStart,

    NoUse {
        days: f64,
    },
    /// As [`Self::NoUse`], but so far no longer than a holiday.
    Standstill,
    LowUse {
        used: f64,
        expected: f64,
    },
    LowWhileSilent {
        used: f64,
        expected: f64,
    },
    HighUse {
        used: f64,
        expected: f64,
    },
    Leak {
        least_flow_m3h: f64,
    },
    OddSpread {
        kwh_per_m3: f64,
        usual: f64,
    },
}

impl Reason {
    pub fn effect(&self) -> Effect {
        match self {
            Self::Leap { .. } | Self::ExtraDigit { .. } | Self::Excursion { .. } | Self::OtherHours { .. } => {
                Effect::Quality(Fault::Jump)
            }
            Self::Rescaled { .. } => Effect::Quality(Fault::Rescaled),
            Self::Conflict { .. } => Effect::Quality(Fault::Conflict),
            Self::FlowWithoutEnergy { .. } | Self::Frozen { .. } => Effect::Quality(Fault::Stuck),
            Self::Mismatch { .. } | Self::EnergyWithoutFlow { .. } => Effect::Quality(Fault::Mismatch),
            Self::Foreign { .. } | Self::Traded { .. } | Self::Swapped { .. } | Self::Shared { .. } => {
                Effect::Quality(Fault::Crossed)
            }
            Self::HoursLost { .. } | Self::ExchangeGap { .. } | Self::DeadBeforeExchange { .. } | Self::LateStart => {
                Effect::Quality(Fault::Unmeasured)
            }
            Self::NoUse { .. } => Effect::Review(Doubt::NoUse),
            Self::Standstill | Self::Fall { .. } | Self::LeftOut { .. } => Effect::None,
            Self::LowUse { .. } | Self::LowWhileSilent { .. } => Effect::Review(Doubt::LowUse),
            Self::HighUse { .. } => Effect::Review(Doubt::HighUse),
            Self::Leak { .. } => Effect::Review(Doubt::Leak),
            Self::OddSpread { .. } => Effect::Review(Doubt::OddSpread),
        }
    }
}

impl Hold {
    pub fn overlaps(&self, days: &Range<Date>) -> bool {
        self.days.start < days.end && days.start < self.days.end
    }

    /// Whether it casts doubt on the period between the readings of these two days.
    pub fn holds(&self, period: &Range<Date>) -> bool {
        let is_inside = |edge: Date| self.days.start < edge && edge < self.days.end;
        match self.reason {
            Reason::Standstill => false,
            // Whichever reading is wrong, a period that contains both has the same total.
            Reason::Conflict { .. } => is_inside(period.start) || is_inside(period.end),
            // It matters only where it would have stood at an edge.
            Reason::LeftOut { .. } => {
                [period.start, period.end].iter().any(|edge| (self.days.start..=self.days.end).contains(edge))
            }
            _ => self.overlaps(period),
        }
    }
}
