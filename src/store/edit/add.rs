//! Adding readings.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::duplicates::{self, Comparison};
use crate::reading::Reading;
use crate::store::db::connection::Transaction;
use crate::store::db::error::Result;
use crate::store::db::refusal::Refusal;
use crate::store::rows::ids::{GlobalId, ReadingSeq};
use crate::store::rows::pending::PendingReading;
use crate::store::rows::readings::{self, ReadingRow};
use crate::store::rows::sites::Site;
use crate::store::rows::time::UnixMs;
use crate::store::rows::{details, origins, points};
use crate::store::totals::changes::Changes;
use crate::store::totals::samples::SampleRow;
use crate::store::totals::update;

/// An import is stored this many readings at a time, to keep its memory small.
const READINGS_AT_A_TIME: usize = 1000;

/// What became of a reading.
#[derive(Clone, Debug, PartialEq)]
pub enum Added {
    New(ReadingSeq),
    /// The database has it already, or has no use for it.
    Skipped,
    /// See [`Comparison::Conflict`].
    Conflict(String),
}

/// One meter's new readings.
pub struct NewReadings {
    pub count: usize,
    pub first: UnixMs,
    pub last: UnixMs,
}

/// Adds any number of readings, and returns the new ones by meter. An import that contradicts a stored reading is an
/// error.
pub async fn all(
    tx: &mut Transaction<'_>,
    site: &Site,
    offered: impl Iterator<Item = Result<Reading>>,
    changes: &mut Changes,
) -> Result<BTreeMap<String, NewReadings>> {
    let mut pending = offered.map(|reading| Ok(PendingReading::new(&reading?, &site.zone)));
    let mut added = BTreeMap::new();
    loop {
        let some: Vec<PendingReading> = pending.by_ref().take(READINGS_AT_A_TIME).collect::<Result<_>>()?;
        if some.is_empty() {
            return Ok(added);
        }
        let outcomes = readings(tx, &site.name, &some.iter().collect::<Vec<_>>(), changes).await?;
        for (reading, outcome) in some.into_iter().zip(outcomes) {
            match outcome {
                Added::New(_) => {
                    let at = reading.data.state.read_ms;
                    let new = added.entry(reading.meter).or_insert(NewReadings { count: 0, first: at, last: at });
                    new.count += 1;
                    new.first = new.first.min(at);
                    new.last = new.last.max(at);
                }
                Added::Skipped => {}
                Added::Conflict(difference) => {
                    return Err(Refusal::ConflictingImport { meter: reading.meter, difference }.into());
                }
            }
        }
        update::append(tx, changes).await?;
    }
}

/// Adds the readings that are new. Returns what became of each.
pub async fn readings(
    tx: &mut Transaction<'_>,
    site: &str,
    offered: &[&PendingReading],
    changes: &mut Changes,
) -> Result<Vec<Added>> {
    let comparisons = duplicates::compare(tx, site, offered).await?;
    compared(tx, site, offered, comparisons, changes).await
}

/// As [`readings`], for a caller that has compared them already.
pub async fn compared(
    tx: &mut Transaction<'_>,
    site: &str,
    offered: &[&PendingReading],
    comparisons: Vec<Comparison>,
    changes: &mut Changes,
) -> Result<Vec<Added>> {
    let mut warned = HashSet::new();
    for (reading, comparison) in offered.iter().zip(&comparisons) {
        if matches!(comparison, Comparison::OtherDevice { .. }) && warned.insert(&reading.meter) {
            tracing::warn!(
                "{:?}: archived totals that fall among another device's readings are left out, and so are those among \
                 readings with another factor or from other records",
                reading.meter
            );
        }
    }
    let is_new = |(_, comparison): &(_, &Comparison)| **comparison == Comparison::New;
    let new: Vec<_> = offered.iter().copied().zip(&comparisons).filter(is_new).map(|(reading, _)| reading).collect();
    let seqs = insert(tx, site, &new, changes).await?;
    let outcome = |(reading, comparison): (&&PendingReading, Comparison)| match comparison {
        Comparison::Conflict(difference) => Added::Conflict(difference),
        _ => seqs.get(&reading.data.id).map_or(Added::Skipped, |seq| Added::New(*seq)),
    };
    Ok(offered.iter().zip(comparisons).map(outcome).collect())
}

/// Returns the `seq` of each reading whose id was new.
async fn insert(
    tx: &mut Transaction<'_>,
    site: &str,
    new: &[&PendingReading],
    changes: &mut Changes,
) -> Result<HashMap<GlobalId, ReadingSeq>> {
    if new.is_empty() {
        return Ok(HashMap::new());
    }
    let meters: Vec<&str> = new.iter().map(|reading| reading.meter.as_str()).collect();
    let point_ids = points::ids_of(tx, site, &meters).await?;
    let wanted: Vec<_> = point_ids.iter().zip(new).map(|(point, reading)| (*point, &*reading.origin)).collect();
    let origin_ids = origins::ids_of(tx, &wanted).await?;
    let row = |at: usize| ReadingRow { point: point_ids[at], origin: origin_ids[at], data: new[at].data.clone() };
    let rows: Vec<ReadingRow> = (0..new.len()).map(row).collect();
    let seqs = readings::insert(tx, &rows).await?;

    let mut new_details = Vec::new();
    for (reading, row) in new.iter().zip(&rows) {
        let Some(&seq) = seqs.get(&reading.data.id) else { continue };
        if let Some(sample) = SampleRow::of(row).to_sample(&reading.origin) {
            changes.note_added(row.point, sample);
        }
        if let Some(detail) = &reading.detail {
            new_details.push((seq, detail));
        }
    }
    details::insert(tx, site, &new_details).await?;
    Ok(seqs)
}
