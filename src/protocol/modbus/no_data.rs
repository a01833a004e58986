//! A maker's marks for no value, in any of the ways in which a manual writes them.

use super::register::{Type, ValueLayout};
use crate::document::{Reader, parse};
use crate::reading::{Datum, Decimal};

#[derive(Clone, Debug)]
pub struct NoData(Vec<Decimal>);

impl NoData {
    pub fn read(reader: &Reader<'_>) -> Self {
        Self(reader.get("no_data", parse::list(parse::decimal)).unwrap_or_default())
    }

    /// Warns of each mark that the field can never hold. That is no error, since the rest of the profile works.
    /// `fixed_factor` is none where the scale is read from the meter.
    pub fn warn_of_impossible(&self, reader: &Reader<'_>, layout: &ValueLayout, fixed_factor: Option<&Decimal>) {
        for mark in self.0.iter().filter(|mark| !is_possible(mark, layout, fixed_factor)) {
            let message = format!(
                "no_data: this field can never hold {mark}, so the meter's mark would be stored as a value; write \
                 the mark as its {} bits in hex, or check the field's type",
                16 * layout.span.count
            );
            reader.findings.warn(reader.place_of("no_data"), message);
        }
    }

    /// Whether a field's bytes are one of the marks. `factor` is what a count is worth.
    pub fn matches(&self, layout: &ValueLayout, bytes: &[u8], factor: &Decimal) -> bool {
        self.0.iter().any(|mark| is_mark(mark, layout, bytes, factor))
    }
}

fn is_mark(mark: &Decimal, layout: &ValueLayout, bytes: &[u8], factor: &Decimal) -> bool {
    let mut low_first: Vec<u8> = bytes.iter().rev().copied().collect();
    let signed_bits = Decimal::from_signed_bytes(&low_first);
    low_first.push(0);
    let unsigned_bits = Decimal::from_signed_bytes(&low_first);
    if *mark == unsigned_bits || (*mark == signed_bits && !has_fractions(layout.kind)) {
        return true;
    }
    let Datum::Number(count) = layout.decode(bytes) else { return false };
    if *mark == count {
        return true;
    }
    match layout.kind {
        // A manual may print a float with more digits than it has.
        Type::F32 | Type::F64 => !fits_bits(mark, layout) && layout.encode(mark) == bytes,
        // The bits of the whole part alone.
        Type::I32AndF32 => count.is_negative() && *mark == &count + &Decimal::from(1 << 32),
        // No count has a fraction, so a mark with one can only be the scaled value.
        _ => !is_whole(mark) && *mark == &count * factor,
    }
}

fn is_possible(mark: &Decimal, layout: &ValueLayout, fixed_factor: Option<&Decimal>) -> bool {
    match layout.kind {
        Type::F32 | Type::F64 | Type::I32AndF32 => true,
        _ if is_whole(mark) => fits_bits(mark, layout),
        Type::Digits | Type::Text | Type::Clock => false,
        _ => fixed_factor.is_none_or(|factor| is_scaled_count(mark, layout, factor)),
    }
}

/// Whether some count that the field can hold is worth `mark`.
fn is_scaled_count(mark: &Decimal, layout: &ValueLayout, factor: &Decimal) -> bool {
    let Some(count) = mark.divided_by(factor) else { return false };
    is_whole(&count) && layout.decode(&layout.encode(&count)) == Datum::Number(count)
}

/// Whether `mark` is a pattern of the field's bits. Only a type without fractions has its bits read with a sign too.
fn fits_bits(mark: &Decimal, layout: &ValueLayout) -> bool {
    let register = Decimal::from(1 << 16);
    let patterns = (0..layout.span.count).fold(Decimal::from(1), |patterns, _| &patterns * &register);
    if !is_whole(mark) {
        return false;
    }
    if mark.is_negative() {
        return !has_fractions(layout.kind) && mark * &Decimal::from(-2) <= patterns;
    }
    *mark < patterns
}

fn has_fractions(kind: Type) -> bool {
    matches!(kind, Type::F32 | Type::F64 | Type::I32AndF32)
}

fn is_whole(number: &Decimal) -> bool {
    number.is_zero() || number.trimmed().last_place() >= Decimal::from(1)
}
