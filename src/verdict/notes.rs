//! A hold in words: what happened, with dates and numbers, and what to do.

use super::hold::{DatedTotal, Witness};
use super::{Hold, Reason};
use crate::reading::Counter;

const CHECK_METER: &str = "have the meter checked, and `substitute` an amount";
const CHECK_READINGS: &str = "check the readings, and `void` a wrong one";
const ASK_TENANT: &str = "ask the tenant and `accept` it, or have the meter checked";

impl Hold {
    pub fn note(&self) -> String {
        format!("{}: {}", self.evidence(), self.advice())
    }

    /// What happened.
    pub fn evidence(&self) -> String {
        let Self { days, counter, reason } = self;
        let when = format!("from {} to {}", days.start, days.end);
        // A standstill may have begun and ended anywhere between two readings.
        let within = format!("between {} and {}", days.start, days.end);
        let unit = if *counter == Counter::Volume { "m3" } else { "kWh" };
        let amount = |amount: &f64| format!("{} {unit}", rounded(*amount));
        let total = |total: &f64| format!("{} {unit}", with_decimals(*total, 3));
        let dated = |reading: &DatedTotal| format!("{} on {}", total(&reading.total), reading.day);
        match reason {
            Reason::Leap { amount: step, busiest } => {
                format!("{when} the {counter} rose by {}, where a busy day has about {}", amount(step), amount(busiest))
            }
            Reason::ExtraDigit { before, after } => {
                format!(
                    "the {counter} went from {} to {}, as if a digit too many had been typed",
                    dated(before),
                    dated(after)
                )
            }
            Reason::Fall { before, after } => format!("the {counter} fell from {} to {}", dated(before), dated(after)),
            Reason::LeftOut { reading } => {
                format!("the {counter} reading of {} contradicts those around it, and was left out", dated(reading))
            }
            Reason::Excursion { left, shown, resumed } => format!(
                "{when} the {counter} went from {} to {}, and then back to {}",
                total(left),
                total(shown),
                total(resumed)
            ),
            Reason::Rescaled { before, after } => format!(
                "the {counter} changed its scale between {} and {}, so the readings {when} may have the wrong one",
                dated(before),
                dated(after)
            ),
            Reason::OtherHours { before, after } => format!(
                "{when} the operating hours went from {} to {}, as if another device had answered",
                with_decimals(*before, 0),
                with_decimals(*after, 0)
            ),
            Reason::Conflict { kept, dropped } => format!(
                "the {counter} readings of {} and {} contradict each other, and either may be the wrong one",
                dated(kept),
                dated(dropped)
            ),
            Reason::FlowWithoutEnergy { volume } => {
                format!("{within}, {} m3 flowed with no {counter} counted", rounded(*volume))
            }
            Reason::EnergyWithoutFlow { amount: counted, volume } => {
                format!("{when} the meter counted {}, more than its {} m3 can carry", amount(counted), rounded(*volume))
            }
            Reason::Frozen { shown_pace } => format!(
                "{within} the {counter} stood still while the meter showed {} {}",
                rounded(shown_pace / 24.0),
                if *counter == Counter::Volume { "m3/h" } else { "kW" }
            ),
            Reason::Mismatch { counted, expected, witness } => {
                let witness = match (witness, counter) {
                    (Witness::Temperatures, _) => "volume and temperatures give",
                    (Witness::ShownPace, Counter::Volume) => "flow gives",
                    (Witness::ShownPace, _) => "power gives",
                };
                format!("{when} the meter counted {}, but its {witness} about {}", amount(counted), amount(expected))
            }
            Reason::Foreign { serial, owner: Some(owner) } => {
                format!("{when} the readings are of the device {serial}, which belongs to {owner}")
            }
            Reason::Foreign { serial, owner: None } => {
                format!("{when} the device {serial} answered in the place of the point's own")
            }
            Reason::Traded { old, new, with, on } => format!(
                "on {on} the point traded its device {old} for {new} with {with}, so the two were crossed before that \
                 day or have been since"
            ),
            Reason::Swapped { with, on } => format!(
                "on {on} the point and {with} each went on from the other's total, so the readings {when} may be crossed"
            ),
            Reason::Shared { serial, with } => format!("{when} the device {serial} was read for {with} as well"),
            Reason::HoursLost { hours } => {
                format!("{when} the meter did not run for {} hours, by its operating hours", with_decimals(*hours, 0))
            }
            Reason::ExchangeGap { hours } => format!(
                "{when} nobody measured the {} days between the old device's last reading and the new one's first",
                with_decimals(hours / 24.0, 1)
            ),
            Reason::DeadBeforeExchange { used, expected } => format!(
                "{when}, before its exchange, the old device counted {} where about {} were to be expected",
                amount(used),
                amount(expected)
            ),
            Reason::LateStart => {
                format!("the point was read from {} on, but its {counter} only from {}", days.start, days.end)
            }
            Reason::NoUse { days } => format!("{within} no {counter} was counted for {} days", with_decimals(*days, 0)),
            Reason::Standstill => format!("{when} no {counter} was counted"),
            Reason::LowUse { used, expected } | Reason::HighUse { used, expected } => {
                format!("{when} it used {}, where about {} would be usual", amount(used), amount(expected))
            }
            Reason::LowWhileSilent { used, expected } => format!(
                "{when} the meter was not read and counted {}, where the days around suggest {}",
                amount(used),
                amount(expected)
            ),
            Reason::Leak { least_flow_m3h } => {
                format!("{when} at least {} m3/h flowed at each day's first reading", rounded(*least_flow_m3h))
            }
            Reason::OddSpread { kwh_per_m3, usual } => {
                format!("{when} each m3 gave {} kWh, where {} kWh is usual", rounded(*kwh_per_m3), rounded(*usual))
            }
        }
    }

