//! Asking all buses for a list's meters, side by side.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::asker::{Asker, Stage};
use super::order::Order;
use super::plan::{Plan, Planned, State, identity};
use super::{BusIndex, Site};
use crate::line::LocalFuture;
use crate::poll::jobs::{Probe, ProbeAnswer};
use crate::protocol::JobError;
use crate::util::counted;

/// If no meter at all has answered, so many are asked again on each bus. The others only get the options that they lacked.
const MOST_RETRIED_IN_VAIN: usize = 10;
/// That ends so long after the search began.
const LONGEST_IN_VAIN: Duration = Duration::from_secs(270);

/// The site's buses, whether they are reached through a daemon or directly, and the user who watches.
pub trait Buses {
    fn ask(&self, bus: BusIndex, probe: Probe) -> LocalFuture<'_, Result<ProbeAnswer, JobError>>;

    fn begin_stage(&self, what: String);

    fn progress(&self, done: usize, total: usize);

    fn say(&self, text: String);
}

/// Looks for the rows that name no bus, and notes in `plan` where they answer.
pub async fn search(plan: &mut Plan, site: &Site, buses: &dyn Buses) {
    if plan.meters.iter().all(|meter| matches!(meter.state, State::Named | State::Listed) || meter.row.bus.is_some()) {
        return;
    }
    let give_up_at = Instant::now() + LONGEST_IN_VAIN;
    let mut askers: Vec<Asker<'_>> = site.buses().map(|bus| Asker::new(bus, site, buses)).collect();
    let serials = join_all(askers.iter_mut().map(|asker| listed_serials(asker, site, plan))).await;
    plan.compare(site, &serials.into_iter().flatten().collect());

    let order = Order::new(&plan.meters, site.inventory.buses.len());
    for stage in [Stage::First, Stage::Again, Stage::Elsewhere] {
        askers.iter_mut().for_each(Asker::begin_stage);
        let working: Vec<BusIndex> =
            askers.iter().filter(|asker| asker.failure.is_none()).map(|asker| asker.bus).collect();
        let round = Round::new(stage, &mut plan.meters, &working, &order, buses);
        if round.total > 0 {
            let numbers = counted(round.total, "number");
            buses.begin_stage(match stage {
                Stage::First => format!("Looking for {numbers}"),
                Stage::Again | Stage::Waking => format!("Asking again, with the full timeout, for {numbers}"),
                Stage::Elsewhere => format!("Making sure that no second bus has any of {numbers}"),
            });
            join_all(askers.iter_mut().map(|asker| round.work(asker, site, give_up_at))).await;
        }
    }
    for asker in askers {
        match asker.failure {
            Some(JobError::Interrupted) => plan.is_interrupted = true,
            Some(error) => plan.failures.push((asker.bus, error.to_string())),
            None => {}
        }
    }
}

/// The numbers, by name, of a bus's meters that are listed under other addresses. The list may well have them too.
async fn listed_serials(asker: &mut Asker<'_>, site: &Site, plan: &Plan) -> HashMap<String, String> {
    let candidates = plan.meters.iter().flat_map(|meter| &meter.candidates);
    let by_number = candidates.filter(|candidate| candidate.identity.only_on.is_none());
    let protocols: HashSet<&str> = by_number.map(|candidate| candidate.identity.protocol).collect();
    let mut serials = HashMap::new();
    for (meter, entry) in site.listed(asker.bus) {
        if protocols.contains(meter.protocol.name()) && identity(asker.bus, meter, entry).only_on.is_some() {
            serials.extend(asker.serial_of(entry).await.map(|serial| (meter.name.clone(), serial)));
        }
    }
    serials
}

/// One stage of the search, which all buses share.
struct Round<'a> {
    stage: Stage,
    meters: RefCell<&'a mut [Planned]>,
    /// For each row, the buses that have yet to be asked, and whether one is being asked now.
    rows: RefCell<Vec<OpenRow>>,
    total: usize,
    row_released: Notify,
    order: &'a Order,
    buses: &'a dyn Buses,
}

