//! A meter whose address has been changed.

use super::{Polled, minutes};
use crate::poll::{MeterState, Route};
use crate::testing::paused;

/// Both meters have a reading in this interval. The first was listed under another address then.
fn restarted(was_offline: bool) -> Polled {
    let state = |address: &str| MeterState {
        last_read_at: Some("2026-01-15T00:00:01Z".parse().unwrap()),
        route: Route::listed("cjt188", address),
        ..MeterState::default()
    };
    let changed = MeterState { is_offline: was_offline, ..state("00000000000009") };
    let (polled, poller, stopped) = Polled::prepare(&["", ""], vec![changed, state("00000000000002")]);
    tokio::task::spawn_local(poller.run(stopped));
    polled
}

#[test]
fn it_is_asked_at_once_and_no_other_is() {
    paused(async {
        let bus = restarted(true);
        minutes(1).await;
        assert_eq!((bus.asked(), bus.events()), (vec![0], vec!["m0 online".to_owned()]));
    });
}

#[test]
fn with_a_mistyped_address_it_is_offline_after_one_poll() {
    paused(async {
        let bus = restarted(false);
        bus.bench.set_dead(0, true);
        minutes(1).await;
        assert_eq!((bus.asked(), bus.events()), (vec![0; 4], vec!["m0 offline".to_owned()]));
        assert_eq!([bus.metric("meter_up", "m0"), bus.metric("meter_up", "m1")], [0.0, 1.0]);
    });
}
