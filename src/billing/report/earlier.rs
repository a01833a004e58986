//! The periods that a report compares its own with.

use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::Period;
use super::row::Row;
use crate::consumption::{Mark, Sum};
use crate::verdict::Verdict;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Earlier {
    Previous,
    YearBefore,
}

/// The amounts of a period, and whether they may be trusted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Usage {
    pub sum: Sum,
    pub verdict: Verdict,
}

impl Earlier {
    pub const ALL: [Self; 2] = [Self::Previous, Self::YearBefore];

    /// How the names of its columns start.
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Previous => "previous_",
            Self::YearBefore => "year_before_",
        }
    }

    pub fn of(self, period: Period) -> Period {
        match self {
            Self::Previous => Period { first: start_before(period), last: period.day_before() },
            Self::YearBefore => {
                let Period { first, last } = period.year_before();
                Period { first, last: last.max(first) }
            }
        }
    }
}

/// Goes back by as many months as the period has, if those are whole, and otherwise by its days.
fn start_before(period: Period) -> Date {
    let first = period.first;
    let after = period.day_after();
    if first.day() != after.day() {
        return first.saturating_sub(after.duration_since(first));
    }
    let months = 12 * i32::from(after.year() - first.year()) + i32::from(after.month() - first.month());
    first.saturating_sub(months.months())
}

impl Usage {
    pub fn of(row: &Row) -> Self {
        Self { sum: row.sum.clone(), verdict: row.verdict.clone() }
    }

    /// For a period of which a point has no row.
    pub fn unknown() -> Self {
        let sum = Sum { marks: [Mark::Gap].into(), ..Sum::default() };
        Self { verdict: Verdict::unread(&sum), sum }
    }

    pub fn add(&mut self, other: &Self) {
        self.sum.add(&other.sum.amounts, other.sum.marks.iter().copied());
        self.verdict.add(&other.verdict);
    }

    pub fn has_amounts(&self) -> bool {
        self.sum.amounts.iter().any(Option::is_some)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn earlier_periods_follow_the_calendar() {
        for (first, last, previous, year_before) in [
            ("2025-03-01", "2025-03-31", "2025-02", "2024-03"),
            ("2025-02-01", "2025-02-28", "2025-01", "2024-02"),
            ("2024-02-01", "2024-02-29", "2024-01", "2023-02"),
            ("2025-01-01", "2025-03-31", "2024-10-01 to 2024-12-31", "2024-01-01 to 2024-03-31"),
            ("2025-03-15", "2025-04-14", "2025-02-15 to 2025-03-14", "2024-03-15 to 2024-04-14"),
            ("2025-03-03", "2025-03-09", "2025-02-24 to 2025-03-02", "2024-03-03 to 2024-03-09"),
            ("2024-02-28", "2024-02-28", "2024-02-27 to 2024-02-27", "2023-02-28 to 2023-02-28"),
        ] {
            let period = Period { first: first.parse().unwrap(), last: last.parse().unwrap() };
            assert_eq!(Earlier::ALL.map(|earlier| earlier.of(period).to_string()), [previous, year_before]);
        }
    }
}
