//! One reading of a device, as its points see it.

use jiff::Timestamp;

use crate::consumption::trend::Level;
use crate::inventory::Meter;
use crate::reading::{Counter, Keyword, Reading, Readout};

pub struct Reply {
    pub at: Timestamp,
    /// In the order of [`Meter::points`], so never empty.
    pub readouts: Vec<Readout>,
    /// The totals of each readout.
    pub levels: Vec<Vec<Level>>,
    /// The meter's own totals for the start of the day, if they are to be stored with it.
    pub due_date_readings: Vec<Reading>,
}

impl Reply {
    pub fn new(meter: &Meter, readout: Readout, at: Timestamp) -> Self {
        let readouts = meter.readouts(meter.interpret(readout));
        let levels = readouts.iter().map(levels_of).collect();
        Self { at, readouts, levels, due_date_readings: Vec::new() }
    }

    /// The readout of the device's own point, which has its identity, its clock and its frames.
    pub fn own(&self) -> &Readout {
        &self.readouts[0]
    }

    pub fn serial(&self) -> Option<&str> {
        self.own().serial.as_deref()
    }
}

pub fn levels_of(readout: &Readout) -> Vec<Level> {
    Counter::ALL.iter().filter_map(|&counter| Some(Level::of(counter, readout.total(counter)?))).collect()
}
