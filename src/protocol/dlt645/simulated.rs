//! A meter that answers its profile's identifiers, and obeys the broadcast time.

use std::rc::Rc;
use std::sync::Arc;

use jiff::civil::{Date, DateTime};

use super::Meter;
use super::address::Address;
use super::broadcast::LARGEST_STEP;
use super::field::{Field, Kind, SIGN};
use super::frame::{Frame, PREAMBLE, control, error, function};
use super::identifier::{Edition, Identifier};
use crate::protocol::decode::digits::{bcd_byte, calendar, to_bcd};
use crate::protocol::decode::summed_frame::SummedFrame;
use crate::protocol::scan::wildcard_search::WILDCARD;
use crate::protocol::simulated::{Falsified, SettableClock};
use crate::protocol::{Device, Misbehaviour, SimulatedMeter, ValueSource};

pub struct Simulated {
    meter: Arc<Meter>,
    source: SettableClock,
    address: Address,
    /// A meter obeys one broadcast a day.
    corrected_on: Option<Date>,
}

impl Simulated {
    pub fn new(meter: Arc<Meter>, source: Rc<dyn ValueSource>) -> Self {
        let address = match meter.is_wildcard() {
            true => meter.address.number().unwrap_or(Address([1, 0, 0, 0, 0, 0])),
            false => meter.address,
        };
        Self { meter, source: SettableClock::new(source), address, corrected_on: None }
    }

    /// Wildcards count only in the high bytes.
    fn is_addressed(&self, asked: Address) -> bool {
        asked.covers(self.address) && asked.0.is_sorted_by_key(|&byte| byte == WILDCARD)
    }

    fn correct_clock(&mut self, data: &[u8]) -> Option<()> {
        let [second, minute, hour, day, month, year] = <[u8; 6]>::try_from(data).ok()?.map(bcd_byte);
        let time = calendar(2000 + i16::from(year?), [month?, day?, hour?, minute?, second?])?;
        if time.duration_since(self.source.now()).unsigned_abs() <= LARGEST_STEP
            && self.corrected_on != Some(time.date())
        {
            self.source.set_clock(time);
            self.corrected_on = Some(time.date());
        }
        Some(())
    }

    /// None for a value that the meter does not have.
    fn value(&self, identifier: Identifier, source: &dyn ValueSource) -> Option<Vec<u8>> {
        if identifier == identifier.edition.meter_number() {
            return Some(self.address.0.to_vec());
        }
        let field = self.meter.profile.field(identifier)?;
        match field.kind {
            Kind::Number => number(field, source),
            Kind::Date | Kind::Time => Some(clock(field.kind, source.now())),
            Kind::Status => Some(vec![0; field.bytes]),
        }
    }

    fn read(&self, identifier: Identifier, misbehaviour: Option<Misbehaviour>) -> Frame {
        let mut address = self.address;
        let value = match misbehaviour {
            Some(Misbehaviour::Refuse) => Err(error::OTHER),
            Some(Misbehaviour::Stranger) => {
                address.0[0] ^= 0x11;
                self.value(identifier, &Falsified(&self.source)).ok_or(error::NO_SUCH_DATA)
            }
            Some(Misbehaviour::Stale) | None => self.value(identifier, &self.source).ok_or(error::NO_SUCH_DATA),
        };
        let control = identifier.edition.read_function() | control::REPLY;
        match value {
            Ok(value) => Frame { address, control, data: [identifier.bytes(), value].concat() },
            Err(reason) => Frame { address, control: control | control::ERROR, data: vec![reason] },
        }
    }
}

fn number(field: &Field, source: &dyn ValueSource) -> Option<Vec<u8>> {
    let count = source.measure(&field.meaning, source.now())?.shifted(field.decimals).to_i128()?;
    let mut bytes = to_bcd(count.unsigned_abs(), field.bytes);
    if let Some(highest) = bytes.last_mut().filter(|_| field.is_signed && count < 0) {
        *highest |= SIGN;
    }
    Some(bytes)
}

fn clock(kind: Kind, now: DateTime) -> Vec<u8> {
    let parts = match kind {
        Kind::Date => vec![now.weekday().to_sunday_zero_offset(), now.day(), now.month(), (now.year() % 100) as i8],
        _ => vec![now.second(), now.minute(), now.hour()],
    };
    parts.into_iter().flat_map(|part| to_bcd(part.unsigned_abs().into(), 1)).collect()
}

impl SimulatedMeter for Simulated {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let ends_heard = |at: usize| Frame::parse(&heard[at..]).ok().filter(|frame| at + frame.length() == heard.len());
        let request = (0..heard.len()).rev().find_map(ends_heard).filter(|frame| !frame.is_reply())?;
        if request.address == Address::BROADCAST && request.control == function::BROADCAST_TIME {
            self.correct_clock(&request.data);
        }
        if !self.is_addressed(request.address) {
            return None;
        }
        let reply = match request.identified() {
            Some((identifier, _)) if identifier.edition == self.meter.edition => self.read(identifier, misbehave()),
            None if request.control == function::READ_ADDRESS && self.meter.edition == Edition::Of2007 => Frame {
                address: self.address,
                control: request.control | control::REPLY,
                data: self.address.0.to_vec(),
            },
            _ => return None,
        };
        Some(reply.encode(&PREAMBLE))
    }
}
