//! Where each point's counters stood at its last poll that counts, and how fast they have been rising.

use std::collections::HashMap;

use crate::consumption::ByCounter;
use crate::consumption::pace::{DAY_MS, per_day};
use crate::consumption::trend::{Level, PACE_DAYS, Trend};
use crate::reading::{Counter, Keyword};
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::origin::Origin;
use crate::store::rows::flags;
use crate::store::rows::numbers::Counters;
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, NEWEST_FIRST};

#[derive(Default)]
pub struct LastTotals {
    pub serial: Option<String>,
    pub trends: Vec<Trend>,
}

record! {
    struct LastTotalsRow {
        meter: String,
        spec: String,
        /// A JSON list of [`DayUse`].
        days: String,
        read_ms: UnixMs,
        counters: Counters,
    }
}

/// A row of the daily totals: its Julian day, and its amounts in kWh or m3.
#[derive(serde::Deserialize)]
struct DayUse(f64, ByCounter<Option<f64>>);

/// By meter, for those of these points that have such a poll.
pub async fn load(local: &mut impl Sql, site: &str, points: &Input) -> Result<HashMap<String, LastTotals>> {
    let amounts =
        ["heat_kwh", "cooling_kwh", "electricity_kwh", "volume_m3"].map(|name| format!("CAST({name} AS REAL)"));
    let amounts = amounts.join(", ");
    let counters = select_list::<Counters>("r");
    let by_now = timeline::until("$2");
    let counts = flags::counts();
    let sql = format!(
        "SELECT p.meter, o.spec,
                (SELECT json_group_array(json_array(julianday(day), json_array({amounts})))
                 FROM (SELECT day, heat_kwh, cooling_kwh, electricity_kwh, volume_m3 FROM meterd_day
                       WHERE point = p.id ORDER BY day DESC LIMIT {PACE_DAYS})) AS days,
                r.read_ms, {counters}
         FROM {points} CROSS JOIN meterd_point p
         CROSS JOIN meterd_reading r ON r.seq = (
             SELECT r.seq FROM meterd_timeline r CROSS JOIN meterd_origin o
             WHERE r.point = p.id AND {by_now} AND {counts} AND o.id = r.origin AND o.source = 'poll'
               AND coalesce(r.heat_gj, r.cooling_gj, r.electricity_gj, r.volume_m3) IS NOT NULL
             {NEWEST_FIRST} LIMIT 1)
         CROSS JOIN meterd_origin o ON o.id = r.origin
         WHERE p.site = $3 AND p.meter = input.value"
    );
    let rows: Vec<LastTotalsRow> = local.fetch_all(&sql, &[points, &UnixMs::now(), &site]).await?;
    Ok(rows.iter().map(|row| (row.meter.clone(), last_totals(row))).collect())
}

fn last_totals(row: &LastTotalsRow) -> LastTotals {
    let Ok(origin) = Origin::from_json(&row.spec) else { return LastTotals::default() };
    let days: Vec<DayUse> = serde_json::from_str(&row.days).unwrap_or_default();
    let mut trends = Vec::new();
    for (&counter, total) in Counter::ALL.iter().zip(row.counters.totals(&origin)) {
        let Some(total) = total else { continue };
        let level = Level::of(counter, total);
        trends.push(Trend::new(level, row.read_ms.0, paces(&days, counter)));
    }
    trends.shrink_to_fit();
    LastTotals { serial: origin.serial, trends }
}

/// The days are the newest first. Each holds all that was used until the next day with a reading.
fn paces(days: &[DayUse], counter: Counter) -> Vec<f64> {
    let mut paces = Vec::new();
    let mut next_day = None;
    for DayUse(day, amounts) in days {
        let days_covered = next_day.map_or(1.0, |next| next - day);
        next_day = Some(day);
        if let Some(amount) = amounts[counter as usize] {
            paces.push(per_day(amount, (days_covered * DAY_MS as f64) as i64));
        }
    }
    paces
}
