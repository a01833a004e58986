//! Many polls of every protocol under every fault of the line, on the paused clock, against meters whose true values
//! are known, into a real database. `benches/endurance` runs a million of them.

mod faults;
mod run;
mod truth;

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::line::Outcome;
use crate::reading::{Column, Decimal, Keyword, Meaning};
use run::Run;
use truth::{ROUNDS_A_DAY, round_at, truth};

const TOTALS: [Column; 3] = [Column::HeatKwh, Column::VolumeM3, Column::ElectricityKwh];

struct Stored {
    /// Its meter and round.
    poll: (i64, i64),
    filled: Vec<Column>,
    wrong: Vec<Column>,
    has_flags: bool,
}

/// The last day is open for want of a later reading, which says nothing of its numbers.
fn is_unmarked(quality: &str) -> bool {
    ["good", "open"].contains(&quality)
}

fn true_value(meter: i64, round: i64, column: Column) -> Option<Decimal> {
    truth(meter, round, &Meaning::of(column.quantity(), column.unit()))
}

fn readings(run: &Run) -> Vec<Stored> {
    let columns: Vec<&str> = Column::ALL.iter().map(|column| column.word()).collect();
    run.sql(&format!("SELECT meter, local_time, flags, {} FROM readings", columns.join(", ")), |row| {
        let (meter, round) = (row[0].parse().unwrap(), round_at(row[1].parse().unwrap()));
        let filled = Column::ALL.iter().copied().zip(&row[3..]).filter(|(_, text)| !text.is_empty());
        let wrong = filled.clone().filter(|&(column, text)| text.parse().ok() != true_value(meter, round, column));
        let (filled, wrong) = (filled.map(|each| each.0).collect(), wrong.map(|each| each.0).collect());
        Stored { poll: (meter, round), filled, wrong, has_flags: !row[2].is_empty() }
    })
}

/// Each row of `daily_consumption`: whether it is what the meter truly counted, and its quality.
fn days(run: &Run, readings: &[Stored]) -> Vec<(bool, String)> {
    let rounds: BTreeSet<(i64, i64)> = readings.iter().map(|reading| reading.poll).collect();
    run.sql("SELECT meter, day, quality, heat_kwh, volume_m3, electricity_kwh FROM daily_consumption", |row| {
        let (meter, start) = (row[0].parse().unwrap(), round_at(row[1].parse().unwrap()));
        let from = |round| rounds.range((meter, round)..(meter + 1, 0)).map(|(_, round)| *round);
        let first = from(start).next().unwrap();
        let last = from(start + ROUNDS_A_DAY).next().or(from(start).next_back()).unwrap();
        let is_true = |(&column, text): (&Column, &&str)| {
            let [before, after] = [first, last].map(|round| true_value(meter, round, column).unwrap());
            text.is_empty() || text.parse().ok() == Some(&after - &before)
        };
        (TOTALS.iter().zip(&row[3..]).all(is_true), row[2].to_owned())
    })
}

#[test]
fn no_wrong_value_is_stored_none_is_doubled_and_the_metrics_add_up() {
    let run = Run::new(false);
    let (readings, polls) = (readings(&run), run.metric("polls_total", ""));
    let days = days(&run, &readings);
    let attempts = |outcome: &Outcome| run.metric("attempts_total", &format!("\"{outcome}\""));
    println!("{polls} polls gave {} readings and {} days' totals", readings.len(), days.len());
    println!(
        "attempts: {}",
        Vec::from_iter(Outcome::ALL.iter().map(|each| format!("{each} {}", attempts(each)))).join(", ")
    );

    let wrong = readings.iter().filter(|reading| !reading.wrong.is_empty() || reading.has_flags);
    assert_eq!(Vec::from_iter(wrong.map(|reading| (reading.poll, &reading.wrong))), []);
    // A reading is whole: it has a total, and all the columns that the meter's others have.
    let mut columns = HashMap::new();
    // A DL/T 645 poll that has the energy is stored even if the power does not come.
    for Stored { poll, filled, .. } in
        readings.iter().filter(|reading| !reading.filled.contains(&Column::ElectricityKwh))
    {
        assert!(filled.contains(&Column::VolumeM3) && *columns.entry(poll.0).or_insert(filled) == filled, "{poll:?}");
    }
    assert_eq!(readings.iter().map(|reading| reading.poll).collect::<HashSet<_>>().len(), readings.len());
    assert!(!days.is_empty() && days.iter().all(|(is_true, quality)| *is_true && is_unmarked(quality)));

    assert!(polls >= run.turns && readings.len() > run.turns * 9 / 10);
    assert_eq!(run.metric("polls_total", "\"ok\""), readings.len());
    assert_eq!(run.metric("attempts_total", ""), polls + run.metric("retries_total", ""));
    assert_eq!(attempts(&Outcome::Ok), readings.len() + run.metric("decode_failures_total", ""));
    for outcome in Outcome::ALL {
        assert!(attempts(outcome) > 0, "no attempt ended in {outcome}");
    }
}

#[test]
fn only_damage_that_keeps_the_checksum_gets_a_wrong_value_through() {
    let run = Run::new(true);
    let readings = readings(&run);
    let wrong = Vec::from_iter(readings.iter().filter(|reading| !reading.wrong.is_empty()));
    let wrong_totals = wrong.iter().filter(|reading| TOTALS.iter().any(|total| reading.wrong.contains(total)));
    let days = days(&run, &readings);
    let wrong_days = days.iter().filter(|(is_true, _)| !is_true);
    println!(
        "{} polls; {} replies had such damage; {} readings were made from one, {} with a wrong number, {} with a wrong counter",
        run.metric("polls_total", ""),
        run.forgeries,
        run.fooled.len(),
        wrong.len(),
        wrong_totals.count(),
    );
    println!(
        "of {} days' totals {} are marked; {} are wrong, {} of them unmarked",
        days.len(),
        days.iter().filter(|(_, quality)| !is_unmarked(quality)).count(),
        wrong_days.clone().count(),
        wrong_days.filter(|(_, quality)| is_unmarked(quality)).count()
    );
    assert!(!wrong.is_empty());
    assert_eq!(Vec::from_iter(wrong.iter().map(|reading| reading.poll).filter(|poll| !run.fooled.contains(poll))), []);
}
