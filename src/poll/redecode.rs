//! From stored frames to the readings of a meter's points, by the same steps as a poll or a backfill. Pure.

use jiff::civil::Date;

use super::billed_from::BilledFrom;
use super::jobs::readings_by_day;
use crate::consumption::ByCounter;
use crate::inventory::Meter;
use crate::protocol::{Archived, RedecodeError, Redecoded, StoredFrames};
use crate::reading::{Basis, Readout};
use crate::store::{Decoded, Decoder, Fetch};

pub struct MeterDecoder<'a> {
    meter: &'a Meter,
    /// In the order of [`Meter::points`].
    points: Vec<PointState>,
}

#[derive(Default)]
struct PointState {
    serial: Option<String>,
    billed_from: BilledFrom,
}

impl<'a> MeterDecoder<'a> {
    pub fn new(meter: &'a Meter) -> Self {
        Self { meter, points: meter.points().map(|_| PointState::default()).collect() }
    }

    /// What the point is billed from while this device stands there.
    fn billed_from(&mut self, point: usize, serial: Option<&str>) -> &mut BilledFrom {
        let state = &mut self.points[point];
        if let Some(serial) = serial
            && state.serial.replace(serial.to_owned()).is_some_and(|earlier| earlier != serial)
        {
            state.billed_from = BilledFrom::default();
        }
        &mut state.billed_from
    }
}

impl Decoder for MeterDecoder<'_> {
    fn poll(&self, stored: &StoredFrames) -> Result<Decoded, RedecodeError> {
        let Redecoded { readout, unread, .. } = self.meter.device.redecode(stored, None)?;
        let readouts = self.meter.readouts(self.meter.interpret(readout));
        Ok(Decoded { by_point: readouts.into_iter().map(Some).collect(), unread })
    }

    fn archive(&self, stored: &StoredFrames, day: Date, fetch: Fetch<'_>) -> Result<Decoded, RedecodeError> {
        let device = &self.meter.device;
        let polled = fetch.poll.and_then(|poll| device.redecode(poll, None).ok());
        let polled = polled.filter(|poll| poll.unread.is_none()).map_or(fetch.identity, |poll| poll.readout);
        let Redecoded { readout: mut current, totals, unread } =
            device.redecode(stored, Some(Archived { day, polled: &polled }))?;
        // Without a poll, only the archive itself shows which records are billed.
        if let Some(first) = totals.first().filter(|_| current.values.is_empty()) {
            current.values = first.values.clone();
        }
        let mut readings = readings_by_day(self.meter, &current, totals.into_iter().map(|totals| (day, totals)));
        let by_point = self.meter.points().map(|point| readings.remove(&(day, point.name))).collect();
        Ok(Decoded { by_point, unread })
    }

    fn follow(&mut self, point: usize, readout: &mut Readout) {
        self.billed_from(point, readout.serial.as_deref()).follow(readout);
    }

    fn pass(&mut self, point: usize, serial: Option<&str>, bases: ByCounter<Option<Basis>>) {
        self.billed_from(point, serial).pass(bases);
    }
}
