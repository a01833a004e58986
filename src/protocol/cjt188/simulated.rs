//! A CJ/T 188 meter that answers as its profile says, and obeys the commands that the makers document.

use std::rc::Rc;
use std::sync::Arc;

use jiff::civil::DateTime;

use super::archive::settlements;
use super::commands::{CLOSE_VALVE, FLOW_POINTS, TEMPERATURE_CORRECTIONS, UNCORRECTED};
use super::frame::{ADDRESS_DATA, Address, DiOrder, Frame, SETTLED_TOTALS, SETTLEMENT_DAY, control};
use super::profile::{Field, FieldType, Layout, UnitPosition};
use super::{Meter, data, units};
use crate::protocol::decode::digits::{bcd_byte, calendar, to_bcd};
use crate::protocol::decode::summed_frame::SummedFrame;
use crate::protocol::dialogue::archive::day_after_settlement;
use crate::protocol::simulated::{Falsified, SettableClock};
use crate::protocol::{Misbehaviour, SimulatedMeter, ValueSource};
use crate::reading::{Dimension, Unit};

const LEAD_IN: &[u8] = &[0xFE, 0xFE];
const READING_DAY: u16 = 0x8104;

pub struct Simulated {
    meter: Arc<Meter>,
    source: SettableClock,
    address: Address,
    /// In BCD.
    settlement_day: u8,
    reading_day: u8,
    is_closed: bool,
    /// The bytes of fields that commands set, by their names.
    set: Vec<(&'static str, Vec<u8>)>,
}

impl Simulated {
    pub fn new(meter: Arc<Meter>, source: Rc<dyn ValueSource>) -> Self {
        let address = if meter.address == Address::ANY { Address([1, 0, 0, 0, 0, 0, 0]) } else { meter.address };
        let set = FLOW_POINTS.map(|name| (name, UNCORRECTED.to_le_bytes().to_vec())).into();
        Self {
            meter,
            source: SettableClock::new(source),
            address,
            settlement_day: 1,
            reading_day: 1,
            is_closed: false,
            set,
        }
    }

    fn payload(&self, layout: &Layout, source: &dyn ValueSource, at: Option<DateTime>) -> Vec<u8> {
        layout.fields.iter().flat_map(|field| self.field(field, source, at)).collect()
    }

    /// The layout of the reply to a read, and for a settled total its time.
    fn asked_for(&self, di: u16) -> Option<(&Layout, Option<DateTime>)> {
        if !SETTLED_TOTALS.contains(&di) {
            return Some((self.meter.usual_layout(|own| own == di)?, None));
        }
        let first = *SETTLED_TOTALS.start();
        let day = bcd_byte(self.settlement_day)? as i8;
        let due = settlements(self.source.now().date(), day).nth((di - first).into())?;
        Some((self.meter.usual_layout(|own| own == first)?, Some(day_after_settlement(due)?.into())))
    }

    fn status(&self) -> Vec<u8> {
        vec![self.is_closed.into(), 0]
    }

