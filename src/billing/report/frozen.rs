//! A row as a statement, and back.

use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};

use super::Period;
use super::row::{CounterValues, Row};
use crate::billing::TIME_FORMAT;
use crate::consumption::{ByCounter, Sum};
use crate::language::{Bilingual, Language};
use crate::reading::Decimal;
use crate::store::{self, Amounts, EndReadings, GlobalId, Handed, Point, Statement, UnixMs};
use crate::verdict::Verdict;

/// What a statement's own columns do not tell. It is stored as JSON, so it may only gain optional keys.
#[derive(Serialize, Deserialize)]
struct Details {
    /// In the counters' exact units.
    amounts: ByCounter<Option<Decimal>>,
    serials: Vec<String>,
    omits_serials: bool,
    opening: End,
    closing: End,
    exchanges: Vec<(End, End)>,
    notes: Vec<String>,
    /// The same notes in Chinese.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    notes_zh: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct End {
    at: Option<DateTime>,
    serial: Option<String>,
    totals: ByCounter<Option<Decimal>>,
}

impl From<&CounterValues> for End {
    fn from(CounterValues { at, serial, totals }: &CounterValues) -> Self {
        Self { at: *at, serial: serial.clone(), totals: totals.clone() }
    }
}

impl From<End> for CounterValues {
    fn from(End { at, serial, totals }: End) -> Self {
        Self { at, serial, totals }
    }
}

impl Row {
    /// For a billable row of the period that is being `closed`.
    pub fn to_statement(&self, closed: Period, closed_by: &str) -> Statement {
        let days = self.days.unwrap_or(closed);
        let details = Details {
            amounts: self.sum.amounts.clone(),
            serials: self.serials.clone(),
            omits_serials: self.omits_serials,
            opening: End::from(&self.opening),
            closing: End::from(&self.closing),
            exchanges: self.exchanges.iter().map(|(old, new)| (old.into(), new.into())).collect(),
            notes: Bilingual::texts(&self.notes, Language::English),
            notes_zh: Bilingual::texts(&self.notes, Language::Chinese),
        };
        let end = |end: &CounterValues| (end.at.map(|at| at.strftime(TIME_FORMAT).to_string()), end.columns());
        let serials = Some(self.serials_text()).filter(|text| !text.is_empty());
        let month = Period::month_of(days.first);
        Statement {
            handed: Handed {
                id: GlobalId::generate(),
                closed_first: closed.first,
                closed_last: closed.last,
                first_day: days.first,
                last_day: days.last,
                account: self.account.clone(),
                amounts: Amounts::of_columns(self.sum.columns(), self.verdict.quality()),
            },
            month: month.as_month().filter(|_| days.last <= month.last),
            labels: store::to_text(&self.labels),
            review: self.verdict.review(),
            readings: EndReadings::new(serials, end(&self.opening), end(&self.closing)),
            note: Bilingual::joined(&self.notes, Language::English),
            details: store::to_text(&details),
            closed_ms: UnixMs::now(),
            closed_by: closed_by.into(),
            undone_ms: None,
        }
    }

    /// `point` has the statement's labels.
    pub fn of_statement(point: &Point, statement: &Statement) -> store::Result<Self> {
        let Details { amounts, serials, omits_serials, opening, closing, exchanges, notes, notes_zh } =
            store::from_text("meterd_statement.details", &statement.details)?;
        let note = |(at, english): (usize, &String)| Bilingual::new(english, notes_zh.get(at).unwrap_or(english));
        Ok(Self {
            days: Some(statement.handed.days()),
            account: statement.handed.account.clone(),
            serials,
            omits_serials,
            sum: Sum { amounts, ..Sum::default() },
            verdict: Verdict::of_statement(&statement.handed.amounts.quality, &statement.review),
            opening: opening.into(),
            closing: closing.into(),
            exchanges: exchanges.into_iter().map(|(old, new)| (old.into(), new.into())).collect(),
            notes: notes.iter().enumerate().map(note).collect(),
            ..Self::of_point(point.clone())
        })
    }
}
