//! A point's readings as far as they tell which device answered, for the commands that put them right.

use jiff::Timestamp;

use super::reports::ReportQueries;
use crate::reading::Counter;
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::rows::flags;
use crate::store::rows::numbers::Counters;
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, NEWEST_FIRST, OLDEST_FIRST};

pub struct TotalRead {
    pub at: Timestamp,
    pub serial: Option<String>,
    pub total: Option<f64>,
}

record! {
    struct TotalRow {
        read_ms: UnixMs,
        serial: Option<String>,
        counters: Counters,
    }
}

impl ReportQueries<'_> {
    /// The readings that count between two times, in order, and before them the last one that is earlier.
    pub async fn totals_read(
        &mut self,
        site: &str,
        meter: &str,
        counter: Counter,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<Vec<TotalRead>> {
        self.run(async |db| load(db, site, meter, counter, from, to).await).await
    }
}

async fn load(
    db: &mut impl Sql,
    site: &str,
    meter: &str,
    counter: Counter,
    from: Timestamp,
    to: Timestamp,
) -> Result<Vec<TotalRead>> {
    let select = format!(
        "SELECT r.read_ms, o.serial, {} FROM meterd_point p CROSS JOIN meterd_timeline r CROSS JOIN meterd_origin o
             WHERE p.site = $1 AND p.meter = $2 AND r.point = p.id AND o.id = r.origin AND {}",
        select_list::<Counters>("r"),
        flags::counts()
    );
    let [from, to] = [from, to].map(UnixMs::from);
    let sql = format!("{select} AND {} {NEWEST_FIRST} LIMIT 1", timeline::until("$3 - 1"));
    let mut rows: Vec<TotalRow> = db.fetch_all(&sql, &[&site, &meter, &from]).await?;
    let sql = format!("{select} AND {} {OLDEST_FIRST}", timeline::between("$3", "$4"));
    rows.extend(db.fetch_all::<TotalRow>(&sql, &[&site, &meter, &from, &to]).await?);
    let read = |TotalRow { read_ms, serial, counters }| {
        let total = counters.amounts()[counter as usize].as_ref().map(|amount| amount.to_f64());
        Ok(TotalRead { at: read_ms.to_timestamp()?, serial, total })
    };
    rows.into_iter().map(read).collect()
}
