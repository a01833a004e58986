//! The table of a point's days: what each used, which have no reading, and which readings were not polled.

use jiff::ToSpan;
use jiff::civil::Date;

use super::books::Question;
use crate::billing::report::Period;
use crate::reading::{Column, Decimal};
use crate::store::{self, DAILY, DayUsage, MarkedReading, PageQueries};

/// How many marked readings of one kind a day lists: among other days, and by itself.
const MOST_LISTED: usize = 3;
const MOST_LISTED_ALONE: usize = 300;

pub struct DayTable {
    /// Every day of the period that has begun, or has a reading.
    pub rows: Vec<DayRow>,
    /// The amounts that any day has, each with its index in a day's `amounts`.
    pub columns: Vec<(usize, Column)>,
    /// A day with more marked readings of one kind has only the first.
    pub most_listed: usize,
}

pub struct DayRow {
    pub day: Date,
    pub usage: Option<DayUsage>,
    /// Whether the point had been listed or read by then.
    pub is_due: bool,
    pub marked: Vec<MarkedReading>,
}

impl DayTable {
    /// `since` is the day on which the point was first listed or read.
    pub async fn load(
        queries: &mut PageQueries,
        question: &Question<'_>,
        since: Option<Date>,
        period: Period,
    ) -> store::Result<Self> {
        let usages = queries.days(question.name, period.first..=period.last).await?;
        let most_listed = if period.first == period.last { MOST_LISTED_ALONE } else { MOST_LISTED };
        let marked = queries.marked_readings(question.name, question.during_ms(period), most_listed as i64).await?;
        let has_amount = |&(at, _): &(usize, Column)| usages.iter().any(|usage| usage.amounts[at].is_some());
        let columns = DAILY.into_iter().enumerate().filter(has_amount).collect();

        let last_read = usages.last().map_or(Date::MIN, |usage| usage.day);
        let last = period.last.min(question.context.today().max(last_read));
        let day_of = |each: &MarkedReading| question.context.site.zone.to_datetime(each.reading.read_at).date();
        let mut usages = usages.into_iter().peekable();
        let mut marked = marked.into_iter().peekable();
        let row = |day| DayRow {
            day,
            usage: usages.next_if(|usage| usage.day == day),
            is_due: since.is_some_and(|since| since <= day),
            marked: std::iter::from_fn(|| marked.next_if(|each| day_of(each) <= day)).collect(),
        };
        let rows = period.first.series(1.day()).take_while(|&day| day <= last).map(row).collect();
        Ok(Self { rows, columns, most_listed })
    }

    /// The days of its rows.
    pub fn period(&self) -> Option<Period> {
        Some(Period { first: self.rows.first()?.day, last: self.rows.last()?.day })
    }

    pub fn missing(&self) -> usize {
        self.rows.iter().filter(|row| row.is_missing()).count()
    }
}

impl DayRow {
    pub fn is_missing(&self) -> bool {
        self.is_due && self.usage.is_none()
    }

    pub fn amount(&self, at: &usize) -> Option<&Decimal> {
        self.usage.as_ref()?.amounts[*at].as_ref()
    }
}
