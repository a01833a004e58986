//! How fast the local database will grow, and how much will be written to keep it.

use std::time::Duration;

use super::pacing::Pacing;
use crate::inventory::{Bus, Inventory};

const YEAR_SECONDS: f64 = 365.25 * 86_400.0;
/// A reading's own row and its index entries.
const READING_BYTES: f64 = 160.0;
/// A reply is kept as it came and again as values, but its request is not.
const DETAIL_BYTES_PER_WIRE_BYTE: f64 = 1.9;
/// A meter's row of daily totals.
const DAY_BYTES: f64 = 250.0;

// These three are from `benches/wear.py`, halfway between a day's early rounds and its late ones.
/// The pages that every commit writes, however little it holds.
const WRITTEN_FOR_A_COMMIT: f64 = 48_000.0;
/// A reading's share of the pages of totals and indexes that it changes, apart from its own bytes.
const WRITTEN_FOR_A_READING: f64 = 3800.0;
/// The note of a delivery to Postgres.
const WRITTEN_FOR_A_DELIVERY: f64 = 15_000.0;
/// The forwarder's usual pause.
const SECONDS_BETWEEN_DELIVERIES: f64 = 3.0;

/// An estimate for a year, before retention.
#[derive(Default)]
pub struct Growth {
    pub readings: f64,
    pub bytes: f64,
    /// The part of `bytes` that is frames and values.
    pub detail_bytes: f64,
    /// What is written to the disk, which is what wears a flash card.
    pub written_bytes: f64,
}

impl Growth {
    pub fn yearly(inventory: &Inventory) -> Self {
        let mut growth = Self::default();
        let gather_time = Pacing::new(inventory.storage.commit_interval).gather_time();
        let mut commits: f64 = 0.0;
        let mut deliveries: f64 = 0.0;
        for bus in &inventory.buses {
            let round = bus.round_time();
            let mut readings_of_bus = 0.0;
            for meter in &bus.meters {
                let readings = YEAR_SECONDS / meter.interval.max(round).as_secs_f64();
                // Wake-up bytes are on the wire, but are not kept.
                let details = readings * DETAIL_BYTES_PER_WIRE_BYTE * meter.device.cost().bytes.min(300) as f64;
                readings_of_bus += readings;
                growth.detail_bytes += details;
                let points = meter.points().count() as f64;
                growth.readings += readings * points;
                growth.bytes += points * (readings * READING_BYTES + readings.min(366.0) * DAY_BYTES) + details;
            }
            // The buses' rounds begin together, and share their commits.
            let delivery_time = gather_time.max(Duration::from_secs_f64(SECONDS_BETWEEN_DELIVERIES));
            commits = commits.max(groups(bus, readings_of_bus, gather_time));
            deliveries = deliveries.max(groups(bus, readings_of_bus, delivery_time));
        }
        // Each page goes to the log, and later to the database.
        growth.written_bytes =
            2.0 * growth.bytes + growth.readings * WRITTEN_FOR_A_READING + commits * WRITTEN_FOR_A_COMMIT;
        if inventory.storage.postgres.is_some() {
            growth.written_bytes += deliveries * WRITTEN_FOR_A_DELIVERY;
        }
        growth
    }
}

/// Into how many groups a bus's `readings` of a year fall, if each group is closed `gather_time` after its first.
fn groups(bus: &Bus, readings: f64, gather_time: Duration) -> f64 {
    if bus.meters.is_empty() {
        return 0.0;
    }
    let meters = bus.meters.len() as f64;
    let readings_in_a_group = 1.0 + (gather_time.div_duration_f64(bus.round_time()) * meters).floor();
    let rounds = readings / meters;
    let by_rounds = rounds * (meters / readings_in_a_group).ceil();
    by_rounds.min(YEAR_SECONDS / gather_time.as_secs_f64())
}
