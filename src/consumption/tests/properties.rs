//! The rules against the plain model, and the two short cuts against the rules.

use std::collections::{BTreeMap, BTreeSet};

use jiff::ToSpan;
use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::{days_of, months_of};
use crate::consumption::{
    Appended, Computed, DeviceCounters, Mark, Sample, Sum, Window, compute, model, recompute,
    without_superseded_archives,
};
use crate::reading::{Keyword, Records, Source, Total, dec};

/// For an odd seed, a counter's factor or records change now and then, and some readings are off a display.
fn history(seed: u64) -> Vec<Sample> {
    let mut samples = model::history(seed, &TimeZone::get("Europe/Berlin").unwrap());
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut is_doubled = [false; 4];
    let mut is_displayed = false;
    for sample in samples.iter_mut().filter(|_| seed % 2 == 1) {
        is_doubled[rng.usize(..4)] ^= rng.u8(..15) == 0;
        is_displayed ^= rng.u8(..12) == 0;
        for (total, is_doubled) in sample.totals.iter_mut().zip(is_doubled) {
            let Some(Total { amount, scale }) = total else { continue };
            if is_doubled {
                *amount = &*amount * &dec("2");
                scale.modulus = None;
                match seed % 4 {
                    1 => scale.basis.factor = Some(dec("2").into()),
                    _ => scale.basis.records = Records::Other("tariff 1".into()),
                }
            }
            if is_displayed {
                scale.basis.records = Records::Unknown;
            }
        }
    }
    samples
}

#[test]
fn the_histories_hold_every_case() {
    let days: Vec<_> = (0..60).flat_map(|seed| days_of(&history(seed), &model::limits()).into_values()).collect();
    let marks: BTreeSet<Mark> = days.iter().flat_map(|day| day.sum.marks.clone()).collect();
    assert_eq!(marks.len(), Mark::ALL.len());
    assert!(days.iter().any(|day| day.has_deficit));
}

#[test]
fn the_histories_have_archived_totals_that_stand_beside_a_poll_and_some_that_do_not() {
    let mut standing = 0;
    let mut superseded = 0;
    for samples in (0..60).map(history) {
        let kept = without_superseded_archives(samples.clone());
        superseded += samples.len() - kept.len();
        let is_beside_a_poll = |pair: &&[Sample]| pair[0].source == Source::Archive && pair[0].day == pair[1].day;
        standing += kept.windows(2).filter(is_beside_a_poll).count();
    }
    assert!(standing > 10 && superseded > 10, "{standing} and {superseded}");
}

#[test]
fn a_change_in_a_calm_history_reaches_only_a_few_days() {
    let mut samples = history(0);
    let first = samples[0].clone();
    let later =
        |days: i64| Sample { at_ms: first.at_ms + days * 86_400_000, day: first.day + days.days(), ..first.clone() };
    samples = (0..400).map(later).collect();
    let (devices, changed) = (
        [DeviceCounters {
            serial: first.serial.clone(),
            counters: [true, false, false, true],
            has_other_records: false,
        }],
        samples[200].day,
    );
    let around = Window {
        samples: samples[180..220].to_vec(),
        reaches_start: false,
        reaches_end: false,
        counted_before: None,
        devices: &devices,
        deficit_days: BTreeSet::new(),
    };
    assert_eq!(recompute(around, &(changed..=changed), &model::limits()).unwrap().days.len(), 13);
}

proptest! {
    #![proptest_config(crate::testing::seeded(400))]

    #[test]
    fn the_rules_agree_with_the_model_and_no_total_is_negative(seed: u64) {
        let (samples, limits) = (history(seed), model::limits());
        let days = days_of(&samples, &limits);
        let sums: BTreeMap<_, Sum> = days.iter().map(|(date, day)| (*date, day.sum.clone())).collect();
        let (model_days, model_months) = model::totals(&samples, &limits);
        for (date, sum) in &sums {
            prop_assert_eq!(sum, &model_days[date], "{}", date);
            prop_assert!(sum.amounts.iter().flatten().all(|amount| !amount.is_negative()));
        }
        prop_assert_eq!(sums.len(), model_days.len());
        prop_assert_eq!(months_of(&days), model_months);
    }

    #[test]
    fn appending_gives_what_working_out_afresh_does(seed: u64, cut: prop::sample::Index, count in 1_usize..6) {
        let (samples, limits) = (history(seed), model::limits());
        let cut = cut.index(samples.len()) + 1;
        let end = (cut + count).min(samples.len());
        let Computed { mut days, state } = compute(&without_superseded_archives(samples[..cut].to_vec()), &limits, None, None);
        let mut state = state.unwrap();
        state.set_earlier_days(days.range(state.day().first_of_month()..state.day()).map(|(_, day)| day));
        let mut months = months_of(&days);
        for next in cut..end {
            let Some(Appended { state: next_state, days: new_days, months: new_months }) = state.append(&samples[next..=next], &limits) else { break };
            state = next_state;
            days.extend(new_days);
            months.extend(new_months);
            let afresh = days_of(&samples[..=next], &limits);
            prop_assert_eq!(&months, &months_of(&afresh));
            prop_assert_eq!(&days, &afresh);
        }
    }

    #[test]
    fn recomputing_a_window_gives_what_working_out_afresh_does(seed: u64, pick: prop::sample::Index, is_added: bool, margin in 2_i64..40) {
        let (with, limits) = (history(seed), model::limits());
        let mut without = with.clone();
        let day = without.remove(pick.index(with.len())).day;
        let kind = |sample: &Sample| DeviceCounters { serial: sample.serial.clone(), counters: sample.totals.each_ref().map(Option::is_some), has_other_records: seed % 2 == 1 };
        let devices: Vec<DeviceCounters> = with.iter().map(kind).collect();
        let (old, new) = if is_added { (&without, &with) } else { (&with, &without) };
        let (mut days, window) = (days_of(old, &limits), day - margin.days()..=day + margin.days());
        let around = Window {
            samples: new.iter().filter(|sample| window.contains(&sample.day)).cloned().collect(),
            reaches_start: new.iter().all(|sample| sample.day >= *window.start()),
            reaches_end: new.iter().all(|sample| sample.day <= *window.end()),
            counted_before: None,
            devices: &devices,
            deficit_days: days.iter().filter(|(_, day)| day.has_deficit).map(|(date, _)| *date).collect(),
        };
        // A window that is too narrow gives no result, and such a case is drawn again.
        let recomputed = recompute(around, &(day..=day), &limits);
        prop_assume!(recomputed.is_some());
        let recomputed = recomputed.unwrap();
        days.retain(|date, _| !recomputed.range.contains(date));
        days.extend(recomputed.days);
        prop_assert_eq!(days, days_of(new, &limits));
    }
}
