//! The settings that may stand on a meter, its bus or its profile, whatever the protocol.

use std::time::Duration;

use crate::document::{Item, Reader, parse};
use crate::line::{Endpoint, Parity, Settings};
use crate::protocol::{Device, Link, Protocol};
use crate::reading::{Decimal, Medium, Unit};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(15 * 60);
const DEFAULT_RETRIES: u8 = 3;
const MINUTE: Duration = Duration::from_secs(60);
/// A gateway may hold a reply back until it has this many bytes, and the network takes its time too.
const GATEWAY_BUFFER: usize = 64;
const NETWORK_DELAY: Duration = Duration::from_millis(100);
/// A modem that has been idle must first get a radio channel.
const MOBILE_NETWORK_DELAY: Duration = Duration::from_secs(3);
/// A Modbus TCP gateway tries a dead meter several times before it answers: mbusd for 3.2 s. A request that is
/// repeated sooner only lengthens its queue.
const MODBUS_GATEWAY_TIMEOUT: Duration = Duration::from_secs(4);

/// The fastest that a meter's counters can rise. A larger step is marked as a jump.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limits {
    pub max_power_kw: Decimal,
    pub max_flow_m3h: Decimal,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_power_kw: Decimal::from(10_000), max_flow_m3h: Decimal::from(1000) }
    }
}

impl Limits {
    pub fn read(reader: &Reader<'_>) -> Self {
        let usual = Self::default();
        Self {
            max_power_kw: reader.get("max_power", parse::amount(Unit::KW)).unwrap_or(usual.max_power_kw),
            max_flow_m3h: reader.get("max_flow", parse::amount(Unit::M3_PER_H)).unwrap_or(usual.max_flow_m3h),
        }
    }
}

/// The command with which the daemon corrects a clock.
pub const SET_CLOCK: &str = "set-clock";
/// The least drift that may be corrected. Less could be just the time that a poll takes.
const LEAST_DRIFT: Duration = Duration::from_secs(10);

/// What the daemon does for a meter by itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct UpkeepOptions {
    /// The drift beyond which its clock is set.
    pub correct_clock: Option<Duration>,
    pub backfill: bool,
}

impl UpkeepOptions {
    fn read(reader: &Reader<'_>) -> Self {
        let drift = |item: &Item| match (parse::boolean(item), parse::duration(24 * 60 * MINUTE)(item)) {
            (Ok(false), _) => Ok(None),
            (_, Ok(drift)) if drift >= LEAST_DRIFT => Ok(Some(drift)),
            _ => Err("write the drift to allow, from \"10s\" to \"24h\", or false".to_owned()),
        };
        Self {
            correct_clock: reader.get("correct_clock", drift).flatten(),
            backfill: reader.get("backfill", parse::boolean).unwrap_or(false),
        }
    }

    /// Drops what the device cannot do, with a warning where the meter's own entry asks for it.
    pub fn supported_by(self, device: &dyn Device, entry: &Reader<'_>) -> Self {
        let is_possible = |key: &str, is_asked: bool, can: bool, why: &str| {
            if is_asked && !can && entry.has(key) {
                entry.findings.warn(entry.place_of(key), format!("{key} has no effect: {why}"));
            }
            is_asked && can
        };
        let has_clock = !device.is_wildcard() && device.commands().iter().any(|command| command.name == SET_CLOCK);
        if let (Some(drift), Some(largest)) = (self.correct_clock, device.largest_clock_step())
            && drift >= largest
        {
            let message = format!(
                "correct_clock waits until this meter's clock is out by {}, but such a meter can only be corrected by \
                 less than {}; write correct_clock = \"1m\" on it or its bus",
                parse::human(drift),
                parse::human(largest)
            );
            entry.findings.warn(entry.place_of("correct_clock"), message);
        }
        let no_clock = "the meter has no set-clock command, or a wildcard address";
        Self {
            correct_clock: self.correct_clock.filter(|_| is_possible("correct_clock", true, has_clock, no_clock)),
            backfill: is_possible(
                "backfill",
                self.backfill,
                device.has_archive(),
                "meterd knows no archive of this model",
            ),
        }
    }
}

#[derive(Default)]
pub struct MeterSettings {
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    stop_bits: Option<u8>,
    rts: Option<bool>,
    timeout: Option<Duration>,
    idle: Option<Duration>,
    retries: Option<u8>,
    pub interval: Duration,
    pub medium: Option<Medium>,
    pub limits: Limits,
    pub upkeep: UpkeepOptions,
}

impl MeterSettings {
    pub fn read(reader: &Reader<'_>) -> Self {
        let timeout = |item: &Item| match parse::duration(MINUTE)(item)? {
            Duration::ZERO => Err("it must be over 0; write a time such as \"500ms\"".into()),
            timeout => Ok(timeout),
        };
        Self {
            baud: reader.get("baud", parse::integer(50..=4_000_000)),
            parity: reader.get("parity", parse::keyword),
            stop_bits: reader.get("stop_bits", parse::integer(1..=2)),
            rts: reader.get("rts", parse::boolean),
            timeout: reader.get("timeout", timeout),
            idle: reader.get("idle", parse::duration(MINUTE)),
            retries: reader.get("retries", parse::integer(0..=20)),
            interval: reader.get("interval", parse::duration(366 * 24 * 60 * MINUTE)).unwrap_or(DEFAULT_INTERVAL),
            medium: reader.get("medium", parse::keyword),
            upkeep: UpkeepOptions::read(reader),
            limits: Limits::read(reader),
        }
    }

    /// The link, with the protocol's defaults for what is not set.
    pub fn link(&self, protocol: &dyn Protocol, endpoint: &Endpoint) -> Link {
        let default = protocol.default_settings();
        let settings = Settings {
            baud: self.baud.unwrap_or(default.baud),
            parity: self.parity.unwrap_or(default.parity),
            stop_bits: self.stop_bits.unwrap_or(default.stop_bits),
            rts: self.rts.unwrap_or(default.rts),
        };
        let on_the_wire = protocol.timeout(settings);
        let through_a_buffer = on_the_wire + settings.byte_times(GATEWAY_BUFFER);
        let (timeout, idle) = match endpoint {
            Endpoint::Serial(_) => (on_the_wire, protocol.idle(settings)),
            Endpoint::Tcp(_) => (through_a_buffer + NETWORK_DELAY, protocol.idle(settings)),
            Endpoint::DialIn(_) => (through_a_buffer + MOBILE_NETWORK_DELAY, protocol.idle(settings)),
            Endpoint::ModbusTcp(_) => (MODBUS_GATEWAY_TIMEOUT, Duration::ZERO),
        };
        let allows_for_a_buffer = self.timeout.is_none() && matches!(endpoint, Endpoint::Tcp(_) | Endpoint::DialIn(_));
        Link {
            settings,
            timeout: self.timeout.unwrap_or(timeout),
            idle: self.idle.unwrap_or(idle),
            retries: self.retries.unwrap_or(DEFAULT_RETRIES),
            gateway_buffer: allows_for_a_buffer.then_some(GATEWAY_BUFFER),
        }
    }
}
