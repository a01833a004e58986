//! A plain, slow reading of the rules, which the tests hold the real ones to; and histories to try both on.
//!
//! It looks at a whole history at once, tries every run by brute force, and judges each period by its own edges.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::{Mark, Sample, Sum};
use crate::inventory::Limits;
use crate::reading::{Basis, Decimal, Scale, Source, Total, dec};

const HOUR: i64 = 3_600_000;

/// One device's readings of one counter.
struct Series<'a> {
    counter: usize,
    is_last_device: bool,
    kept: Vec<(&'a Sample, &'a Total)>,
    outliers: Vec<&'a Sample>,
}

fn falls(from: &Total, to: &Total) -> bool {
    let fall = &from.amount - &to.amount;
    fall >= from.scale.resolution && fall >= to.scale.resolution
}

fn series(device: &[Sample], counter: usize, is_last_device: bool) -> Series<'_> {
    let all: Vec<_> = device.iter().filter_map(|sample| Some((sample, sample.totals[counter].as_ref()?))).collect();
    let mut kept: Vec<usize> = (0..all.len()).collect();
    let mut at = 1;
    while at < kept.len() {
        let runs = (1..=at).rev().flat_map(|first| (first.max(at - 1)..kept.len() - 1).map(move |last| (first, last)));
        let explains = |&(first, last): &(usize, usize)| {
            let is_short =
                kept[last] - kept[first] < 3 || all[kept[last]].0.at_ms - all[kept[first]].0.at_ms <= 24 * HOUR;
            is_short && all[kept[last + 1]].1.amount >= all[kept[first - 1]].1.amount
        };
        let is_a_fall = falls(all[kept[at - 1]].1, all[kept[at]].1);
        if let Some((first, last)) =
            is_a_fall.then(|| runs.filter(explains).min_by_key(|(first, last)| last - first)).flatten()
        {
            kept.drain(first..=last);
            at = first;
        }
        at += 1;
    }
    let outliers = (0..all.len()).filter(|at| !kept.contains(at)).map(|at| all[at].0).collect();
    Series { counter, is_last_device, kept: kept.iter().map(|&at| all[at]).collect(), outliers }
}

/// Cuts a device's samples before each one that has a counter on another basis than before.
fn by_basis(device: &[Sample]) -> Vec<&[Sample]> {
    let basis = |at: usize, counter: usize| device[at].totals[counter].as_ref().map(|total| &total.scale.basis);
    let differs = |at: usize, counter: usize| {
        let Some(own) = basis(at, counter) else { return false };
        (0..at).filter_map(|earlier| basis(earlier, counter)).any(|earlier| !earlier.agrees_with(own))
    };
    match (1..device.len()).find(|&at| (0..4).any(|counter| differs(at, counter))) {
        Some(cut) => [vec![&device[..cut]], by_basis(&device[cut..])].concat(),
        None => vec![device],
    }
}

/// An archived total counts if its day has no poll, or if the first came two hours later and nothing speaks against it.
fn archive_counts(archive: &Sample, samples: &[Sample]) -> bool {
    let of_day = |source| samples.iter().filter(move |each| each.day == archive.day && each.source == source);
    let polls = of_day(Source::Poll).filter(|each| each.totals != [None, None, None, None]);
    let Some(poll) = polls.min_by_key(|each| each.at_ms) else { return true };
    if poll.at_ms < archive.at_ms + 2 * HOUR || (archive.is_suspect && !poll.is_suspect) {
        return false;
    }
    for later in of_day(Source::Import).filter(|each| each.at_ms < poll.at_ms).chain([poll]) {
        if later.serial.is_some() && later.serial != archive.serial {
            return false;
        }
        for counter in 0..4 {
            match (&archive.totals[counter], &later.totals[counter]) {
                (Some(from), Some(to)) if falls(from, to) || !from.scale.basis.agrees_with(&to.scale.basis) => {
                    return false;
                }
                (Some(_), None) if later.source == Source::Poll => return false,
                _ => {}
            }
        }
    }
    true
}

