//! One bus at one moment: its row of the overview, and the states of its meters.

use std::sync::Arc;

use tokio::time::Instant;

use super::meter_rules::Surroundings;
use super::{BusRow, Finding, FindingKind, SiteStatus, State, rules};
use crate::inventory::Point;
use crate::poll::{BusHealth, MeterState};
use crate::util::lock;

pub struct JudgedBus {
    pub health: Arc<BusHealth>,
    /// In the order of its devices.
    pub states: Vec<MeterState>,
    pub surroundings: Surroundings,
    pub row: BusRow,
    /// No request can reach its meters.
    is_cut_off: bool,
}

/// Where a point is on its bus.
#[derive(Clone, Copy)]
pub struct Place {
    pub device: usize,
    /// Among the device's points.
    pub point: usize,
}

impl JudgedBus {
    /// `of_site` are the site's findings. It may block.
    pub fn new(status: &SiteStatus, health: &Arc<BusHealth>, of_site: &[Finding]) -> Self {
        let bus = &health.bus;
        let zone = &status.site.zone;
        let states = lock(&health.meters).clone();
        let port_fault = lock(&health.port_fault).clone();
        let warnings = lock(&health.port_warnings).clone();
        let gateway = health.gateway.get().map(|gateway| gateway.status());
        let counts = health.metrics.snapshot();
        let (last_hour, span) = lock(&status.samples).since_oldest(&bus.name, &counts, Instant::now());
        let mut findings = match &gateway {
            Some(gateway) => rules::of_gateway(gateway, port_fault.as_ref()),
            None => rules::of_port(bus, port_fault.as_ref(), &warnings, &states, || bus.endpoint.other_holders()),
        };
        if findings.is_empty() {
            findings = rules::of_bus(bus, &states, &last_hour, zone);
        }
        rules::note_if_never_read(&mut findings, &states);
        let is_down = findings.iter().any(|each| matches!(each.kind, FindingKind::PortDown | FindingKind::GatewayAway));
        // A gateway keeps its connection while meterd cannot listen for new ones.
        let is_cut_off = is_down && !gateway.as_ref().is_some_and(|gateway| gateway.is_connected);
        let is_online = |(place, _): &(Place, Point<'_>)| State::of(&states[place.device], is_cut_off) == State::Online;
        let surroundings = Surroundings::new(&states, &findings, of_site, zone.clone());
        let row = BusRow {
            bus: bus.name.clone(),
            port: bus.endpoint.to_string(),
            is_up: last_hour.is_up,
            meters: points(health).count(),
            online: points(health).filter(is_online).count(),
            load: (last_hour.busy.as_secs_f64() / span.as_secs_f64().max(1.0)).min(1.0),
            error_rate: last_hour.error_rate(),
            last_round_s: last_hour.last_round.map(|took| took.as_secs_f64()),
            findings,
            lent_until: health.loan.in_use_until().map(|until| until.strftime("%H:%M:%S").to_string()),
            gateway,
        };
        Self { health: health.clone(), states, surroundings, row, is_cut_off }
    }

    pub fn state_at(&self, place: Place) -> State {
        State::of(&self.states[place.device], self.is_cut_off)
    }
}

pub fn points(health: &BusHealth) -> impl Iterator<Item = (Place, Point<'_>)> {
    let devices = health.bus.meters.iter().enumerate();
    devices.flat_map(|(device, meter)| {
        meter.points().enumerate().map(move |(point, each)| (Place { device, point }, each))
    })
}
