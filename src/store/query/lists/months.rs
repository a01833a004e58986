//! One point's rows of `monthly_consumption`, from the tables.
//!
//! It must follow the view's rules. The view itself will not do: in SQLite it adds floats, and in both engines it goes
//! through all points to find the first month.

use super::list::AMOUNTS;
use super::scope::{FIRST_DAY, LAST_DAY, SITE, Scope};

pub fn rows(scope: Scope) -> String {
    let Scope { point, meter, .. } = scope;
    let amounts: Vec<String> = AMOUNTS.iter().map(|field| amount(field.name)).collect();
    let amounts = amounts.join(", ");
    let first_month = format!("substr({FIRST_DAY}, 1, 7)");
    let last_month = format!("substr({LAST_DAY}, 1, 7)");
    let own_totals = scope.own_between("m", "month", &first_month, &last_month);
    let own_verdicts = scope.own_between("v", "month", &first_month, &last_month);
    // The months in the range in which a listed point should have been read.
    let first_due = month_number(&format!("CASE WHEN since > {FIRST_DAY} THEN since ELSE {FIRST_DAY} END"));
    let last_due = month_number(&format!("CASE WHEN today < {LAST_DAY} THEN today ELSE {LAST_DAY} END"));
    format!(
        "WITH RECURSIVE due (number, last) AS (
             SELECT {first_due}, {last_due} FROM meterd_span WHERE point = {point} AND since IS NOT NULL
             UNION ALL
             SELECT number + 1, last FROM due WHERE number < last),
         candidates (month, is_due) AS (
             SELECT substr(CAST(10000 + number / 12 AS TEXT), 2) || '-' || substr(CAST(101 + number % 12 AS TEXT), 2), 1
             FROM due WHERE number <= last
             UNION ALL
             SELECT m.month, 0 FROM meterd_month m WHERE {own_totals}
             UNION ALL
             SELECT v.month, 0 FROM meterd_verdict v WHERE {own_verdicts})
         SELECT {SITE} AS site, {meter} AS meter, c.month, {amounts},
                coalesce(v.quality, m.quality,
                         CASE WHEN (SELECT max(month) FROM meterd_month WHERE point = {point}) > c.month THEN 'gap'
                              ELSE 'open' END) AS quality,
                coalesce(v.review,
                         CASE WHEN m.month IS NOT NULL OR q.first_day IS NOT NULL AND j.judged_day IS NULL
                                OR c.month BETWEEN substr(q.first_day, 1, 7) AND substr(j.judged_day, 1, 7) THEN 'unjudged'
                              ELSE '' END) AS review,
                coalesce(v.billable, 0) AS billable,
                0 AS sort_ms, c.month AS sort_key
         FROM (SELECT month, max(is_due) AS is_due FROM candidates GROUP BY month) AS c
         JOIN meterd_point q ON q.id = {point}
         LEFT JOIN meterd_judgement j ON j.point = {point}
         LEFT JOIN meterd_month m ON m.month = c.month AND {own_totals}
         LEFT JOIN meterd_standing_verdict v ON v.month = c.month AND {own_verdicts}
         WHERE m.month IS NOT NULL
            OR CASE WHEN v.month IS NULL THEN c.is_due = 1 ELSE v.moved > 0 OR q.bus IS NOT NULL END"
    )
}

/// A verdict's amount replaces the month's own, or is added to it.
fn amount(name: &str) -> String {
    let own = format!("CAST(m.{name} AS TEXT)");
    let moved = format!("CAST(v.{name} AS TEXT)");
    format!("CASE WHEN v.moved = 1 THEN {moved} ELSE coalesce({own} || '+' || {moved}, {own}, {moved}) END AS {name}")
}

/// The months since the year 0, of a day.
fn month_number(day: &str) -> String {
    format!("12 * CAST(substr({day}, 1, 4) AS INTEGER) + CAST(substr({day}, 6, 2) AS INTEGER) - 1")
}
