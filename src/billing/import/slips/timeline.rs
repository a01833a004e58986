//! The readings of an exchange's day in the order of time, and where a slip's row fits among them.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::day::{Day, Row, compare};
use super::exchange::{Exchange, Side};
use crate::consumption::Sample;

/// How far a moved row of the new device lies after the old device's last reading, if the old one's row may yet come.
pub const ROOM_MS: i64 = 2;

/// The reading that leaves no time for a row.
#[derive(Clone)]
pub enum Misfit {
    StillRead { serial: String, at_ms: i64 },
    AlreadyRead { serial: String, at_ms: i64 },
}

struct Placed<'a> {
    at_ms: i64,
    side: Side,
    sample: &'a Sample,
}

pub struct Timeline<'a> {
    exchange: &'a Exchange,
    day_ms: RangeInclusive<i64>,
    readings: Vec<Placed<'a>>,
    /// The times of all readings, whether or not their device is known.
    taken: HashSet<i64>,
    has_old_row: bool,
}

impl<'a> Timeline<'a> {
    /// `fixed` are the readings that keep their times.
    pub fn new(day: &Day<'_>, exchange: &'a Exchange, fixed: impl Iterator<Item = &'a Sample>) -> Self {
        let mut taken: HashSet<i64> = day.stored.iter().map(|sample| sample.at_ms).collect();
        let mut readings = Vec::new();
        for sample in fixed {
            taken.insert(sample.at_ms);
            readings.extend(exchange.side(sample).map(|side| Placed { at_ms: sample.at_ms, side, sample }));
        }
        readings.sort_by_key(|placed| placed.at_ms);
        Self { exchange, day_ms: day.times_ms.clone(), readings, taken, has_old_row: false }
    }

    fn of(&self, side: Side) -> impl DoubleEndedIterator<Item = &Placed<'a>> {
        self.readings.iter().filter(move |placed| placed.side == side)
    }

    pub fn first_of(&self, side: Side) -> Option<i64> {
        self.of(side).next().map(|placed| placed.at_ms)
    }

    pub fn last_of(&self, side: Side) -> Option<i64> {
        self.of(side).next_back().map(|placed| placed.at_ms)
    }

    /// The old device's last reading, if that is after the new one's first.
    pub fn overlap(&self) -> Option<Misfit> {
        let at_ms = self.last_of(Side::Old)?;
        (at_ms >= self.first_of(Side::New)?).then(|| Misfit::StillRead { serial: self.exchange.old.clone(), at_ms })
    }

    /// Gives a row the time nearest to the written one at which it fits, and leaves room for the rows that follow it.
    pub fn insert(&mut self, row: &'a Row, side: Side, rows_to_come: usize) -> Result<i64, Misfit> {
        let of_device = self.times_of_device(side, rows_to_come as i64);
        let in_order = self.times_in_order(row, side, &of_device);
        let written_ms = row.sample.at_ms;
        let mut wanted_ms = written_ms;
        if side == Side::New
            && !self.has_old_row
            && let Some(last_ms) = self.last_of(Side::Old).filter(|&last_ms| last_ms >= written_ms)
        {
            wanted_ms = last_ms + ROOM_MS;
        }
        // A number that fits nowhere among its device's others is for the warnings of falls and leaps.
        let found = self.nearest_free(wanted_ms, &in_order).or_else(|| self.nearest_free(wanted_ms, &of_device));
        let at_ms = found.ok_or_else(|| self.misfit(side))?;
        let index = self.readings.partition_point(|placed| placed.at_ms < at_ms);
        self.readings.insert(index, Placed { at_ms, side, sample: &row.sample });
        self.taken.insert(at_ms);
        self.has_old_row |= side == Side::Old;
        Ok(at_ms)
    }

    /// The times at which a reading would be among those of its own device.
    fn times_of_device(&self, side: Side, room_ms: i64) -> RangeInclusive<i64> {
        let mut first_ms = *self.day_ms.start();
        let limit_ms = match side {
            Side::Old => self.first_of(Side::New),
            Side::New => {
                first_ms = self.last_of(Side::Old).map_or(first_ms, |last_ms| last_ms + 1);
                // A reading without a serial is the new device's only once a row has named that.
                let first = self.of(Side::New).next();
                first.filter(|placed| placed.sample.serial.is_none()).map(|placed| placed.at_ms)
            }
        };
        let last_ms = limit_ms.map_or(*self.day_ms.end(), |limit_ms| limit_ms - 1);
        first_ms..=last_ms - room_ms
    }

    /// The part of these times that is after the device's lower readings and before its higher ones.
    fn times_in_order(&self, row: &Row, side: Side, times_ms: &RangeInclusive<i64>) -> RangeInclusive<i64> {
        // The old device stood there for as long as it was read.
        let follows_equals = side == Side::Old && row.is_day_alone;
        let is_lower = |placed: &&Placed<'_>| {
            let order = compare(placed.sample, &row.sample);
            order.is_lt() || (follows_equals && order.is_eq())
        };
        let first_ms = self.of(side).rfind(is_lower).map_or(*times_ms.start(), |lower| lower.at_ms + 1);
        let is_higher = |placed: &&Placed<'_>| placed.at_ms >= first_ms && compare(placed.sample, &row.sample).is_gt();
        let last_ms = self.of(side).find(is_higher).map_or(*times_ms.end(), |higher| higher.at_ms - 1);
        first_ms.max(*times_ms.start())..=last_ms.min(*times_ms.end())
    }

    fn nearest_free(&self, wanted_ms: i64, times_ms: &RangeInclusive<i64>) -> Option<i64> {
        if times_ms.is_empty() {
            return None;
        }
        let nearest_ms = wanted_ms.clamp(*times_ms.start(), *times_ms.end());
        let later = nearest_ms..=*times_ms.end();
        let earlier = (*times_ms.start()..nearest_ms).rev();
        later.chain(earlier).find(|at_ms| !self.taken.contains(at_ms))
    }

    fn misfit(&self, side: Side) -> Misfit {
        match self.first_of(Side::New).filter(|_| side == Side::Old) {
            Some(at_ms) => Misfit::AlreadyRead { serial: self.exchange.new.clone(), at_ms },
            None => {
                let at_ms = self.last_of(Side::Old).unwrap_or(*self.day_ms.end());
                Misfit::StillRead { serial: self.exchange.old.clone(), at_ms }
            }
        }
    }
}
