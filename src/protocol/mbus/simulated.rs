//! An M-Bus meter with a frame count bit, a selection and one telegram, which obeys the standard's commands.

use std::rc::Rc;

use super::address::{Address, Secondary};
use super::commands::MOST_DATA;
use super::dates;
use super::frame::{ACK, Frame, Long, SELECTED, ci, control};
use crate::protocol::decode::digits::{bcd_byte, calendar, to_bcd};
use crate::protocol::simulated::{Falsified, SettableClock};
use crate::protocol::{Misbehaviour, SimulatedMeter, ValueSource};
use crate::reading::quantity::{ENERGY, FLOW, OPERATING_TIME, POWER, RETURN_TEMPERATURE, SUPPLY_TEMPERATURE, VOLUME};
use crate::reading::{Datum, Meaning, Medium, Scope, Unit, qualifier};

/// DIF, VIF, quantity, unit and the VIF's power of ten. DIF 0C is eight BCD digits; the others are integers.
const RECORDS: &[(u8, u8, &str, &str, i32)] = &[
    (0x06, 0x04, ENERGY, "Wh", 1),
    (0x0C, 0x14, VOLUME, "m3", -2),
    (0x04, 0x2B, POWER, "W", 0),
    (0x04, 0x3B, FLOW, "m3/h", -3),
    (0x02, 0x59, SUPPLY_TEMPERATURE, "degC", -2),
    (0x02, 0x5D, RETURN_TEMPERATURE, "degC", -2),
    (0x03, 0x26, OPERATING_TIME, "h", 0),
    (0x46, 0x04, ENERGY, "Wh", 1),
    (0x4C, 0x14, VOLUME, "m3", -2),
];
/// The DIF's bit for storage 1, which holds the totals at the end of last month.
const STORED: u8 = 0x40;
/// The bit of a DIF or a VIF that announces an extension.
const EXTENDS: u8 = 0x80;
/// The application reset after which the telegram has only the first two records.
const USER_DATA: u8 = 0x10;

pub struct Simulated {
    source: SettableClock,
    baud: Option<u32>,
    channels: Vec<Scope>,
    subcode: u8,
    primary: u8,
    secondary: Secondary,
    selected: bool,
    access_number: u8,
    /// The last request's FCB and the reply to it, which the same FCB gets again.
    frozen: Option<(u8, Vec<u8>)>,
}

impl Simulated {
    pub fn new(address: Address, medium: Option<Medium>, source: Rc<dyn ValueSource>) -> Self {
        let medium_code = match medium {
            Some(Medium::Electricity) => 0x02,
            Some(Medium::Gas) => 0x03,
            Some(Medium::HotWater) => 0x06,
            Some(Medium::Water) => 0x07,
            Some(Medium::Cooling) => 0x0A,
            Some(Medium::Heat) | None => 0x04,
        };
        // "SIM", version 1.
        let mut secondary = [0, 0, 0, 0, 0x2D, 0x4D, 1, medium_code];
        // One that is listed by its secondary address gets a primary that no listed meter can have.
        let mut primary = 251;
        match address {
            Address::Primary(own) => {
                primary = own;
                secondary[..4].copy_from_slice(&to_bcd(90_000_000 + u128::from(own), 4));
            }
            Address::Secondary(Secondary(given)) => {
                for (own, given) in secondary.iter_mut().zip(given) {
                    if given != 0xFF {
                        *own = given;
                    }
                }
            }
        }
        Self {
            channels: source.channels(),
            source: SettableClock::new(source),
            baud: None,
            subcode: 0,
            primary,
            secondary: Secondary(secondary),
            selected: false,
            access_number: 0,
            frozen: None,
        }
    }

    fn telegram(&self, address: u8, sender: Secondary, source: &dyn ValueSource) -> Vec<u8> {
        let mut data = [&sender.0[..], &[self.access_number, 0, 0, 0]].concat();
        for &(dif, vif, quantity, unit, exponent) in if self.subcode == USER_DATA { &RECORDS[..2] } else { RECORDS } {
            let meaning = Meaning { storage: u64::from(dif & STORED != 0), ..Meaning::of(quantity, Unit::of(unit)) };
            let truth = source.measure(&meaning, source.now());
            if let Some(count) = truth.and_then(|truth| truth.shifted(-exponent).to_i128()) {
                data.extend([dif, vif]);
                match dif & !STORED {
                    0x0C => data.extend(to_bcd(count.unsigned_abs(), 4)),
                    size => data.extend(count.to_le_bytes().into_iter().take(size.into())),
                }
            }
        }
        for scope in self.channels.iter().filter(|_| self.subcode != USER_DATA) {
            let records = channel_records(scope, source);
            // The date and the clock are still to come.
            if data.len() + records.len() + 10 <= MOST_DATA {
                data.extend(records);
            }
        }
        if let Some(due) = source.now().first_of_month().yesterday().ok().filter(|_| self.subcode != USER_DATA) {
            // A date of type G is the second half of one of type F.
            data.extend([0x02 | STORED, 0x6C].into_iter().chain(dates::encode_type_f(due).into_iter().skip(2)));
        }
        data.extend([0x04, 0x6D].into_iter().chain(dates::encode_type_f(source.now())));
        Frame::Long(Long { control: control::RSP_UD, address, ci: ci::VARIABLE, data: &data }).encode()
    }

