//! The SQL that finds one point's readings by time, in `{timeline} r`.
//!
//! SQLite indexes readings by day first (its migration says why), so a search must bound and order the day as well as
//! the time, or it goes through all of the point's days. In Postgres the day's clauses only repeat the time's.

pub const OLDEST_FIRST: &str = "ORDER BY r.{day}, r.read_ms";
pub const NEWEST_FIRST: &str = "ORDER BY r.{day} DESC, r.read_ms DESC";

/// `ms` is an SQL expression; its own time is included.
pub fn since(ms: &str) -> String {
    format!("r.{{day}} >= ({ms}){{in_days}} AND r.read_ms >= {ms}")
}

/// `ms` is an SQL expression; its own time is included.
pub fn until(ms: &str) -> String {
    format!("r.{{day}} <= ({ms}){{in_days}} AND r.read_ms <= {ms}")
}

pub fn between(first_ms: &str, last_ms: &str) -> String {
    format!("{} AND {}", since(first_ms), until(last_ms))
}

pub fn at(ms: &str) -> String {
    format!("r.{{day}} = ({ms}){{in_days}} AND r.read_ms = {ms}")
}
