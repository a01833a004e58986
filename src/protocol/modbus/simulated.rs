//! A Modbus meter whose registers are laid out as its profile says.

use std::rc::Rc;
use std::sync::Arc;

use jiff::ToSpan;

use super::Meter;
use super::archive::{Archive, Period};
use super::field::{Field, Scale};
use super::frame::{EXCEPTION, Envelope};
use super::profile::MOST_REGISTERS;
use super::register::{HOLDING, INPUT, Registers, Span, Type, words_of};
use super::scaling::Formula;
use crate::protocol::decode::digits::to_bcd;
use crate::protocol::simulated::{Falsified, INSTALLED, SettableClock};
use crate::protocol::{Misbehaviour, SimulatedMeter, ValueSource};
use crate::reading::{Datum, Decimal, Unit, quantity};

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const BUSY: u8 = 6;

pub struct Simulated {
    meter: Arc<Meter>,
    source: SettableClock,
    unit: u8,
    written: Registers,
}

impl Simulated {
    pub fn new(meter: Arc<Meter>, source: Rc<dyn ValueSource>) -> Self {
        Self { unit: meter.unit, meter, source: SettableClock::new(source), written: Registers::default() }
    }

    /// Obeys a write that is one of the profile's commands; false for any other.
    fn write(&mut self, start: u16, data: &[u8]) -> bool {
        let words = words_of(data);
        let profile = &self.meter.profile;
        let span = Span { function: HOLDING, start, count: words.len() as u16 };
        let Some((_, action)) = profile.commands.iter().find(|(_, action)| action.span == span) else { return false };
        let mut registers = Registers::default();
        registers.put(HOLDING, start, &words);
        let clock = profile
            .fields
            .iter()
            .map(|field| &field.layout)
            .find(|layout| layout.kind == Type::Clock && layout.span == span);
        match clock.and_then(|layout| Some(layout.decode(&layout.bytes(&registers)?))) {
            Some(Datum::Text(time)) => {
                if let Ok(time) = time.parse() {
                    self.source.set_clock(time);
                }
            }
            Some(_) => return false,
            None => self.written.put(HOLDING, start, &words),
        }
        if action.sets_address()
            && let Some(&unit) = data.last()
        {
            self.unit = unit;
        }
        true
    }

    /// The pointer, which names the next block, and the blocks that `span` touches.
    fn put_archive(archive: &Archive, span: Span, source: &dyn ValueSource, registers: &mut Registers) {
        let (first, today) = (INSTALLED.date(), source.now().date());
        let (step, periods) = match archive.period {
            Period::Day => (1.day(), (today - first).get_days()),
            Period::Month => {
                (1.month(), i32::from(today.year() - first.year()) * 12 + i32::from(today.month() - first.month()))
            }
            // It was switched on once, when it was fitted.
            Period::Event => (1.day(), 1),
        };
        let ring = i32::from(archive.blocks);
        registers.put(HOLDING, archive.pointer, &[periods.rem_euclid(ring) as u16]);
        for period in (periods - ring).max(0)..periods {
            let start = archive.start + (period % ring) as u16 * archive.size;
            if !overlap(span, Span { function: HOLDING, start, count: archive.size }) {
                continue;
            }
            let began = INSTALLED + step * i64::from(period);
            let mut bytes = vec![0; 2 * usize::from(archive.size)];
            let parts =
                [(began.year() % 100) as i8, began.month(), began.day(), began.hour(), began.minute(), began.second()];
            for (part, at) in parts.into_iter().zip(archive.date_bytes) {
                if let Some(at) = at {
                    bytes[at] = to_bcd(part as u128, 1)[0];
                }
            }
            let words = words_of(&bytes);
            registers.put(HOLDING, start, &words);
            for total in &archive.totals {
                put_scaling(total, registers);
                let mut layout = total.layout.clone();
                layout.span.start += start;
                let count = total
                    .scaling(registers)
                    .ok()
                    .and_then(|(meaning, factor)| source.measure(&meaning, began + step)?.divided_by(&factor));
                layout.put(&layout.encode(&count.unwrap_or_default()), registers);
            }
        }
    }

    /// The registers of every field that `span` touches.
    fn registers(&self, span: Span, source: &dyn ValueSource) -> Registers {
        let mut registers = self.written.clone();
        for field in self.meter.profile.fields.iter().filter(|field| field.spans().any(|own| overlap(own, span))) {
            put_scaling(field, &mut registers);
            self.put_value(field, source, &mut registers);
        }
        for archive in &self.meter.profile.archives {
            if span.addresses().contains(&archive.pointer.into()) || span.addresses().end > archive.start.into() {
                Self::put_archive(archive, span, source, &mut registers);
            }
        }
        registers
    }

