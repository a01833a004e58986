//! Giving a point's decisions and statements to another point, when it is renamed.

use jiff::civil::Date;

use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::db::refusal::Refusal;
use crate::store::rows::ids::{GlobalId, PointId};
use crate::store::rows::relations;
use crate::store::totals::changes;

const TABLES: [&str; 2] = ["meterd_decision", "meterd_statement"];

/// Gives all of them to `new`. Returns their ids, with which [`hand_back`] undoes that.
pub async fn hand_over(tx: &mut Transaction<'_>, old: PointId, new: PointId) -> Result<Vec<GlobalId>> {
    let mut ids = Vec::new();
    for table in TABLES {
        let sql = format!("UPDATE {table} SET point = $2 WHERE point = $1 RETURNING id");
        ids.extend(tx.fetch_all::<GlobalId>(&sql, &[&old, &new]).await?);
    }
    relations::rename(tx, old, new).await?;
    finish(tx, old, new).await?;
    Ok(ids)
}

pub async fn hand_back(tx: &mut Transaction<'_>, ids: &[GlobalId], new: PointId, old: PointId) -> Result<()> {
    let input = Input::of(ids);
    for table in TABLES {
        let sql = format!("UPDATE {table} SET point = $3 WHERE point = $2 AND id IN (SELECT value FROM {input})");
        tx.execute(&sql, &[&input, &new, &old]).await?;
    }
    relations::rename(tx, new, old).await?;
    finish(tx, new, old).await
}

/// Refuses a day that `receiver` now has in two statements, or in two substitutes.
async fn finish(tx: &mut Transaction<'_>, giver: PointId, receiver: PointId) -> Result<()> {
    let overlap = "b.point = a.point AND a.point = $1 AND a.id < b.id AND a.undone_ms IS NULL AND b.undone_ms IS NULL
                   AND a.first_day <= b.last_day AND b.first_day <= a.last_day";
    let sql = format!("SELECT b.first_day FROM meterd_statement a, meterd_statement b WHERE {overlap} LIMIT 1");
    if let Some(day) = tx.fetch_optional::<Date>(&sql, &[&receiver]).await? {
        return Err(Refusal::BothDecided { what: "a statement", command: "close", day }.into());
    }
    let sql = format!(
        "SELECT b.first_day FROM meterd_decision a, meterd_decision b
         WHERE {overlap} AND a.kind = 'substitute' AND b.kind = a.kind AND b.counter = a.counter
           AND (a.first_day <> b.first_day OR a.last_day <> b.last_day) LIMIT 1"
    );
    if let Some(day) = tx.fetch_optional::<Date>(&sql, &[&receiver]).await? {
        return Err(Refusal::BothDecided { what: "a substitute", command: "substitute", day }.into());
    }
    changes::mark_for_judging(tx, &[giver, receiver]).await
}