    fn keep(&mut self, names: &[&'static str], bytes: &[u8]) {
        self.set.retain(|(name, _)| !names.contains(name));
        self.set.extend(names.iter().copied().zip(bytes.chunks(bytes.len() / names.len()).map(Vec::from)));
    }

    fn set_clock(&mut self, bytes: &[u8]) -> Option<()> {
        let [second, minute, hour, day, month, year, _] = <[u8; 7]>::try_from(bytes).ok()?.map(bcd_byte);
        self.source.set_clock(calendar(2000 + i16::from(year?), [month?, day?, hour?, minute?, second?])?);
        Some(())
    }

    /// Carries out any request other than the read of a layout, and returns the reply's payload if there is a reply.
    fn obey(&mut self, control: u8, di: u16, payload: &[u8]) -> Option<Vec<u8>> {
        match (control, di, payload) {
            (control::READ, SETTLEMENT_DAY, _) => return Some(vec![self.settlement_day]),
            (control::READ, READING_DAY, _) => return Some(vec![self.reading_day]),
            (control::READ_ADDRESS, ADDRESS_DATA, _) | (0x04, 0xA019, _) | (0x33, ..) => {}
            (0x04, 0xA011, &[day]) => self.settlement_day = day,
            (0x04, 0xA012, &[day]) => self.reading_day = day,
            (0x04, 0xA015, time) => self.set_clock(time)?,
            (0x04, 0xA017, &[state]) => {
                self.is_closed = state == CLOSE_VALVE;
                return Some(self.status());
            }
            (0x04, 0xA039, codes @ [_, _]) => self.keep(&["type_code", "baud_code"], codes),
            (0x15, 0xA018, new) => self.address = Address(new.try_into().ok()?),
            (0x36, _, [_, corrections @ ..]) if corrections.len() == 8 => {
                self.keep(&FLOW_POINTS, corrections);
                return None;
            }
            (0x38, _, [_, corrections @ ..]) if corrections.len() == 4 => {
                self.keep(&[TEMPERATURE_CORRECTIONS], corrections)
            }
            (0x39, ..) => {
                let (&new, time) = payload.split_first_chunk()?;
                self.set_clock(time)?;
                self.address = Address(new);
            }
            _ => return None,
        }
        Some(Vec::new())
    }

    fn field(&self, field: &Field, source: &dyn ValueSource, at: Option<DateTime>) -> Vec<u8> {
        if let Some((_, bytes)) =
            self.set.iter().find(|(name, bytes)| *name == field.name && bytes.len() == field.width())
        {
            return bytes.clone();
        }
        let options = &self.meter.options;
        let mut meaning = data::meaning_of(field, options);
        meaning.unit = match field.coded_unit {
            Some(Dimension::Energy) => Unit::KWH,
            Some(Dimension::Power) => Unit::KW,
            Some(Dimension::Flow) => Unit::M3_PER_H,
            Some(_) => Unit::M3,
            None => meaning.unit,
        };
        if at.is_some() {
            meaning.storage = 0;
        }
        let count = source
            .measure(&meaning, at.unwrap_or(source.now()))
            .and_then(|truth| truth.shifted(options.decimals_of(field)).to_i128());
        let digits = match (field.kind, count) {
            (FieldType::Bcd, Some(count)) => to_bcd(count.unsigned_abs(), field.size),
            (FieldType::Unsigned, Some(count)) => count.to_le_bytes().into_iter().take(field.size).collect(),
            (FieldType::Bcd | FieldType::Unsigned, None) => vec![0xFF; field.size],
            (FieldType::Clock, _) => data::encode_clock(source.now()),
            (FieldType::Date, _) => data::encode_clock(source.now()).split_off(3),
            (FieldType::Status, _) if field.size == 2 => self.status(),
            _ => vec![0; field.size],
        };
        let code = Vec::from_iter(field.coded_unit.and(units::encode(&meaning.unit)));
        if options.unit_position == Some(UnitPosition::Before) {
            [code, digits].concat()
        } else {
            [digits, code].concat()
        }
    }
}

impl SimulatedMeter for Simulated {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let ending_here = |at| Frame::parse(&heard[at..]).ok().filter(|frame| at + frame.length() == heard.len());
        let request = (0..heard.len()).rev().find_map(ending_here)?;
        let is_covered = self.meter.options.partial_wildcards && request.address.covers(self.address);
        if request.is_reply() || !(is_covered || request.address.reaches(self.address)) {
            return None;
        }
        let di_bytes = *request.data.first_chunk()?;
        let is_high_first = self.meter.options.di_order == Some(DiOrder::HighFirst);
        let di = if is_high_first { u16::from_be_bytes(di_bytes) } else { u16::from_le_bytes(di_bytes) };
        let ser = if self.meter.options.fixed_ser { 0 } else { request.ser()? };
        let meter_type = self.meter.meter_type;
        let mut address = self.address;
        let mut control = request.control | control::REPLY;
        let Some((layout, at)) = self.asked_for(di).filter(|_| request.control == control::READ) else {
            let data = [&di_bytes[..], &[ser], &self.obey(request.control, di, request.payload())?].concat();
            return Some(Frame { meter_type, address: self.address, control, data: &data }.encode(LEAD_IN));
        };
        let data = |ser, source: &dyn ValueSource| [&di_bytes[..], &[ser], &self.payload(layout, source, at)].concat();
        let data = match misbehave() {
            Some(Misbehaviour::Refuse) => {
                control |= control::ABNORMAL;
                vec![ser, 0, 0]
            }
            Some(Misbehaviour::Stranger) if request.address != Address::ANY => {
                address.0[6] ^= 0x88;
                data(ser, &Falsified(&self.source))
            }
            Some(Misbehaviour::Stale) if !self.meter.options.fixed_ser => {
                data(ser.wrapping_sub(9), &Falsified(&self.source))
            }
            _ => data(ser, &self.source),
        };
        Some(Frame { meter_type, address, control, data: &data }.encode(LEAD_IN))
    }
}
