//! The times of readings that may be wrong, so that `meterd void` takes out no others of their days.

use jiff::Timestamp;

use crate::billing::report::{Sign, WrongReadings};
use crate::reading::{Counter, Decimal};
use crate::store::{self, ReportQueries, Site, TotalRead, UnixMs};
use crate::verdict::in_shown_unit;

/// Totals that differ by less than this share are the same, but for the rounding of floats.
const TOLERANCE: f64 = 1e-9;

/// Wrong readings with no other between them.
pub struct Run {
    pub first: Timestamp,
    pub last: Timestamp,
    pub count: usize,
    /// That of the first, in the counter's exact unit.
    pub total: Option<Decimal>,
}

/// None if the readings are no longer there.
pub async fn find(
    queries: &mut ReportQueries<'_>,
    site: &Site,
    meter: &str,
    counter: Counter,
    wrong: &WrongReadings,
) -> store::Result<Option<Run>> {
    let from = UnixMs::start_of(wrong.days.start, &site.zone).to_timestamp()?;
    let after = UnixMs::start_of(wrong.days.end.tomorrow().unwrap_or(wrong.days.end), &site.zone).to_timestamp()?;
    let mut reads = queries.totals_read(&site.name, meter, counter, from, after).await?;
    reads.retain(|read| (from..after).contains(&read.at) && read.total.is_some());
    let Some(run) = first_run(&reads, &wrong.sign, counter) else { return Ok(None) };
    let ends = run.first().zip(run.last());
    Ok(ends.map(|(first, last)| Run {
        first: first.at,
        last: last.at,
        count: run.len(),
        total: first.total.and_then(Decimal::from_float),
    }))
}

fn first_run<'a>(reads: &'a [TotalRead], sign: &Sign, counter: Counter) -> Option<&'a [TotalRead]> {
    let to_shown_unit = in_shown_unit(counter, &Decimal::power_of_ten(9)).to_f64() / 1e9;
    let total = |read: &TotalRead| read.total.unwrap_or_default() * to_shown_unit;
    let is_near = |read: &TotalRead, other: f64| (total(read) - other).abs() <= TOLERANCE * other.abs() + 0.0005;
    let rise = |pair: &&[TotalRead]| total(&pair[1]) - total(&pair[0]);
    let after_largest_rise = reads.windows(2).max_by(|a, b| rise(a).total_cmp(&rise(b))).map(|pair| pair[1].at);
    let is_wrong = |read: &TotalRead| match sign {
        Sign::Total(wrong) => is_near(read, *wrong),
        Sign::TotalOutside(track) => {
            !track.contains(&total(read)) && !is_near(read, track.start) && !is_near(read, track.end)
        }
        Sign::LargestRise => Some(read.at) == after_largest_rise,
        Sign::Serial(serial) => read.serial.as_ref() == Some(serial),
    };
    reads.chunk_by(|a, b| is_wrong(a) == is_wrong(b)).find(|run| is_wrong(&run[0]))
}
