//! How fast the local database will grow.

use crate::inventory::Inventory;

const YEAR_SECONDS: f64 = 365.25 * 86_400.0;
/// A reading's own row and its index entries.
const READING_BYTES: f64 = 160.0;
/// A reply is kept as it came and again as values, but its request is not.
const DETAIL_BYTES_PER_WIRE_BYTE: f64 = 1.9;
/// A meter's row of daily totals.
const DAY_BYTES: f64 = 250.0;

/// An estimate, before retention.
#[derive(Default)]
pub struct Growth {
    pub readings: f64,
    pub bytes: f64,
    /// The part of `bytes` that is frames and values.
    pub detail_bytes: f64,
}

impl Growth {
    pub fn yearly(inventory: &Inventory) -> Self {
        let mut growth = Self::default();
        for bus in &inventory.buses {
            let round = bus.round_time();
            for meter in &bus.meters {
                let readings = YEAR_SECONDS / meter.interval.max(round).as_secs_f64();
                // Wake-up bytes are on the wire, but are not kept.
                let details = readings * DETAIL_BYTES_PER_WIRE_BYTE * meter.device.cost().bytes.min(300) as f64;
                growth.readings += readings;
                growth.detail_bytes += details;
                growth.bytes += readings * READING_BYTES + details + readings.min(366.0) * DAY_BYTES;
            }
        }
        growth
    }
}
