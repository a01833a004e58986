//! Exchanges, and serials at the wrong point.

use super::*;

const FOR_GOOD: i64 = 999;

/// On these days another device is read, whose counter is so far ahead.
fn read_from(point: Point, days: Range<i64>, serial: &'static str, ahead: f64) -> Point {
    point.map_total(days.clone(), |total| total + ahead).change(days, |row| row.serial = serial)
}

fn other_point() -> Point {
    read_from(Point::steady(), -99..FOR_GOOD, "B", 3000.0)
}

fn held_beside(point: &Point, other: &Point) -> String {
    point.held_among(&Neighbours::default(), &[other])
}

#[test]
fn an_exchange_is_billable_with_at_most_a_day_unmeasured() {
    let exchanged = read_from(Point::steady(), 45..FOR_GOOD, "N", -6000.0);
    assert_eq!(exchanged.held(), "");
    let after_silence = exchanged.unread(41..45);
    assert_eq!(after_silence.held(), "2 exchange,unmeasured");
    assert!(after_silence.notes()[0].starts_with("from 2025-02-10 to 2025-02-15 nobody measured the 5 days between"));
}

#[test]
fn a_device_that_stood_still_until_its_exchange_measured_nothing() {
    let blocked = read_from(Point::steady().miscount(25..45, 0.0), 45..FOR_GOOD, "N", -6000.0);
    assert_eq!(blocked.held(), "1 unmeasured; 2 exchange,unmeasured");
    let empty_flat = read_from(Point::steady().miscount(40..58, 0.0), 45..FOR_GOOD, "N", -6000.0);
    assert_eq!(empty_flat.held(), "");
}

#[test]
fn points_that_were_crossed_for_a_time_are_held_for_that_time() {
    let a = read_from(Point::steady(), 20..70, "B", 3000.0);
    let b = read_from(other_point(), 20..70, "A", -3000.0);
    assert_eq!(held_beside(&a, &b), "1 exchange,crossed; 2 crossed; 3 exchange,crossed");
}

#[test]
fn points_that_trade_for_good_are_held_on_both_sides() {
    let a = read_from(Point::steady(), 45..FOR_GOOD, "B", 3000.0);
    let b = read_from(other_point(), 45..FOR_GOOD, "A", -3000.0);
    assert_eq!(held_beside(&a, &b), "12 crossed; 1 crossed; 2 exchange,crossed; 3 crossed; 4 crossed");
}

#[test]
fn a_used_device_may_be_fitted_elsewhere() {
    let first = read_from(other_point(), 45..FOR_GOOD, "N", -9000.0);
    for fitted in [45, 80] {
        let second = read_from(Point::steady(), fitted..FOR_GOOD, "B", 3000.0);
        assert_eq!([held_beside(&second, &first), held_beside(&first, &second)], ["", ""]);
    }
}

#[test]
fn a_device_that_is_still_another_points_is_no_exchange() {
    let misaddressed = read_from(Point::steady(), 70..FOR_GOOD, "B", 3000.0);
    assert_eq!(held_beside(&misaddressed, &other_point()), "3 exchange,crossed; 4 crossed");
    assert_eq!(held_beside(&other_point(), &misaddressed), "");
}

#[test]
fn two_points_with_one_serial_are_held_only_if_they_have_one_total() {
    let point = Point::steady().unread(32..FOR_GOOD);
    assert_eq!(held_beside(&point, &point), "12 crossed; 1 crossed");
    assert_eq!(held_beside(&point, &point.clone().map_total(-99..FOR_GOOD, |total| total + 3000.0)), "");
}

#[test]
fn a_device_may_come_back_from_repair_but_not_from_counting_elsewhere() {
    let stood_in = |point| read_from(point, 35..55, "L", 90_000.0);
    let repaired = stood_in(Point::steady()).map_total(55..FOR_GOOD, |total| total - 21.0 * 24.0);
    assert_eq!(repaired.held(), "");
    assert_eq!(stood_in(Point::steady()).held(), "2 exchange,crossed");
}

#[test]
fn totals_show_crossed_meters_that_have_no_serials() {
    let crossed = |days: Range<i64>| {
        let a = Point::steady().map_total(days.clone(), |total| total + 3000.0);
        let b =
            Point::steady().map_total(-99..FOR_GOOD, |total| total + 3000.0).map_total(days, |total| total - 3000.0);
        held_beside(&a, &b)
    };
    assert_eq!(crossed(45..70), "2 jump,crossed; 3 jump,reset,crossed");
    assert_eq!(crossed(45..FOR_GOOD), "12 crossed; 1 crossed; 2 jump,crossed; 3 crossed; 4 crossed");
    let cleared = Point::steady().map_total(45..FOR_GOOD, |total| total - 6000.0);
    assert_eq!(held_beside(&Point::steady().map_total(-99..FOR_GOOD, |total| total + 3000.0), &cleared), "");
}
