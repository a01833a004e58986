//! The small texts of the report page.

use super::Page;
use crate::billing::report::AMOUNTS;
use crate::reading::{Column, Decimal, Keyword};
use crate::store::{Adjustment, Balance, ClosedPeriod, DecimalText};
use crate::verdict::Verdict;

impl Page<'_> {
    pub(super) fn counter_heading(&self, balance: &Balance) -> String {
        Column::from_word(&balance.counter)
            .map_or_else(|| balance.counter.clone(), |column| self.context.amount_heading(&column))
    }

    /// The words of `quality` and `review`. Beside a doubt, "good" would only confuse.
    pub(super) fn verdict(&self, verdict: &Verdict) -> String {
        let [quality, review] = [verdict.quality(), verdict.review()];
        self.context.t.words(&match (quality.as_str(), review.as_str()) {
            (_, "") => quality,
            ("good", _) => review,
            _ => format!("{quality},{review}"),
        })
    }

    pub(super) fn closed_at(&self, closed: &ClosedPeriod) -> String {
        closed.closed_ms.to_timestamp().map(|at| self.context.time(&at)).unwrap_or_default()
    }
}

/// A column of amounts, and its place among [`AMOUNTS`].
pub struct Amount {
    pub at: usize,
    pub column: Column,
}

impl Amount {
    pub fn filled<T>(rows: impl Iterator<Item = [Option<T>; 5]> + Clone) -> Vec<Self> {
        let is_filled = |at: &usize| rows.clone().any(|row| row[*at].is_some());
        let amount = |at: usize| Some(Self { at, column: Column::from_word(AMOUNTS[at])? });
        (0..AMOUNTS.len()).filter(is_filled).filter_map(amount).collect()
    }

    /// Empty where it is missing.
    pub fn of(&self, columns: [Option<Decimal>; 5]) -> String {
        columns[self.at].as_ref().map(Decimal::to_string).unwrap_or_default()
    }

    /// With its sign, also if it is more.
    pub fn change(&self, adjustment: &Adjustment) -> String {
        let Some(change) = &adjustment.amounts.columns()[self.at] else { return String::new() };
        if change.is_negative() || change.is_zero() { change.to_string() } else { format!("+{change}") }
    }
}

pub fn number(number: &Option<DecimalText>) -> String {
    let number = number.as_ref().and_then(DecimalText::to_decimal);
    number.map(|number| number.trimmed().to_string()).unwrap_or_default()
}
