//! Warns of new rows that are probably wrong, by comparing each with its neighbours in the file and in the store.

use std::collections::HashMap;

use jiff::ToSpan;

use super::cells::MissingCells;
use super::context::EntryContext;
use super::diagnostics::{Diagnostics, Topic};
use super::entry::Entry;
use super::steps::{End, Fault, Step, Steps};
use crate::consumption::Sample;
use crate::inventory::Limits;
use crate::reading::Counter;
use crate::store::{self, Lookup, Span};

/// A step is compared with the stored days of so many years before and after it.
const YEARS_COMPARED: i16 = 3;

/// Takes a file's new entries in the order of meter and time.
pub struct Plausibility<'a> {
    context: &'a EntryContext,
    /// Those that the file has a column for.
    counters: Vec<Counter>,
    stored_limits: HashMap<String, Limits>,
    /// The last entry's meter and time.
    last: Option<(u32, i64)>,
    current: Option<MeterCheck>,
}

struct MeterCheck {
    steps: Steps,
    cells: MissingCells,
}

/// What comes after a span of stored readings.
enum Next<'a> {
    Row(&'a Entry),
    EndOf(u32),
}

impl<'a> Plausibility<'a> {
    pub async fn new(context: &'a EntryContext, lookup: &mut Lookup<'_>) -> store::Result<Self> {
        let counters = context.header.counter_columns().map(|(counter, _)| counter).collect();
        Ok(Self { context, counters, stored_limits: lookup.limits().await?, last: None, current: None })
    }

    pub async fn check(
        &mut self,
        entries: &[Entry],
        lookup: &mut Lookup<'_>,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<()> {
        let mut spans = Vec::new();
        let mut nexts = Vec::new();
        for entry in entries {
            if let Some((meter, last_ms)) = self.last.take_if(|(meter, _)| *meter != entry.meter) {
                spans.push(self.span(meter, last_ms + 1, i64::MAX));
                nexts.push(Next::EndOf(meter));
            }
            let at_ms = entry.at.as_millisecond();
            let first_ms = self.last.map_or(i64::MIN, |(_, last_ms)| last_ms + 1);
            spans.push(self.span(entry.meter, first_ms, at_ms - 1));
            nexts.push(Next::Row(entry));
            self.last = Some((entry.meter, at_ms));
        }
        self.walk(&spans, nexts, lookup, diagnostics).await
    }

    /// Concludes the last meter.
    pub async fn finish(mut self, lookup: &mut Lookup<'_>, diagnostics: &mut Diagnostics) -> store::Result<()> {
        let Some((meter, last_ms)) = self.last else { return Ok(()) };
        let span = self.span(meter, last_ms + 1, i64::MAX);
        self.walk(&[span], vec![Next::EndOf(meter)], lookup, diagnostics).await
    }

    fn span(&self, meter: u32, first_ms: i64, last_ms: i64) -> Span<'a> {
        Span { meter: &self.context.point(meter).name, times_ms: first_ms..=last_ms }
    }

    async fn walk(
        &mut self,
        spans: &[Span<'_>],
        nexts: Vec<Next<'_>>,
        lookup: &mut Lookup<'_>,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<()> {
        for (stored, next) in lookup.ends(spans, &self.counters).await?.into_iter().zip(nexts) {
            let (Next::Row(&Entry { meter, .. }) | Next::EndOf(meter)) = next;
            let mut check = self.current.take().unwrap_or_else(|| self.start(meter));
            for sample in stored {
                self.add(meter, &mut check, sample, None, diagnostics);
            }
            match next {
                Next::Row(entry) => {
                    let sample = self.context.sample(entry);
                    check.cells.note_row(entry, &sample, &self.counters);
                    self.add(meter, &mut check, sample, Some(entry.line), diagnostics);
                    self.current = Some(check);
                }
                Next::EndOf(_) => self.conclude(meter, &check, lookup, diagnostics).await?,
            }
        }
        Ok(())
    }

    fn start(&self, meter: u32) -> MeterCheck {
        let point = self.context.point(meter);
        let limits = point.limits.as_ref().or(self.stored_limits.get(&point.name));
        MeterCheck { steps: Steps::new(limits.cloned().unwrap_or_default()), cells: MissingCells::default() }
    }

    fn add(
        &self,
        meter: u32,
        check: &mut MeterCheck,
        sample: Sample,
        line: Option<u32>,
        diagnostics: &mut Diagnostics,
    ) {
        check.cells.note_reading(&sample);
        for (step, fault) in check.steps.add(sample, line) {
            self.warn(meter, &step, &fault, diagnostics);
        }
    }

    async fn conclude(
        &self,
        meter: u32,
        check: &MeterCheck,
        lookup: &mut Lookup<'_>,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<()> {
        check.cells.report(meter, self.context, diagnostics);
        let Some(days) = check.steps.days_in_doubt() else { return Ok(()) };
        let first = days.start().saturating_sub(YEARS_COMPARED.years());
        let last = days.end().saturating_add(YEARS_COMPARED.years());
        let stored = lookup.days(&self.context.point(meter).name, &(first..=last)).await?;
        for (step, fault) in check.steps.leaps(&stored) {
            self.warn(meter, step, &fault, diagnostics);
        }
        Ok(())
    }

    /// The warning stands at the step's later row, and has its numbers in the unit of the file's column.
    fn warn(&self, meter: u32, step: &Step, fault: &Fault, diagnostics: &mut Diagnostics) {
        let Step { counter, from, to, .. } = step;
        let Some(line) = to.line.or(from.line) else { return };
        let Some((_, column)) = self.context.header.counter_columns().find(|(each, _)| each == counter) else { return };
        let shown = |end: &End| {
            let number = counter.exact_unit().convert(&end.total.amount, &column.unit).unwrap_or_default().trimmed();
            let place = end.line.map_or("stored".to_owned(), |line| format!("row {line}"));
            format!("{number} at {} ({place})", self.context.shown_time(end.at_ms))
        };
        let (unit, limit) = if *counter == Counter::Volume { ("m3", "max_flow") } else { ("kWh", "max_power") };
        let (verb, why) = match fault {
            Fault::Fall => ("falls", String::new()),
            Fault::OverLimit => ("leaps", format!(", which is more than its {limit} allows")),
            Fault::ExtraDigit => ("leaps", ", as if it had a digit too many".to_owned()),
            Fault::Leap(busiest) => {
                ("leaps", format!(", which is {:.1} {unit} a day against {busiest:.1} on its busiest", step.pace()))
            }
        };
        let factor = to.total.scale.basis.factor.as_ref();
        let factor = factor.map(|factor| format!(", with the factor {factor},")).unwrap_or_default();
        let advice = match from.line.and(to.line) {
            Some(_) => "correct the row that is wrong",
            None => "correct the row, or `meterd void` the stored reading if that is wrong",
        };
        let message = format!(
            "{} of {:?}{factor} {verb} from {} to {}{why}; {advice}, or give the new serial if the meter was exchanged",
            column.name,
            self.context.point(meter).name,
            shown(from),
            shown(to)
        );
        diagnostics.warn_of(Topic::Step, line, message);
    }
}
