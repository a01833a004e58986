//! `meterd_adjustment`: by how much each statement's amounts have changed since they were handed over.

use jiff::civil::Date;

use crate::consumption::Period;
use crate::reading::Decimal;
use crate::store::books::statements::{self, Columns};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::{GlobalId, PointId};
use crate::store::totals::tables::Amounts;
use crate::verdict::{History, Judgement};

record! {
    pub struct AdjustmentRow {
        point: PointId,
        statement: GlobalId,
        /// Today's amounts less the statement's, with today's quality.
        amounts: Amounts,
        review: String,
        billable: bool,
    }
}

/// A row for each of the point's statements whose amounts differ from today's.
pub async fn find(
    db: &mut impl Sql,
    point: PointId,
    history: &History,
    judgement: &Judgement,
    today: Date,
) -> Result<Vec<AdjustmentRow>> {
    let mut rows = Vec::new();
    for handed in statements::handed(db, &[point], Period::ALL).await?.remove(&point).unwrap_or_default() {
        let (sum, verdict) = judgement.outcome(history, handed.days(), today);
        let differences = differences(&sum.columns(), &handed.amounts.columns());
        if differences.iter().flatten().any(|difference| !difference.is_zero()) {
            rows.push(AdjustmentRow {
                point,
                statement: handed.id,
                amounts: Amounts::of_columns(differences, verdict.quality()),
                review: verdict.review(),
                billable: verdict.is_billable(),
            });
        }
    }
    Ok(rows)
}

/// An amount that only one side has counts in full.
fn differences(now: &Columns, then: &Columns) -> Columns {
    std::array::from_fn(|column| {
        let [now, then] = [now, then].map(|columns| columns[column].as_ref());
        let zero = Decimal::default();
        now.or(then).map(|_| (now.unwrap_or(&zero) - then.unwrap_or(&zero)).trimmed())
    })
}

/// Makes these the only rows of the points.
pub async fn replace(tx: &mut Transaction<'_>, points: &[PointId], rows: &[&AdjustmentRow]) -> Result<()> {
    let input = Input::of(points);
    tx.execute(&format!("DELETE FROM meterd_adjustment WHERE point IN (SELECT value FROM {input})"), &[&input]).await?;
    if !rows.is_empty() {
        let input = Input::of(rows);
        tx.execute(&input.insert_into("meterd_adjustment"), &[&input]).await?;
    }
    Ok(())
}

/// How many of the site's statements have changed.
pub async fn count(db: &mut impl Sql, site: &str) -> Result<i64> {
    db.fetch_one("SELECT count(*) FROM adjustments WHERE site = $1", &[&site]).await
}
