//! What a change does to the monthly totals. A command shows that after the change, and a dry run in its place.

use std::collections::{BTreeMap, BTreeSet};

use super::db::columns::select_list;
use super::db::connection::{Sql, Transaction};
use super::db::error::Result;
use super::db::input::Input;
use super::rows::sites::Site;
use super::totals::tables::Amounts;
use super::verdicts::judge;
use crate::consumption::Sum;
use crate::reading::Decimal;
use crate::verdict::Verdict;

/// A row of `monthly_consumption`.
#[derive(Clone, Debug, PartialEq)]
pub struct MonthTotal {
    /// In the order of the view's columns.
    pub amounts: [Option<Decimal>; 5],
    pub quality: String,
    pub review: String,
    pub is_billable: bool,
}

/// A month whose row has changed. A side is none where the view has no such row.
#[derive(Clone, Debug, PartialEq)]
pub struct MonthChange {
    pub meter: String,
    pub month: String,
    pub before: Option<MonthTotal>,
    pub after: Option<MonthTotal>,
}

/// Some meters' months as they stood before a change.
pub struct Preview {
    meters: BTreeSet<String>,
    before: Months,
}

/// By meter and month.
type Months = BTreeMap<(String, String), MonthTotal>;

record! {
    struct ViewRow {
        meter: String,
        month: String,
        amounts: Amounts,
        review: String,
        is_billable: bool,
    }
}

impl MonthTotal {
    pub fn of(sum: &Sum, verdict: &Verdict) -> Self {
        let is_billable = verdict.is_billable();
        Self { amounts: sum.columns(), quality: verdict.quality(), review: verdict.review(), is_billable }
    }
}

impl Preview {
    /// Call it in the change's transaction, before the change.
    pub async fn begin(tx: &mut Transaction<'_>, site: &Site, meters: BTreeSet<String>) -> Result<Self> {
        judge::within(tx, site, &meters).await?;
        let before = months(tx, &site.name, &meters).await?;
        Ok(Self { meters, before })
    }

    /// Call it once the totals are up to date. It judges the meters, so a dry run that rolls back shows verdicts too.
    pub async fn end(mut self, tx: &mut Transaction<'_>, site: &Site) -> Result<Vec<MonthChange>> {
        judge::within(tx, site, &self.meters).await?;
        let mut after = months(tx, &site.name, &self.meters).await?;
        let keys: BTreeSet<(String, String)> = self.before.keys().chain(after.keys()).cloned().collect();
        let mut changes = Vec::new();
        for key in keys {
            let before = self.before.remove(&key);
            let after = after.remove(&key);
            if before != after {
                changes.push(MonthChange { meter: key.0, month: key.1, before, after });
            }
        }
        Ok(changes)
    }
}

async fn months(db: &mut impl Sql, site: &str, meters: &BTreeSet<String>) -> Result<Months> {
    let input = Input::of(meters);
    let sql = format!(
        "SELECT c.meter, c.month, {}, c.review, CAST(CASE WHEN c.billable THEN 1 ELSE 0 END AS BIGINT) AS is_billable
         FROM monthly_consumption c WHERE c.site = $2 AND c.meter IN (SELECT value FROM {input})",
        select_list::<Amounts>("c")
    );
    let mut months = Months::new();
    for ViewRow { meter, month, amounts, review, is_billable } in db.fetch_all(&sql, &[&input, &site]).await? {
        let total = MonthTotal { amounts: amounts.columns(), quality: amounts.quality, review, is_billable };
        months.insert((meter, month), total);
    }
    Ok(months)
}
