//! Ports that vanish, stall and return.

use rustix::termios::{InputModes, tcgetattr};
use tokio::time::Instant;
use tokio_serial::SerialStream;

use super::{CJT188, ms};
use crate::line::{Outcome, Parity, Port, Settings, descriptor};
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

#[test]
fn only_a_port_on_which_nothing_was_heard_is_reopened() {
    paused(async {
        let mut bench = Bench::new(&[CJT188], Wiring::default());
        for (is_dead, times_opened) in [(false, 1), (true, 1), (false, 2), (false, 2)] {
            bench.set_dead(0, is_dead);
            assert_eq!(bench.poll(0).await.0.is_err(), is_dead);
            assert_eq!(bench.adapter.times_opened.get(), times_opened);
            bench.line.reopen_if_silent();
        }
    });
}

#[test]
fn a_serial_port_drops_bytes_with_bad_parity_unless_they_are_wanted() {
    paused(async {
        let (_far, mut port) = SerialStream::pair().unwrap();
        port.configure(Settings::new(4800, Parity::Even)).unwrap();
        let modes = tcgetattr(descriptor(&port)).unwrap();
        assert!(modes.input_modes.contains(InputModes::INPCK | InputModes::IGNPAR));
        assert_eq!(modes.output_speed(), 4800);

        port.configure(Settings { hears_damaged_bytes: true, ..Settings::new(4800, Parity::Even) }).unwrap();
        assert!(!tcgetattr(descriptor(&port)).unwrap().input_modes.intersects(InputModes::INPCK | InputModes::IGNPAR));
    });
}
