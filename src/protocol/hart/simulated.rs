//! A revision 6 device that has its profile's variables, and obeys every command in it.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use super::frame::{Address, FEWEST_PREAMBLES, Frame, Kind, LEAD_IN};
use super::reply::{code, command, status};
use super::{Meter, SLOTS, layouts, units, variables};
use crate::protocol::simulated::Falsified;
use crate::protocol::{Misbehaviour, SimulatedMeter, ValueSource};
use crate::reading::{Dimension, Meaning, Unit, dimension_of, quantity};

/// For a profile that names no model.
const DEVICE_TYPE: u16 = 0x3A01;
const DYNAMIC: [&str; 4] = [quantity::FLOW, quantity::VOLUME, quantity::POWER, quantity::ENERGY];
/// The flow in m3/h at which the loop carries 20 mA.
const FULL_SCALE: f32 = 2.0;
const NOT_A_NUMBER: [u8; 4] = [0x7F, 0xA0, 0, 0];

const LABEL: u8 = 13;
const LONG_TAG: u8 = 20;
const FIX_CURRENT: u8 = 40;
const RESET: u8 = 42;
const SET_PREAMBLES: u8 = 59;

pub struct Simulated {
    meter: Arc<Meter>,
    source: Rc<dyn ValueSource>,
    /// The device type with all its bits, and the device ID.
    identity: [u8; 5],
    /// The replies of the commands that read settings, by command.
    settings: BTreeMap<u8, Vec<u8>>,
    preambles: u8,
    fixed_current: Option<f32>,
    status: u8,
}

impl Simulated {
    pub fn new(meter: Arc<Meter>, source: Rc<dyn ValueSource>) -> Self {
        let [maker, model] = meter.profile.device_type.unwrap_or(DEVICE_TYPE).to_be_bytes();
        let (identity, polling) = match meter.address {
            Address::Long(long) => (long, 0),
            Address::Polling(polling) => ([maker, model, 0x51, 0x00, polling], polling),
        };
        // Packed ASCII: SIM- and two digits, and spaces wherever there is nothing to say.
        let [_, digits @ ..] = (0xC30820 | u32::from(polling / 10) << 18 | u32::from(polling % 10) << 12).to_be_bytes();
        let spaces = |size: usize| [0x82, 0x08, 0x20].repeat(size / 3);
        let reals = |reals: [f32; 3]| reals.map(f32::to_be_bytes).concat();
        let settings = BTreeMap::from([
            (command::LOOP, vec![polling, 1]),
            (8, vec![0; 4]),
            (12, spaces(24)),
            (LABEL, [&[0x4C, 0x93, 0x6D][..], &digits, &spaces(12), &[1, 1, 124]].concat()),
            (14, [vec![0, 0, 1, 19], reals([10.0, -10.0, 0.1])].concat()),
            (15, [vec![0, 0, 19], reals([FULL_SCALE, 0.0, 1.0]), vec![0, 250, 0]].concat()),
            (16, vec![0, 0, 1]),
            (LONG_TAG, format!("{:\0<32}", format!("Simulated meter {polling}")).into_bytes()),
        ]);
        Self { meter, source, identity, settings, preambles: FEWEST_PREAMBLES, fixed_current: None, status: 0 }
    }

    fn is_meant(&self, request: &Frame<'_>) -> bool {
        let has = |setting, start: &[u8]| !start.is_empty() && self.settings[&setting].starts_with(start);
        let is_named = request.address == Address::long(self.identity);
        match (request.address, request.command) {
            (Address::Polling(polling), number) => number == command::IDENTIFY && has(command::LOOP, &[polling]),
            (Address::BROADCAST, command::IDENTIFY_BY_TAG) => has(LABEL, request.body),
            (Address::BROADCAST, command::IDENTIFY_BY_LONG_TAG) => has(LONG_TAG, request.body),
            _ => is_named,
        }
    }

