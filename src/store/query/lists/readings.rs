//! One point's rows of `readings` and `latest_readings`, from the tables.

use super::scope::{AFTER_KEY, AFTER_METER, AFTER_MS, FIRST_MS, LAST_MS, LIMIT, SITE, Scope};
use crate::store::rows::readings::NOTE;
use crate::store::rows::time::DAY_MS;
use crate::store::rows::timeline::{self, OLDEST_FIRST};

/// The next readings in the range. The search starts on the cursor's day and stops at the limit, so the length of the
/// history does not matter.
pub fn next(scope: Scope) -> String {
    let Scope { point, meter, .. } = scope;
    let first_ms =
        format!("CASE WHEN {meter} = {AFTER_METER} AND {AFTER_MS} > {FIRST_MS} THEN {AFTER_MS} ELSE {FIRST_MS} END");
    let is_new = format!("({meter} <> {AFTER_METER} OR r.read_ms <> {AFTER_MS} OR r.id > {AFTER_KEY})");
    let readings = if scope.is_sqlite {
        let during = timeline::between(&first_ms, LAST_MS);
        format!(
            "SELECT r.* FROM meterd_timeline r WHERE r.point = {point} AND {during} AND {is_new}
             {OLDEST_FIRST}, r.id LIMIT {LIMIT}"
        )
    } else {
        let days =
            scope.own_between("d", "utc_day", &format!("{first_ms} / {DAY_MS}"), &format!("{LAST_MS} / {DAY_MS}"));
        // The lateral join takes the days in their order. With an ORDER BY over both, Postgres may sort the whole history.
        format!(
            "SELECT r.*
             FROM (SELECT utc_day FROM meterd_point_day d WHERE {days} ORDER BY utc_day OFFSET 0) AS d
             CROSS JOIN LATERAL (SELECT * FROM meterd_reading r
                                 WHERE r.read_ms / {DAY_MS} = d.utc_day AND r.point = {point}
                                   AND r.read_ms BETWEEN {first_ms} AND {LAST_MS} AND {is_new}
                                 ORDER BY r.read_ms, r.id OFFSET 0) AS r
             LIMIT {LIMIT}"
        )
    };
    with_origins(scope, &readings)
}

pub fn latest(scope: Scope) -> String {
    let point = scope.point;
    let reading =
        format!("SELECT * FROM meterd_reading WHERE id = (SELECT id FROM meterd_latest WHERE point = {point})");
    with_origins(scope, &reading)
}

fn with_origins(Scope { is_sqlite, meter, .. }: Scope, readings: &str) -> String {
    let origin = match is_sqlite {
        true => "meterd_origin o WHERE o.id = r.origin",
        // The LIMIT keeps the planner to one look-up for each reading, whatever its statistics say.
        false => "LATERAL (SELECT * FROM meterd_origin WHERE id = r.origin LIMIT 1) AS o",
    };
    format!(
        "SELECT r.*, {SITE} AS site, {meter} AS meter, o.serial, o.medium, o.source,
                r.read_ms AS read_at, r.read_ms AS local_time,
                CASE WHEN o.spec LIKE '%\"factor\":%' THEN CAST(o.spec AS {{json}}) ->> 'factor' END AS factor,
                {NOTE} AS note,
                r.read_ms AS sort_ms, r.id AS sort_key
         FROM ({readings}) AS r CROSS JOIN {origin}"
    )
}
