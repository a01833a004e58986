//! What a device's last stored readings showed, which its next is held against. Pure.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::other_serials::OtherSerials;
use super::reply::Reply;
use crate::consumption::trend::{Level, OddStep, Trend};
use crate::inventory::{Meter, Point};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Baseline {
    serial: Option<String>,
    /// The counters of the device's own point.
    own: Vec<Trend>,
    /// Those of its channels, by their names.
    channels: BTreeMap<String, Vec<Trend>>,
    pub other_serials: OtherSerials,
}

/// A reason to read a meter again.
#[derive(Debug, PartialEq)]
pub enum Doubt {
    Serial {
        was: String,
    },
    /// `point` is a position in [`Meter::points`].
    Step {
        point: usize,
        from: Level,
        step: OddStep,
    },
}

impl Baseline {
    pub fn new(serial: Option<String>, trends: Vec<Trend>) -> Self {
        Self { serial, own: trends, ..Self::default() }
    }

    /// Takes what the store has of a channel, unless that is known already or is of another device.
    pub fn add_channel(&mut self, name: &str, stored: &Self) {
        if self.serial.is_none() && self.own.is_empty() {
            // A device that only feeds channels has no total of its own, from which its serial would be known.
            self.serial.clone_from(&stored.serial);
        }
        if stored.serial == self.serial {
            self.channels.entry(name.to_owned()).or_insert_with(|| stored.own.clone());
        }
    }

    /// When the device last gave any total.
    pub fn newest_ms(&self) -> Option<i64> {
        self.own.iter().chain(self.channels.values().flatten()).map(|trend| trend.at_ms).max()
    }

    /// Whether this is the serial number of another device. A reading without one is of the same device.
    pub fn is_other_device(&self, serial: Option<&str>) -> bool {
        self.serial.as_deref().zip(serial).is_some_and(|(known, new)| known != new)
    }

    /// What is odd about a reply, if it is taken to be from the time `at`.
    pub fn doubts(&self, meter: &Meter, reply: &Reply, at: Timestamp) -> Vec<Doubt> {
        if self.is_other_device(reply.serial()) {
            return vec![Doubt::Serial { was: self.serial.clone().unwrap_or_default() }];
        }
        let mut doubts = Vec::new();
        for (index, (point, levels)) in meter.points().zip(&reply.levels).enumerate() {
            for (trend, step) in self.odd_steps(point, levels, at) {
                doubts.push(Doubt::Step { point: index, from: trend.level.clone(), step });
            }
        }
        doubts
    }

    /// The point's counters that would fall or leap on their way to these levels.
    pub fn odd_steps(&self, point: Point<'_>, levels: &[Level], at: Timestamp) -> Vec<(&Trend, OddStep)> {
        let trends = if point.is_channel() { self.channels.get(point.name) } else { Some(&self.own) };
        let odd_step = |trend: &Trend| levels.iter().find_map(|to| trend.judge(to, at.as_millisecond(), point.limits));
        trends.into_iter().flatten().filter_map(|trend| Some((trend, odd_step(trend)?))).collect()
    }

    /// Moves on to a reply that is stored.
    pub fn follow(&mut self, meter: &Meter, reply: &Reply) {
        if !self.is_other_device(reply.serial()) {
            return self.move_to(meter, reply, Trend::step_to);
        }
        if let Some(replaced) = &self.serial {
            self.other_serials.note_replaced(replaced, reply.at);
        }
        self.restart_at(meter, reply);
    }

    /// Moves on to a reply without learning a pace from it, and forgets the counters that it lacks.
    pub fn restart_at(&mut self, meter: &Meter, reply: &Reply) {
        self.move_to(meter, reply, Trend::restart_at);
        for (point, levels) in meter.points().zip(&reply.levels) {
            self.trends_mut(point).retain(|trend| levels.contains(&trend.level));
        }
    }

    fn move_to(&mut self, meter: &Meter, reply: &Reply, move_trend: fn(&mut Trend, Level, i64)) {
        if reply.serial().is_some() {
            self.serial.clone_from(&reply.own().serial);
        }
        let at_ms = reply.at.as_millisecond();
        for (point, levels) in meter.points().zip(&reply.levels) {
            let trends = self.trends_mut(point);
            for level in levels.iter().cloned() {
                if let Some(trend) = trends.iter_mut().find(|trend| trend.level.counter == level.counter) {
                    move_trend(trend, level, at_ms);
                } else {
                    // Spare room would add up over thousands of meters.
                    trends.reserve_exact(1);
                    trends.push(Trend::new(level, at_ms, []));
                }
            }
        }
    }

    fn trends_mut(&mut self, point: Point<'_>) -> &mut Vec<Trend> {
        if point.is_channel() { self.channels.entry(point.name.clone()).or_default() } else { &mut self.own }
    }
}
