//! What a point's own numbers prove.

use super::*;

#[test]
fn a_steady_meter_is_billable() {
    assert_eq!(Point::steady().with_water().held(), "");
}

#[test]
fn a_leap_is_judged_by_the_points_own_days() {
    let leaping = |kwh: f64| Point::steady().map_total(40..999, move |total| total + kwh);
    assert_eq!(leaping(400.0).held(), "2 jump");
    assert_eq!(leaping(70.0).held(), "");
    assert_eq!(Point::daily(-31..121, |day| if day == 40 { 900.0 } else { 500.0 }).held(), "");
    assert_eq!(
        leaping(400.0).notes(),
        ["from 2025-02-09 to 2025-02-10 the heat rose by 424 kWh, where a busy day has about 24 kWh: check the \
          readings, and `void` a wrong one"]
    );
}

#[test]
fn the_start_of_a_season_is_no_leap() {
    assert_eq!(Point::daily(151..366, |day| if day < 318 { 3.0 } else { 150.0 }).held(), "");
    assert_eq!(Point::listed(&[(212, 10000.0), (243, 10500.0), (273, 11200.0), (304, 19000.0)]).held(), "");
}

#[test]
fn an_only_step_is_a_leap_only_if_it_looks_like_a_digit_too_many() {
    let list = |second| Point::listed(&[(0, 12034.5), (31, second)]).held();
    assert_eq!([list(128_100.0), list(60_000.0)], ["1 jump", ""]);
}

#[test]
fn a_coarse_counter_neither_leaps_nor_sticks() {
    let coarse = Point::steady().with_water().map_total(-99..999, |total| (total / 250.0).floor() * 250.0);
    assert_eq!(Point { resolution: 250.0, ..coarse }.held(), "");
    let listed_in_kwh = Point::steady().with_water().map_total(-99..999, |total| (total / 100.0).floor() * 100.0);
    assert_eq!(listed_in_kwh.held(), "");
}

#[test]
fn zeros_hold_every_month_that_they_touch() {
    assert_eq!(Point::steady().map_total(20..70, |_| 0.0).held(), "1 jump,reset; 2 jump; 3 jump");
}

#[test]
fn a_leap_that_makes_up_for_stale_readings_holds_their_month_too() {
    let stale = Point::steady().map_total(25..36, |_| 5000.0 + 24.0 * 56.0);
    assert_eq!(stale.held(), "1 jump; 2 jump");
}

#[test]
fn a_change_of_scale_holds_the_side_that_is_wrong_or_both() {
    let put_right = |point: Point| point.map_total(-99..40, |total| total / 10.0);
    assert_eq!(put_right(Point::steady()).held(), "12 rescaled; 1 rescaled; 2 jump; 3 rescaled; 4 rescaled");
    assert_eq!(put_right(Point::steady().with_water()).held(), "12 rescaled; 1 rescaled; 2 jump");
    assert_eq!(put_right(Point::steady()).held_among(&neighbours(|_| 30.0), &[]), "12 rescaled; 1 rescaled; 2 jump");
    let broken = Point::steady().with_water().map_total(40..999, |total| total / 10.0);
    assert_eq!(broken.held(), "2 reset; 3 rescaled; 4 rescaled");
}

#[test]
fn a_scale_that_was_wrong_for_a_time_holds_only_that_time() {
    assert_eq!(Point::steady().map_total(20..70, |total| total * 10.0).held(), "1 jump; 2 jump; 3 jump,reset");
}

#[test]
fn readings_that_contradict_each_other_are_both_in_doubt() {
    let list =
        |february, march| Point::listed(&[(0, 12034.0), (31, february), (59, march), (90, 14000.0), (120, 14300.0)]);
    assert_eq!(list(13810.0, 13500.0).held(), "1 conflict; 2 outlier,gap,conflict; 3 outlier,gap,conflict");
    // Only the reading of March can be the wrong one.
    assert_eq!(list(12810.0, 1350.0).held(), "2 outlier,gap; 3 outlier,gap");
}

