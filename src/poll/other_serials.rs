//! Tells a damaged serial number from that of a second meter at the same address: damage does not repeat itself. Pure.

use jiff::{SignedDuration, Timestamp};

const REMEMBERED_FOR: SignedDuration = SignedDuration::from_hours(24);
const MOST_REMEMBERED: usize = 8;

/// The serial numbers that have lately come from a meter's address, other than its present one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OtherSerials(Vec<Sighting>);

#[derive(Clone, Debug, PartialEq)]
struct Sighting {
    serial: String,
    at: Timestamp,
    is_a_meter: bool,
}

impl OtherSerials {
    /// Whether a meter with this serial number is known to answer at the address.
    pub fn is_a_meter(&self, serial: &str, now: Timestamp) -> bool {
        self.find(serial, now).is_some_and(|sighting| sighting.is_a_meter)
    }

    /// Notes a serial number that was taken for damage. If that has happened to it before, it is a meter's.
    pub fn note_rejected(&mut self, serial: &str, now: Timestamp) {
        let has_come_before = self.find(serial, now).is_some();
        self.note(serial, now, has_come_before);
    }

    /// Notes the serial number of readings that were stored, now that another has taken its place.
    pub fn note_replaced(&mut self, serial: &str, now: Timestamp) {
        self.note(serial, now, true);
    }

    fn find(&self, serial: &str, now: Timestamp) -> Option<&Sighting> {
        self.0.iter().find(|each| each.serial == serial && now.duration_since(each.at).abs() < REMEMBERED_FOR)
    }

    fn note(&mut self, serial: &str, at: Timestamp, is_a_meter: bool) {
        self.0.retain(|each| each.serial != serial);
        self.0.truncate(MOST_REMEMBERED - 1);
        self.0.insert(0, Sighting { serial: serial.to_owned(), at, is_a_meter });
    }
}
