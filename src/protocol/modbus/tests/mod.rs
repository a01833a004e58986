mod built_in;
mod dialogue;
mod electricity;
mod optional;
mod profiles;
mod rescaling;

use std::collections::BTreeMap;

use crc::{CRC_16_MODBUS, Crc};

use crate::document::hex;
use crate::protocol::PollError;
use crate::reading::Readout;
use crate::testing::Bench;

const METER: &str = "protocol = 'modbus', address = 1";

fn sealed(body: &[u8]) -> Vec<u8> {
    [body, &Crc::<u16>::new(&CRC_16_MODBUS).checksum(body).to_le_bytes()].concat()
}

/// The function, first address and count of the RTU request that ends `heard`.
fn asked(heard: &[u8]) -> (u8, u16, u16) {
    let [.., function, start_high, start_low, _, count, _, _] = *heard else { panic!("too short") };
    (function, u16::from_be_bytes([start_high, start_low]), count.into())
}

fn reads(bench: &Bench) -> Vec<(u8, u16, u16)> {
    bench.sent().iter().map(|sent| asked(&sent.bytes)).collect()
}

/// Makes the meter one that holds these runs of words from these wire addresses on, the later over the earlier. Any
/// other register is 0, or refused if the meter `is_strict`.
fn hold(bench: &Bench, runs: &[(u16, &str)], is_strict: bool) {
    let mut words = BTreeMap::new();
    for (start, run) in runs {
        words.extend((*start..).zip(hex::parse(run).unwrap().as_chunks::<2>().0.iter().copied()));
    }
    bench.play(0, move |heard| {
        let (function, start, count) = asked(heard);
        let word = |address| words.get(&address).copied().or((!is_strict).then_some([0; 2]));
        Some(sealed(&match (start..start + count).map(word).collect::<Option<Vec<_>>>() {
            Some(words) => [&[1, function, 2 * count as u8], words.as_flattened()].concat(),
            None => vec![1, function | 0x80, 2],
        }))
    });
}

async fn read(bench: &mut Bench, runs: &[(u16, &str)]) -> Result<Readout, PollError> {
    hold(bench, runs, false);
    bench.poll(0).await.0
}
