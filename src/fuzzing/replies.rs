//! Every protocol's matchers, dialogues and decoders, against a simulated meter whose replies the input rewrites.
//!
//! The input is a byte for the meter, one for the work and one for the wiring, and then a [`Step`] for each request.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::LazyLock;

use super::{Target, checksums};
use crate::inventory::{Inventory, Meter};
use crate::poll::jobs::{self, Instruction};
use crate::protocol::ScanOptions;
use crate::scan::{self, Pass, Plan};
use crate::sim::Wiring;
use crate::testing::{Bench, TestJob, inventory, paused, shanghai};

pub const REPLIES: Target = Target { run: |input| run(input).0, seeds };

const METERS: [&str; 25] = [
    "protocol = 'cjt188', address = '11110012345678'",
    "protocol = 'cjt188', address = '00002026000417', medium = 'water'",
    "protocol = 'cjt188', address = '11110012345678', profile = 'broad'",
    "protocol = 'cjt188', address = '11110012345678', profile = 'wake73'",
    "protocol = 'cjt188', address = '11110012345678', profile = 'v51'",
    "protocol = 'cjt188', address = '00000012345678', profile = 'zy'",
    "protocol = 'mbus', address = 1",
    "protocol = 'mbus', secondary = '24681357'",
    "protocol = 'mbus', address = 1, profile = 'v51'",
    "protocol = 'modbus', address = 1, profile = 'v51'",
    "protocol = 'modbus', address = 1, profile = 'tuf2000'",
    // These two have optional fields, and the second has values that mean "no data".
    "protocol = 'modbus', address = 1, profile = 'sdm120'",
    "protocol = 'modbus', address = 1, profile = 'abb-b2x'",
    "protocol = 'hart', address = 1, profile = 'v51'",
    "protocol = 'hart', address = '2606123456'",
    "protocol = 'haifeng', address = 1, profile = 'v51'",
    "protocol = 'huizhong', address = 1, profile = 'scl61d'",
    "protocol = 'huizhong', address = 1, profile = 'scl6'",
    "protocol = 'huizhong', address = 1, profile = 'crl-g'",
    "protocol = 'dlt645', address = '000012345678'",
    "protocol = 'dlt645', address = '000012345678', edition = 1997",
    // Those behind a gateway that dials in.
    "protocol = 'cjt188', address = '11110012345678'",
    "protocol = 'mbus', address = 1",
    "protocol = 'hart', address = 1, profile = 'v51'",
    // The one over Modbus TCP.
    "protocol = 'modbus', address = 2, profile = 'v51'",
];
/// After this many requests, a scan or a backfill is interrupted.
const MOST_REQUESTS: usize = 40;
/// Tried in turn for a command's arguments.
const ARGUMENTS: [&str; 5] = ["1", "open", "2026-01-15T08:00", "11110012345679", "2400"];

/// Each meter on a bus of its own, whose port is never opened.
static SITES: LazyLock<Vec<Inventory>> = LazyLock::new(|| {
    let site = |(index, keys): (usize, &&str)| {
        let port = match METERS.len() - index {
            1 => "modbus-tcp://127.0.0.1:1",
            2..=4 => "dial-in://hex:68E50016",
            _ => "bench",
        };
        let bus = format!("[[bus]]\nname = 'b'\nport = '{port}'\nmeter = [{{ name = 'm', {keys} }}]");
        inventory(&format!("dial_in.listen = '127.0.0.1:1'\n{bus}"))
    };
    METERS.iter().enumerate().map(site).collect()
});

/// What becomes of one reply: a byte for the mode, one for the place, one for a length, and that many bytes.
struct Step {
    mode: u8,
    at: usize,
    bytes: Vec<u8>,
}

impl Step {
    /// Bits of the mode: all from the place on is replaced, and the checksum is not made to fit.
    const CUTS: u8 = 1;
    const SPOILS: u8 = 2;

    fn next(script: &mut impl Iterator<Item = u8>) -> Option<Self> {
        let (mode, at, length) = (script.next()?, script.next()?.into(), script.next()?.into());
        Some(Self { mode, at, bytes: script.take(length).collect() })
    }

    fn apply(self, protocol: &str, reply: &mut Vec<u8>) {
        let end = if self.mode & Self::CUTS == 0 { self.at + self.bytes.len() } else { usize::MAX };
        reply.splice(self.at.min(reply.len())..end.min(reply.len()), self.bytes);
        if self.mode & Self::SPOILS == 0 {
            checksums::correct(protocol, reply);
        }
    }
}

