//! What the daemon does for a meter by itself after a poll: correcting its clock, and closing a gap from its archive.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use jiff::civil::{Date, DateTime};
use jiff::{SignedDuration, Timestamp};

use super::Shared;
use super::arbiter::{BusAccess, LineArbiter};
use super::health::{BusHealth, MeterState};
use super::jobs::{self, Instruction, Job};
use crate::inventory::{Meter, SET_CLOCK};
use crate::protocol::{JobError, Risk};
use crate::reading::Event;
use crate::reading::event_kind::{BACKFILL, GAP};
use crate::util::lock;

const A_DAY: SignedDuration = SignedDuration::from_hours(24);
/// A clock that shows no seconds is up to a minute behind when right, and can be set only to the nearest minute.
const MINUTE_CLOCK_ALLOWANCE: Duration = Duration::from_secs(90);
/// How many times the archive fetch for one gap is tried, each time after a poll.
const MOST_FETCHES: u8 = 3;
/// The bytes of an archive's longest exchange.
const LONGEST_READ: usize = 270;

#[derive(Default)]
struct Fetches {
    begun: u8,
    is_under_way: bool,
}

pub struct MeterMaintenance {
    health: Arc<BusHealth>,
    /// For the gaps that are still open, by meter.
    fetches: Rc<RefCell<HashMap<usize, Fetches>>>,
}

/// A poll that gave a reading.
pub struct SuccessfulPoll<'a> {
    pub index: usize,
    pub meter: &'a Meter,
    pub at: Timestamp,
    pub meter_time: Option<DateTime>,
    pub previous_read_at: Option<Timestamp>,
}

impl MeterMaintenance {
    pub fn new(health: Arc<BusHealth>) -> Self {
        Self { health, fetches: Rc::default() }
    }

    pub fn after_reading(
        &self,
        polled: &SuccessfulPoll<'_>,
        state: &mut MeterState,
        shared: &Shared,
        arbiter: &LineArbiter,
    ) {
        let now = shared.zone.to_datetime(polled.at);
        state.clock_drift = polled.meter_time.map(|time| time.duration_since(now));
        let is_sure = shared.host_clock_is_sure.load(Ordering::Relaxed);
        if is_sure && needs_correction(polled, state) {
            // A failed try counts too: a meter that will not be set is not written to at every poll.
            state.clock_set_at = Some(polled.at);
            let index = polled.index;
            let drift = state.clock_drift.unwrap_or_default();
            arbiter.start(|access| Box::pin(correct_clock(access, index, drift)));
        }
        if polled.meter.upkeep.backfill {
            state.gap_since = state.gap_since.or_else(|| new_gap(polled, shared));
            if let Some(since) = state.gap_since {
                self.close_gap(polled, shared.zone.to_datetime(since).date(), arbiter);
            }
        }
    }

    fn close_gap(&self, polled: &SuccessfulPoll<'_>, since: Date, arbiter: &LineArbiter) {
        let health = self.health.clone();
        let all_fetches = self.fetches.clone();
        let index = polled.index;
        let mut borrowed = self.fetches.borrow_mut();
        let fetches = borrowed.entry(index).or_default();
        if fetches.is_under_way {
            return;
        }
        fetches.is_under_way = true;
        fetches.begun += 1;
        let is_last_try = fetches.begun >= MOST_FETCHES;
        let link = polled.meter.link;
        // Room for a turn in which every attempt fails.
        let attempt = 2 * link.timeout + link.idle + link.settings.byte_times(LONGEST_READ);
        let idle_needed = polled.meter.poll_time() + attempt * (u32::from(link.retries) + 1);
        arbiter.start(|access| {
            Box::pin(async move {
                let job = Job::unattended(access, Some(idle_needed));
                let meter = &job.access.bus.meters[index];
                let shared = &job.access.shared;
                let result = jobs::backfill(&job, meter, Some(since)).await;
                let outcome = match &result {
                    Ok(()) => format!("fetched its archive from {since} on"),
                    Err(why) => format!("cannot fetch its archive from {since} on: {why}"),
                };
                match result {
                    Ok(()) => tracing::info!("{}: {outcome}", meter.name),
                    Err(_) => tracing::warn!("{}: {outcome}", meter.name),
                }
                if result.is_ok() || (is_last_try && !job.access.has_stopped()) {
                    all_fetches.borrow_mut().remove(&index);
                    lock(&health.meters)[index].gap_since = None;
                    shared.sink.event(Event::new(&meter.name, shared.clock.now(), BACKFILL, outcome));
                }
                if let Some(fetches) = all_fetches.borrow_mut().get_mut(&index) {
                    fetches.is_under_way = false;
                }
            })
        });
    }
}

/// If this poll ends one or more whole days without a reading, records that gap as an event and returns its start.
fn new_gap(polled: &SuccessfulPoll<'_>, shared: &Shared) -> Option<Timestamp> {
    let day_of = |at| shared.zone.to_datetime(at).date();
    let first = day_of(polled.previous_read_at?).tomorrow().ok().filter(|&day| day < day_of(polled.at))?;
    let since = shared.zone.to_timestamp(first.into()).ok()?;
    shared.sink.event(Event::new(&polled.meter.name, since, GAP, format!("no reading until {}", day_of(polled.at))));
    Some(since)
}

fn needs_correction(polled: &SuccessfulPoll<'_>, state: &MeterState) -> bool {
    let (Some(most), Some(time), Some(drift)) =
        (polled.meter.upkeep.correct_clock, polled.meter_time, state.clock_drift)
    else {
        return false;
    };
    let allowance = if time.second() == 0 { MINUTE_CLOCK_ALLOWANCE } else { Duration::ZERO };
    drift.unsigned_abs() > most.max(allowance)
        && state.clock_set_at.is_none_or(|at| polled.at.duration_since(at) >= A_DAY)
}

async fn correct_clock(access: BusAccess, index: usize, drift: SignedDuration) {
    let job = Job::unattended(access, None);
    let meter = &job.access.bus.meters[index];
    let instruction =
        Instruction { command: SET_CLOCK.into(), arguments: Vec::new(), consent: Risk::Setting, wildcard: false };
    let sender = format!("the daemon, for a drift of {} s", drift.as_secs());
    match jobs::send(&job, meter, &instruction, &sender).await {
        Ok(()) => tracing::info!("{}: its clock was out by {} s, and has been set", meter.name, drift.as_secs()),
        Err(JobError::Interrupted) => {}
        Err(why) => tracing::warn!("cannot correct a clock: {why}"),
    }
}