#[test]
fn a_contradiction_within_a_month_changes_no_bill() {
    assert_eq!(Point::steady().map_total(40..41, |total| total + 30.0).held(), "");
    assert_eq!(Point::steady().map_total(31..32, |total| total + 30.0).held(), "1 conflict; 2 outlier,conflict");
}

#[test]
fn water_that_flows_must_bring_heat_unless_it_is_cold() {
    let stuck = Point::steady().with_water().miscount(35..45, 0.0);
    assert_eq!(stuck.held(), "2 stuck");
    assert_eq!(stuck.change(35..46, |row| row.temperatures = Some((21.0, 21.0))).held(), "2 good odd_spread");
}

#[test]
fn a_meter_that_shows_power_must_count() {
    let idle = Point::steady().miscount(35..40, 0.0);
    let showing =
        |days| idle.clone().change(-99..999, |row| row.power = Some(0.0)).change(days, |row| row.power = Some(1.0));
    assert_eq!(showing(-99..999).held(), "2 stuck");
    assert_eq!(showing(37..38).held(), "");
}

#[test]
fn heat_must_agree_with_volume_and_temperatures() {
    assert_eq!(Point::steady().with_water().miscount(62..80, 0.6).held(), "3 mismatch");
    let always_tenfold = Point::steady().with_water().map_total(-99..999, |total| total * 10.0);
    assert_eq!(always_tenfold.held(), "12 mismatch; 1 mismatch; 2 mismatch; 3 mismatch; 4 mismatch");
    // One moment a day may well show half the day's mean.
    assert_eq!(Point::steady().with_water().change(-99..999, |row| row.temperatures = Some((60.0, 50.0))).held(), "");
}

#[test]
fn heat_needs_water_to_carry_it() {
    let dry = |days: Range<i64>| {
        let lost = |day: i64| (day.min(days.end) - days.start) as f64 * 24.0 / 23.2;
        let point = Point::steady().with_water().change(-99..999, |row| row.temperatures = None);
        point.change(days.start..999, |row| row.volume = row.volume.map(|volume| volume - lost(row.day))).held()
    };
    assert_eq!([dry(95..100), dry(-31..999)], ["4 mismatch", ""]);
}

#[test]
fn a_sensor_out_of_its_pocket_is_unusual() {
    let halved = Point::steady().with_water().miscount(35..50, 0.5);
    assert_eq!(halved.change(35..50, |row| row.temperatures = Some((50.0, 40.0))).held(), "2 good odd_spread");
}

#[test]
fn operating_hours_show_time_without_power_and_another_device() {
    let with_hours = Point::steady().change(-99..999, |row| row.hours = Some(9000.0 + 24.0 * row.day as f64));
    let shifted = |hours: f64| with_hours.clone().change(45..999, |row| row.hours = row.hours.map(|own| own + hours));
    assert_eq!(shifted(-72.0).unread(41..45).held(), "2 unmeasured");
    assert_eq!(shifted(-3.0).held(), "");
    assert_eq!(shifted(5000.0).held(), "2 jump");
    let only_with_flow = Point::steady().change(-99..999, |row| row.hours = Some(9000.0 + 9.0 * row.day as f64));
    assert_eq!(only_with_flow.held(), "");
}

#[test]
fn heat_that_is_first_read_later_than_the_volume_is_incomplete() {
    let late = Point::steady().with_water().change(-99..10, |row| row.total = None);
    assert_eq!(late.held(), "12 unmeasured; 1 unmeasured");
}

#[test]
fn what_was_found_before_retention_stays() {
    let mut now = Point::steady().judged(&Neighbours::default(), &[]);
    let earlier = Point::steady().with_water().miscount(5..15, 0.0).judged(&Neighbours::default(), &[]);
    now.keep_before(day(31), earlier.clone());
    now.keep_before(day(31), now.clone());
    assert_eq!((now.holds.len(), now), (1, earlier));
}
