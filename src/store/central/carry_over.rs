//! Taking the books along, when a site that has kept them in SQLite gets a Postgres.

use crate::store::books::decisions::DecisionColumns;
use crate::store::books::statements::Statement;
use crate::store::db::columns::{Decode, Encode, column_names, select_list};
use crate::store::db::connection::{Connection, Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::local::database::LocalDb;
use crate::store::rows::ids::{GlobalId, PointId};
use crate::store::rows::points::{self, NamedPoint};
use crate::store::rows::time::UnixMs;
use crate::store::totals::changes;

/// A table of the books.
struct Table {
    name: &'static str,
    /// The order in which its rows were made.
    order: &'static str,
    /// The SQL condition that the rows `carried` and `other` of one point cannot both stand.
    clash: &'static str,
}

const DECISIONS: Table = Table {
    name: "meterd_decision",
    order: "seq",
    clash: "other.kind = carried.kind AND other.counter = carried.counter
            AND CASE WHEN carried.kind = 'substitute' THEN other.first_day <= carried.last_day AND carried.first_day <= other.last_day
                     ELSE other.first_day = carried.first_day AND other.last_day = carried.last_day END",
};
const STATEMENTS: Table = Table {
    name: "meterd_statement",
    order: "first_day",
    clash: "other.first_day <= carried.last_day AND carried.first_day <= other.last_day",
};

/// Gives Postgres the decisions and statements that it lacks, a point at a time.
pub async fn books(local: &mut LocalDb, central: &mut Connection) -> Result<()> {
    let LocalDb { db, site, .. } = local;
    let sql = "SELECT id, meter FROM meterd_point
               WHERE id IN (SELECT point FROM meterd_decision WHERE is_delivered = 0
                            UNION SELECT point FROM meterd_statement WHERE is_delivered = 0)";
    for point in db.fetch_all::<NamedPoint>(sql, &[]).await? {
        let decisions: Vec<DecisionColumns> = DECISIONS.undelivered(db, point.id).await?;
        let statements: Vec<Statement> = STATEMENTS.undelivered(db, point.id).await?;

        let mut tx = central.begin(&site.name).await?;
        let there = points::ids_of(&mut tx, &site.name, &[&point.meter]).await?;
        let mut clashes = DECISIONS.carry(&mut tx, &site.name, &point.meter, &decisions).await?;
        clashes += STATEMENTS.carry(&mut tx, &site.name, &point.meter, &statements).await?;
        changes::mark_for_judging(&mut tx, &there).await?;
        tx.commit().await?;
        if clashes > 0 {
            tracing::warn!(
                meter = point.meter,
                "{clashes} local decisions or statements are taken back, as Postgres has others for the same days"
            );
        }

        let mut tx = db.begin(&site.name).await?;
        for table in [DECISIONS, STATEMENTS] {
            tx.execute(&format!("UPDATE {} SET is_delivered = 1 WHERE point = $1", table.name), &[&point.id]).await?;
        }
        tx.commit().await?;
    }
    Ok(())
}

/// For a Postgres that has lost some of what it had.
pub async fn repeat(local: &mut Transaction<'_>) -> Result<()> {
    for table in [DECISIONS, STATEMENTS] {
        local.execute(&format!("UPDATE {} SET is_delivered = 0 WHERE is_delivered = 1", table.name), &[]).await?;
    }
    Ok(())
}

impl Table {
    async fn undelivered<T: Encode + Decode>(&self, local: &mut Connection, point: PointId) -> Result<Vec<T>> {
        let Self { name, order, .. } = self;
        let columns = select_list::<T>("t");
        let sql =
            format!("SELECT {columns} FROM {name} t WHERE t.point = $1 AND t.is_delivered = 0 ORDER BY t.{order}");
        local.fetch_all(&sql, &[&point]).await
    }

    /// A row that either database has taken back stays so. What was decided in Postgres goes before a row that arrives
    /// later; returns how many rows are taken back for that.
    async fn carry<T: Encode>(&self, tx: &mut Transaction<'_>, site: &str, meter: &str, rows: &[T]) -> Result<u64> {
        let Self { name, clash, .. } = self;
        let input = Input::of(rows);
        let columns = column_names::<T>();
        let sql = format!(
            "INSERT INTO {name} (point, {columns})
             SELECT (SELECT id FROM meterd_point WHERE site = $2 AND meter = $3), {columns} FROM {input}
             ON CONFLICT (id) DO NOTHING RETURNING id"
        );
        let added: Vec<GlobalId> = tx.fetch_all(&sql, &[&input, &site, &meter]).await?;
        let sql = format!(
            "UPDATE {name} SET undone_ms = input.undone_ms FROM {input}
             WHERE {name}.id = input.id AND {name}.undone_ms IS NULL AND input.undone_ms IS NOT NULL"
        );
        tx.execute(&sql, &[&input]).await?;

        let added = Input::of(&added);
        let sql = format!(
            "UPDATE {name} carried SET undone_ms = $2
             WHERE carried.id IN (SELECT value FROM {added}) AND carried.undone_ms IS NULL
               AND EXISTS (SELECT 1 FROM {name} other
                           WHERE other.point = carried.point AND other.undone_ms IS NULL AND {clash}
                             AND other.id NOT IN (SELECT value FROM {added}))"
        );
        tx.execute(&sql, &[&added, &UnixMs::now()]).await
    }
}
