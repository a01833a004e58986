//! Who is next on a bus. A pure function of the time: it never reads a clock and never waits.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tokio::time::Instant;

use super::clock::until_next_beat;

/// Failed polls in a row that make a meter offline.
const FAILURES_TO_OFFLINE: u8 = 2;
/// Offline meters together get one part in this many of a full bus's time.
const OFFLINE_SHARE: u32 = 20;
/// The two clocks drifting apart by more than this is a step.
const STEP: Duration = Duration::from_millis(50);
/// Keeps a bus with no interval from spinning on a port that fails at once.
const PAUSE_AFTER_PORT_ERROR: Duration = Duration::from_secs(1);

const SHORTEST_TIME_ASIDE: Duration = Duration::from_secs(60);

/// One moment on both clocks. Deadlines are monotonic, so a step of the wall clock can move them but never lose them.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub monotonic: Instant,
    pub wall: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// An offline meter gets a single attempt.
    Poll {
        meter: usize,
        is_offline: bool,
    },
    NotBefore(Instant),
    Nothing,
}

/// How a poll went, as far as the schedule cares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heard {
    Answer,
    Nothing,
    PortError,
}

/// A finished pass over the live meters that were due together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Round {
    pub took: Duration,
    /// It took longer than the shortest interval among its meters.
    pub overran: bool,
}

struct Slot {
    interval: Duration,
    due: Instant,
    last_polled: Option<Instant>,
    failures: u8,
    /// The wire time of its last failed attempt.
    cost: Duration,
    /// Its last turn was lost to the port.
    missed: bool,
}

impl Slot {
    fn is_offline(&self) -> bool {
        self.failures >= FAILURES_TO_OFFLINE
    }
}

pub struct Schedule {
    zone: TimeZone,
    slots: Vec<Slot>,
    /// The live meters still to be polled in this round.
    queue: VecDeque<usize>,
    /// When the round began, and its shortest interval.
    round: Option<(Instant, Option<Duration>)>,
    /// Whether a round has just ended, which is when offline meters may hold up the next.
    between_rounds: bool,
    last_in_round: usize,
    /// The wire time that offline meters have earned, and up to when.
    credit: Duration,
    credited_until: Instant,
    started: Instant,
    last_seen: Now,
}

impl Schedule {
    /// Takes each meter's interval and the time of its last reading. One already read in this interval waits.
    pub fn new(meters: impl IntoIterator<Item = (Duration, Option<Timestamp>)>, zone: TimeZone, now: Now) -> Self {
        let slot = |(interval, last_read): (Duration, Option<Timestamp>)| {
            let next_beat = |last: Timestamp| last.checked_add(until_next_beat(last, interval, &zone)).ok();
            let next = last_read.filter(|&last| last <= now.wall).and_then(next_beat);
            let wait = next.and_then(|next| Duration::try_from(next.duration_since(now.wall)).ok()).unwrap_or_default();
            Slot {
                interval,
                due: now.monotonic + wait,
                last_polled: None,
                failures: 0,
                cost: Duration::ZERO,
                missed: false,
            }
        };
        Self {
            slots: meters.into_iter().map(slot).collect(),
            zone,
            queue: VecDeque::new(),
            round: None,
            between_rounds: false,
            last_in_round: 0,
            credit: Duration::ZERO,
            credited_until: now.monotonic,
            started: now.monotonic,
            last_seen: now,
        }
    }

    pub fn is_offline(&self, meter: usize) -> bool {
        self.slots[meter].is_offline()
    }

    /// For a meter that was offline before the start, whose attempt takes about `cost`.
    pub fn keep_offline(&mut self, meter: usize, cost: Duration) {
        self.slots[meter].failures = FAILURES_TO_OFFLINE;
        self.slots[meter].cost = cost;
    }

    /// Takes a meter for offline, and gives it no turn for a while.
    pub fn set_aside(&mut self, meter: usize, now: Instant) {
        let slot = &mut self.slots[meter];
        slot.failures = FAILURES_TO_OFFLINE;
        slot.due = now + slot.interval.max(SHORTEST_TIME_ASIDE);
    }

    /// Whether the meter's turn lies ahead.
    pub fn is_resting(&self, meter: usize, now: Instant) -> bool {
        self.slots[meter].due > now
    }

