//! What the report page asks of a site's books, beyond its rows. No query reads another site's rows.

use jiff::ToSpan;
use jiff::civil::Date;

use super::reports::ReportQueries;
use crate::consumption::Period;
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::numbers::DecimalText;
use crate::store::rows::time::{UnixMs, month_text};
use crate::store::totals::tables::Amounts;
use crate::store::verdicts::tables as verdicts;

record! {
    /// A row of `monthly_balance`.
    pub struct Balance {
        pub meter: String,
        pub counter: String,
        pub amount: Option<DecimalText>,
        pub children_amount: Option<DecimalText>,
        pub difference: Option<DecimalText>,
        pub loss_percent: Option<DecimalText>,
        pub is_billable: bool,
        pub children: i64,
        pub children_missing: i64,
    }
}

record! {
    /// A period that `close` has been run for.
    pub struct ClosedPeriod {
        first_day: Date,
        last_day: Date,
        pub statements: i64,
        /// When its newest statement was made.
        pub closed_ms: UnixMs,
    }
}

record! {
    /// A row of `adjustments`.
    pub struct Adjustment {
        pub meter: String,
        first_day: Date,
        last_day: Date,
        pub account: Option<String>,
        /// Today's less the statement's.
        pub amounts: Amounts,
        pub is_billable: bool,
    }
}

impl ClosedPeriod {
    pub fn days(&self) -> Period {
        Period { first: self.first_day, last: self.last_day }
    }
}

impl Adjustment {
    pub fn days(&self) -> Period {
        Period { first: self.first_day, last: self.last_day }
    }
}

impl ReportQueries<'_> {
    /// False for a database that only release 1 has written to. The other queries here would fail on it.
    pub async fn has_books(&mut self) -> Result<bool> {
        self.run(async |db| verdicts::exist(db).await).await
    }

    pub async fn balances(&mut self, site: &str, month: Period) -> Result<Vec<Balance>> {
        let sql = "SELECT meter, counter, CAST(amount AS TEXT) AS amount,
                          CAST(children_amount AS TEXT) AS children_amount, CAST(difference AS TEXT) AS difference,
                          CAST(loss_percent AS TEXT) AS loss_percent,
                          CAST(CASE WHEN billable THEN 1 ELSE 0 END AS BIGINT) AS is_billable, children, children_missing
                   FROM monthly_balance WHERE site = $1 AND month = $2 ORDER BY meter, counter";
        self.run(async |db| db.fetch_all(sql, &[&site, &month_text(month.first)]).await).await
    }

    /// The newest comes first.
    pub async fn closed_periods(&mut self, site: &str) -> Result<Vec<ClosedPeriod>> {
        let sql = "SELECT s.closed_first AS first_day, s.closed_last AS last_day,
                          count(*) AS statements, max(s.closed_ms) AS closed_ms
                   FROM meterd_point p CROSS JOIN meterd_statement s
                   WHERE p.site = $1 AND s.point = p.id AND s.undone_ms IS NULL
                   GROUP BY s.closed_first, s.closed_last ORDER BY s.closed_first DESC, s.closed_last DESC";
        self.run(async |db| db.fetch_all(sql, &[&site]).await).await
    }

    /// Those of any period, the newest first.
    pub async fn adjustments(&mut self, site: &str) -> Result<Vec<Adjustment>> {
        let sql = format!(
            "SELECT p.meter, s.first_day, s.last_day, s.account, {}, a.billable AS is_billable
             FROM meterd_point p CROSS JOIN meterd_adjustment a CROSS JOIN meterd_statement s
             WHERE p.site = $1 AND a.point = p.id AND s.id = a.statement AND s.point = a.point AND s.undone_ms IS NULL
             ORDER BY s.first_day DESC, p.meter",
            select_list::<Amounts>("a")
        );
        self.run(async |db| db.fetch_all(&sql, &[&site]).await).await
    }

    /// Those of these meters that have a soundly measured month among the twelve before `month`.
    pub async fn measured_before(&mut self, site: &str, meters: &[&str], month: Period) -> Result<Vec<String>> {
        let input = Input::of(meters.iter().copied());
        let sql = format!(
            "SELECT DISTINCT p.meter FROM {input} CROSS JOIN meterd_point p CROSS JOIN meterd_verdict v
             WHERE p.site = $2 AND p.meter = input.value AND v.point = p.id AND v.month >= $3 AND v.month < $4
               AND v.billable = 1 AND v.review = '' AND v.quality IN ('good', 'exchange', 'rollover', 'outlier')"
        );
        let [from, until] = [month.first.saturating_sub(1.year()), month.first].map(month_text);
        self.run(async |db| db.fetch_all(&sql, &[&input, &site, &from, &until]).await).await
    }
}