#[derive(Default)]
struct OpenRow {
    unasked: Vec<BusIndex>,
    is_taken: bool,
}

impl<'a> Round<'a> {
    fn new(
        stage: Stage,
        meters: &'a mut [Planned],
        working: &[BusIndex],
        order: &'a Order,
        buses: &'a dyn Buses,
    ) -> Self {
        let open = |meter: &Planned| {
            let is_due = meter.state == State::Sought && meter.finds.is_empty() != (stage == Stage::Elsewhere);
            let has_it = |bus: &BusIndex| meter.finds.iter().any(|(found, _)| found.bus == *bus);
            let may_have_it = |bus: &BusIndex| meter.candidates.iter().any(|candidate| candidate.bus == *bus);
            let unasked = working.iter().copied().filter(|bus| is_due && may_have_it(bus) && !has_it(bus));
            OpenRow { unasked: unasked.collect(), is_taken: false }
        };
        let rows: Vec<OpenRow> = meters.iter().map(open).collect();
        let total = rows.iter().filter(|row| !row.unasked.is_empty()).count();
        Self { stage, meters: meters.into(), rows: rows.into(), total, row_released: Notify::new(), order, buses }
    }

    /// Asks one bus until it has no row left.
    async fn work(&self, asker: &mut Asker<'_>, site: &Site, give_up_at: Instant) {
        let bus = asker.bus;
        while asker.failure.is_none() && self.is_open_for(bus) {
            let Some(at) = self.take(bus) else {
                self.row_released.notified().await;
                continue;
            };
            let (candidates, earlier) = {
                let meter = &self.meters.borrow()[at];
                (meter.candidates.clone(), meter.finds.first().cloned())
            };
            let stage = if self.is_in_vain(asker) { Stage::Waking } else { self.stage };
            let is_given_up = stage == Stage::Waking && Instant::now() >= give_up_at && asker.may_wake(&candidates);
            let sought = if is_given_up { Err(None) } else { asker.seek(&candidates, stage, earlier.as_ref()).await };
            let meter = &mut self.meters.borrow_mut()[at];
            let row = &mut self.rows.borrow_mut()[at];
            match sought {
                Ok(finds) => {
                    self.buses.say(format!("found    {} on {}", meter.row.name, site.bus(bus).name));
                    meter.finds.extend(finds);
                    row.unasked.retain(|_| self.stage == Stage::Elsewhere);
                }
                Err(Some(noise)) => meter.noise = Some(format!("on {:?}, {noise}", site.bus(bus).name)),
                Err(None) => meter.is_given_up |= is_given_up,
            }
            row.unasked.retain(|other| *other != bus);
            row.is_taken = false;
            self.row_released.notify_waiters();
        }
        for row in self.rows.borrow_mut().iter_mut() {
            row.unasked.retain(|other| *other != bus);
        }
    }

    fn is_in_vain(&self, asker: &Asker<'_>) -> bool {
        let is_found =
            |meter: &Planned| !meter.finds.is_empty() || meter.noise.is_some() || meter.state == State::Listed;
        self.stage == Stage::Again && asker.asked >= MOST_RETRIED_IN_VAIN && !self.meters.borrow().iter().any(is_found)
    }

    /// Whether any row is left for a bus. This also shows the progress.
    fn is_open_for(&self, bus: BusIndex) -> bool {
        let rows = self.rows.borrow();
        self.buses.progress(self.total - rows.iter().filter(|row| !row.unasked.is_empty()).count(), self.total);
        rows.iter().any(|row| row.unasked.contains(&bus))
    }

    /// The next row for a bus; none while other buses are being asked for all that it has left.
    fn take(&self, bus: BusIndex) -> Option<usize> {
        let mut rows = self.rows.borrow_mut();
        let open = (0..rows.len()).filter(|&at| !rows[at].is_taken && rows[at].unasked.contains(&bus));
        let at = self.order.likeliest(bus, &self.meters.borrow(), open)?;
        rows[at].is_taken = self.stage != Stage::Elsewhere;
        Some(at)
    }
}
