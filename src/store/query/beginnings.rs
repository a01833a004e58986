//! When a site's points came to exist, so that a report's page does not hold their rows for earlier days.

use std::collections::HashMap;

use jiff::civil::Date;

use super::reports::ReportQueries;
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;

record! {
    struct BeginningRow {
        meter: String,
        listed_day: Option<Date>,
        first_day: Option<Date>,
    }
}

impl BeginningRow {
    fn since(&self) -> Option<Date> {
        self.listed_day.into_iter().chain(self.first_day).min()
    }
}

impl ReportQueries<'_> {
    /// By meter, the points that were first listed or read after `day`, each with that date.
    pub async fn begun_after(&mut self, site: &str, day: Date) -> Result<HashMap<String, Date>> {
        let sql = format!("SELECT {} FROM meterd_point p WHERE p.site = $1", select_list::<BeginningRow>("p"));
        let mut points: Vec<BeginningRow> = self.run(async |db| db.fetch_all(&sql, &[&site]).await).await?;
        let has_come = |date: Option<Date>| date.is_some_and(|date| date <= day);
        let is_imported_history = points.iter().any(|point| has_come(point.first_day))
            && !points.iter().any(|point| has_come(point.listed_day));
        if is_imported_history {
            // Nothing was listed then, so a point that has never been read may well have been there.
            points.retain(|point| point.first_day.is_some());
        }
        let later = |point: BeginningRow| point.since().filter(|since| *since > day).map(|since| (point.meter, since));
        Ok(points.into_iter().filter_map(later).collect())
    }
}