    fn advice(&self) -> &'static str {
        match self.reason {
            Reason::Leap { .. } | Reason::ExtraDigit { .. } | Reason::Conflict { .. } => CHECK_READINGS,
            Reason::Fall { .. } => "`void` a wrong reading, or find out whether the meter was exchanged or rolled over",
            Reason::LeftOut { .. } => "`void` it, and `import` the right one",
            Reason::Excursion { .. } => "`void` the readings in between",
            Reason::Rescaled { .. } => {
                "compare with the display, then `redecode` the wrong readings, or `void` them and `import` them anew"
            }
            Reason::OtherHours { .. } => "if it was exchanged, `import` the fitter's slip with both serials",
            Reason::FlowWithoutEnergy { .. } | Reason::Frozen { .. } | Reason::HoursLost { .. } => CHECK_METER,
            Reason::Mismatch { .. } | Reason::EnergyWithoutFlow { .. } => {
                "compare with the display, and have the meter and its sensors checked"
            }
            Reason::Foreign { .. } | Reason::Traded { .. } | Reason::Swapped { .. } => {
                "compare the meters on site, then give the readings to their own point with `meterd move`, and --swap if \
                 each has the other's"
            }
            Reason::Shared { .. } => {
                "compare the meters on site, then `void` the readings of the wrong point, or `rename` it if both are one"
            }
            Reason::ExchangeGap { .. } => "`import` the fitter's slip, or `substitute` an amount",
            Reason::DeadBeforeExchange { .. } => "`substitute` an amount",
            Reason::LateStart => "`import` the missing reading, or `substitute` an amount",
            Reason::NoUse { .. } | Reason::Standstill => {
                "if somebody lives there, have the meter checked; else `accept` it"
            }
            Reason::LowUse { .. } | Reason::HighUse { .. } => ASK_TENANT,
            Reason::LowWhileSilent { .. } => "find out whether the meter had power",
            Reason::Leak { .. } => "look for a leak",
            Reason::OddSpread { .. } => "have the temperature sensors and the valves checked",
        }
    }
}

/// To three significant digits, but with all those before the point.
fn rounded(number: f64) -> String {
    let decimals = if number.abs() >= 0.001 { 2.0 - number.abs().log10().floor() } else { 0.0 };
    with_decimals(number, decimals.clamp(0.0, 3.0) as usize)
}

/// With at most so many decimals.
fn with_decimals(number: f64, decimals: usize) -> String {
    let text = format!("{number:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}