/// The sums of days, and of months by their first days.
pub fn totals(samples: &[Sample], limits: &Limits) -> (BTreeMap<Date, Sum>, BTreeMap<Date, Sum>) {
    let mut samples: Vec<_> = samples
        .iter()
        .filter(|each| each.source != Source::Archive || archive_counts(each, samples))
        .cloned()
        .collect();
    samples.sort_by_key(|sample| sample.at_ms);
    let mut serial = None;
    for sample in &mut samples {
        serial = sample.serial.clone().or(serial);
        sample.serial = serial.clone();
    }
    let devices: Vec<&[Sample]> =
        samples.chunk_by(|a, b| a.serial.is_none() || a.serial == b.serial).flat_map(by_basis).collect();
    let all: Vec<Series<'_>> = devices
        .iter()
        .enumerate()
        .flat_map(|(index, device)| (0..4).map(move |counter| (index, *device, counter)))
        .map(|(index, device, counter)| series(device, counter, index + 1 == devices.len()))
        .collect();
    let counted =
        |sample: &&Sample| all.iter().any(|series| series.kept.iter().any(|(kept, _)| std::ptr::eq(*kept, *sample)));
    let with_totals: Vec<&Sample> = samples.iter().filter(counted).collect();

    let mut days: BTreeMap<Date, Sum> = samples.iter().map(|sample| (sample.day, Sum::default())).collect();
    let mut marks: Vec<(Date, Mark)> =
        with_totals.iter().filter(|each| each.is_suspect).map(|each| (each.day, Mark::Suspect)).collect();
    for next_device in devices.iter().skip(1) {
        marks.extend(
            with_totals.iter().rfind(|each| each.at_ms < next_device[0].at_ms).map(|last| (last.day, Mark::Exchange)),
        );
    }
    for series in &all {
        marks.extend(series.outliers.iter().map(|outlier| (outlier.day, Mark::Outlier)));
        marks.extend(series.kept.last().filter(|_| !series.is_last_device).map(|(last, _)| (last.day, Mark::Exchange)));
        for pair in series.kept.windows(2) {
            let (step, step_marks) = step(pair[0], pair[1], series, limits);
            marks.extend(step_marks.into_iter().map(|mark| (pair[0].0.day, mark)));
            if let Some(step) = step {
                *days.get_mut(&pair[0].0.day).unwrap().amounts[series.counter].get_or_insert_default() += &step;
            }
        }
    }
    for counter in 0..4 {
        let mut carried = Decimal::default();
        for amount in days.values_mut().filter_map(|day| day.amounts[counter].as_mut()) {
            *amount += &carried;
            carried = amount.clone().min(Decimal::default());
            *amount = amount.clone().max(Decimal::default());
        }
    }
    let mut months: BTreeMap<Date, Sum> = BTreeMap::new();
    for (date, day) in &mut days {
        day.marks.extend(marks.iter().filter(|(day, _)| day == date).map(|(_, mark)| *mark));
        months.entry(date.first_of_month()).or_default().add(&day.amounts, day.marks.clone());
        if day.marks.is_empty() && !with_totals.iter().any(|each| each.day == *date) {
            day.marks.insert(Mark::Gap);
        }
        day.marks.extend(edges(*date, date.tomorrow().unwrap(), &with_totals, &all));
    }
    for (first, month) in &mut months {
        month.marks.extend(edges(*first, first.last_of_month().tomorrow().unwrap(), &with_totals, &all));
        month.marks.extend((!with_totals.iter().any(|each| each.day == *first)).then_some(Mark::Gap));
    }
    (days, months)
}

fn step(
    (a, from): (&Sample, &Total),
    (b, to): (&Sample, &Total),
    series: &Series<'_>,
    limits: &Limits,
) -> (Option<Decimal>, Vec<Mark>) {
    let (mut step, mut marks) = (&to.amount - &from.amount, Vec::new());
    if falls(from, to) {
        let ranges: BTreeSet<&Decimal> = from.scale.modulus.iter().chain(&to.scale.modulus).collect();
        let in_tenths =
            |total: &Total, range| (&total.amount * &dec("10")).divided_by(range).unwrap().to_i128().unwrap();
        match ranges.first() {
            Some(range) if ranges.len() == 1 && in_tenths(from, range) == 9 && in_tenths(to, range) == 0 => {
                step += range
            }
            _ => return (None, vec![Mark::Reset]),
        }
        marks.push(Mark::Rollover);
    }
    let hourly = if series.counter == 3 { limits.max_flow_m3h.to_f64() } else { limits.max_power_kw.to_f64() * 0.0036 };
    marks.extend((step.to_f64() > hourly * ((b.at_ms - a.at_ms) as f64 / HOUR as f64).max(1.0)).then_some(Mark::Jump));
    marks.extend((a.is_suspect || b.is_suspect).then_some(Mark::Suspect));
    marks.extend(series.outliers.iter().any(|each| (a.at_ms..b.at_ms).contains(&each.at_ms)).then_some(Mark::Outlier));
    (Some(step), marks)
}

