//! `meterd_relation`: each point's parent and medium, as the inventory last listed them.

use std::collections::HashMap;

use jiff::tz::TimeZone;

use super::ids::PointId;
use super::time::{UnixMs, month_text};
use crate::inventory::Relation;
use crate::reading::{Keyword, Medium};
use crate::store::db::columns::{column_names, select_list};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::db::migrations::has_table;

record! {
    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct StoredRelation {
        parent: Option<String>,
        medium: Option<String>,
        is_tariff: bool,
        is_export: bool,
        /// The month in which the point was retired.
        last_month: Option<String>,
    }
}

record! {
    /// A relation with its point's name.
    pub struct NamedRelation {
        pub meter: String,
        pub relation: StoredRelation,
    }
}

record! {
    struct PointRelation {
        point: PointId,
        relation: StoredRelation,
    }
}

impl From<Relation> for StoredRelation {
    fn from(Relation { parent, medium, is_tariff, is_export }: Relation) -> Self {
        Self { parent, medium: medium.map(|medium| medium.word().to_owned()), is_tariff, is_export, last_month: None }
    }
}

impl From<StoredRelation> for Relation {
    fn from(StoredRelation { parent, medium, is_tariff, is_export, .. }: StoredRelation) -> Self {
        Self { parent, medium: medium.as_deref().and_then(Medium::from_word), is_tariff, is_export }
    }
}

/// Those of these sites' points. A report only reads, so it may meet a database of format 1, which has none.
pub async fn of_sites(db: &mut impl Sql, sites: &Input) -> Result<HashMap<PointId, StoredRelation>> {
    if !has_table(db, "meterd_relation").await? {
        return Ok(HashMap::new());
    }
    let sql = format!(
        "SELECT {} FROM meterd_relation r JOIN meterd_point p ON p.id = r.point
         WHERE p.site IN (SELECT value FROM {sites})",
        select_list::<PointRelation>("r")
    );
    let rows: Vec<PointRelation> = db.fetch_all(&sql, &[sites]).await?;
    Ok(rows.into_iter().map(|row| (row.point, row.relation)).collect())
}

/// Notes this month as the last of each point that is listed. [`replace`] takes that back for those that stay.
pub async fn retire_all(tx: &mut Transaction<'_>, site: &str) -> Result<()> {
    // The newest total stands in for a clock that has not been set.
    let sql = "UPDATE meterd_relation
               SET last_month = (SELECT max(month) FROM (SELECT max(month) AS month FROM meterd_month
                                                         UNION ALL SELECT $2) AS months)
               WHERE last_month IS NULL AND point IN (SELECT id FROM meterd_point WHERE site = $1)";
    let month = month_text(UnixMs::now().day_in(&TimeZone::UTC));
    tx.execute_if_allowed(sql, &[&site, &month]).await
}

/// Stores the relations of points that exist. One that says nothing has no row.
pub async fn replace(tx: &mut Transaction<'_>, site: &str, relations: Vec<NamedRelation>) -> Result<()> {
    let names = Input::of(relations.iter().map(|each| &each.meter));
    let filled: Vec<&NamedRelation> =
        relations.iter().filter(|each| each.relation != StoredRelation::default()).collect();
    let input = Input::of(filled.iter().copied());
    let columns = column_names::<StoredRelation>();
    let delete = format!(
        "DELETE FROM meterd_relation
         WHERE point IN (SELECT p.id FROM {names} CROSS JOIN meterd_point p WHERE p.site = $2 AND p.meter = input.value)"
    );
    let insert = format!(
        "INSERT INTO meterd_relation (point, {columns})
         SELECT p.id, {columns} FROM {input} CROSS JOIN meterd_point p WHERE p.site = $2 AND p.meter = input.meter"
    );
    let mut part = tx.savepoint().await?;
    let written = async {
        part.execute(&delete, &[&names, &site]).await?;
        part.execute(&insert, &[&input, &site]).await
    };
    match written.await {
        Ok(_) => part.commit().await,
        // A role that was given its rights table by table must go on delivering.
        Err(error) if error.is_lack_of_rights() => {
            if !filled.is_empty() {
                tracing::warn!(
                    "Postgres lacks the meters' parents and media, so its sums may add what they should not: \
                     GRANT ALL ON meterd_relation TO this site's role, and restart meterd"
                );
            }
            Ok(())
        }
        Err(error) => Err(error),
    }
}

/// Follows a history that goes to another name. The inventory does that for listed children, but not for retired ones.
pub async fn rename(tx: &mut Transaction<'_>, old: PointId, new: PointId) -> Result<()> {
    let sql = "UPDATE meterd_relation SET parent = (SELECT meter FROM meterd_point WHERE id = $2)
               WHERE point <> $2 AND point IN (SELECT c.id FROM meterd_point p JOIN meterd_point c ON c.site = p.site
                                               WHERE p.id = $1 AND c.bus IS NULL)
                 AND parent = (SELECT meter FROM meterd_point WHERE id = $1)";
    tx.execute(sql, &[&old, &new]).await?;
    let sql = "UPDATE meterd_relation SET is_renamed = CASE WHEN point = $1 THEN 1 ELSE 0 END WHERE point IN ($1, $2)";
    tx.execute(sql, &[&old, &new]).await?;
    Ok(())
}
