//! Totals to write, gathered so that all points' rows go in one statement for each table.

use jiff::civil::Date;

use super::Result;
use super::db::{Db, Param};
use crate::consumption::{Day, Sum};

#[derive(Default)]
pub struct Postings {
    pub days: Vec<(i64, Date, Day)>,
    /// By their first days.
    pub months: Vec<(i64, Date, Sum)>,
    pub tips: Vec<(i64, Option<String>)>,
    /// The points whose first day may have changed.
    pub new_first_days: Vec<i64>,
}

impl Postings {
    pub async fn flush(self, db: &mut Db) -> Result<()> {
        for some in self.days.chunks(db.piece()) {
            let rows = some
                .iter()
                .map(|(point, date, day)| (point, date.to_string(), &day.sum, serde_json::to_string(day).ok()));
            upsert(db, Period::Day, rows).await?;
        }
        for some in self.months.chunks(db.piece()) {
            let rows = some.iter().map(|(point, date, sum)| (point, date.strftime("%Y-%m").to_string(), sum, None));
            upsert(db, Period::Month, rows).await?;
        }
        for some in self.tips.chunks(db.piece()) {
            let sql =
                "INSERT INTO meterd_tip (point, state) SELECT CAST(j.value ->> 0 AS BIGINT), j.value ->> 1 FROM {rows}
                       WHERE true ON CONFLICT (point) DO UPDATE SET state = excluded.state";
            db.execute(sql, &[Param::rows(some)]).await?;
        }
        if !self.new_first_days.is_empty() {
            let sql =
                "UPDATE meterd_point SET first_day = (SELECT min(day) FROM meterd_day WHERE point = meterd_point.id)
                       WHERE id IN (SELECT CAST(j.value AS BIGINT) FROM {rows})";
            db.execute(sql, &[Param::rows(&self.new_first_days)]).await?;
        }
        Ok(())
    }
}

enum Period {
    Day,
    Month,
}

/// A row is a point, its period, the sum, and for a day its state.
async fn upsert(
    db: &mut Db,
    period: Period,
    rows: impl Iterator<Item = (&i64, String, &Sum, Option<String>)>,
) -> Result<()> {
    let (period, state, new_state, set_state) = match period {
        Period::Day => ("day", ", state", ", j.value ->> 8", ", state = excluded.state"),
        Period::Month => ("month", "", "", ""),
    };
    let sql = format!(
        "INSERT INTO meterd_{period} (point, {period}, quality, heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3{state})
         SELECT CAST(j.value ->> 0 AS BIGINT), j.value ->> 1, j.value ->> 2, CAST(j.value ->> 3 AS {{decimal}}),
                CAST(j.value ->> 4 AS {{decimal}}), CAST(j.value ->> 5 AS {{decimal}}), CAST(j.value ->> 6 AS {{decimal}}),
                CAST(j.value ->> 7 AS {{decimal}}){new_state}
         FROM {{rows}} WHERE true ON CONFLICT (point, {period}) DO UPDATE
         SET quality = excluded.quality, heat_kwh = excluded.heat_kwh, heat_gj = excluded.heat_gj,
             cooling_kwh = excluded.cooling_kwh, electricity_kwh = excluded.electricity_kwh,
             volume_m3 = excluded.volume_m3{set_state}"
    );
    let fields = rows.map(|(point, key, sum, state)| {
        let [heat_kwh, heat_gj, cooling, electricity, volume] = sum.columns();
        (point, key, sum.quality(), heat_kwh, heat_gj, cooling, electricity, volume, state)
    });
    let params = [Param::rows(fields)];
    db.execute(&sql, &params).await.map(drop)
}