/// What the period from `start` up to `end` lacks at its edges: of any reading, and of each counter's own.
fn edges(start: Date, end: Date, with_totals: &[&Sample], all: &[Series<'_>]) -> Vec<Mark> {
    let of_counters =
        all.iter().map(|series| (series.kept.iter().map(|(sample, _)| sample.day).collect(), series.is_last_device));
    let lists: Vec<(Vec<Date>, bool)> =
        of_counters.chain([(with_totals.iter().map(|each| each.day).collect(), true)]).collect();
    let mut marks = Vec::new();
    for (days, may_go_on) in lists.iter().filter(|(days, _)| days.iter().any(|day| (start..end).contains(day))) {
        marks.extend((days[0] < start && !days.contains(&start)).then_some(Mark::Gap));
        match days.iter().find(|day| **day >= end) {
            Some(next) => marks.extend((*next != end).then_some(Mark::Gap)),
            None => marks.extend(may_go_on.then_some(Mark::Open)),
        }
    }
    marks
}

/// Limits that the histories below sometimes pass.
pub fn limits() -> Limits {
    Limits { max_power_kw: dec("5000.001"), max_flow_m3h: dec("20.001") }
}

/// A heat and a volume counter over a few weeks around the start of summer time, with every case of the rules mixed in.
pub fn history(seed: u64, zone: &TimeZone) -> Vec<Sample> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (trouble, longest_step) = (rng.f64().powi(2) * 0.35, *rng.choice(&[2, 9, 9, 30]).unwrap());
    let mut at_ms = "2026-03-10T00:00:00Z".parse::<Timestamp>().unwrap().as_millisecond() + rng.i64(0..20 * 24 * HOUR);
    // In hundredths, of a range of 1000.
    let mut counts = [rng.i64(0..100_000), rng.i64(95_000..100_000)];
    let (mut device, mut zeros_left, mut is_idle, mut samples) = (0, 0, false, Vec::new());
    for _ in 0..rng.usize(1..160) {
        at_ms += rng.i64(1..longest_step * HOUR);
        let (mut shown, mut source, mut has_serial, mut is_suspect) = ([true, true], Source::Poll, true, false);
        let mut spike = 0;
        match if rng.f64() < trouble { rng.u8(..13) } else { u8::MAX } {
            0 => zeros_left = rng.usize(1..6),
            1 => spike = rng.i64(100..90_000),
            2 => counts[rng.usize(..2)] = rng.i64(0..500),
            3 => (device, counts) = (device + 1, [rng.i64(0..9000), 0]),
            4 => at_ms += rng.i64(24 * HOUR..900 * HOUR),
            5 => shown[rng.usize(..2)] = false,
            6 => shown = [false, false],
            7 => has_serial = false,
            8 => is_suspect = true,
            9 => counts[rng.usize(..2)] += rng.i64(0..9000),
            10 => is_idle = !is_idle,
            11 | 12 => {
                let midnight = zone.to_datetime(Timestamp::from_millisecond(at_ms).unwrap()).date().tomorrow().unwrap();
                (at_ms, source) = (zone.to_timestamp(midnight.into()).unwrap().as_millisecond(), Source::Archive);
            }
            _ => {}
        }
        counts = counts.map(|count| (count + if is_idle { 0 } else { rng.i64(0..60) }) % 100_000);
        let total = |which: usize| {
            let count = if zeros_left > 0 { 0 } else { (counts[which] + spike) % 100_000 };
            let (amount, resolution, modulus) = match source {
                Source::Archive => (Decimal::from(count / 100), dec("1"), None),
                _ => (Decimal::new(count, -2), dec("0.01"), Some(dec("1000"))),
            };
            shown[which].then_some(Total { amount, scale: Scale { resolution, modulus, basis: Basis::default() } })
        };
        let (day, serial) = (
            zone.to_datetime(Timestamp::from_millisecond(at_ms).unwrap()).date(),
            has_serial.then(|| format!("D{device}")),
        );
        samples.push(Sample { at_ms, day, serial, source, is_suspect, totals: [total(0), None, None, total(1)] });
        zeros_left = zeros_left.saturating_sub(1);
    }
    samples
}
