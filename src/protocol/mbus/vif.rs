//! The tables of value information fields in EN 13757-3: what a record is of, in which unit and at which scale.

use crate::reading::qualifier::{BACKWARD, BASE_CONDITIONS, FORWARD, UNCORRECTED};
use crate::reading::quantity::{
    CLOCK, DIMENSIONLESS, ENERGY, ERROR_FLAGS, FLOW, ON_TIME, OPERATING_TIME, POWER, RETURN_TEMPERATURE,
    SUPPLY_TEMPERATURE, VOLUME,
};

/// How the codes of a row differ from one another.
#[derive(Clone, Copy, Debug)]
pub enum Series {
    /// In this unit, from this power of ten upwards.
    Scaled(&'static str, i32),
    /// In each of these units in turn.
    Units(&'static [&'static str]),
    /// An identifier, a count or a set of bits: it has no sign, and no value that means invalid.
    Plain,
    /// A date, with or without a time.
    DateTime,
}

use Series::{DateTime, Plain, Scaled, Units};

/// First code, last code, quantity, series.
pub type Row = (u8, u8, &'static str, Series);

pub const SECONDS_TO_DAYS: &[&str] = &["s", "min", "h", "d"];
const HOURS_TO_YEARS: &[&str] = &["h", "d", "month", "year"];

pub const PRIMARY: &[Row] = &[
    (0x00, 0x07, ENERGY, Scaled("Wh", -3)),
    (0x08, 0x0F, ENERGY, Scaled("J", 0)),
    (0x10, 0x17, VOLUME, Scaled("m3", -6)),
    (0x18, 0x1F, "mass", Scaled("kg", -3)),
    (0x20, 0x23, ON_TIME, Units(SECONDS_TO_DAYS)),
    (0x24, 0x27, OPERATING_TIME, Units(SECONDS_TO_DAYS)),
    (0x28, 0x2F, POWER, Scaled("W", -3)),
    (0x30, 0x37, POWER, Scaled("J/h", 0)),
    (0x38, 0x3F, FLOW, Scaled("m3/h", -6)),
    (0x40, 0x47, FLOW, Scaled("m3/min", -7)),
    (0x48, 0x4F, FLOW, Scaled("m3/s", -9)),
    (0x50, 0x57, "mass_flow", Scaled("kg/h", -3)),
    (0x58, 0x5B, SUPPLY_TEMPERATURE, Scaled("degC", -3)),
    (0x5C, 0x5F, RETURN_TEMPERATURE, Scaled("degC", -3)),
    (0x60, 0x63, "temperature_difference", Scaled("K", -3)),
    (0x64, 0x67, "external_temperature", Scaled("degC", -3)),
    (0x68, 0x6B, "pressure", Scaled("bar", -3)),
    (0x6C, 0x6C, "date", DateTime),
    (0x6D, 0x6D, CLOCK, DateTime),
    (0x6E, 0x6E, "heat_cost_units", Scaled("", 0)),
    (0x70, 0x73, "averaging_duration", Units(SECONDS_TO_DAYS)),
    (0x74, 0x77, "actuality_duration", Units(SECONDS_TO_DAYS)),
    (0x78, 0x78, "fabrication_number", Plain),
    (0x79, 0x79, "enhanced_identification", Plain),
    (0x7A, 0x7A, "bus_address", Plain),
];

/// The codes after VIF FB.
pub const FB: &[Row] = &[
    (0x00, 0x01, ENERGY, Scaled("MWh", -1)),
    (0x02, 0x03, "reactive_energy", Scaled("kvarh", 0)),
    (0x04, 0x05, "apparent_energy", Scaled("kVAh", 0)),
    (0x08, 0x09, ENERGY, Scaled("GJ", -1)),
    (0x0C, 0x0F, ENERGY, Scaled("Mcal", -1)),
    (0x10, 0x11, VOLUME, Scaled("m3", 2)),
    (0x14, 0x17, "reactive_power", Scaled("kvar", -3)),
    (0x18, 0x19, "mass", Scaled("t", 2)),
    (0x1A, 0x1B, "relative_humidity", Scaled("%", -1)),
    (0x20, 0x20, VOLUME, Scaled("ft3", 0)),
    (0x21, 0x21, VOLUME, Scaled("ft3", -1)),
    (0x22, 0x23, VOLUME, Scaled("gal", -1)),
    (0x24, 0x24, FLOW, Scaled("gal/min", -3)),
    (0x25, 0x25, FLOW, Scaled("gal/min", 0)),
    (0x26, 0x26, FLOW, Scaled("gal/h", 0)),
    (0x28, 0x29, POWER, Scaled("MW", -1)),
    (0x2A, 0x2A, "phase_voltage_to_voltage", Scaled("deg", -1)),
    (0x2B, 0x2B, "phase_voltage_to_current", Scaled("deg", -1)),
    (0x2C, 0x2F, "frequency", Scaled("Hz", -3)),
    (0x30, 0x31, POWER, Scaled("GJ/h", -1)),
    (0x34, 0x37, "apparent_power", Scaled("kVA", -3)),
    (0x58, 0x5B, SUPPLY_TEMPERATURE, Scaled("degF", -3)),
    (0x5C, 0x5F, RETURN_TEMPERATURE, Scaled("degF", -3)),
    (0x60, 0x63, "temperature_difference", Scaled("degF", -3)),
    (0x64, 0x67, "external_temperature", Scaled("degF", -3)),
    (0x70, 0x73, "temperature_limit", Scaled("degF", -3)),
    (0x74, 0x77, "temperature_limit", Scaled("degC", -3)),
    (0x78, 0x7F, "cumulated_maximum_power", Scaled("W", -3)),
];

/// The codes after VIF FD.
pub const FD: &[Row] = &[
    (0x00, 0x03, "credit", Scaled("", -3)),
    (0x04, 0x07, "debit", Scaled("", -3)),
    (0x08, 0x08, "access_number", Plain),
    (0x09, 0x09, "device_type", Plain),
    (0x0A, 0x0A, "manufacturer", Plain),
    (0x0B, 0x0B, "parameter_set", Plain),
    (0x0C, 0x0C, "model_version", Plain),
    (0x0D, 0x0D, "hardware_version", Plain),
    (0x0E, 0x0E, "firmware_version", Plain),
    (0x0F, 0x0F, "software_version", Plain),
    (0x10, 0x10, "customer_location", Plain),
    (0x11, 0x11, "customer", Plain),
    (0x12, 0x12, "user_access_code", Plain),
    (0x13, 0x13, "operator_access_code", Plain),
    (0x14, 0x14, "system_operator_access_code", Plain),
    (0x15, 0x15, "developer_access_code", Plain),
    (0x16, 0x16, "password", Plain),
    (0x17, 0x17, ERROR_FLAGS, Plain),
    (0x18, 0x18, "error_mask", Plain),
    (0x19, 0x19, "security_key", Plain),
    (0x1A, 0x1A, "digital_output", Plain),
    (0x1B, 0x1B, "digital_input", Plain),
    (0x1C, 0x1C, "baud_rate", Plain),
    (0x1D, 0x1D, "response_delay_bit_times", Plain),
    (0x1E, 0x1E, "retry", Plain),
    (0x1F, 0x1F, "remote_control", Plain),
    (0x20, 0x20, "first_cyclic_storage", Plain),
    (0x21, 0x21, "last_cyclic_storage", Plain),
    (0x22, 0x22, "storage_block_size", Plain),
    (0x23, 0x23, "tariff_and_subunit_descriptor", Plain),
    (0x24, 0x29, "storage_interval", Units(&["s", "min", "h", "d", "month", "year"])),
    (0x2A, 0x2A, "operator_data", Plain),
    (0x2B, 0x2B, "time_point_second", Plain),
    (0x2C, 0x2F, "duration_since_readout", Units(SECONDS_TO_DAYS)),
    (0x30, 0x30, "tariff_start", DateTime),
    (0x31, 0x33, "tariff_duration", Units(&["min", "h", "d"])),
    (0x34, 0x39, "tariff_period", Units(&["s", "min", "h", "d", "month", "year"])),
    (0x3A, 0x3A, DIMENSIONLESS, Scaled("", 0)),
    (0x3B, 0x3B, "wireless_container", Plain),
    (0x3C, 0x3F, "transmission_period", Units(SECONDS_TO_DAYS)),
    (0x40, 0x4F, "voltage", Scaled("V", -9)),
    (0x50, 0x5F, "current", Scaled("A", -12)),
    (0x60, 0x60, "reset_counter", Plain),
    (0x61, 0x61, "cumulation_counter", Plain),
    (0x62, 0x62, "control_signal", Plain),
    (0x63, 0x63, "day_of_week", Plain),
    (0x64, 0x64, "week_number", Plain),
    (0x65, 0x65, "day_change", DateTime),
    (0x66, 0x66, "parameter_activation", Plain),
    (0x67, 0x67, "supplier_information", Plain),
    (0x68, 0x6B, "duration_since_cumulation", Units(HOURS_TO_YEARS)),
    (0x6C, 0x6F, "battery_operating_time", Units(HOURS_TO_YEARS)),
    (0x70, 0x70, "battery_change", DateTime),
    (0x71, 0x71, "radio_level", Scaled("dBm", 0)),
    (0x72, 0x72, "daylight_saving", Plain),
    (0x73, 0x73, "listening_window", Plain),
    (0x74, 0x74, "battery_remaining", Units(&["d"])),
    (0x75, 0x75, "times_stopped", Plain),
    (0x76, 0x76, "maker_container", Plain),
];

/// What a combinable VIFE does to its record.
#[derive(Clone, Copy, Debug)]
pub enum Effect {
    Nothing,
    /// The meter reports that the record has no value.
    Invalid,
    /// Multiplies by ten to this power for the row's first code, and upwards from there.
    Scale(i32),
    /// As `Scale`, but the value is a constant to add, and not the quantity itself.
    Offset(i32),
    Restrict,
    /// Appends this to the unit.
    Rate(&'static str),
    /// The value is a count of something about the quantity.
    Count,
    /// The value is when something happened to the quantity.
    When,
    /// The value is for how long, in seconds to days by the code's lowest bits.
    HowLong,
    /// The value is in a system of units that meterd does not know.
    OtherUnits,
    /// The next VIFE is from a further table.
    Extend,
    /// The remaining VIFEs are the maker's.
    Maker,
}

use Effect::{Count, Extend, HowLong, Invalid, Maker, Nothing, Offset, OtherUnits, Rate, Restrict, Scale, When};

/// First code, last code, the word for `qualifier`, effect.
pub const COMBINABLE: &[(u8, u8, &str, Effect)] = &[
    (0x00, 0x00, "", Nothing),
    (0x01, 0x0F, "", Invalid),
    (0x12, 0x12, "average", Restrict),
    (0x13, 0x13, "inverse_compact_profile", Restrict),
    (0x14, 0x14, "relative_deviation", Restrict),
    (0x15, 0x1C, "", Invalid),
    (0x1D, 0x1D, "standard_conform_content", Restrict),
    (0x1E, 0x1F, "compact_profile", Restrict),
    (0x20, 0x20, "per_second", Rate("/s")),
    (0x21, 0x21, "per_minute", Rate("/min")),
    (0x22, 0x22, "per_hour", Rate("/h")),
    (0x23, 0x23, "per_day", Rate("/d")),
    (0x24, 0x24, "per_week", Rate("/week")),
    (0x25, 0x25, "per_month", Rate("/month")),
    (0x26, 0x26, "per_year", Rate("/year")),
    (0x27, 0x27, "per_revolution", Restrict),
    (0x28, 0x28, "per_input_pulse_0", Restrict),
    (0x29, 0x29, "per_input_pulse_1", Restrict),
    (0x2A, 0x2A, "per_output_pulse_0", Restrict),
    (0x2B, 0x2B, "per_output_pulse_1", Restrict),
    (0x2C, 0x2C, "per_litre", Rate("/L")),
    (0x2D, 0x2D, "per_m3", Rate("/m3")),
    (0x2E, 0x2E, "per_kg", Rate("/kg")),
    (0x2F, 0x2F, "per_kelvin", Rate("/K")),
    (0x30, 0x30, "per_kwh", Rate("/kWh")),
    (0x31, 0x31, "per_gj", Rate("/GJ")),
    (0x32, 0x32, "per_kw", Rate("/kW")),
    (0x33, 0x33, "per_kelvin_litre", Rate("/(K*L)")),
    (0x34, 0x34, "per_volt", Rate("/V")),
    (0x35, 0x35, "per_ampere", Rate("/A")),
    (0x36, 0x36, "times_second", Rate("*s")),
    (0x37, 0x37, "times_second_per_volt", Rate("*s/V")),
    (0x38, 0x38, "times_second_per_ampere", Rate("*s/A")),
    (0x39, 0x39, "start", When),
    (0x3A, 0x3A, UNCORRECTED, Restrict),
    (0x3B, 0x3B, FORWARD, Restrict),
    (0x3C, 0x3C, BACKWARD, Restrict),
    (0x3D, 0x3D, "non_metric", OtherUnits),
    (0x3E, 0x3E, BASE_CONDITIONS, Restrict),
    (0x3F, 0x3F, "obis", Count),
    (0x40, 0x40, "lower_limit", Restrict),
    (0x41, 0x41, "lower_limit_exceed_count", Count),
    (0x42, 0x42, "first_lower_limit_exceed_begin", When),
    (0x43, 0x43, "first_lower_limit_exceed_end", When),
    (0x46, 0x46, "last_lower_limit_exceed_begin", When),
    (0x47, 0x47, "last_lower_limit_exceed_end", When),
    (0x48, 0x48, "upper_limit", Restrict),
    (0x49, 0x49, "upper_limit_exceed_count", Count),
    (0x4A, 0x4A, "first_upper_limit_exceed_begin", When),
    (0x4B, 0x4B, "first_upper_limit_exceed_end", When),
    (0x4E, 0x4E, "last_upper_limit_exceed_begin", When),
    (0x4F, 0x4F, "last_upper_limit_exceed_end", When),
    (0x50, 0x53, "first_lower_limit_exceed_duration", HowLong),
    (0x54, 0x57, "last_lower_limit_exceed_duration", HowLong),
    (0x58, 0x5B, "first_upper_limit_exceed_duration", HowLong),
    (0x5C, 0x5F, "last_upper_limit_exceed_duration", HowLong),
    (0x60, 0x63, "first_duration", HowLong),
    (0x64, 0x67, "last_duration", HowLong),
    (0x68, 0x68, "during_lower_limit_exceed", Restrict),
    (0x69, 0x69, "leakage", Restrict),
    (0x6A, 0x6A, "first_begin", When),
    (0x6B, 0x6B, "first_end", When),
    (0x6C, 0x6C, "during_upper_limit_exceed", Restrict),
    (0x6D, 0x6D, "overflow", Restrict),
    (0x6E, 0x6E, "last_begin", When),
    (0x6F, 0x6F, "last_end", When),
    (0x70, 0x77, "", Scale(-6)),
    (0x78, 0x7B, "offset", Offset(-3)),
    (0x7C, 0x7C, "", Extend),
    (0x7D, 0x7D, "", Scale(3)),
    (0x7E, 0x7E, "future", Restrict),
    (0x7F, 0x7F, "maker", Maker),
];

/// The words for the codes after VIFE 7C, from code 1.
pub const EXTENDED_COMBINABLE: &[&str] = &[
    "phase_l1",
    "phase_l2",
    "phase_l3",
    "neutral",
    "phase_l1_l2",
    "phase_l2_l3",
    "phase_l3_l1",
    "quadrant_1",
    "quadrant_2",
    "quadrant_3",
    "quadrant_4",
    "import_less_export",
];
