//! Use that is unusual, and habits that are not.

use super::*;
use crate::verdict::Reason;

/// A year of a flat that follows the seasons, times `factor` on these days.
fn heated(days: Range<i64>, factor: f64) -> String {
    let used = |day| seasonal(day) * if days.contains(&day) { factor } else { 1.0 };
    Point::daily(-92..305, used).held_among(&neighbours(seasonal), &[])
}

fn watered(days: Range<i64>, m3: f64) -> Point {
    Point::daily(-92..182, |day| if days.contains(&day) { m3 } else { 0.25 }).water()
}

#[test]
fn summer_a_holiday_a_new_tenant_and_a_week_without_readings_are_usual() {
    assert_eq!(heated(110..280, 0.0), "");
    assert_eq!(heated(35..56, 0.0), "");
    assert_eq!([heated(40..999, 0.5), heated(40..999, 2.0)], ["", ""]);
    assert_eq!(watered(35..56, 0.0).held(), "");
    assert_eq!(watered(0..0, 0.0).unread(40..47).held(), "");
    assert_eq!(Point::daily(-92..305, |day| seasonal(day) - 2.0).held(), "");
}

#[test]
fn no_use_for_longer_than_a_holiday_is_held() {
    assert_eq!(heated(10..45, 0.0), "1 good no_use; 2 good no_use");
    assert_eq!(watered(125..160, 0.0).held(), "5 good no_use; 6 good no_use");
    assert_eq!(Point::steady().miscount(31..59, 0.0).held(), "2 good no_use");
}

#[test]
fn without_neighbours_a_points_own_use_shows_the_season() {
    let idle = |days: Range<i64>| Point::daily(-366..335, |day| if days.contains(&day) { 0.0 } else { seasonal(day) });
    assert_eq!([idle(285..999).held(), idle(100..295).held()], ["10 good no_use; 11 good no_use", ""]);
    assert_eq!(Point::listed(&[(31, 300.0), (59, 1000.0), (90, 1000.0), (120, 1900.0)]).held(), "3 good no_use");
}

#[test]
fn short_lists_of_months_and_years_are_reviewed_too() {
    assert_eq!(Point::listed(&[(-61, 1000.0), (-31, 1700.0), (0, 2400.0), (31, 5100.0)]).held(), "1 good high_use");
    let reasons = |third| {
        let judged = Point::listed(&[(-731, 5000.0), (-365, 9000.0), (0, third)]).judged(&Neighbours::default(), &[]);
        judged.holds.into_iter().map(|hold| hold.reason).collect::<Vec<_>>()
    };
    assert!(matches!(reasons(43000.0)[..], [Reason::HighUse { .. }]));
    assert!(matches!(reasons(9300.0)[..], [Reason::LowUse { .. }]));
    assert_eq!(reasons(14000.0), []);
    let three_weeks_away = Point::listed(&[(0, 100.0), (31, 109.0), (59, 118.0), (90, 121.0), (120, 130.0)]);
    assert_eq!(three_weeks_away.water().held(), "");
}

#[test]
fn a_standstill_is_noticed_before_it_holds_anything() {
    let just_stopped = Point::daily(-31..36, |day| if day < 30 { 24.0 } else { 0.0 });
    let holds = just_stopped.judged(&Neighbours::default(), &[]).holds;
    assert_eq!(holds.iter().map(|hold| &hold.reason).collect::<Vec<_>>(), [&Reason::Standstill]);
    assert_eq!(just_stopped.held(), "");
}

#[test]
fn far_less_or_far_more_is_held() {
    assert_eq!(heated(10..50, 0.2), "1 good low_use; 2 good low_use");
    assert_eq!(heated(35..50, 4.0), "2 good high_use");
    assert_eq!(watered(35..45, 1.5).held(), "2 good high_use");
    assert_eq!(watered(35..36, 1.5).held(), "");
}

#[test]
fn a_lasting_fault_does_not_become_the_standard() {
    let worn = Point::daily(-61..152, |day| if day < 0 { 0.25 } else { 0.05 }).water();
    assert_eq!(worn.held(), "1 good low_use; 2 good low_use; 3 good low_use; 4 good low_use; 5 good low_use");
}

#[test]
fn a_silent_meter_that_counted_nothing_meanwhile_may_have_had_no_power() {
    assert_eq!(watered(40..50, 0.0).unread(41..50).held(), "2 good low_use");
}

#[test]
fn flow_at_every_midnight_is_a_leak_only_where_it_is_new() {
    let flowing = |days| {
        let still = watered(35..45, 0.5).change(-999..999, |row| row.flow = Some(0.0));
        still.change(days, |row| row.flow = Some(0.005)).held()
    };
    assert_eq!([flowing(35..45), flowing(-999..999)], ["2 good leak", ""]);
}
