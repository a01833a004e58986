//! The SQL that gives a site's next rows of a list.
//!
//! Each list has a query with its view's columns, and `sort_ms` and `sort_key`. The filters, the cursor and the order
//! are put around that here. Most lists are read point by point, since that is how the indexes find rows.

use super::list::List;
use super::request::ListRequest;
use super::scope::{AFTER_KEY, AFTER_METER, AFTER_MS, FIRST_DAY, FIRST_MS, LAST_DAY, LAST_MS, LIMIT, SITE, Scope};
use super::{months, readings};
use crate::store::db::input::Input;

/// The columns that a filter may name, besides `site` and `meter`.
const FILTERED_COLUMNS: [&str; 3] = ["bus", "kind", "account"];

pub enum Statement {
    /// Runs once for a site.
    Site(String),
    /// `rows` runs for each of the `points`.
    EachPoint { points: String, rows: String },
}

impl Statement {
    pub fn of(request: &ListRequest, filters: &Input, scope: Scope) -> Self {
        let rows = next_rows(request, filters, scope);
        let points = points(request, filters);
        match request.list {
            List::Sites | List::Findings => Self::Site(rows),
            _ if scope.is_sqlite => Self::EachPoint { points, rows },
            // The lateral join takes the points in their order, and stops at the limit. With an ORDER BY over both,
            // Postgres may fetch a page of every point first.
            _ => Self::Site(format!(
                "SELECT r.* FROM ({points} OFFSET 0) AS p CROSS JOIN LATERAL ({rows}) AS r LIMIT {LIMIT}"
            )),
        }
    }
}

/// The condition that `column` has one of the values of the filter `name`.
pub fn is_among(column: &str, name: &str, filters: &Input) -> String {
    format!("{column} IN (SELECT value FROM {filters} WHERE name = '{name}')")
}

/// The site's wanted points from the cursor's on, in order.
fn points(request: &ListRequest, filters: &Input) -> String {
    let mut conditions = vec![format!("p.site = {SITE}"), format!("p.meter {{bytewise}} >= {AFTER_METER}")];
    if request.has_filter("meter") {
        conditions.push(is_among("p.meter", "meter", filters));
    }
    if request.has_filter("label") {
        conditions.push(format!(
            "NOT EXISTS (SELECT 1 FROM {filters} WHERE name = 'label'
                         AND NOT EXISTS (SELECT 1 FROM {{json_pairs}}(CAST(p.labels AS {{json}})) AS l
                                         WHERE l.key || '=' || l.value = input.value))"
        ));
    }
    format!("SELECT p.id, p.meter FROM meterd_point p WHERE {} ORDER BY p.meter {{bytewise}}", conditions.join(" AND "))
}

fn next_rows(request: &ListRequest, filters: &Input, scope: Scope) -> String {
    let list = request.list;
    let meter = if list == List::Sites { "''" } else { "coalesce(r.meter, '')" };
    let position = format!("{meter} {{bytewise}}, r.sort_ms, r.sort_key {{bytewise}}");
    let mut conditions = vec![format!("({position}) > ({AFTER_METER}, {AFTER_MS}, {AFTER_KEY})")];
    if let Some(time) = time_column(list).filter(|_| request.has_range()) {
        conditions.push(format!("r.{time} BETWEEN {FIRST_MS} AND {LAST_MS}"));
    }
    if list == List::Findings && request.has_filter("meter") {
        conditions.push(is_among("r.meter", "meter", filters));
    }
    for name in FILTERED_COLUMNS.into_iter().filter(|name| request.has_filter(name)) {
        conditions.push(is_among(&format!("r.{name}"), name, filters));
    }
    let columns: Vec<String> = list.fields().map(|field| field.selected()).collect();
    format!(
        "SELECT {}, {meter} AS sort_meter, CAST(r.sort_ms AS BIGINT) AS sort_ms, r.sort_key FROM ({}) AS r
         WHERE {} ORDER BY {position} LIMIT {LIMIT}",
        columns.join(", "),
        rows(list, scope),
        conditions.join(" AND ")
    )
}

/// The column that the time range is compared with, unless the list's own query keeps to the range.
fn time_column(list: List) -> Option<&'static str> {
    match list {
        List::Sites => Some("last_seen_at"),
        List::Meters => Some("last_read_at"),
        List::LatestReadings => Some("read_at"),
        List::Findings => Some("since"),
        List::Readings | List::Days | List::Months | List::Statements => None,
    }
}

fn rows(list: List, scope: Scope) -> String {
    let Scope { point, meter, .. } = scope;
    match list {
        List::Sites => format!(
            "SELECT site, version, {} AS last_seen_at, meters, online, backlog, timezone, 0 AS sort_ms, site AS sort_key
             FROM sites WHERE site = {SITE}",
            scope.unix_ms("last_seen_at")
        ),
        List::Findings => format!(
            "SELECT site, bus, meter, kind, {} AS since, detail, 0 AS sort_ms, kind || ' ' || coalesce(bus, '') AS sort_key
             FROM findings WHERE site = {SITE}",
            scope.unix_ms("since")
        ),
        List::Meters => format!(
            "SELECT site, meter, bus, protocol, address, labels, serial, {} AS last_read_at, 0 AS sort_ms, meter AS sort_key
             FROM meters WHERE site = {SITE} AND meter = {meter}",
            scope.unix_ms("last_read_at")
        ),
        List::Readings => readings::next(scope),
        List::LatestReadings => readings::latest(scope),
        List::Days => format!(
            "SELECT d.*, {SITE} AS site, {meter} AS meter, 0 AS sort_ms, d.day AS sort_key
             FROM meterd_day d WHERE {}",
            scope.own_between("d", "day", FIRST_DAY, LAST_DAY)
        ),
        List::Months => months::rows(scope),
        List::Statements => format!(
            "SELECT s.*, {SITE} AS site, {meter} AS meter, 1 AS billable, s.closed_ms AS closed_at,
                    0 AS sort_ms, s.first_day || ' ' || s.id AS sort_key
             FROM meterd_statement s
             WHERE s.point = {point} AND s.undone_ms IS NULL AND s.last_day >= {FIRST_DAY} AND s.first_day <= {LAST_DAY}"
        ),
    }
}
