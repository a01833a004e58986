//! The parameters that every statement of a list takes, and the pieces of SQL that differ between the engines.

use jiff::civil::Date;

use super::request::{ListRequest, Position};
use crate::store::rows::sites::Site;
use crate::store::rows::time::UnixMs;

record! {
    /// A statement takes the filters as `$1`, and then these, which the constants below name.
    pub struct SiteParameters {
        site: String,
        after_meter: String,
        after_ms: i64,
        after_key: String,
        first_ms: UnixMs,
        last_ms: UnixMs,
        first_day: Date,
        last_day: Date,
    }
}

pub const SITE: &str = "$2";
pub const AFTER_METER: &str = "$3";
pub const AFTER_MS: &str = "$4";
pub const AFTER_KEY: &str = "$5";
pub const FIRST_MS: &str = "$6";
pub const LAST_MS: &str = "$7";
pub const FIRST_DAY: &str = "$8";
pub const LAST_DAY: &str = "$9";
/// The parameter after those: how many rows are wanted. For a bare parameter, SQLite would plan anew at each point.
pub const LIMIT: &str = "$10 + 0";

impl SiteParameters {
    /// None if the time range is empty in the site's zone.
    pub fn of(request: &ListRequest, site: &Site) -> Option<Self> {
        let (first_ms, last_ms) = request.range_in(&site.zone).into_inner();
        let Position { meter, ms, key, .. } = request.start_in(&site.name);
        (first_ms <= last_ms).then(|| Self {
            site: site.name.clone(),
            after_meter: meter,
            after_ms: ms,
            after_key: key,
            first_ms,
            last_ms,
            first_day: first_ms.day_in(&site.zone),
            last_day: last_ms.day_in(&site.zone),
        })
    }
}

/// What a query of one point's rows is written for.
#[derive(Clone, Copy)]
pub struct Scope {
    pub is_sqlite: bool,
    /// SQL for the point's id.
    pub point: &'static str,
    /// SQL for its name.
    pub meter: &'static str,
}

impl Scope {
    /// SQLite has no `LATERAL`, so it is asked once for each point, with two more parameters.
    pub const SQLITE: Self = Self { is_sqlite: true, point: "$11", meter: "$12" };
    /// Postgres may be far away, so it is asked once for all points `p` of a site.
    pub const POSTGRES: Self = Self { is_sqlite: false, point: "p.id", meter: "p.meter" };

    /// The condition that a row of `table` is the point's, and that its `period` is from `first` to `last`.
    pub fn own_between(self, table: &str, period: &str, first: &str, last: &str) -> String {
        let point = self.point;
        let within = match self.is_sqlite {
            true => format!("{table}.{period} BETWEEN {first} AND {last}"),
            // For a plain range, Postgres may take the index that the period leads, and go through all sites' rows.
            false => format!("({table}.point, {table}.{period}) BETWEEN ({point}, {first}) AND ({point}, {last})"),
        };
        format!("{table}.point = {point} AND {within}")
    }

    /// A time of a view, as Unix milliseconds.
    pub fn unix_ms(self, column: &str) -> String {
        match self.is_sqlite {
            true => format!("CAST(round(1000 * unixepoch({column}, 'subsec')) AS BIGINT)"),
            false => format!("CAST(round(1000 * extract(epoch FROM {column})) AS BIGINT)"),
        }
    }
}