    fn put_value(&self, field: &Field, source: &dyn ValueSource, registers: &mut Registers) -> Option<()> {
        if field.layout.kind == Type::Clock {
            field.layout.put(&field.layout.encode_clock(source.now()), registers);
            return Some(());
        }
        let serial = (field.meaning.quantity == quantity::SERIAL)
            .then(|| Decimal::from(51_000_000 + i64::from(self.meter.unit)));
        if let Some(number) = field.always.clone().or(serial) {
            field.layout.put(&field.layout.encode(&number), registers);
            return Some(());
        }
        let (meaning, factor) = field.scaling(registers).ok()?;
        let typical = field.typical.as_ref().map(|range| range.start().clone());
        let truth = source.measure(&meaning, source.now()).or(typical)?;
        field.layout.put(&field.layout.encode(&truth.divided_by(&factor)?), registers);
        let check = field.check.as_ref()?;
        let unit = check.units.first()?.as_ref().unwrap_or(&meaning.unit);
        check.layout.put(&check.layout.encode(&meaning.unit.convert(&truth, unit)?), registers);
        Some(())
    }

    fn reply_body(&self, function: u8, span: Span, source: &dyn ValueSource) -> Vec<u8> {
        if !self.meter.profile.fields.iter().flat_map(Field::spans).any(|span| span.function == function) {
            return vec![function | EXCEPTION, ILLEGAL_FUNCTION];
        }
        let is_sound = (1..=MOST_REGISTERS).contains(&span.count) && self.meter.aligned(span) == span;
        if !is_sound || span.touches(&self.meter.profile.never_read) {
            return vec![function | EXCEPTION, ILLEGAL_ADDRESS];
        }
        let registers = self.registers(span, source);
        let words = registers.get(span).flat_map(|word| word.unwrap_or(0).to_be_bytes());
        [function, 2 * span.count as u8].into_iter().chain(words).collect()
    }
}

fn overlap(one: Span, other: Span) -> bool {
    one.addresses().start < other.addresses().end && other.addresses().start < one.addresses().end
}

/// Sets the meter to count in hundredths of a kWh or a cubic metre, as nearly as its registers allow.
fn put_scaling(field: &Field, registers: &mut Registers) {
    if let Scale::Read(scale) = &field.scale {
        let n = match scale.formula {
            Formula::Factor => 1,
            Formula::PowerOfTen { sign, offset } => (-2 - offset) * sign,
        };
        let n = n.clamp(*scale.range.start(), *scale.range.end());
        scale.layout.put(&scale.layout.encode(&Decimal::from(i64::from(n))), registers);
    }
    if let Some(register) = &field.unit_register
        && let Some((code, _)) = register.codes.iter().min_by_key(|(_, unit)| ![Unit::KWH, Unit::M3].contains(unit))
    {
        register.layout.put(&register.layout.encode(&Decimal::new(*code, 0)), registers);
    }
}

impl SimulatedMeter for Simulated {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let envelope = self.meter.envelope;
        let unit = self.unit;
        let is_whole = |body: &[u8]| match *body {
            [asked, HOLDING | INPUT | 6, _, _, _, _] => asked == unit,
            [asked, 16, _, _, _, _, size, ref data @ ..] => asked == unit && usize::from(size) == data.len(),
            _ => false,
        };
        let ending_here = |at| envelope.unwrap(&heard[at..]).filter(|(_, body)| is_whole(body));
        let (transaction, body) = (0..heard.len()).rev().find_map(ending_here)?;
        let (head @ &[_, function, start_high, start_low, count_high, count_low], rest) = body.split_first_chunk()?;
        let (start, count) = (u16::from_be_bytes([start_high, start_low]), u16::from_be_bytes([count_high, count_low]));
        if !matches!(function, HOLDING | INPUT) {
            let obeyed = self.write(start, rest.get(1..).unwrap_or(&head[4..]));
            let refusal = [unit, function | EXCEPTION, ILLEGAL_ADDRESS];
            return Some(envelope.wrap(transaction, if obeyed { head } else { &refusal }));
        }
        let span = Span { function, start, count };
        let (transaction, unit, pdu) = match misbehave() {
            Some(Misbehaviour::Refuse) => (transaction, unit, vec![function | EXCEPTION, BUSY]),
            Some(Misbehaviour::Stranger) => {
                (transaction, unit ^ 0x80, self.reply_body(function, span, &Falsified(&self.source)))
            }
            Some(Misbehaviour::Stale) if envelope == Envelope::Tcp => {
                (transaction.wrapping_sub(9), unit, self.reply_body(function, span, &Falsified(&self.source)))
            }
            _ => (transaction, unit, self.reply_body(function, span, &self.source)),
        };
        Some(envelope.wrap(transaction, &[&[unit], &pdu[..]].concat()))
    }
}
