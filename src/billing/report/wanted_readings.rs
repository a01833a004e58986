//! The readings that a held row lacks at its edges, and the counters that they must have.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::row::Row;
use super::{Remedy, verdicts};
use crate::consumption::{COUNTERS, Mark, PeriodDays};
use crate::language::{Bilingual, Language};
use crate::reading::{Counter, Keyword};
use crate::verdict::{Hold, Reason, total_in_words};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WantedReading {
    pub day: Date,
    pub serial: Option<String>,
    pub incomplete: Option<Incomplete>,
}

/// A reading that is stored for an edge, but lacks some of the row's counters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Incomplete {
    pub at_ms: i64,
    pub lacks: Vec<Counter>,
}

/// The counter that is billed, and those that were read in the period; if none was, those that were read around it.
pub fn counters(billed: Counter, days: &PeriodDays) -> Vec<Counter> {
    let first = days.period.first;
    let is_unread = days.counters().next().is_none();
    let is_read_around = |at: usize| days.before(first, at).or(days.since(first, at)).is_some();
    let is_needed = |at: usize| days.opening(at).is_some() || (is_unread && is_read_around(at));
    COUNTERS.filter(|&at| at == billed as usize || is_needed(at)).map(|at| Counter::ALL[at]).collect()
}

/// In order, and each day once.
pub fn of(row: &Row, days: &PeriodDays, holds: &[&Hold]) -> Vec<WantedReading> {
    let late_starts = holds.iter().filter(|hold| matches!(hold.reason, Reason::LateStart));
    let mut edges: Vec<Date> = late_starts.map(|hold| hold.days.start).collect();
    if row.sum.marks.contains(&Mark::Gap) {
        edges.extend(days.edges_with_gaps());
    }
    if row.sum.marks.contains(&Mark::Open) {
        if days.within().next().is_none() {
            edges.push(days.period.first);
        }
        edges.push(days.period.day_after());
    }
    edges.sort();
    edges.dedup();
    edges.into_iter().map(|edge| at_edge(edge, &row.counters, days)).collect()
}

fn at_edge(edge: Date, counters: &[Counter], days: &PeriodDays) -> WantedReading {
    let incomplete = days.day(edge).and_then(|day| {
        let at_ms = day.ends.iter().flatten().map(|(first_ms, _)| *first_ms).min()?;
        let lacks: Vec<Counter> = counters.iter().copied().filter(|&each| day.ends[each as usize].is_none()).collect();
        (!lacks.is_empty()).then_some(Incomplete { at_ms, lacks })
    });
    WantedReading { day: edge, serial: days.serial_at(edge).cloned(), incomplete }
}

impl Incomplete {
    pub fn lacks_in_words(&self, t: Language) -> String {
        let names: Vec<&str> = self.lacks.iter().map(|&counter| total_in_words(counter, t)).collect();
        names.join(t.of(" or ", "和"))
    }

    fn note(&self, day: Date) -> Bilingual {
        Bilingual::worded(|t| {
            let lacks = self.lacks_in_words(t);
            t.of(
                format!(
                    "the reading for {day} has no usable {lacks}: `void` that reading, and `import` it again with all \
                     counters"
                ),
                format!("{day} 的读数缺少有效的{lacks}：请先用 `void` 作废，再用 `import` 导入完整的读数"),
            )
        })
    }
}

impl Row {
    /// Where an edge has a reading that only lacks a counter, the notes say that, and not that it has none.
    pub(super) fn name_lacking_counters(&mut self) {
        let wanted = self.remedies.iter().find_map(|remedy| match remedy {
            Remedy::ImportReadings(wanted) => Some(wanted),
            _ => None,
        });
        let Some(wanted) = wanted else { return };
        let days: Vec<Date> = wanted.iter().map(|each| each.day).collect();
        for WantedReading { day, incomplete, .. } in wanted {
            let Some(incomplete) = incomplete else { continue };
            let alone = [verdicts::no_closing_reading(*day), verdicts::no_reading_on(&[*day])];
            for &other in days.iter().filter(|other| *other != day) {
                let both = verdicts::no_reading_on(&[other.min(*day), other.max(*day)]);
                if let Some(note) = self.notes.iter_mut().find(|note| **note == both) {
                    *note = verdicts::no_reading_on(&[other]);
                }
            }
            self.notes.retain(|note| !alone.contains(note));
            self.notes.push(incomplete.note(*day));
        }
    }
}
