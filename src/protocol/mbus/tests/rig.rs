//! Meters that keep the link layer's state, well or badly.

use std::cell::Cell;
use std::rc::Rc;

use super::telegram;
use crate::document::hex;
use crate::sim::Wiring;
use crate::testing::Bench;

pub const SND_NKE: &str = "10 40 05 45 16";
pub const FCB_1: &str = "10 7B 05 80 16";
pub const FCB_0: &str = "10 5B 05 60 16";
/// `NN` stands for the counter.
pub const CHAIN: &[&str] = &["01 06 NN 1F", "01 16 NN 1F", "01 5B NN"];
pub const ENDLESS: &[&str] = &["01 06 NN 1F", "01 16 NN 1F"];

/// What a meter does with SND_NKE.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reset {
    Acknowledged,
    Silent,
    Unheard,
    /// An acknowledgement comes, but nothing is reset.
    Feigned,
}

/// A meter at address 5 that repeats its frozen telegram when it sees the same FCB again.
pub struct Rig {
    pub bench: Bench,
    counter: Rc<Cell<u8>>,
    pub reset: Rc<Cell<Reset>>,
}

impl Rig {
    pub fn new(keys: &str, pages: &'static [&'static str], reset: Reset) -> Self {
        let bench = bench(keys);
        let rig = Self { bench, counter: Rc::new(Cell::new(1)), reset: Rc::new(Cell::new(reset)) };
        let counter = rig.counter.clone();
        play_meter(&rig.bench, rig.reset.clone(), move |place| {
            Some(telegram(&pages[place % pages.len()].replace("NN", &format!("{:02X}", counter.get()))))
        });
        rig
    }

    /// Heat, volume and temperature, each of which should be `counter`.
    pub async fn read(&mut self, counter: u8) -> String {
        self.counter.set(counter);
        self.bench.poll(0).await.0.unwrap().cells("heat_kwh volume_m3 supply_c")
    }
}

pub fn bench(keys: &str) -> Bench {
    Bench::new(&[format!("protocol = 'mbus', address = 5, {keys}").trim_end_matches(", ")], Wiring::default())
}

pub fn requests(bench: &Bench) -> Vec<String> {
    bench.sent().iter().map(|sent| hex::spaced(&sent.bytes)).collect()
}

/// Gives the next of `replies` for each new FCB.
pub fn play_frozen(bench: &Bench, reset: Reset, replies: impl IntoIterator<Item = Vec<u8>, IntoIter: 'static>) {
    let mut replies = replies.into_iter();
    play_meter(bench, Rc::new(Cell::new(reset)), move |_| replies.next());
}

/// Repeats its last reply for the same FCB. For a new one it asks `reply`, with the count of replies since the reset.
fn play_meter(bench: &Bench, reset: Rc<Cell<Reset>>, mut reply: impl FnMut(usize) -> Option<Vec<u8>> + 'static) {
    let (mut place, mut frozen) = (0, None::<(u8, Vec<u8>)>);
    bench.play(0, move |heard| match *heard {
        [.., 0x10, 0x40, 5, _, 0x16] => {
            if matches!(reset.get(), Reset::Acknowledged | Reset::Silent) {
                (place, frozen) = (0, None);
            }
            matches!(reset.get(), Reset::Acknowledged | Reset::Feigned).then(|| vec![0xE5])
        }
        [.., 0x10, control @ (0x5B | 0x7B), 5, _, 0x16] => {
            if frozen.as_ref().is_none_or(|(last, _)| *last != control) {
                frozen = reply(place).map(|reply| (control, reply));
                place += 1;
            }
            frozen.clone().map(|(_, reply)| reply)
        }
        _ => None,
    });
}

pub fn counting() -> impl Iterator<Item = Vec<u8>> {
    (1..99).map(|counter| telegram(&format!("01 06 {counter:02X}")))
}
