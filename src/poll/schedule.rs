//! Decides which meter of a bus is polled next. A pure function of the time: it never reads a clock and never waits.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use tokio::time::Instant;

use super::clock::until_next_boundary;

/// Failed polls in a row that make a meter offline.
const FAILURES_TO_OFFLINE: u8 = 2;
/// Offline meters together get one part in this many of a full bus's time.
const OFFLINE_SHARE: u32 = 20;
/// When the wall clock and the monotonic clock move apart by more than this, the wall clock has stepped.
const SMALLEST_CLOCK_STEP: Duration = Duration::from_millis(50);
/// Keeps a bus with no interval from spinning on a port that fails at once.
const PAUSE_AFTER_PORT_ERROR: Duration = Duration::from_secs(1);

const SHORTEST_SUSPENSION: Duration = Duration::from_secs(60);

/// One moment on both clocks. Deadlines are monotonic, so a step of the wall clock can move them but never lose them.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub monotonic: Instant,
    pub wall: Timestamp,
}

impl Now {
    /// How far the wall clock has stepped forward since `earlier`, if it has stepped.
    pub fn step_since(self, earlier: Self) -> Option<SignedDuration> {
        let passed = SignedDuration::try_from(self.monotonic - earlier.monotonic).ok()?;
        let step = self.wall.duration_since(earlier.wall) - passed;
        (step.unsigned_abs() >= SMALLEST_CLOCK_STEP).then_some(step)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextAction {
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
pub enum PollOutcome {
    Answered,
    Unanswered,
    PortError,
}

/// A finished pass over the live meters that were due together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Round {
    pub took: Duration,
    /// It took longer than the shortest interval among its meters.
    pub overran: bool,
}

struct MeterSchedule {
    interval: Duration,
    due: Instant,
    last_polled: Option<Instant>,
    failures: u8,
    /// The wire time of its last failed attempt.
    cost: Duration,
    /// Its last poll failed because the port was down.
    missed: bool,
}

impl MeterSchedule {
    fn is_offline(&self) -> bool {
        self.failures >= FAILURES_TO_OFFLINE
    }
}

pub struct Schedule {
    zone: TimeZone,
    slots: Vec<MeterSchedule>,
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
            let next_boundary = |last: Timestamp| last.checked_add(until_next_boundary(last, interval, &zone)).ok();
            let next = last_read.filter(|&last| last <= now.wall).and_then(next_boundary);
            let wait = next.and_then(|next| Duration::try_from(next.duration_since(now.wall)).ok()).unwrap_or_default();
            MeterSchedule {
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

    /// Marks a meter that was offline before the start as still offline. One attempt at it takes about `cost`.
    pub fn keep_offline(&mut self, meter: usize, cost: Duration) {
        self.slots[meter].failures = FAILURES_TO_OFFLINE;
        self.slots[meter].cost = cost;
    }

    /// Marks a meter as offline, and does not poll it for its interval or a minute, whichever is longer.
    pub fn suspend(&mut self, meter: usize, now: Instant) {
        let slot = &mut self.slots[meter];
        slot.failures = FAILURES_TO_OFFLINE;
        slot.due = now + slot.interval.max(SHORTEST_SUSPENSION);
    }

    /// Makes a meter due now that has been given another address or port. One unanswered poll makes it offline, which
    /// the store remembers: its last reading would otherwise vouch for it after a restart.
    pub fn confirm(&mut self, meter: usize, now: Instant) {
        self.make_due(meter, now);
        self.slots[meter].failures = FAILURES_TO_OFFLINE - 1;
    }

    pub fn make_due(&mut self, meter: usize, now: Instant) {
        let slot = &mut self.slots[meter];
        slot.due = slot.due.min(now);
    }

    /// When the next poll is due, which may be in the past.
    pub fn earliest_due(&self) -> Option<Instant> {
        self.slots.iter().map(|slot| slot.due).min()
    }

    /// Whether the meter's next poll is not due yet.
    pub fn is_due_later(&self, meter: usize, now: Instant) -> bool {
        self.slots[meter].due > now
    }

    pub fn next(&mut self, now: Now) -> NextAction {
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
                let delays_no_live_meter = live_due.is_none_or(|due| at + slot.cost <= due);
                if delays_no_live_meter || (self.between_rounds && self.credit >= slot.cost) {
                    return NextAction::Poll { meter, is_offline: true };
                }
            }
            let wake = live_due.into_iter().chain(offline.map(|(_, slot)| slot.due).filter(|&due| due > at)).min();
            let follows_at_once = std::mem::take(&mut self.between_rounds);
            let due = self.slots.iter().enumerate().filter(|(_, slot)| !slot.is_offline() && slot.due <= at);
            self.queue.extend(due.map(|(meter, _)| meter));
            if self.queue.is_empty() {
                return wake.map_or(NextAction::Nothing, NextAction::NotBefore);
            }
            if follows_at_once {
                // Continue after the meter polled last. Otherwise an overrunning bus would favour its first meters.
                self.queue.rotate_left(self.queue.partition_point(|&meter| meter <= self.last_in_round));
            }
            let intervals = self.queue.iter().map(|&meter| self.slots[meter].interval);
            self.round = Some((at, intervals.filter(|interval| !interval.is_zero()).min()));
        }
        self.queue.front().map_or(NextAction::Nothing, |&meter| NextAction::Poll { meter, is_offline: false })
    }

    /// Records the poll that `next` called for, which held the line for `cost`. Returns the round that it ends.
    pub fn polled(
        &mut self,
        meter: usize,
        began: Now,
        ended: Instant,
        cost: Duration,
        outcome: PollOutcome,
    ) -> Option<Round> {
        let slot = &mut self.slots[meter];
        // The timer may fire just before the boundary on the wall clock. That poll still belongs to the new interval.
        let margin = SMALLEST_CLOCK_STEP.min(slot.interval / 4);
        let wait = margin
            + until_next_boundary(began.wall.saturating_add(margin).unwrap_or(began.wall), slot.interval, &self.zone);
        slot.due = began.monotonic + wait;
        slot.last_polled = Some(began.monotonic);
        slot.missed = outcome == PollOutcome::PortError;
        if slot.missed {
            slot.due = slot.due.max(ended + PAUSE_AFTER_PORT_ERROR);
        }
        match (slot.is_offline(), outcome) {
            (true, PollOutcome::Answered) => self.credit = self.credit.max(slot.cost),
            (true, _) => self.credit = self.credit.saturating_sub(cost),
            (false, _) => {}
        }
        if outcome == PollOutcome::Answered {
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
        let highest_cost = self.slots.iter().filter(|slot| slot.is_offline()).map(|slot| slot.cost).max();
        self.credit = self.credit.min(highest_cost.unwrap_or_default()) + (now - self.credited_until) / OFFLINE_SHARE;
        self.credited_until = now;
        self.between_rounds = true;
    }

    /// Makes the meters that missed a poll while the port was down due now, rather than an interval later.
    pub fn port_returned(&mut self, now: Instant) {
        for slot in self.slots.iter_mut().filter(|slot| slot.missed) {
            slot.due = slot.due.min(now);
        }
    }

    /// Gives a meter back the turn that it has just missed, since the port may have been to blame. That poll no longer
    /// counts towards going offline. Returns false, and does nothing, if its next turn has come anyway.
    pub fn repeat(&mut self, meter: usize, now: Instant) -> bool {
        let slot = &mut self.slots[meter];
        if slot.due <= now {
            return false;
        }
        slot.due = now;
        slot.failures = slot.failures.saturating_sub(1);
        true
    }

    /// Takes time in which the bus was lent out of the round that is under way, so that it is no overrun.
    pub fn leave_out_of_round(&mut self, time: Duration) {
        if let Some((began, _)) = &mut self.round {
            *began += time;
        }
    }

    /// Whether live meters are still to be polled in this round.
    pub fn is_in_round(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Realigns the meters after a step of the clock. A small step keeps the boundary that a meter awaited, even if
    /// that has now passed: it may be the midnight that ends a billing day. No meter waits more than an interval and
    /// a half, however the clock jumps about.
    fn follow_clock_step(&mut self, now: Now) {
        let last = std::mem::replace(&mut self.last_seen, now);
        let Some(step) = now.step_since(last) else { return };
        let is_forward = step.is_positive();
        let step = step.unsigned_abs();
        for slot in self.slots.iter_mut().filter(|slot| slot.due > now.monotonic) {
            let left = slot.due - now.monotonic;
            let is_small = step < slot.interval / 2;
            let wait = match is_forward {
                // A meter not polled since start-up only seemed read in this interval because the clock was behind.
                true if is_small || slot.last_polled.is_none() => left.saturating_sub(step),
                false if is_small => left + step,
                _ => until_next_boundary(now.wall, slot.interval, &self.zone),
            };
            slot.due = (now.monotonic + wait).min(slot.last_polled.unwrap_or(self.started) + slot.interval * 3 / 2);
        }
    }
}