    pub fn next(&mut self, now: Now) -> Turn {
        self.follow_clock_step(now);
        let at = now.monotonic;
        if self.queue.is_empty() {
            let earliest = |offline| {
                let slots = self.slots.iter().enumerate().filter(|(_, slot)| slot.is_offline() == offline);
                slots.min_by_key(|(_, slot)| slot.due)
            };
            let live_due = earliest(false).map(|(_, slot)| slot.due);
            let offline = earliest(true);
            if let Some((meter, slot)) = offline.filter(|(_, slot)| slot.due <= at) {
                let is_in_nobodys_way = live_due.is_none_or(|due| at + slot.cost <= due);
                if is_in_nobodys_way || (self.between_rounds && self.credit >= slot.cost) {
                    return Turn::Poll { meter, is_offline: true };
                }
            }
            let wake = live_due.into_iter().chain(offline.map(|(_, slot)| slot.due).filter(|&due| due > at)).min();
            let follows_at_once = std::mem::take(&mut self.between_rounds);
            let due = self.slots.iter().enumerate().filter(|(_, slot)| !slot.is_offline() && slot.due <= at);
            self.queue.extend(due.map(|(meter, _)| meter));
            if self.queue.is_empty() {
                return wake.map_or(Turn::Nothing, Turn::NotBefore);
            }
            if follows_at_once {
                // Going on in turn, or on a bus that overruns the first meters would be read more often than the last.
                self.queue.rotate_left(self.queue.partition_point(|&meter| meter <= self.last_in_round));
            }
            let intervals = self.queue.iter().map(|&meter| self.slots[meter].interval);
            self.round = Some((at, intervals.filter(|interval| !interval.is_zero()).min()));
        }
        self.queue.front().map_or(Turn::Nothing, |&meter| Turn::Poll { meter, is_offline: false })
    }

    /// Takes note of the poll that `next` called for, which held the line for `cost`. Returns the round that it ends.
    pub fn polled(&mut self, meter: usize, began: Now, ended: Instant, cost: Duration, heard: Heard) -> Option<Round> {
        let slot = &mut self.slots[meter];
        // The timer may fire a hair before the wall clock's beat, which must not count as the beat before.
        let margin = STEP.min(slot.interval / 4);
        let wait = margin
            + until_next_beat(began.wall.saturating_add(margin).unwrap_or(began.wall), slot.interval, &self.zone);
        slot.due = began.monotonic + wait;
        slot.last_polled = Some(began.monotonic);
        slot.missed = heard == Heard::PortError;
        if slot.missed {
            slot.due = slot.due.max(ended + PAUSE_AFTER_PORT_ERROR);
        }
        match (slot.is_offline(), heard) {
            (true, Heard::Answer) => self.credit = self.credit.max(slot.cost),
            (true, _) => self.credit = self.credit.saturating_sub(cost),
            (false, _) => {}
        }
        if heard == Heard::Answer {
            slot.failures = 0;
        } else {
            slot.failures = slot.failures.saturating_add(1);
            slot.cost = cost;
        }
        self.last_in_round = self.queue.pop_front_if(|front| *front == meter)?;
        let (round_began, shortest) = self.round.take_if(|_| self.queue.is_empty())?;
        self.earn_credit(ended);
        let took = ended - round_began;
        Some(Round { took, overran: shortest.is_some_and(|interval| took > interval) })
    }

    /// Unspent credit is kept only as far as one attempt needs it, so that offline meters never get a long run.
    fn earn_credit(&mut self, now: Instant) {
        let dearest = self.slots.iter().filter(|slot| slot.is_offline()).map(|slot| slot.cost).max();
        self.credit = self.credit.min(dearest.unwrap_or_default()) + (now - self.credited_until) / OFFLINE_SHARE;
        self.credited_until = now;
        self.between_rounds = true;
    }

    /// The meters that lost their turn to the port get it now, rather than an interval later.
    pub fn port_returned(&mut self, now: Instant) {
        for slot in self.slots.iter_mut().filter(|slot| slot.missed) {
            slot.due = slot.due.min(now);
        }
    }

    /// Puts the meters back on the beat after a step. A small one keeps the beat that a meter was waiting for, even if
    /// that has now passed: it may be the midnight that ends a billing day. No meter waits more than an interval and
    /// a half, however the clock jumps about.
    fn follow_clock_step(&mut self, now: Now) {
        let last = std::mem::replace(&mut self.last_seen, now);
        let apart = now.wall.duration_since(last.wall).as_secs_f64() - (now.monotonic - last.monotonic).as_secs_f64();
        let step = Duration::from_secs_f64(apart.abs());
        let is_forward = apart > 0.0;
        if step < STEP {
            return;
        }
        for slot in self.slots.iter_mut().filter(|slot| slot.due > now.monotonic) {
            let left = slot.due - now.monotonic;
            let is_small = step < slot.interval / 2;
            let wait = match is_forward {
                // One that rests since start-up was taken for read in this interval by a clock that was behind.
                true if is_small || slot.last_polled.is_none() => left.saturating_sub(step),
                false if is_small => left + step,
                _ => until_next_beat(now.wall, slot.interval, &self.zone),
            };
            slot.due = (now.monotonic + wait).min(slot.last_polled.unwrap_or(self.started) + slot.interval * 3 / 2);
        }
    }
}
