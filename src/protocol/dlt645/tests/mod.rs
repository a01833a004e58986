//! A meter that is scripted byte by byte, so that the tests do not rest on the simulated one.

mod broadcast;
mod codec;
mod polling;
mod profiles;

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use crate::document::hex;
use crate::line::Outcome;
use crate::reading::{Column, Readout, dec};
use crate::sim::Wiring;
use crate::testing::{Bench, paused};

const ADDRESS: &str = "000012345678";
const IMPORT: &str = "00010000";
const EXPORT: &str = "00020000";
const POWER: &str = "02030000";
const DATE: &str = "04000101";
const TIME: &str = "04000102";

/// Hex that is written high byte first, as it travels.
fn low_first(text: &str) -> Vec<u8> {
    hex::parse(text).unwrap().into_iter().rev().collect()
}

fn frame(address: &str, control: u8, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&[0x68], &low_first(address)[..], &[0x68, control, data.len() as u8]].concat();
    bytes.extend(data.iter().map(|byte| byte.wrapping_add(0x33)));
    let sum = bytes.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
    [bytes, vec![sum, 0x16]].concat()
}

/// A reply with a value. Both are written as the standard prints them.
fn reply(identifier: &str, value: &str) -> Vec<u8> {
    let control = if identifier.len() == 8 { 0x91 } else { 0x81 };
    frame(ADDRESS, control, &[low_first(identifier), low_first(value)].concat())
}

#[derive(Default)]
struct Script {
    /// The replies to each identifier, in turn. The last one stays. An empty one is silence.
    replies: HashMap<String, Vec<Vec<u8>>>,
    /// For any other identifier.
    otherwise: Vec<u8>,
    asked: Vec<String>,
}

struct Rig {
    bench: Bench,
    script: Rc<RefCell<Script>>,
}

impl Rig {
    /// A meter with these values, which answers "no such data" for any other.
    fn new(keys: &str, values: &[(&str, &str)]) -> Self {
        let address = if keys.contains("address") { String::new() } else { format!("address = '{ADDRESS}',") };
        let bench = Bench::new(&[&format!("protocol = 'dlt645', {address} {keys}")], Wiring::default());
        let script = Rc::new(RefCell::new(Script { otherwise: frame(ADDRESS, 0xD1, &[2]), ..Script::default() }));
        let played = script.clone();
        bench.play(0, move |heard| {
            let request = &heard[heard.windows(2).rposition(|pair| pair == [0xFE, 0x68])? + 1..];
            let data = request[10..request.len() - 2].iter().rev().map(|byte| byte.wrapping_sub(0x33));
            let identifier = ::hex::encode_upper(Vec::from_iter(data));
            let mut script = played.borrow_mut();
            script.asked.push(identifier.clone());
            let reply = match script.replies.get_mut(&identifier) {
                Some(replies) if replies.len() > 1 => replies.remove(0),
                Some(replies) => replies[0].clone(),
                None => script.otherwise.clone(),
            };
            Some(reply).filter(|reply| !reply.is_empty())
        });
        let rig = Self { bench, script };
        for (identifier, value) in values {
            rig.answer(identifier, [reply(identifier, value)]);
        }
        rig
    }

    fn answer(&self, identifier: &str, replies: impl IntoIterator<Item = Vec<u8>>) {
        self.script.borrow_mut().replies.insert(identifier.into(), replies.into_iter().collect());
    }

    /// The identifiers that have been asked for since the last call.
    fn asked(&self) -> Vec<String> {
        std::mem::take(&mut self.script.borrow_mut().asked)
    }

    async fn read(&mut self) -> Readout {
        self.bench.poll(0).await.0.unwrap()
    }
}

fn energy(readout: &Readout) -> Option<String> {
    readout.column(Column::ElectricityKwh).map(|number| number.to_string())
}
