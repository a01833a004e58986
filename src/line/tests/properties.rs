//! What holds for whole polls of every protocol, whatever bytes come and however they come.

use std::collections::VecDeque;
use std::io;
use std::rc::Rc;
use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;
use tokio::time::Instant;

use super::{CJT188, MBUS, MODBUS, ms};
use crate::inventory::Inventory;
use crate::line::{Line, LocalFuture, Opener, Outcome, Port, Received, Settings};
use crate::reading::Value;
use crate::sim::Wiring;
use crate::testing::{Adapter, Bench, inventory, paused, seeded};

/// Parsed once, since that takes longer than a poll.
static SITES: LazyLock<[Inventory; 4]> = LazyLock::new(|| {
    let ports = ["/dev/bench", "/dev/bench", "/dev/bench", "modbus-tcp://bench:502"];
    std::array::from_fn(|index| {
        let (port, keys) = (ports[index], [CJT188, MBUS, MODBUS, MODBUS][index]);
        inventory(&format!("[[bus]]\nname = 'b'\nport = '{port}'\nmeter = [{{ name = 'm', retries = 0, {keys} }}]"))
    })
});

/// Polls take no time on it, so that all of them see the same values.
fn bench(site: usize, echo: bool) -> Bench {
    Bench::of(&SITES[site], Wiring { echo, paced: false, delay: ms(0), ..Wiring::default() })
}

fn truth(site: usize) -> Vec<Value> {
    paused(async { bench(site, false).poll(0).await.0.unwrap().values })
}

/// Hands over what it reads in pieces of these sizes, in turn.
struct Chopped(Adapter, Vec<usize>);

impl Opener for Chopped {
    fn open(&self, settings: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        Box::pin(async move {
            let port = ChoppedPort { port: self.0.open(settings).await?, sizes: self.1.clone(), held: VecDeque::new() };
            Ok(Box::new(port) as Box<dyn Port>)
        })
    }
}

struct ChoppedPort {
    port: Box<dyn Port>,
    sizes: Vec<usize>,
    held: VecDeque<u8>,
}

impl Port for ChoppedPort {
    fn write<'a>(&'a mut self, bytes: &'a [u8]) -> LocalFuture<'a, io::Result<()>> {
        self.port.write(bytes)
    }

    fn read<'a>(&'a mut self, received: &'a mut Received) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(async {
            if self.held.is_empty() {
                let mut whole = Received::default();
                self.port.read(&mut whole).await?;
                self.held = whole.bytes.into();
            }
            received.bytes.extend(self.held.drain(..self.sizes[0].min(self.held.len())));
            self.sizes.rotate_left(1);
            Ok(())
        })
    }
}

/// Mostly the bytes that start, end and size frames.
fn suggestive_bytes() -> impl Strategy<Value = Vec<u8>> {
    let meaningful = prop::sample::select(vec![0x68, 0x16, 0x10, 0xE5, 0xFE, 0, 1, 3, 5, 0x83]);
    prop::collection::vec(prop_oneof![3 => meaningful, 1 => any::<u8>()], 0..400)
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn any_split_of_the_stream_gives_the_same_reading(site in 0..4_usize, echo: bool, sizes in prop::collection::vec(1..24_usize, 1..12)) {
        let (result, attempts) = paused(async {
            let mut bench = bench(site, echo);
            bench.line = Line::new(Box::new(Chopped(bench.adapter.clone(), sizes)), bench.bus.meters[0].link.settings, Rc::new(()));
            bench.poll(0).await
        });
        prop_assert_eq!((result.unwrap().values, attempts), (truth(site), vec![Outcome::Ok]));
    }

    /// Not over Modbus TCP, which leaves the checksum to TCP.
    #[test]
    fn a_reply_with_one_byte_changed_is_refused_or_reads_the_same(site in 0..3_usize, spared in 0..5_usize, at: Index, change in 1..=255_u8) {
        let result = paused(async {
            let (mut bench, mut replies) = (bench(site, false), 0..);
            let spared = spared % [1, 2, 5][site];
            bench.tamper(move |mut reply| {
                if replies.next() == Some(spared) {
                    *at.get_mut(&mut reply) ^= change;
                }
                reply
            });
            bench.poll(0).await.0
        });
        prop_assert!(result.ok().is_none_or(|readout| readout.values == truth(site)));
    }

    #[test]
    fn junk_for_a_reply_ends_the_poll_without_a_reading(site in 0..4_usize, junk in suggestive_bytes()) {
        let (result, took) = paused(async {
            let (mut bench, began) = (bench(site, false), Instant::now());
            bench.play(0, move |_| Some(junk.clone()));
            (bench.poll(0).await.0, began.elapsed())
        });
        prop_assert!(result.is_err() && took < ms(10_000));
    }
}
