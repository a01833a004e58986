//! Which rows of a list are wanted.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use serde::{Deserialize, Serialize};

use super::list::List;
use crate::store::rows::time::UnixMs;

/// Beyond any date, with room to add an offset.
const FAR_MS: i64 = 1 << 60;

pub struct ListRequest {
    pub list: List,
    pub filters: Vec<Filter>,
    pub from: Option<TimeBound>,
    /// The first moment that is left out.
    pub before: Option<TimeBound>,
    pub after: Option<Position>,
    pub limit: usize,
}

record! {
    /// `name` is `label`, or a column's. A row must have all of the labels, and for each column one of the values.
    pub struct Filter {
        pub name: String,
        pub value: String,
    }
}

/// An end of a time range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeBound {
    Absolute(UnixMs),
    /// What each site's own clock shows, as if it were UTC.
    Local(UnixMs),
}

/// Where a row stands in its list, which is ordered by these fields. Text is compared byte by byte.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Position {
    pub site: String,
    pub meter: String,
    pub ms: i64,
    pub key: String,
}

impl ListRequest {
    pub(super) fn values_of(&self, name: &str) -> impl Iterator<Item = &str> {
        self.filters.iter().filter(move |filter| filter.name == name).map(|filter| filter.value.as_str())
    }

    pub(super) fn has_filter(&self, name: &str) -> bool {
        self.values_of(name).next().is_some()
    }

    pub(super) fn has_range(&self) -> bool {
        self.from.is_some() || self.before.is_some()
    }

    pub(super) fn range_in(&self, zone: &TimeZone) -> RangeInclusive<UnixMs> {
        let first = self.from.map_or(UnixMs(-FAR_MS), |from| from.in_zone(zone));
        let last = self.before.map_or(UnixMs(FAR_MS), |before| before.in_zone(zone) - 1);
        first..=last
    }

    /// The position that this site's rows must come after.
    pub(super) fn start_in(&self, site: &str) -> Position {
        let own = self.after.clone().filter(|after| after.site == site);
        own.unwrap_or(Position { site: site.into(), meter: String::new(), ms: -FAR_MS, key: String::new() })
    }
}

impl TimeBound {
    fn in_zone(self, zone: &TimeZone) -> UnixMs {
        match self {
            Self::Absolute(time) => time,
            Self::Local(clock) => {
                let shown = Timestamp::from_millisecond(clock.0).map(|clock| Offset::UTC.to_datetime(clock));
                // That fails only at the ends of the calendar, where the zone makes no difference.
                shown.and_then(|shown| zone.to_timestamp(shown)).map_or(clock, UnixMs::from)
            }
        }
    }
}
