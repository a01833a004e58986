//! Metering points. A device is polled; a point has a history, and is billed. Each device is a point itself, and may
//! feed further ones, its channels.

use super::bus::Meter;
use super::labels::Labels;
use super::models::Interpreted;
use super::settings::Limits;
use crate::reading::{Medium, Metering, Readout, Rules};

/// A `[[bus.meter.channel]]`.
pub struct Channel {
    pub name: String,
    pub medium: Option<Medium>,
    pub labels: Labels,
    pub parent: Option<String>,
    pub limits: Limits,
    pub metering: Metering,
}

/// What a meter and a channel have in common.
#[derive(Clone, Copy)]
pub struct Point<'a> {
    pub name: &'a String,
    pub medium: Option<Medium>,
    pub labels: &'a Labels,
    /// As it is written. [`Self::relation`] has a tariff's too.
    pub parent: Option<&'a String>,
    pub limits: &'a Limits,
    pub metering: &'a Metering,
    /// The device that feeds it.
    pub meter: &'a Meter,
}

impl Point<'_> {
    pub fn is_channel(&self) -> bool {
        self.metering.channel.is_some()
    }

    /// How the other points of its device are made, if it is the device's own.
    pub fn channels(&self) -> Vec<&Metering> {
        self.meter.channels.iter().filter(|_| !self.is_channel()).map(|channel| &channel.metering).collect()
    }

    /// This point's reading, out of its device's.
    pub fn readout(&self, device: &Interpreted) -> Readout {
        let medium = self.meter.medium.or(device.readout.medium);
        Readout { medium, ..device.readout.clone() }.for_point(self.medium, self.metering, device.rules())
    }
}

impl Meter {
    pub fn own_point(&self) -> Point<'_> {
        let Self { name, medium, labels, parent, limits, metering, .. } = self;
        Point { name, medium: *medium, labels, parent: parent.as_ref(), limits, metering, meter: self }
    }

    /// Its own point, and then its channels.
    pub fn points(&self) -> impl Iterator<Item = Point<'_>> + Clone {
        let channels = self.channels.iter().map(|Channel { name, medium, labels, parent, limits, metering }| Point {
            name,
            medium: *medium,
            labels,
            parent: parent.as_ref(),
            limits,
            metering,
            meter: self,
        });
        std::iter::once(self.own_point()).chain(channels)
    }

    pub fn interpret(&self, readout: Readout) -> Interpreted {
        self.models.interpret(self.model.as_deref(), readout)
    }

    /// What a user should know of its reply: a point without a total, and subunits that nobody bills.
    pub fn remarks(&self, device: &Interpreted) -> Vec<String> {
        let mut remarks = device.remarks(self.medium, &self.metering, &self.own_point().channels());
        for channel in self.points().skip(1) {
            let remark = channel.readout(device).no_total_remark(channel.metering, &[], Rules::none());
            remarks.extend(remark.map(|remark| format!("the channel {:?}: {remark}", channel.name)));
        }
        remarks
    }

    /// The reading of each of [`Self::points`].
    pub fn readouts(&self, device: Interpreted) -> Vec<Readout> {
        let channels: Vec<Readout> = self.points().skip(1).map(|channel| channel.readout(&device)).collect();
        std::iter::once(device.into_own(self.medium, &self.metering)).chain(channels).collect()
    }
}
