//! How a step across an edge is shared.

use super::*;
use crate::verdict::{Share, share_after};

const NOVEMBER: i64 = 304;

/// The heating comes on in the middle of November.
fn from_mid_november(day: i64) -> f64 {
    if day < 318 { 0.0 } else { 50.0 }
}

fn share(point: &Point, neighbours: &Neighbours) -> Share {
    share_after(&point.history(), neighbours, day(NOVEMBER))
}

#[test]
fn a_seasons_heat_stays_out_of_the_weeks_before_it() {
    let point = Point::daily(250..350, from_mid_november).unread(280..330);
    assert_eq!(share(&point, &Neighbours::default()), Share::ByOwnPace(1.0));
    let with_no_later_step = point.unread(331..999);
    assert_eq!(share(&with_no_later_step, &neighbours(from_mid_november)), Share::ByNeighbours(1.0));
    assert_eq!(share(&with_no_later_step, &Neighbours::default()), Share::Unknown);
}

#[test]
fn a_season_that_ended_keeps_its_heat() {
    let point = Point::daily(250..350, |day| if day < 309 { 50.0 } else { 0.0 }).unread(290..330);
    let Share::ByOwnPace(after) = share(&point, &Neighbours::default()) else { panic!() };
    assert!((after - 0.25).abs() < 1e-9, "{after}");
}

#[test]
fn an_even_pace_and_water_are_shared_by_time() {
    assert_eq!(share(&Point::daily(250..350, |_| 9.0).unread(280..330), &Neighbours::default()), Share::ByTime);
    let half_a_year = Point::listed(&[(181, 100.0), (364, 900.0)]);
    assert_eq!(share(&half_a_year, &Neighbours::default()), Share::Unknown);
    assert_eq!(share(&half_a_year.water(), &Neighbours::default()), Share::ByTime);
}
