//! A dead meter behind a Modbus TCP gateway, which works through its requests in order.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::ms;
use crate::line::{Line, LocalFuture, Opener, Outcome, Port, PortKind, Received, Settings, Timer};
use crate::protocol::SimulatedMeter;
use crate::sim::Wiring;
use crate::testing::{Bench, paused};

const DEAD_UNIT: u8 = 2;

struct Gateway {
    meters: Vec<Box<dyn SimulatedMeter>>,
    /// How long it tries the dead unit, and whether it then says so.
    gives_up_after: Duration,
    sends_exception: bool,
    busy_until: Instant,
    replies: VecDeque<(Instant, Vec<u8>)>,
    requests_for_the_dead: usize,
}

#[derive(Clone)]
struct Connection(Rc<RefCell<Gateway>>);

impl Opener for Connection {
    fn open(&self, _: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        Box::pin(async { Ok(Box::new(self.clone()) as Box<dyn Port>) })
    }

    fn kind(&self) -> PortKind {
        PortKind::ModbusGateway
    }

    fn timer(&self) -> Timer {
        Timer::Coarse
    }
}

impl Port for Connection {
    fn write<'a>(&'a mut self, request: &'a [u8]) -> LocalFuture<'a, io::Result<()>> {
        let gateway = &mut *self.0.borrow_mut();
        let (takes, reply) = if request[6] == DEAD_UNIT {
            gateway.requests_for_the_dead += 1;
            let exception = [&request[..4], &[0, 3, DEAD_UNIT, request[7] | 0x80, 0x0B]].concat();
            (gateway.gives_up_after, gateway.sends_exception.then_some(exception))
        } else {
            (ms(50), gateway.meters.iter_mut().find_map(|meter| meter.answer(request, &mut || None)))
        };
        gateway.busy_until = gateway.busy_until.max(Instant::now()) + takes;
        gateway.replies.extend(reply.map(|reply| (gateway.busy_until, reply)));
        Box::pin(async { Ok(()) })
    }

    fn read<'a>(&'a mut self, received: &'a mut Received) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(async {
            let Some(due) = self.0.borrow().replies.front().map(|(due, _)| *due) else {
                return std::future::pending().await;
            };
            sleep_until(due).await;
            received.bytes.extend(self.0.borrow_mut().replies.pop_front().unwrap().1);
            Ok(())
        })
    }
}

/// Three rounds of four units with these keys, of which the second is dead. Gives the last attempt of each poll of a
/// live unit, and the number of requests for the dead one.
fn rounds(keys: &str, gives_up_after_ms: u64, sends_exception: bool) -> (Vec<Outcome>, usize) {
    paused(async {
        let meters = [1, 2, 3, 4].map(|unit| format!("protocol = 'modbus', profile = 'v51', address = {unit}{keys}"));
        let mut bench = Bench::on("modbus-tcp://bench:502", &meters.each_ref().map(String::as_str), Wiring::default());
        let stations = std::mem::take(&mut bench.adapter.wire.borrow_mut().stations);
        let gateway = Connection(Rc::new(RefCell::new(Gateway {
            meters: stations.into_iter().map(|station| station.meter).collect(),
            gives_up_after: ms(gives_up_after_ms),
            sends_exception,
            busy_until: Instant::now(),
            replies: VecDeque::new(),
            requests_for_the_dead: 0,
        })));
        bench.line = Line::new(Box::new(gateway.clone()), bench.bus.first_settings(), Rc::new(()));
        let mut outcomes = Vec::new();
        for meter in (0..4).cycle().take(12) {
            let last = bench.poll(meter).await.1.pop().unwrap();
            if meter != 1 {
                outcomes.push(last);
            }
        }
        (outcomes, gateway.0.borrow().requests_for_the_dead)
    })
}

#[test]
fn with_default_settings_every_live_unit_is_read_however_long_the_gateway_tries_a_dead_one() {
    for gives_up_after_ms in (100..=14_900).step_by(400) {
        assert_eq!(rounds("", gives_up_after_ms, true).0, [Outcome::Ok; 9], "{gives_up_after_ms} ms");
    }
}

#[test]
fn a_gateway_that_never_answers_for_a_dead_unit_costs_its_neighbours_nothing() {
    for gives_up_after_ms in [500, 3200, 7000] {
        assert_eq!(rounds("", gives_up_after_ms, false).0, [Outcome::Ok; 9], "{gives_up_after_ms} ms");
    }
}

#[test]
fn a_timeout_shorter_than_the_gateways_costs_its_neighbours_nothing() {
    assert_eq!(rounds(", timeout = '1s'", 3200, true).0, [Outcome::Ok; 9]);
}

#[test]
fn a_gateways_own_retries_are_repeated_only_once() {
    assert_eq!(rounds("", 3200, true).1, 3 * 2);
    assert_eq!(rounds("", 500, true).1, 3 * 4);
}
