//! Taking polls into `meterd_feed`, in the transaction that stores them. So no total is published that a crash could
//! take back, and nothing that later changes a reading can change a total.

use std::collections::BTreeSet;

use super::table::{self, FeedState};
use crate::consumption::{ContinuousTotals, Sample};
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::ReadingSeq;
use crate::store::rows::origins;
use crate::store::rows::points::StoredLimits;
use crate::store::rows::readings::ReadingRow;
use crate::store::rows::time::UnixMs;
use crate::store::totals::samples::SampleRow;

/// How many of its stored polls a point's totals start from.
const STARTING_POLLS: usize = 15;

record! {
    struct PollRow {
        seq: ReadingSeq,
        meter: String,
        limits: StoredLimits,
        stored_state: Option<String>,
        reading: ReadingRow,
    }
}

/// The listed points' newest polls, where those were stored while the inventory had no `[mqtt]`.
pub async fn missed_polls(tx: &mut Transaction<'_>) -> Result<Vec<ReadingSeq>> {
    let sql = format!(
        "SELECT newest.seq FROM meterd_point p CROSS JOIN meterd_reading newest ON newest.seq = ({})
         LEFT JOIN meterd_feed f ON f.point = p.id WHERE p.bus IS NOT NULL AND newest.seq > coalesce(f.reading, 0)",
        table::newest_poll("$1")
    );
    match tx.fetch_all(&sql, &[&UnixMs::now()]).await {
        Err(error) if error.is_unreadable() => {
            tracing::warn!("MQTT has to wait for the next polls: {error}");
            Ok(Vec::new())
        }
        other => other,
    }
}

/// Returns the names of the polls' points. A row that cannot be read is only logged, since it must not stop a reading.
pub async fn follow(tx: &mut Transaction<'_>, mut polls: Vec<ReadingSeq>) -> Result<Vec<String>> {
    polls.sort_unstable();
    let mut names = BTreeSet::new();
    for some in polls.chunks(tx.rows_per_statement()) {
        let mut part = tx.savepoint().await?;
        match follow_some(&mut part, some).await {
            Ok(followed) => {
                part.commit().await?;
                names.extend(followed);
            }
            Err(error) if error.is_unreadable() => tracing::warn!("some readings do not reach MQTT: {error}"),
            Err(error) => return Err(error),
        }
    }
    Ok(names.into_iter().collect())
}

async fn follow_some(tx: &mut Transaction<'_>, polls: &[ReadingSeq]) -> Result<Vec<String>> {
    let input = Input::of(polls);
    let sql = format!(
        "SELECT r.seq, p.meter, {}, f.state AS stored_state, {}
         FROM {input} CROSS JOIN meterd_reading r ON r.seq = input.value CROSS JOIN meterd_point p ON p.id = r.point
         LEFT JOIN meterd_feed f ON f.point = p.id ORDER BY r.point, r.seq",
        select_list::<StoredLimits>("p"),
        select_list::<ReadingRow>("r")
    );
    let polls: Vec<PollRow> = tx.fetch_all(&sql, &[&input]).await?;
    let origins = origins::with_ids(tx, polls.iter().map(|poll| poll.reading.origin)).await?;
    let mut rows = Vec::new();
    for of_point in polls.chunk_by(|a, b| a.reading.point == b.reading.point) {
        let Some(newest) = of_point.last() else { continue };
        let limits = newest.limits.parse()?;
        let mut state = FeedState::parse(newest.stored_state.as_deref());
        // A point without a row, or with one that cannot be read, has no columns yet.
        let is_new = state.columns.is_empty();
        let mut samples = if is_new { samples_before(tx, &of_point[0]).await? } else { Vec::new() };
        for PollRow { reading, .. } in of_point {
            state.columns.extend(reading.data.numbers.by_column().into_keys());
            let Some(stored) = origins.get(&reading.origin) else { continue };
            samples.extend(SampleRow::of(reading).to_sample(&stored.origin));
        }
        if is_new {
            state.totals = ContinuousTotals::starting_from(&samples, &limits);
        } else {
            samples.iter().for_each(|sample| state.totals.follow(sample, &limits));
        }
        rows.push(state.to_row(newest.reading.point, newest.seq));
    }
    table::save(tx, &rows).await?;
    Ok(polls.into_iter().map(|poll| poll.meter).collect())
}

/// Of the point's last polls before this one, oldest first. Any that cannot be read must not keep its totals from starting.
async fn samples_before(tx: &mut Transaction<'_>, poll: &PollRow) -> Result<Vec<Sample>> {
    let sql = format!(
        "SELECT {} FROM meterd_reading earlier
         WHERE earlier.seq IN ({}) AND earlier.seq < $3 ORDER BY earlier.seq",
        select_list::<ReadingRow>("earlier"),
        table::newest_polls("$1", "$2", STARTING_POLLS)
    );
    let read = async {
        let rows: Vec<ReadingRow> =
            tx.fetch_all(&sql, &[&poll.reading.point, &poll.reading.data.state.read_ms, &poll.seq]).await?;
        let origins = origins::with_ids(tx, rows.iter().map(|row| row.origin)).await?;
        let sample_of = |row: &ReadingRow| SampleRow::of(row).to_sample(&origins.get(&row.origin)?.origin);
        Result::Ok(rows.iter().filter_map(sample_of).collect())
    };
    match read.await {
        Err(error) if error.is_unreadable() => {
            tracing::warn!("a point's totals for MQTT start without its earlier polls: {error}");
            Ok(Vec::new())
        }
        other => other,
    }
}
