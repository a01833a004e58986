//! Each case of the rules, for each counter.

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;

use super::{days_of, months_of};
use crate::consumption::{Sample, compute, counts, is_suspect};
use crate::inventory::Limits;
use crate::reading::{Counter, Decimal, Keyword, Scale, Source, Total, Unit, dec};

/// Readings such as `01-31 23:45 100.5` in 2026, in kWh or m3, with a range of a million. Words after the number: a
/// serial, `archive`, `import`, `suspect`, or `x1000` for a meter that has moved to a larger unit.
fn samples(counter: Counter, readings: &[&str]) -> Vec<Sample> {
    let unit = if counter == Counter::Volume { Unit::M3 } else { Unit::KWH };
    let sample = |reading: &&str| {
        let words: Vec<&str> = reading.split(' ').collect();
        let time: DateTime = format!("2026-{}T{}", words[0], words[1]).parse().unwrap();
        let exact = |number: &Decimal| {
            unit.convert(&number.shifted(if words.contains(&"x1000") { 3 } else { 0 }), &counter.exact_unit()).unwrap()
        };
        let mut totals: [Option<Total>; 4] = Default::default();
        totals[counter as usize] = words[2].parse().ok().map(|number: Decimal| Total {
            amount: exact(&number),
            scale: Scale {
                resolution: exact(&number.last_place()),
                modulus: Some(exact(&dec("1e6"))),
                basis: Default::default(),
            },
        });
        Sample {
            at_ms: Offset::UTC.to_timestamp(time).unwrap().as_millisecond(),
            day: time.date(),
            serial: words[3..].iter().find(|word| word.len() == 1).map(|serial| serial.to_string()),
            source: words.iter().find_map(|word| Source::from_word(word)).unwrap_or(Source::Poll),
            is_suspect: words.contains(&"suspect"),
            totals,
        }
    };
    readings.iter().map(sample).collect()
}

/// Holds periods, `01` for a month or `01-31` for a day, to `AMOUNT QUALITY`.
#[track_caller]
fn check(readings: &[&str], expected: &[(&str, &str)]) {
    for (&counter, column) in Counter::ALL.iter().zip([0, 2, 3, 4]) {
        let limits = Limits { max_power_kw: dec("1000"), max_flow_m3h: dec("1000") };
        let days = days_of(&samples(counter, readings), &limits);
        let months = months_of(&days);
        for (period, expected) in expected {
            let date = |text: String| text.parse::<Date>().unwrap();
            let sum = if period.len() == 2 {
                &months[&date(format!("2026-{period}-01"))]
            } else {
                &days[&date(format!("2026-{period}"))].sum
            };
            let amount = sum.columns()[column].as_ref().map_or("NULL".into(), Decimal::to_string);
            assert_eq!(format!("{amount} {}", sum.quality()), *expected, "{counter} in {period}");
        }
    }
}

#[test]
fn a_step_belongs_to_the_day_of_its_earlier_reading() {
    let readings = ["01-01 00:00 100.10", "01-01 23:45 105.20", "01-02 00:07 112.44", "02-01 09:00 120.00"];
    check(&readings, &[("01-01", "12.34 good"), ("01-02", "7.56 gap"), ("01", "19.9 good"), ("02", "NULL open")]);
}

#[test]
fn no_step_crosses_an_exchange() {
    let readings = ["01-01 00:00 500.0 A", "01-10 10:00 530.5 A", "01-10 11:00 9000.2 B", "02-01 00:00 9040.0 B"];
    check(&readings, &[("01", "70.3 exchange")]);
}

#[test]
fn a_missing_serial_is_not_a_new_one() {
    check(&["01-01 00:00 1", "01-02 00:00 2 A", "01-03 00:00 3", "02-01 00:00 4 A"], &[("01", "3 good")]);
    check(&["01-01 00:00 1 A", "01-02 00:00 2", "01-03 00:00 30 B", "02-01 00:00 34"], &[("01", "5 exchange")]);
}