    fn obey(&mut self, long: &Long<'_>) {
        match (long.ci, long.data) {
            (ci::APPLICATION_RESET, subcode) => self.subcode = subcode.first().copied().unwrap_or(0),
            (0xB7, _) => self.baud = None,
            (code @ 0xB8..=0xBF, _) => self.baud = Some(300 << (code - 0xB8)),
            (ci::DATA_SEND, &[0x01, 0x7A, new]) => self.primary = new,
            (ci::DATA_SEND, [0x0C | 0x07, 0x79, new @ ..]) if new.len() >= 4 && new[..4] != [0; 4] => {
                for (own, &new) in self.secondary.0.iter_mut().zip(new) {
                    if new != 0xFF {
                        *own = new;
                    }
                }
            }
            (ci::DATA_SEND, [0x04, 0x6D, time @ ..] | [0x04, 0xED, 0x00, time @ ..]) => {
                if let Some(Datum::Text(time)) = dates::decode(time)
                    && let Ok(time) = time.parse()
                {
                    self.source.set_clock(time);
                }
            }
            (ci::DATA_SEND, &[0x2F, 0x0F, 0x04, 0x58, second, minute, hour, day, month, year]) => {
                let [year, parts @ ..] =
                    [year, month, day, hour, minute, second].map(|byte| bcd_byte(byte).unwrap_or(0xFF));
                if let Some(time) = calendar(2000 + i16::from(year), parts) {
                    self.source.set_clock(time);
                }
            }
            _ => {}
        }
    }

    fn respond(&mut self, fcb: u8, misbehaviour: Option<Misbehaviour>) -> Vec<u8> {
        match (misbehaviour, &self.frozen) {
            (Some(Misbehaviour::Refuse), _) => Frame::Long(Long {
                control: control::RSP_UD,
                address: self.primary,
                ci: ci::APPLICATION_ERROR,
                data: &[8],
            })
            .encode(),
            (Some(Misbehaviour::Stranger), _) => {
                let mut stranger = self.secondary;
                stranger.0[3] ^= 0x11;
                self.telegram(252, stranger, &Falsified(&self.source))
            }
            (_, Some((last_fcb, frozen))) if *last_fcb == fcb => frozen.clone(),
            _ => {
                self.access_number = self.access_number.wrapping_add(1);
                let telegram = self.telegram(self.primary, self.secondary, &self.source);
                self.frozen = Some((fcb, telegram.clone()));
                telegram
            }
        }
    }
}

/// A channel's energy and volume, now and at the end of last month, as far as it has them.
fn channel_records(scope: &Scope, source: &dyn ValueSource) -> Vec<u8> {
    let direction = match &*scope.qualifier {
        "" => None,
        qualifier::FORWARD | qualifier::IMPORT => Some(0x3B),
        qualifier::BACKWARD | qualifier::EXPORT => Some(0x3C),
        _ => return Vec::new(),
    };
    let mut records = Vec::new();
    for (storage, (vif, quantity, unit, exponent)) in [0, 1]
        .into_iter()
        .flat_map(|storage| [(0x04, ENERGY, "Wh", 1), (0x14, VOLUME, "m3", -2)].map(|row| (storage, row)))
    {
        let Scope { subunit, tariff, qualifier } = scope.clone();
        let place =
            Meaning { storage, subunit, tariff, qualifier: qualifier.into(), ..Meaning::of(quantity, Unit::of(unit)) };
        let Some(count) = source.measure(&place, source.now()).and_then(|truth| truth.shifted(-exponent).to_i128())
        else {
            continue;
        };
        records.extend(data_information(&place));
        records.extend(direction.map_or(vec![vif], |direction| vec![vif | EXTENDS, direction]));
        records.extend(&count.to_le_bytes()[..4]);
    }
    records
}

/// The DIF and DIFEs of a 32-bit integer with storage 0 or 1.
fn data_information(place: &Meaning) -> Vec<u8> {
    let mut bytes = vec![if place.storage == 0 { 0x04 } else { 0x04 | STORED }];
    let mut subunit = place.subunit;
    let mut tariff = place.tariff;
    while subunit != 0 || tariff != 0 {
        if let Some(last) = bytes.last_mut() {
            *last |= EXTENDS;
        }
        bytes.push(((subunit & 1) << 6 | (tariff & 3) << 4) as u8);
        subunit >>= 1;
        tariff >>= 2;
    }
    bytes
}

impl SimulatedMeter for Simulated {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let ending_here = |at| Frame::parse(&heard[at..]).ok().filter(|frame| at + frame.length() == heard.len());
        let (control, address, long) = match (0..heard.len()).find_map(ending_here)? {
            Frame::Ack => return None,
            Frame::Short { control, address } => (control, address, None),
            Frame::Long(long) => (long.control, long.address, Some(long)),
        };
        if let Some(Long { address: SELECTED, ci: ci @ (ci::SELECT | ci::SELECT_HIGH_FIRST), data, .. }) = long {
            self.selected = data.first_chunk().is_some_and(|&(mut wanted)| {
                if ci == ci::SELECT_HIGH_FIRST {
                    wanted[..4].reverse();
                    wanted.swap(4, 5);
                }
                Secondary(wanted).selects(&self.secondary)
            });
        }
        if address != self.primary && !(address == SELECTED && self.selected) {
            return None;
        }
        if control & !control::FCB == control::REQ_UD2 {
            return Some(self.respond(control & control::FCB, misbehave()));
        }
        if control == control::SND_NKE || long.is_some_and(|long| matches!(long.ci, ci::SELECT | ci::APPLICATION_RESET))
        {
            self.frozen = None;
        }
        self.selected &= (control, address) != (control::SND_NKE, SELECTED);
        if control == control::REQ_SKE {
            return Some(Frame::Short { control: control::RSP_SKE, address: self.primary }.encode());
        }
        if let Some(long) = long {
            self.obey(&long);
        }
        Some(vec![ACK])
    }

    fn baud(&self) -> Option<u32> {
        self.baud
    }
}
