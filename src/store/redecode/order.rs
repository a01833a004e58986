//! What `redecode` is asked to do.

use std::ops::RangeInclusive;

use jiff::Timestamp;

use crate::store::rows::time::UnixMs;

pub struct Order {
    /// The device's own point, which has the frames, and then its channels.
    pub points: Vec<String>,
    /// The place in `points` of the one channel to change. None changes them all.
    pub only: Option<usize>,
    /// Both times count.
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub reason: Option<String>,
    pub is_dry_run: bool,
}

impl Order {
    pub fn device(&self) -> &str {
        &self.points[0]
    }

    /// The points to change, each with its place.
    pub fn targets(&self) -> impl Iterator<Item = (usize, &String)> {
        self.points.iter().enumerate().filter(|(place, _)| self.only.is_none_or(|only| only == *place))
    }

    pub(super) fn times(&self) -> RangeInclusive<UnixMs> {
        self.from.map_or(UnixMs(0), UnixMs::from)..=self.to.unwrap_or(Timestamp::MAX).into()
    }
}
