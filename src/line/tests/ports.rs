//! Ports that vanish, stall and return.

use tokio::time::Instant;

use super::{CJT188, ms};
use crate::line::Outcome;
use crate::sim::Wiring;
use crate::testing::{Bench, paused};

#[test]
fn a_lost_port_is_reopened_soon_after_it_returns_however_long_it_was_gone() {
    paused(async {
        let mut bench = Bench::new(&[CJT188], Wiring::default());
        bench.poll(0).await.0.unwrap();
        bench.adapter.plug_in(false);
        assert_eq!(bench.poll(0).await.1.last(), Some(&Outcome::PortError));
        bench.line.idle_until(Instant::now() + ms(3_600_000)).await;
        assert!(bench.line.fault().is_some());

        bench.adapter.plug_in(true);
        let returned = Instant::now();
        bench.line.idle_until(returned + ms(3_600_000)).await;
        assert!(returned.elapsed() <= ms(5000));
        assert_eq!((bench.line.fault(), bench.adapter.times_opened.get()), (None, 2));
        assert_eq!(bench.poll(0).await.1, [Outcome::Ok]);
    });
}

#[test]
fn a_missing_port_costs_one_attempt_and_no_time() {
    paused(async {
        let (mut bench, began) = (Bench::new(&[CJT188], Wiring::default()), Instant::now());
        bench.adapter.plug_in(false);
        assert_eq!((bench.poll(0).await.1, began.elapsed()), (vec![Outcome::PortError], ms(0)));
    });
}

#[test]
fn a_connection_dropped_while_idle_costs_no_attempt() {
    paused(async {
        let mut bench = Bench::new(&[CJT188], Wiring::default());
        for _ in 0..3 {
            assert_eq!(bench.poll(0).await.1, [Outcome::Ok]);
            bench.adapter.plug_in(true);
            bench.line.idle_until(Instant::now() + ms(60_000)).await;
            assert_eq!(bench.line.fault(), None);
        }
        assert_eq!(bench.adapter.times_opened.get(), 4);
    });
}

#[test]
fn a_server_that_hangs_up_after_each_reply_costs_no_attempt() {
    paused(async {
        let mut bench = Bench::new(&[CJT188], Wiring::default());
        for _ in 0..3 {
            assert_eq!(bench.poll(0).await.1, [Outcome::Ok]);
            bench.adapter.plug_in(true);
        }
    });
}