#[test]
fn a_rollover_goes_from_the_top_tenth_to_the_bottom_tenth() {
    check(&["01-01 00:00 999999.50", "01-02 00:00 0.70"], &[("01-01", "1.2 rollover")]);
    check(&["01-01 00:00 899999.99", "01-02 00:00 0.70"], &[("01-01", "NULL reset")]);
    check(&["01-01 00:00 999999.50", "01-02 00:00 100000.00"], &[("01-01", "NULL reset")]);
}

#[test]
fn zeros_at_boot_near_the_top_are_no_rollover() {
    check(&["01-01 00:00 950000.00", "01-01 01:00 0.00", "01-02 00:00 950001.00"], &[("01-01", "1 outlier")]);
}

#[test]
fn a_move_to_a_larger_unit_is_an_ordinary_step() {
    check(&["01-01 00:00 999990.00", "01-02 00:00 1000.01 x1000"], &[("01-01", "20 good")]);
    check(&["01-01 00:00 999980.00", "01-01 09:00 999999.99", "01-02 00:00 999.99 x1000"], &[("01-01", "10 good")]);
}

#[test]
fn a_spike_and_a_dip_are_left_out() {
    let readings = [
        "01-01 00:00 100",
        "01-05 00:00 0",
        "01-06 00:00 101",
        "01-08 00:00 9999",
        "01-09 00:00 102",
        "02-01 00:00 103",
    ];
    check(&readings, &[("01", "3 outlier"), ("01-05", "NULL outlier")]);
}

