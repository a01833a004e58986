//! `meterd_judgement`, which has each point's holds, and `meterd_verdict`, which has what the views show of each month.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use jiff::ToSpan;
use jiff::civil::Date;

use super::adjustments::{self, AdjustmentRow};
use crate::consumption::pace;
use crate::reading::Counter;
use crate::store::db::columns::{columns_of, select_list};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::db::migrations::has_table;
use crate::store::json::text::{from_text, to_text};
use crate::store::rows::ids::PointId;
use crate::store::rows::time::month_text;
use crate::store::totals::tables::Amounts;
use crate::verdict::{History, Judgement, MonthVerdict, MovedSum, RULES_VERSION};

/// The values of `meterd_verdict.moved`, which the views go by.
const NOT_MOVED: i64 = 0;
const WHOLE: i64 = 1;
const CARRIED_IN: i64 = 2;

record! {
    struct JudgementRow {
        point: PointId,
        revision: i64,
        rules: i64,
        is_changed: bool,
        due_day: Option<Date>,
        judged_day: Option<Date>,
        doubt_until: Option<Date>,
        leap_kwh: i64,
        leap_m3: i64,
        state: Option<String>,
    }
}

record! {
    struct VerdictRow {
        point: PointId,
        month: String,
        month_before: String,
        month_after: String,
        stamp_before: String,
        stamp: String,
        stamp_after: String,
        stamps: i64,
        moved: i64,
        amounts: Amounts,
        review: String,
        billable: bool,
    }
}

record! {
    struct StampRow {
        month: String,
        quality: String,
        stamp: String,
    }
}

record! {
    struct StateRow {
        point: PointId,
        revision: i64,
        judged_day: Option<Date>,
        state: Option<String>,
    }
}

record! {
    struct MonthSpan {
        point: PointId,
        first: String,
        last: String,
    }
}

/// A point's row of `meterd_judgement`.
#[derive(Default)]
pub struct StoredJudgement {
    /// Rises with each write, so that a judge can tell that it has been overtaken.
    pub revision: i64,
    /// The newest day with a reading that the judgement has seen.
    pub judged_day: Option<Date>,
    /// None if the point has never been judged, or the row cannot be read.
    pub judgement: Option<Judgement>,
}

/// The stamps of a point's monthly totals, by month.
pub struct Stamps(HashMap<String, StampRow>);

/// A point's new rows.
pub struct Judged {
    judgement: JudgementRow,
    months: Vec<VerdictRow>,
    pub adjustments: Vec<AdjustmentRow>,
}

/// Whether the database has these tables.
pub async fn exist(db: &mut impl Sql) -> Result<bool> {
    has_table(db, "meterd_judgement").await
}

pub async fn judgements(db: &mut impl Sql, points: &[PointId]) -> Result<HashMap<PointId, StoredJudgement>> {
    let input = Input::of(points);
    let sql =
        format!("SELECT {} FROM {}", select_list::<StateRow>("j"), input.look_up("meterd_judgement j", "j.point"));
    let parse = |StateRow { point, revision, judged_day, state }| {
        let judgement = state.and_then(|text| parse_state(&text));
        (point, StoredJudgement { revision, judged_day, judgement })
    };
    Ok(db.fetch_all(&sql, &[&input]).await?.into_iter().map(parse).collect())
}

pub fn parse_state(text: &str) -> Option<Judgement> {
    from_text("meterd_judgement.state", text).ok()
}

/// Those of these points that have totals in these days' months for which no verdict stands.
pub async fn unjudged(db: &mut impl Sql, points: &[PointId], days: &RangeInclusive<Date>) -> Result<Vec<PointId>> {
    let input = Input::of(points);
    let is_unjudged = has_unjudged_month("input.value", "AND month BETWEEN $2 AND $3");
    let sql = format!("SELECT input.value FROM {input} WHERE {is_unjudged}");
    db.fetch_all(&sql, &[&input, &month_text(*days.start()), &month_text(*days.end())]).await
}

/// The SQL condition that the point has totals without a verdict, or a verdict that no longer stands. `and_months` may
/// restrict the column `month`.
pub fn has_unjudged_month(point: &str, and_months: &str) -> String {
    format!(
        "((SELECT count(*) FROM meterd_month m WHERE m.point = {point} {and_months}
           AND (SELECT 1 FROM meterd_verdict v WHERE v.point = m.point AND v.month = m.month) IS NULL) > 0
          OR (SELECT count(*) FROM meterd_verdict WHERE point = {point} {and_months})
             > (SELECT count(*) FROM meterd_standing_verdict WHERE point = {point} {and_months}))"
    )
}

pub async fn stamps(db: &mut impl Sql, point: PointId) -> Result<Stamps> {
    let sql = format!("SELECT {} FROM meterd_stamp s WHERE s.point = $1", select_list::<StampRow>("s"));
    let rows: Vec<StampRow> = db.fetch_all(&sql, &[&point]).await?;
    Ok(Stamps(rows.into_iter().map(|row| (row.month.clone(), row)).collect()))
}

impl Stamps {
    /// A month that is open grows with every poll and is never billable, so its quality alone is its stamp.
    fn of(&self, month: Date, verdicts: &[MonthVerdict]) -> String {
        let Some(row) = self.0.get(&month_text(month)) else { return String::new() };
        let found = verdicts.binary_search_by_key(&month, |each| each.first).ok().map(|at| &verdicts[at]);
        let may_grow = found.is_some_and(|own| own.verdict.is_open() && !matches!(own.moved, Some(MovedSum::Whole(_))));
        if may_grow { row.quality.clone() } else { row.stamp.clone() }
    }
}