    /// The reply's data, or the response code that refuses the request.
    fn obey(&mut self, request: &Frame<'_>, source: &dyn ValueSource) -> Result<Vec<u8>, u8> {
        let &(_, action) = self.meter.profile.command(request.command).ok_or(code::NOT_IMPLEMENTED)?;
        let size = layouts::of(request.command).request.iter().map(|field| field.1.size()).sum();
        if request.body.len() < if variables::asks_by_code(request.command) { 1 } else { size } {
            return Err(code::TOO_FEW_BYTES);
        }
        if variables::holds_values(request.command) {
            return self.values(request, source);
        }
        let data = request.body[..size].to_vec();
        match (request.command, &data[..]) {
            (number, _) if command::IDENTIFYING.contains(&number) => {
                let (model, id) = self.identity.split_at(2);
                let last_code = self.meter.profile.variables.iter().map(|variable| variable.code).max().unwrap_or(3);
                let revisions = [self.meter.options.preambles, 6, 1, 1, 8, 0];
                return Ok([&[254], model, &revisions, id, &[self.preambles, last_code, 0, 0, 0]].concat());
            }
            (FIX_CURRENT, &[a, b, c, d]) => {
                self.fixed_current = Some(f32::from_be_bytes([a, b, c, d])).filter(|current| *current != 0.0);
            }
            (RESET, _) => {
                self.fixed_current = None;
                self.status |= status::COLD_START;
            }
            (SET_PREAMBLES, &[count]) => self.preambles = count,
            (number, _) if self.settings.contains_key(&number) => return Ok(self.settings[&number].clone()),
            _ => {
                if let Some(read) = action.read_back {
                    self.settings.insert(read, data.clone());
                }
                self.status |= status::CONFIGURATION_CHANGED;
            }
        }
        Ok(data)
    }

    fn values(&self, request: &Frame<'_>, source: &dyn ValueSource) -> Result<Vec<u8>, u8> {
        let listed = self.meter.options.dynamic_variables.clone().unwrap_or_else(|| DYNAMIC.map(String::from).into());
        let mut dynamic = listed.into_iter().map(|name| measure(Meaning::of(name, Unit::NONE), source));
        let flow = source.measure(&Meaning::of(quantity::FLOW, Unit::M3_PER_H), source.now());
        let share = flow.map_or(0.0, |flow| flow.to_f64() as f32) / FULL_SCALE;
        let current = self.fixed_current.unwrap_or(4.0 + 16.0 * share).to_be_bytes();
        let by_code = |slot: &dyn Fn(u8, &[u8]) -> Vec<u8>| -> Vec<u8> {
            let codes = request.body.iter().take(SLOTS);
            codes.flat_map(|&code| slot(code, &measure(self.meter.profile.meaning_of(code), source))).collect()
        };
        Ok(match request.command {
            command::PRIMARY_VARIABLE => dynamic.next().ok_or(code::NOT_IMPLEMENTED)?,
            command::LOOP_CURRENT => [current, (100.0 * share).to_be_bytes()].concat(),
            command::DYNAMIC_VARIABLES => current.into_iter().chain(dynamic.flatten()).collect(),
            command::VARIABLES => by_code(&|code, variable| [&[code], variable].concat()),
            _ => [vec![0], by_code(&|code, variable| [&[code, 0], variable, &[0xC0]].concat())].concat(),
        })
    }
}

/// A unit code and a float.
fn measure(mut meaning: Meaning, source: &dyn ValueSource) -> Vec<u8> {
    meaning.unit = match dimension_of(&meaning.quantity) {
        Some(Dimension::Energy) => Unit::KWH,
        Some(Dimension::Power) => Unit::KW,
        Some(Dimension::Volume) => Unit::M3,
        Some(Dimension::Flow) => Unit::M3_PER_H,
        Some(Dimension::Time) => Unit::HOUR,
        Some(Dimension::Temperature) | None => Unit::CELSIUS,
    };
    match source.measure(&meaning, source.now()).zip(units::encode(&meaning.unit)) {
        Some((truth, unit)) => [&[unit][..], &(truth.to_f64() as f32).to_be_bytes()].concat(),
        None => [&[units::NOT_USED][..], &NOT_A_NUMBER].concat(),
    }
}

impl SimulatedMeter for Simulated {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let ending_here = |at| {
            let rest = heard[at..].strip_prefix(&LEAD_IN)?;
            Frame::parse(rest).ok().filter(|frame| frame.kind == Kind::Request && frame.length() == rest.len())
        };
        let request = (0..heard.len()).find_map(ending_here).filter(|request| self.is_meant(request))?;
        let mut address = request.address;
        let source = self.source.clone();
        let cold_start = self.status & status::COLD_START;
        let outcome = match variables::holds_values(request.command).then(misbehave).flatten() {
            Some(Misbehaviour::Refuse) => Err(code::BUSY),
            Some(Misbehaviour::Stranger) => {
                address = Address::long(self.identity.map(|byte| byte ^ 0x11));
                self.obey(&request, &Falsified(&*source))
            }
            _ => self.obey(&request, &*source),
        };
        // A restart shows in the reply after it, and in that one only.
        let shown =
            self.status & !status::COLD_START | cold_start | if self.fixed_current.is_some() { 0x08 } else { 0 };
        self.status &= !cold_start;
        let body = outcome.map_or_else(|code| vec![code, shown], |data| [vec![code::SUCCESS, shown], data].concat());
        Some(Frame { kind: Kind::Reply, address, body: &body, ..request }.encode(self.preambles))
    }
}
