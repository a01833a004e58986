//! A made-up building, whose totals are a function of the time alone: they agree across restarts and with archives.

use std::f64::consts::TAU;
use std::sync::Arc;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::inventory::Meter;
use crate::poll::Clock;
use crate::protocol::{INSTALLED, ValueSource};
use crate::reading::{Decimal, Function, Meaning, Medium, Scope, Unit, quantity};

/// The kWh that a cubic metre of water gives up in cooling by one kelvin.
const KWH_PER_M3_K: f64 = 1.163;
const SPREAD_K: f64 = 15.0;
/// How the electricity is shared among the tariffs.
const TARIFF_PERCENTS: [i64; 4] = [10, 30, 35, 25];

pub struct Building {
    clock: Arc<dyn Clock>,
    zone: TimeZone,
    medium: Medium,
    /// From 0 to 1, so that each metering point has a size and a daily peak of its own.
    variation: f64,
    /// What each of the meter's channels measures.
    channels: Vec<(Scope, Self)>,
}

impl Building {
    /// What a meter of the inventory measures, with its channels.
    pub fn of(meter: &Meter, clock: &Arc<dyn Clock>, zone: &TimeZone) -> Self {
        let building = |name, medium| Self::new(name, medium, clock.clone(), zone.clone());
        let channels = meter.channels.iter().filter_map(|channel| {
            let scope = channel.metering.channel.clone().filter(|scope| *scope != Scope::default())?;
            Some((scope, building(&channel.name, channel.medium.or(meter.medium))))
        });
        Self { channels: channels.collect(), ..building(&meter.name, meter.medium) }
    }

    pub fn new(name: &str, medium: Option<Medium>, clock: Arc<dyn Clock>, zone: TimeZone) -> Self {
        let seed = name.bytes().fold(0_u64, |seed, byte| seed.wrapping_mul(31).wrapping_add(byte.into()));
        let variation = fastrand::Rng::with_seed(seed).f64();
        Self { clock, zone, medium: medium.unwrap_or(Medium::Heat), variation, channels: Vec::new() }
    }

    /// The load as a multiple of its mean, and its integral in hours, at this many hours since installation.
    fn load(&self, hours: f64) -> (f64, f64) {
        let waves = [(24.0, 0.35, self.variation * TAU), (24.0 * 9.3, 0.2, 1.0), (24.0 * 365.25, 0.3, TAU / 4.0)];
        waves.iter().fold((1.0, hours), |(load, integral), (period, height, phase)| {
            let angle = TAU * hours / period + phase;
            (load + height * angle.sin(), integral + height * period / TAU * (phase.cos() - angle.cos()))
        })
    }
}

impl ValueSource for Building {
    fn now(&self) -> DateTime {
        let now = self.zone.to_datetime(self.clock.now());
        now.with().subsec_nanosecond(0).build().unwrap_or(now)
    }

    fn channels(&self) -> Vec<Scope> {
        self.channels.iter().map(|(scope, _)| scope.clone()).collect()
    }

    fn measure(&self, meaning: &Meaning, at: DateTime) -> Option<Decimal> {
        if let Some((_, channel)) = self.channels.iter().find(|(scope, _)| scope.contains(meaning)) {
            return channel.measure(&Meaning { subunit: 0, tariff: 0, qualifier: "".into(), ..meaning.clone() }, at);
        }
        if self.medium == Medium::Electricity && meaning.quantity == quantity::ELECTRICITY && meaning.tariff != 0 {
            let whole = self.measure(&Meaning { tariff: 0, ..meaning.clone() }, at)?;
            let percent = TARIFF_PERCENTS.get(meaning.tariff as usize - 1)?;
            return Some((&whole * &Decimal::new(*percent, -2)).rounded(2));
        }
        if meaning.function != Function::Instantaneous || meaning.tariff != 0 || !meaning.qualifier.is_empty() {
            return None;
        }
        // A stored value is that of the month's start.
        let at = if meaning.storage == 0 { at } else { at.first_of_month().start_of_day() };
        // Count real elapsed time, not civil time, or the totals would fall when summer time ends.
        let since = self.zone.to_timestamp(at).ok()?.duration_since(self.zone.to_timestamp(INSTALLED).ok()?);
        let hours = since.as_secs_f64().max(0.0) / 3600.0;
        let (load, load_hours) = self.load(hours);
        let mean_kw = 1.0 + 3.0 * self.variation;
        let has_energy = matches!(self.medium, Medium::Heat | Medium::Cooling | Medium::Electricity);
        let mean_m3h = if has_energy { mean_kw / KWH_PER_M3_K / SPREAD_K } else { mean_kw / 200.0 };
        let (supply, back) = match self.medium {
            Medium::Cooling => (7.0, 7.0 + SPREAD_K),
            _ => (48.0 + 8.0 * load, 48.0 + 8.0 * load - SPREAD_K),
        };
        let (truth, unit) = match (&*meaning.quantity, self.medium) {
            (quantity::COOLING, Medium::Heat) | (quantity::HEAT, Medium::Cooling) => (0.0, Unit::KWH),
            (quantity::ENERGY | quantity::HEAT | quantity::COOLING | quantity::ELECTRICITY, _) if has_energy => {
                (mean_kw * load_hours, Unit::KWH)
            }
            (quantity::POWER, _) if has_energy => (mean_kw * load, Unit::KW),
            (quantity::OPERATING_TIME, _) => (hours.floor(), Unit::HOUR),
            // A profile names each phase's, as in `voltage_l2`.
            (name, Medium::Electricity) if name.starts_with("voltage") => (233.0 - 3.0 * load, Unit::of("V")),
            ("current", Medium::Electricity) => (mean_kw * load / 0.23, Unit::of("A")),
            ("frequency", Medium::Electricity) => (50.02 - 0.02 * load, Unit::of("Hz")),
            (_, Medium::Electricity) => return None,
            (quantity::VOLUME, _) => (mean_m3h * load_hours, Unit::M3),
            (quantity::FLOW, _) => (mean_m3h * load, Unit::M3_PER_H),
            (quantity::SUPPLY_TEMPERATURE, _) if has_energy => (supply, Unit::CELSIUS),
            (quantity::RETURN_TEMPERATURE, _) if has_energy => (back, Unit::CELSIUS),
            _ => return None,
        };
        // Few enough decimals for every protocol to carry the truth exactly.
        let decimals = if unit == Unit::M3_PER_H { 3 } else { 2 };
        unit.convert(&Decimal::new((truth * 10_f64.powi(decimals)) as i64, -decimals), &meaning.unit)
    }
}
