//! The days that a report or a verdict covers.

use std::fmt;

use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::language::Language;

/// Local days, of which both the first and the last count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Period {
    pub first: Date,
    pub last: Date,
}

impl Period {
    pub const ALL: Self = Self { first: Date::MIN, last: Date::MAX };

    /// The month that has this day.
    pub fn month_of(day: Date) -> Self {
        Self { first: day.first_of_month(), last: day.last_of_month() }
    }

    /// From `YYYY-MM`.
    pub fn month(text: &str) -> Result<Self, String> {
        let first = Self::day(&format!("{}-01", text.trim()));
        first.map(Self::month_of).map_err(|_| "write a month as YYYY-MM, such as 2026-01".to_owned())
    }

    /// From `YYYY-MM-DD`.
    pub fn day(text: &str) -> Result<Date, String> {
        let day = Date::strptime("%Y-%m-%d", text.trim().replace(['/', '.'], "-")).ok();
        day.filter(|day| (1900..9000).contains(&day.year()))
            .ok_or_else(|| "write a day of the calendar as YYYY-MM-DD, such as 2026-01-31".to_owned())
    }

    /// `YYYY-MM`, if it is one whole month.
    pub fn as_month(&self) -> Option<String> {
        (*self == Self::month_of(self.first)).then(|| self.first.strftime("%Y-%m").to_string())
    }

    /// As it is displayed, but in either language.
    pub fn in_words(&self, language: Language) -> String {
        self.as_month().unwrap_or_else(|| format!("{} {} {}", self.first, language.of("to", "至"), self.last))
    }

    pub fn day_after(&self) -> Date {
        self.last.tomorrow().unwrap_or(Date::MAX)
    }

    pub fn day_before(&self) -> Date {
        self.first.yesterday().unwrap_or(Date::MIN)
    }

    /// The same days a year before. Going by the day after keeps the end of February at the month's end, and leaves no
    /// day for 28 February of a leap year alone.
    pub fn year_before(&self) -> Self {
        let after = self.day_after().saturating_sub(1.year());
        Self { first: self.first.saturating_sub(1.year()), last: after.saturating_sub(1.day()) }
    }

    pub fn day_count(&self) -> i64 {
        self.last.duration_since(self.first).as_hours() / 24 + 1
    }

    /// The days that both have.
    pub fn common_with(&self, other: Self) -> Option<Self> {
        Some(Self { first: self.first.max(other.first), last: self.last.min(other.last) })
            .filter(|common| common.first <= common.last)
    }

    pub fn overlaps(&self, other: Self) -> bool {
        self.common_with(other).is_some()
    }

    /// Its days in each of its months.
    pub fn by_month(self) -> impl Iterator<Item = Self> {
        self.first.first_of_month().series(1.month()).map_while(move |first| self.common_with(Self::month_of(first)))
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.in_words(Language::English))
    }
}
