//! From a period's sum and the point's holds to `quality`, `review` and `billable`.

use std::collections::BTreeSet;
use std::ops::Range;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{Doubt, Effect, Fault, Hold, Settlement};
use crate::consumption::{Mark, PeriodDays, Sum};
use crate::reading::{Counter, Keyword};

const SUBSTITUTED: &str = "substituted";

/// All that judging a point has found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Judgement {
    /// The counter by which the point's medium is billed.
    pub billed: Counter,
    /// In the order of their first days.
    pub holds: Vec<Hold>,
    #[serde(default)]
    pub settlement: Settlement,
}

/// The verdict on one period. The default is that on no rows at all.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    marks: BTreeSet<Mark>,
    faults: BTreeSet<Fault>,
    doubts: BTreeSet<Doubt>,
    pub lacks_total: bool,
    pub is_estimated: bool,
    is_substituted: bool,
    /// A clerk's decisions answer for all of its words.
    is_settled: bool,
    /// A substitute no longer stands, so it is held whatever its words.
    has_lapsed: bool,
}

impl Judgement {
    /// Retention has dropped the readings before this day, so what they once showed is taken over.
    pub fn keep_before(&mut self, day: Date, earlier: Self) {
        self.holds.retain(|hold| hold.days.end > day);
        for mut hold in earlier.holds.into_iter().filter(|hold| hold.days.start < day) {
            hold.days.end = hold.days.end.min(day);
            if !self.holds.iter().any(|new| new.days.start <= hold.days.start && new.reason == hold.reason) {
                self.holds.push(hold);
            }
        }
        self.holds.sort_by_key(|hold| (hold.days.start, hold.days.end));
        self.holds.dedup_by(|later, first| later.days == first.days && later.reason.effect() == first.reason.effect());
    }

    /// The holds on the period between the readings of these two days.
    pub fn holds_on<'a>(&'a self, period: &'a Range<Date>) -> impl Iterator<Item = &'a Hold> {
        self.holds.iter().filter(|hold| hold.holds(period))
    }

    /// The verdict on a period with this sum, in which the decisions have been applied.
    pub fn verdict(&self, days: &PeriodDays, sum: &Sum) -> Verdict {
        let mut verdict = self.as_measured(&days.between_readings(), sum);
        for replacement in self.settlement.replacements_in(days.period) {
            verdict.is_substituted = true;
            verdict.has_lapsed |= !replacement.stands();
        }
        verdict.is_settled = self.is_settled(days);
        verdict
    }

    /// The verdict without any decision.
    pub fn as_measured(&self, period: &Range<Date>, sum: &Sum) -> Verdict {
        let lacks_total = sum.amounts[self.billed as usize].is_none();
        let mut verdict = Verdict { marks: sum.marks.clone(), lacks_total, ..Verdict::default() };
        for hold in self.holds_on(period) {
            match hold.reason.effect() {
                Effect::Quality(Fault::Jump) => _ = verdict.marks.insert(Mark::Jump),
                Effect::Quality(fault) => _ = verdict.faults.insert(fault),
                Effect::Review(doubt) => _ = verdict.doubts.insert(doubt),
                Effect::None => {}
            }
        }
        // The period in which the scale changed has a word for that already.
        if verdict.marks.contains(&Mark::Jump) || verdict.marks.contains(&Mark::Reset) {
            verdict.faults.remove(&Fault::Rescaled);
        }
        verdict
    }
}

impl Verdict {
    /// For a period whose totals have changed since it was judged, or that never was.
    pub fn unjudged(sum: &Sum) -> Self {
        Self { marks: sum.marks.clone(), doubts: [Doubt::Unjudged].into(), ..Self::default() }
    }

    /// For a point that has no reading at all.
    pub fn unread(sum: &Sum) -> Self {
        Self { marks: sum.marks.clone(), lacks_total: true, ..Self::default() }
    }

    /// For a row that was billable, from its `quality` and `review`.
    pub fn of_statement(quality: &str, review: &str) -> Self {
        let words = || quality.split(',');
        Self {
            marks: words().filter_map(Mark::from_word).collect(),
            faults: words().filter_map(Fault::from_word).filter(|&fault| fault != Fault::Jump).collect(),
            doubts: review.split(',').filter_map(Doubt::from_word).collect(),
            is_substituted: words().any(|word| word == SUBSTITUTED),
            is_settled: true,
            ..Self::default()
        }
    }

    /// Makes this the verdict on the sum of both.
    pub fn add(&mut self, other: &Self) {
        self.is_settled = self.is_billable() && other.is_billable();
        self.is_substituted |= other.is_substituted;
        self.has_lapsed |= other.has_lapsed;
        self.marks.extend(&other.marks);
        self.faults.extend(&other.faults);
        self.doubts.extend(&other.doubts);
        self.lacks_total |= other.lacks_total;
        self.is_estimated |= other.is_estimated;
    }

    pub fn quality(&self) -> String {
        let mut words: Vec<String> = self.marks.iter().map(Mark::to_string).collect();
        words.extend(self.faults.iter().map(Fault::to_string));
        if self.is_estimated {
            words.push("estimated".into());
        }
        if self.is_substituted {
            words.push(SUBSTITUTED.into());
        }
        if words.is_empty() { "good".into() } else { words.join(",") }
    }

    pub fn review(&self) -> String {
        self.doubts.iter().map(Doubt::to_string).collect::<Vec<_>>().join(",")
    }

    /// Whether a clerk's decisions make it billable.
    pub fn is_settled(&self) -> bool {
        self.is_settled && self.is_billable()
    }

    pub fn is_open(&self) -> bool {
        self.marks.contains(&Mark::Open)
    }

    /// Whether nothing holds it but that its end, and so perhaps its amount, is yet to come.
    pub fn is_sound_so_far(&self) -> bool {
        let mut ended = Self { lacks_total: false, ..self.clone() };
        ended.marks.remove(&Mark::Open);
        ended.is_billable()
    }

    /// An exchange with more than a day unmeasured has a fault beside its mark.
    pub fn is_billable(&self) -> bool {
        let is_harmless = |mark: &Mark| matches!(mark, Mark::Rollover | Mark::Outlier | Mark::Exchange);
        let is_proven_sound = self.marks.iter().all(is_harmless) && self.faults.is_empty();
        let is_clear = is_proven_sound && self.doubts.is_empty() && !self.has_lapsed;
        (is_clear || self.is_settled) && !self.lacks_total && !self.is_estimated
    }
}
