//! A meter that answers its profile's commands.

use std::rc::Rc;
use std::sync::Arc;

use super::Meter;
use super::frame::{self, DEVICE_ID, Shape};
use crate::protocol::simulated::Falsified;
use crate::protocol::{Misbehaviour, SimulatedMeter, ValueSource};
use crate::reading::{Dimension, Meaning, Unit, dimension_of};

pub struct Simulated {
    pub meter: Arc<Meter>,
    pub source: Rc<dyn ValueSource>,
}

impl Simulated {
    /// Empty for a command that the meter does not have.
    fn text(&self, command: &str, id: u16, source: &dyn ValueSource) -> String {
        if command == DEVICE_ID {
            return format!("{id:05}");
        }
        match self.meter.profile.fields.iter().find(|field| field.command == command) {
            Some(field) if field.shape == Shape::Number => number(&field.meaning, source).unwrap_or_default(),
            Some(field) if field.shape == Shape::Clock => source.now().strftime("%y-%m-%d,%H:%M:%S").to_string(),
            Some(_) => format!("510{id:05}"),
            None => String::new(),
        }
    }
}

fn number(meaning: &Meaning, source: &dyn ValueSource) -> Option<String> {
    let measure = |unit: &Unit| source.measure(&Meaning { unit: unit.clone(), ..meaning.clone() }, source.now());
    let total = |unit| Some(format!("{:+08}E-2{unit} ", measure(&unit)?.shifted(2).to_i128()?));
    let rate = |unit: &Unit, shown: &str| {
        let truth = measure(unit)?;
        let exponent = truth.magnitude();
        Some(format!("{:+.6}E{exponent:+03}{shown}", truth.shifted(-exponent).to_f64()))
    };
    match dimension_of(&meaning.quantity) {
        Some(Dimension::Energy) => total(Unit::KWH),
        Some(Dimension::Volume) => total(Unit::M3),
        Some(Dimension::Flow) => rate(&Unit::M3_PER_H, "m3/h"),
        Some(Dimension::Power) => rate(&Unit::KW, "kW"),
        _ => rate(&meaning.unit, ""),
    }
}

impl SimulatedMeter for Simulated {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let line = heard.strip_suffix(b"\r")?;
        let request = str::from_utf8(&line[line.iter().rposition(|&byte| byte == b'W')? + 1..]).ok()?;
        let (address, commands) = request.split_at(request.find(|each: char| !each.is_ascii_digit())?);
        let own = address.parse().ok().filter(|&address: &u16| address == self.meter.address)?;
        let falsified = Falsified(&*self.source);
        let (id, source): (_, &dyn ValueSource) = match misbehave() {
            // The protocol has no word for a refusal.
            Some(Misbehaviour::Refuse) => return None,
            Some(Misbehaviour::Stranger) => (own ^ 0x1100, &falsified),
            _ => (own, &*self.source),
        };
        let answer = |command: &str| match command.strip_prefix('P') {
            Some(command) => frame::line(&self.text(command, id, source)),
            None => self.text(command, id, source) + "\r\n",
        };
        Some(commands.split('&').map(answer).collect::<String>().into_bytes())
    }
}
