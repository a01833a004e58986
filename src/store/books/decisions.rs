//! `meterd_decision`: acceptances and substitutes. Its rows are never deleted; one that is taken back gets `undone_ms`.

use jiff::civil::Date;

use crate::consumption::Period;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::text::{from_text, to_text};
use crate::store::rows::ids::{GlobalId, PointId};
use crate::store::rows::numbers::DecimalText;
use crate::store::rows::time::UnixMs;
use crate::store::totals::tables::amount_column;
use crate::verdict::{Decision, Ruling, in_shown_unit};

record! {
    /// What a decision has in any database.
    pub struct DecisionColumns {
        pub id: GlobalId,
        pub kind: String,
        pub first_day: Date,
        pub last_day: Date,
        pub counter: String,
        pub amount: Option<DecimalText>,
        pub account: Option<String>,
        pub state: String,
        pub reason: Option<String>,
        pub made_ms: UnixMs,
        pub made_by: String,
        pub undone_ms: Option<UnixMs>,
    }
}

record! {
    pub struct DecisionRow {
        pub point: PointId,
        pub columns: DecisionColumns,
    }
}

record! {
    struct StateRow {
        id: GlobalId,
        state: String,
    }
}

#[derive(Clone)]
pub struct StoredDecision {
    pub id: GlobalId,
    pub decision: Decision,
}

/// A point's acceptances and substitutes that are in force, the oldest first.
pub async fn in_force(db: &mut impl Sql, point: PointId) -> Result<Vec<StoredDecision>> {
    load(db, point, "meterd_decision_in_force").await
}

/// As [`in_force`], with those that a later one for the same days has replaced.
pub async fn not_undone(db: &mut impl Sql, point: PointId) -> Result<Vec<StoredDecision>> {
    load(db, point, "meterd_decision").await
}

async fn load(db: &mut impl Sql, point: PointId, table: &str) -> Result<Vec<StoredDecision>> {
    let sql = format!(
        "SELECT {} FROM {table} d
         WHERE d.point = $1 AND d.kind IN ('accept', 'substitute') AND d.undone_ms IS NULL ORDER BY d.seq",
        select_list::<StateRow>("d")
    );
    let parse =
        |StateRow { id, state }| Ok(StoredDecision { id, decision: from_text("meterd_decision.state", &state)? });
    db.fetch_all(&sql, &[&point]).await?.into_iter().map(parse).collect()
}

pub async fn add(tx: &mut Transaction<'_>, point: PointId, decision: &Decision) -> Result<()> {
    let Period { first, last } = decision.period;
    let (kind, counter, amount) = match &decision.ruling {
        Ruling::Accept(_) => ("accept", "", None),
        Ruling::Substitute(own) => {
            ("substitute", amount_column(own.counter), Some(in_shown_unit(own.counter, &own.amount).into()))
        }
    };
    let columns = DecisionColumns {
        id: GlobalId::generate(),
        kind: kind.into(),
        first_day: first,
        last_day: last,
        counter: counter.into(),
        amount,
        account: None,
        state: to_text(decision),
        reason: Some(decision.signature.reason.clone()),
        made_ms: UnixMs::now(),
        made_by: decision.signature.by.clone(),
        undone_ms: None,
    };
    insert(tx, &[DecisionRow { point, columns }]).await
}

pub async fn insert(tx: &mut Transaction<'_>, rows: &[DecisionRow]) -> Result<()> {
    let input = Input::of(rows);
    tx.execute(&input.insert_into("meterd_decision"), &[&input]).await?;
    Ok(())
}

/// Takes these decisions back, of whatever kind they are.
pub async fn withdraw(tx: &mut Transaction<'_>, ids: &[GlobalId]) -> Result<()> {
    withdraw_from(tx, "meterd_decision", ids).await
}

pub(super) async fn withdraw_from(tx: &mut Transaction<'_>, table: &str, ids: &[GlobalId]) -> Result<()> {
    let input = Input::of(ids);
    let undelivered = if tx.is_sqlite() { ", is_delivered = 0" } else { "" };
    let sql = format!("UPDATE {table} SET undone_ms = $2{undelivered} WHERE id IN (SELECT value FROM {input})");
    tx.execute(&sql, &[&input, &UnixMs::now()]).await?;
    Ok(())
}
