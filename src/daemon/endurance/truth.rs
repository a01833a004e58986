//! What the meters truly measure.

use std::sync::Arc;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::poll::Clock;
use crate::protocol::ValueSource;
use crate::reading::{Decimal, Meaning, Unit, qualifier, quantity};
use crate::testing::TestClock;

pub const START: &str = "2026-01-01T00:00:00Z";
/// Each round finds new totals, so that an old reply cannot pass for a new one.
pub const ROUND_SECONDS: i64 = 300;
pub const ROUNDS_A_DAY: i64 = 86_400 / ROUND_SECONDS;

pub fn round_at(time: DateTime) -> i64 {
    time.duration_since(START[..19].parse().unwrap()).as_secs() / ROUND_SECONDS
}

/// Numbers that every protocol carries exactly.
pub fn truth(meter: i64, round: i64, meaning: &Meaning) -> Option<Decimal> {
    // The export must not pass for the import.
    let round = if meaning.qualifier == qualifier::EXPORT { 0 } else { round };
    let (tenths, unit) = match &*meaning.quantity {
        quantity::ENERGY | quantity::HEAT | quantity::ELECTRICITY => (1000 * meter + 25 * round, Unit::KWH),
        quantity::VOLUME => (1000 * meter + 5 * round, Unit::M3),
        quantity::POWER => (250 + 15 * meter, Unit::KW),
        quantity::FLOW => (60 + 5 * meter, Unit::M3_PER_H),
        quantity::SUPPLY_TEMPERATURE => (600 + 5 * meter, Unit::CELSIUS),
        quantity::RETURN_TEMPERATURE => (300 + 5 * meter, Unit::CELSIUS),
        quantity::OPERATING_TIME => (10 * meter, Unit::HOUR),
        _ => return None,
    };
    unit.convert(&Decimal::new(tenths, -1), &meaning.unit)
}

pub struct Known(pub i64, pub Arc<TestClock>);

impl ValueSource for Known {
    fn now(&self) -> DateTime {
        TimeZone::UTC.to_datetime(self.1.now()).round(jiff::Unit::Second).unwrap()
    }

    fn measure(&self, meaning: &Meaning, at: DateTime) -> Option<Decimal> {
        truth(self.0, round_at(at), meaning)
    }
}