impl Judged {
    /// `revision` is the one that was stored when the history was loaded.
    pub fn new(
        point: PointId,
        revision: i64,
        history: &History,
        judgement: &Judgement,
        stamps: &Stamps,
        today: Date,
    ) -> Self {
        let verdicts = judgement.months(history, today);
        let row = |own: &MonthVerdict| {
            let before = own.first.saturating_sub(1.month());
            let after = own.first.saturating_add(1.month());
            let [stamp_before, stamp, stamp_after] =
                [before, own.first, after].map(|month| stamps.of(month, &verdicts));
            let (moved, sum) = match &own.moved {
                None => (NOT_MOVED, &Default::default()),
                Some(MovedSum::Whole(sum)) => (WHOLE, sum),
                Some(MovedSum::CarriedIn(sum)) => (CARRIED_IN, sum),
            };
            VerdictRow {
                point,
                month: month_text(own.first),
                month_before: month_text(before),
                month_after: month_text(after),
                stamps: [&stamp_before, &stamp, &stamp_after].iter().filter(|stamp| !stamp.is_empty()).count() as i64,
                stamp_before,
                stamp,
                stamp_after,
                moved,
                amounts: Amounts { quality: own.verdict.quality(), ..Amounts::of(sum) },
                review: own.verdict.review(),
                billable: own.verdict.is_billable(),
            }
        };
        let least_leap = |counter| {
            let steps = history.steps(counter);
            let busiest = pace::busiest(steps.iter().map(|step| step.pace()));
            (!steps.is_empty()).then(|| pace::least_leap(counter, busiest) as i64)
        };
        let energies = [Counter::Heat, Counter::Cooling, Counter::Electricity];
        let judgement = JudgementRow {
            point,
            revision: revision + 1,
            rules: RULES_VERSION,
            is_changed: false,
            due_day: history.day_of_next_closing(today),
            judged_day: history.days.keys().next_back().copied(),
            doubt_until: judgement.holds.iter().map(|hold| hold.days.end).max(),
            leap_kwh: energies.into_iter().filter_map(least_leap).min().unwrap_or(i64::MAX),
            leap_m3: least_leap(Counter::Volume).filter(|_| judgement.billed == Counter::Volume).unwrap_or(i64::MAX),
            state: Some(to_text(judgement)),
        };
        Self { judgement, months: verdicts.iter().map(row).collect(), adjustments: Vec::new() }
    }
}

/// Stores these points' rows, except where a point has been changed or judged since its history was loaded.
pub async fn write(tx: &mut Transaction<'_>, mut judged: Vec<Judged>) -> Result<()> {
    let input = Input::of(judged.iter().map(|each| each.judgement.point));
    let sql = format!(
        "SELECT j.point, j.revision, j.judged_day, CAST(NULL AS TEXT) AS state
         FROM {input} CROSS JOIN meterd_judgement j WHERE j.point = input.value"
    );
    let stored: Vec<StateRow> = tx.fetch_all(&sql, &[&input]).await?;
    let revisions: HashMap<PointId, i64> = stored.into_iter().map(|row| (row.point, row.revision)).collect();
    judged.retain(|each| each.judgement.revision == revisions.get(&each.judgement.point).unwrap_or(&0) + 1);

    let span = |each: &Judged| MonthSpan {
        point: each.judgement.point,
        first: each.months.first().map(|row| row.month.clone()).unwrap_or_default(),
        last: each.months.last().map(|row| row.month.clone()).unwrap_or_default(),
    };
    let input = Input::of(judged.iter().map(span));
    let sql = format!(
        "DELETE FROM meterd_verdict WHERE (month, point) IN
         (SELECT v.month, v.point FROM {input} CROSS JOIN meterd_verdict v
          WHERE v.point = input.point AND v.month NOT BETWEEN input.first AND input.last)"
    );
    tx.execute(&sql, &[&input]).await?;

    // Most months come out as they were, and rewriting them would wear the disk.
    let columns = |table: &str| {
        let names = columns_of::<VerdictRow>().into_iter().map(|column| format!("{table}.{}", column.name));
        names.collect::<Vec<_>>().join(", ")
    };
    let has_changed = format!("({}) IS DISTINCT FROM ({})", columns("meterd_verdict"), columns("excluded"));
    let months: Vec<&VerdictRow> = judged.iter().flat_map(|each| &each.months).collect();
    for some in months.chunks(tx.rows_per_statement()) {
        let input = Input::of(some.iter().copied());
        let upsert = input.upsert_into("meterd_verdict", &["point", "month"]);
        tx.execute(&format!("{upsert} WHERE {has_changed}"), &[&input]).await?;
    }
    let points: Vec<PointId> = judged.iter().map(|each| each.judgement.point).collect();
    let changed: Vec<&AdjustmentRow> = judged.iter().flat_map(|each| &each.adjustments).collect();
    adjustments::replace(tx, &points, &changed).await?;
    let input = Input::of(judged.iter().map(|each| &each.judgement));
    tx.execute(&input.upsert_into("meterd_judgement", &["point"]), &[&input]).await?;
    Ok(())
}