/// Whether the work succeeded, and the replies as they went out.
fn run(input: &[u8]) -> (bool, Vec<Vec<u8>>) {
    let [meter, work, wiring, script @ ..] = input else { return (false, Vec::new()) };
    let index = usize::from(*meter) % METERS.len();
    let wiring = Wiring { echo: wiring & 1 == 1, burst: 256 >> (wiring >> 1 & 7), ..Wiring::default() };
    // The requests' numbers are random.
    fastrand::seed(0);
    paused(async {
        let bench = Bench::of(&SITES[index], wiring);
        let test_job = TestJob::to(&bench);
        let meter = &bench.bus.meters[0];
        let protocol = if index == METERS.len() - 1 { "no checksum" } else { meter.protocol.name() };
        let mut simulated = meter.device.clone().simulate(bench.buildings[0].clone());
        let mut script = Vec::from(script).into_iter();
        let replies = Rc::new(RefCell::new(Vec::new()));
        let sent = replies.clone();
        let interrupt = test_job.interrupt.clone();
        bench.play(0, move |heard| {
            let mut reply = simulated.answer(heard, &mut || None).unwrap_or_default();
            if let Some(step) = Step::next(&mut script) {
                step.apply(protocol, &mut reply);
            }
            // Meters hear each other too.
            simulated.answer(&reply, &mut || None);
            sent.borrow_mut().push(reply.clone());
            interrupt.send_replace(sent.borrow().len() >= MOST_REQUESTS);
            Some(reply).filter(|reply| !reply.is_empty())
        });
        let is_done = perform((*work).into(), &test_job, meter).await || *test_job.interrupt.borrow();
        (is_done, replies.take())
    })
}

fn kinds_of_work(meter: &Meter) -> usize {
    4 + meter.device.variants().len() + meter.device.commands().len()
}

async fn perform(work: usize, test_job: &TestJob, meter: &Meter) -> bool {
    let job = &test_job.job;
    let variants = meter.device.variants();
    let done = match work % kinds_of_work(meter) {
        0 => jobs::read(job, meter, None).await,
        1 => jobs::backfill(job, meter, None).await,
        work @ (2 | 3) => {
            let passes = vec![Pass { protocol: meter.protocol.name().into(), baud: None, parity: None }];
            let secondary = work == 3 && meter.protocol.has_secondary_addresses();
            let addresses = if work == 2 { vec![meter.device.address()] } else { Vec::new() };
            let options = ScanOptions { secondary, addresses, ..ScanOptions::default() };
            scan::scan(job, &Plan { passes, options, ..Plan::default() }).await
        }
        work if work - 4 < variants.len() => jobs::read(job, meter, Some(&variants[work - 4].name)).await,
        work => {
            let command = meter.device.commands()[work - 4 - variants.len()];
            let now = job.access.shared.clock.now().to_zoned_datetime(shanghai());
            let instructions = ARGUMENTS.into_iter().map(|word| Instruction {
                command: command.name.clone(),
                arguments: vec![word.to_owned(); command.parameters.len()],
                consent: command.risk,
                wildcard: true,
            });
            let Some(instruction) = instructions.into_iter().find(|each| each.invocation(meter, &now).is_ok()) else {
                return false;
            };
            jobs::send(job, meter, &instruction, "a fuzzer").await
        }
    };
    done.is_ok()
}

/// Each meter at each kind of work, with its own first replies written out as steps.
fn seeds() -> Vec<Vec<u8>> {
    let works = |(index, site): (usize, &Inventory)| {
        (0..kinds_of_work(&site.buses[0].meters[0])).map(move |work| vec![index as u8, work as u8, 0])
    };
    let with_steps = |mut seed: Vec<u8>| {
        for reply in run(&seed).1.into_iter().take(12) {
            let reply = &reply[..reply.len().min(u8::MAX.into())];
            seed.extend([Step::CUTS, 0, reply.len() as u8].iter().chain(reply));
        }
        seed
    };
    SITES.iter().enumerate().flat_map(works).map(with_steps).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mending_leaves_each_meters_own_replies_as_they_are() {
        for (index, keys) in (0..).zip(METERS) {
            let (is_done, replies) = run(&[index, 0, 0]);
            assert!(is_done, "{keys}");
            assert_eq!(run(&[&[index, 0, 0][..], &[0; 3 * MOST_REQUESTS]].concat()).1, replies, "{keys}");
        }
    }
}