#[test]
fn a_run_is_short_by_its_count_or_by_its_span() {
    let with = |run: &[&'static str]| [&["01-01 00:00 100"], run, &["02-01 00:00 103"]].concat();
    check(&with(&["01-02 00:00 0", "01-10 00:00 0", "01-20 00:00 0"]), &[("01", "3 outlier")]);
    check(&with(&["01-02 00:00 0", "01-02 01:00 0", "01-02 02:00 0", "01-03 00:00 0"]), &[("01", "3 outlier")]);
    check(&with(&["01-02 00:00 0", "01-02 01:00 0", "01-02 02:00 0", "01-03 00:01 0"]), &[("01", "103 reset")]);
}

#[test]
fn zeros_across_a_months_end_mark_both_months() {
    let readings = [
        "01-01 00:00 100",
        "01-31 23:15 130",
        "01-31 23:30 0",
        "01-31 23:45 0",
        "02-01 00:00 0",
        "02-01 00:15 0",
        "02-01 00:30 131",
        "03-01 00:00 150",
    ];
    check(&readings, &[("01", "31 outlier"), ("02", "19 outlier")]);
}

#[test]
fn a_jump_is_judged_over_an_hour_at_least() {
    check(&["01-01 23:45 0", "01-02 00:00 1000"], &[("01-01", "1000 good")]);
    check(&["01-01 23:45 0", "01-02 00:00 1001"], &[("01-01", "1001 jump")]);
    check(&["01-01 22:00 0", "01-02 00:00 2000"], &[("01-01", "2000 good")]);
}

#[test]
fn a_fall_within_the_coarser_resolution_is_an_ordinary_step() {
    let readings = ["01-01 00:00 90.00", "01-01 23:00 100.70", "01-02 00:00 100 archive", "01-03 00:00 105.00"];
    check(&readings, &[("01-01", "10 good"), ("01-02", "5 good")]);
}

#[test]
fn an_idle_meter_never_has_a_negative_day() {
    let readings = ["01-01 00:00 100.70", "01-02 00:00 100 archive", "01-03 00:00 100 archive", "01-04 00:00 101.00"];
    check(&readings, &[("01-01", "0 good"), ("01-02", "0 good"), ("01-03", "0.3 good")]);
}

#[test]
fn a_poll_soon_after_midnight_supersedes_its_days_archived_total() {
    check(&["01-01 00:00 90 archive", "01-02 00:00 99 archive", "01-02 01:59 100.50"], &[("01-01", "10.5 good")]);
}

#[test]
fn an_archived_total_stands_where_its_days_first_poll_came_hours_later() {
    let readings = ["01-01 00:00 90", "02-01 00:00 99 archive", "02-01 02:00 100.50", "03-01 00:00 110"];
    check(&readings, &[("01", "9 good"), ("02", "11 good")]);
    let readings = ["01-01 00:00 90", "01-02 00:00 99 archive", "01-02 00:15 -", "01-02 18:00 100.50"];
    check(&readings, &[("01-01", "9 good")]);
}

#[test]
fn an_archived_total_gives_way_to_a_late_poll_that_contradicts_it() {
    for archive in ["01-02 00:00 102 archive A", "01-02 00:00 99 archive B", "01-02 00:00 99 archive suspect A"] {
        check(&["01-01 00:00 90 A", archive, "01-02 18:00 100.50 A"], &[("01-01", "10.5 good")]);
    }
}

#[test]
fn an_archived_total_from_before_that_days_exchange_is_left_out() {
    let readings = [
        "01-01 00:00 90 A",
        "01-02 00:00 5 archive B",
        "01-02 10:00 99 import A",
        "01-02 10:01 5 import B",
        "01-02 18:00 7 B",
        "02-01 00:00 20 B",
    ];
    check(&readings, &[("01", "24 exchange")]);
}

#[test]
fn only_the_first_poll_after_an_archived_total_needs_recomputing() {
    let samples = samples(Counter::Heat, &["01-02 00:00 99 archive", "01-02 09:00 100", "01-02 09:15 101"]);
    let limits = Limits::default();
    let can_append = |next: usize| {
        let state = compute(&samples[..next], &limits, None, None).state.unwrap();
        state.append(&samples[next..=next], &limits).is_some()
    };
    assert_eq!([1, 2].map(can_append), [false, true]);
}

#[test]
fn a_counter_that_falls_and_goes_on_has_no_step_for_the_fall() {
    let readings = ["01-01 00:00 100", "01-10 00:00 110", "01-11 00:00 0.5", "01-12 00:00 2", "02-01 00:00 5"];
    check(&readings, &[("01", "14.5 reset")]);
}

#[test]
fn a_suspect_reading_counts_and_marks_both_of_its_steps() {
    let readings = ["01-01 00:00 1", "01-02 00:00 2 suspect", "01-03 00:00 4", "01-04 00:00 8"];
    check(&readings, &[("01-01", "1 suspect"), ("01-02", "2 suspect"), ("01-03", "4 good")]);
}

#[test]
fn a_missing_edge_is_a_gap_or_still_open() {
    check(&["01-01 00:00 100", "01-30 00:00 130", "02-03 00:00 140"], &[("01", "40 gap"), ("02", "NULL gap,open")]);
    check(&["01-02 00:00 100", "02-01 00:00 130"], &[("01", "30 gap")]);
    check(&["01-01 00:00 100", "01-30 00:00 130"], &[("01", "30 open")]);
}

#[test]
fn a_reading_without_a_total_closes_nothing() {
    check(&["01-01 00:00 100", "01-02 00:00 -", "01-03 00:00 103"], &[("01-01", "3 gap"), ("01-02", "NULL gap")]);
}

#[test]
fn a_counter_that_stops_coming_leaves_its_month_open_though_another_goes_on() {
    let mut both = samples(Counter::Volume, &["01-01 00:00 1", "01-20 00:00 2", "02-01 00:00 3"]);
    for (sample, heat) in both.iter_mut().zip(samples(Counter::Heat, &["01-01 00:00 10", "01-20 00:00 20"])) {
        sample.totals[0] = heat.totals[0].clone();
    }
    assert_eq!(months_of(&days_of(&both, &Limits::default())).values().next().unwrap().quality(), "open");
}

#[test]
fn which_flags_matter() {
    assert!(!counts(&"battery_low,void".into()) && !counts(&"clock_unsure".into()) && counts(&"avoid".into()));
    assert!(!is_suspect(&"battery_low,valve_closed,night_tariff_info".into()));
    assert!(is_suspect(&"scale_mismatch".into()) && is_suspect(&"a_profiles_own".into()));
}
