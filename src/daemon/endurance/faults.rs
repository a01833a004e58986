//! All that goes wrong: with replies, with requests, with meters and with ports.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::truth::{Known, ROUND_SECONDS, round_at};
use crate::inventory::Bus;
use crate::line::{Endpoint, Parity};
use crate::protocol::{Misbehaviour, SimulatedMeter, ValueSource};
use crate::reading::Keyword;
use crate::sim::{Fault, Station, Wire, Wiring};
use crate::testing::{Adapter, TestClock};
use crate::util::lock;

/// Of each fault, for each request.
const FAULT_CHANCE: f64 = 0.015;
const FORGERY_CHANCE: f64 = 0.01;
/// TCP delivers its bytes whole or not at all, which is why Modbus TCP has no checksum.
const OVER_TCP: &[Fault] = &[Fault::Silent, Fault::Late, Fault::Refuse, Fault::Stranger, Fault::Stale];
const ROUNDS_BETWEEN_MISHAPS: usize = 7;

/// A reply that was damaged so that a sum or an XOR still holds, on a port that reports no parity errors.
pub struct Forgery {
    sound: Vec<u8>,
    damaged: Vec<u8>,
}

impl Forgery {
    /// Whether a frame that was accepted has the damage in it.
    pub fn gave(&self, frame: &[u8]) -> bool {
        let holds = |reply: &[u8]| reply.windows(frame.len()).any(|window| window == frame);
        holds(&self.damaged) && !holds(&self.sound)
    }
}

/// By meter and round.
pub type Forgeries = Arc<Mutex<HashMap<(i64, i64), Vec<Forgery>>>>;

/// A meter that misses requests, and whose acknowledgements go wrong as its data does.
struct Unreliable {
    meter: Box<dyn SimulatedMeter>,
    plant: Rc<Known>,
    rng: fastrand::Rng,
    /// Where to note its forgeries, if it is to make any.
    forgeries: Option<Forgeries>,
    keeps_xor: bool,
}

impl SimulatedMeter for Unreliable {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        if self.rng.f64() < FAULT_CHANCE {
            return None;
        }
        let mut has_drawn = false;
        let mut reply = self.meter.answer(heard, &mut || {
            has_drawn = true;
            misbehave()
        })?;
        if !has_drawn {
            misbehave();
        }
        if let Some(forgeries) = self.forgeries.as_ref().filter(|_| reply.len() > 8 && self.rng.f64() < FORGERY_CHANCE)
        {
            let (sound, first, bit) = (reply.clone(), self.rng.usize(..reply.len() - 4), 1 << self.rng.u8(..8));
            let (a, b) = (reply[first], reply[first + 1]);
            (reply[first], reply[first + 1]) =
                if self.keeps_xor { (a ^ bit, b ^ bit) } else { (a.wrapping_add(bit), b.wrapping_sub(bit)) };
            let poll = (self.plant.0, round_at(self.plant.now()));
            lock(forgeries).entry(poll).or_default().push(Forgery { sound, damaged: reply.clone() });
        }
        Some(reply)
    }
}

fn is_a_wire(bus: &Bus) -> bool {
    !matches!(bus.endpoint, Endpoint::ModbusTcp(_))
}

pub fn adapter(bus: &Bus, wiring: Wiring, clock: &Arc<TestClock>, forgeries: Option<&Forgeries>) -> Adapter {
    let faults = if is_a_wire(bus) { Fault::ALL } else { OVER_TCP };
    let stations = bus.meters.iter().map(|meter| {
        let number = meter.name.parse().unwrap();
        let plant = Rc::new(Known(number, clock.clone()));
        let mut station = Station::new(meter, plant.clone());
        // Without parity or a CRC nothing can show such damage, which is what the run with forgeries measures.
        let shows_cancelling = meter.link.settings.parity != Parity::None || meter.protocol.name() == "modbus";
        let is_used = |fault: &&Fault| **fault != Fault::Dead && (**fault != Fault::Cancelling || shows_cancelling);
        station.faults.chances = faults.iter().filter(is_used).map(|&fault| (fault, FAULT_CHANCE)).collect();
        station.meter = Box::new(Unreliable {
            meter: station.meter,
            plant,
            rng: fastrand::Rng::with_seed(number as u64),
            forgeries: forgeries.filter(|_| is_a_wire(bus)).cloned(),
            keeps_xor: meter.protocol.name() == "hart",
        });
        station
    });
    Adapter::new(Wire::new(wiring, stations.collect()), bus.endpoint.kind())
}

/// Now and then, in the middle of a round, something befalls the whole line or one of its meters.
pub async fn harass(adapter: Adapter, bus: Arc<Bus>, seed: u64) {
    let (mut rng, began) = (fastrand::Rng::with_seed(seed), Instant::now());
    let rounds = |count: u32| Duration::from_secs(ROUND_SECONDS as u64) * count;
    for round in (0..).step_by(ROUNDS_BETWEEN_MISHAPS) {
        sleep_until(began + rounds(round) + Duration::from_millis(rng.u64(..700 * bus.meters.len() as u64))).await;
        adapter.sent.borrow_mut().clear();
        match rng.u8(..6) {
            0 if is_a_wire(&bus) => {
                let babble: Vec<u8> = (0..rng.usize(1..600)).map(|_| rng.u8(..)).collect();
                adapter.wire.borrow_mut().send(&babble, Instant::now(), bus.meters[0].link.settings);
            }
            // The connection drops, and can be made again at once.
            0 | 1 => adapter.plug_in(true),
            2 => {
                adapter.plug_in(false);
                sleep(Duration::from_millis(rng.u64(..20_000))).await;
                adapter.plug_in(true);
            }
            3 => {
                let meter = rng.usize(..bus.meters.len());
                silence(&adapter, meter..meter + 1, rounds(rng.u32(1..5))).await;
            }
            4 => adapter.stall(),
            // The whole bus loses its power.
            _ => silence(&adapter, 0..bus.meters.len(), rounds(rng.u32(1..4)) / 3).await,
        }
    }
}

async fn silence(adapter: &Adapter, meters: std::ops::Range<usize>, time: Duration) {
    let each = |change: fn(&mut Vec<(Fault, f64)>)| {
        let stations = &mut adapter.wire.borrow_mut().stations[meters.clone()];
        stations.iter_mut().for_each(|station| change(&mut station.faults.chances));
    };
    each(|chances| chances.push((Fault::Dead, 1.0)));
    sleep(time).await;
    each(|chances| _ = chances.pop());
}
