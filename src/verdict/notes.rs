//! A hold in words: what happened, with dates and numbers.

use std::ops::Range;

use super::hold::{DatedTotal, Witness};
use super::{Hold, Reason};
use crate::language::Language;
use crate::reading::{Column, Counter, Keyword};

/// A counter's name within a sentence.
pub fn counter_in_words(counter: Counter, language: Language) -> &'static str {
    let chinese = match counter {
        Counter::Heat => "热量",
        Counter::Cooling => "冷量",
        Counter::Electricity => "电量",
        Counter::Volume => "水量",
    };
    language.of(counter.word(), chinese)
}

/// As [`counter_in_words`], for what the counter shows. Chinese has another word for that than for a volume used.
pub fn total_in_words(counter: Counter, language: Language) -> &'static str {
    match (counter, language) {
        (Counter::Volume, Language::Chinese) => language.quantity(Column::VolumeM3),
        _ => counter_in_words(counter, language),
    }
}

impl Hold {
    /// What happened, and what to do.
    pub fn note(&self, language: Language) -> String {
        format!("{}{}{}", self.evidence(language), language.of(": ", "："), self.advice(language))
    }

    /// What happened.
    pub fn evidence(&self, t: Language) -> String {
        let Self { days, counter, reason } = self;
        let Range { start, end } = days;
        let when = t.of(format!("from {start} to {end}"), format!("{start} 至 {end}"));
        // A standstill may have begun and ended anywhere between two readings.
        let within = t.of(format!("between {start} and {end}"), format!("{start} 至 {end} 期间"));
        let is_volume = *counter == Counter::Volume;
        let dial = total_in_words(*counter, t);
        let counter = counter_in_words(*counter, t);
        let unit = if is_volume { t.of("m3", "m³") } else { "kWh" };
        let amount = |amount: &f64| format!("{} {unit}", rounded(*amount));
        let total = |total: &f64| format!("{} {unit}", with_decimals(*total, 3));
        let dated = |reading: &DatedTotal| {
            let total = total(&reading.total);
            let day = reading.day;
            t.of(format!("{total} on {day}"), format!("{day} 的 {total}"))
        };
        match reason {
            Reason::Leap { amount: step, busiest } => {
                let [step, busiest] = [step, busiest].map(amount);
                t.of(
                    format!("{when} the {counter} rose by {step}, where a busy day has about {busiest}"),
                    format!("{when}，{counter}增加了 {step}，而平时用量大的一天也只有约 {busiest}"),
                )
            }
            Reason::ExtraDigit { before, after } => {
                let [before, after] = [before, after].map(dated);
                t.of(
                    format!("the {counter} went from {before} to {after}, as if a digit too many had been typed"),
                    format!("{dial}读数从 {before} 变为 {after}，疑似录入时多输了一位"),
                )
            }
            Reason::Fall { before, after } => {
                let [before, after] = [before, after].map(dated);
                t.of(
                    format!("the {counter} fell from {before} to {after}"),
                    format!("{dial}读数从 {before} 回退到 {after}"),
                )
            }
            Reason::LeftOut { reading } => {
                let reading = dated(reading);
                t.of(
                    format!("the {counter} reading of {reading} contradicts those around it, and was left out"),
                    format!("{dial}读数（{reading}）与前后读数矛盾，未予采用"),
                )
            }
            Reason::Excursion { left, shown, resumed } => {
                let [left, shown, resumed] = [left, shown, resumed].map(total);
                t.of(
                    format!("{when} the {counter} went from {left} to {shown}, and then back to {resumed}"),
                    format!("{when}，{dial}读数从 {left} 跳到 {shown}，随后又回到 {resumed}"),
                )
            }
            Reason::Rescaled { before, after } => {
                let [before, after] = [before, after].map(dated);
                t.of(
                    format!(
                        "the {counter} changed its scale between {before} and {after}, so the readings {when} may \
                         have the wrong one"
                    ),
                    format!("{dial}读数的倍率在 {before} 与 {after} 之间变了，{when} 的读数可能倍率有误"),
                )
            }
            Reason::OtherHours { before, after } => {
                let [before, after] = [before, after].map(|hours| with_decimals(*hours, 0));
                t.of(
                    format!(
                        "{when} the operating hours went from {before} to {after}, as if another device had answered"
                    ),
                    format!("{when}，工作时间从 {before} 小时变为 {after} 小时，疑似抄到了另一块表"),
                )
            }
            Reason::Conflict { kept, dropped } => {
                let [kept, dropped] = [kept, dropped].map(dated);
                t.of(
                    format!(
                        "the {counter} readings of {kept} and {dropped} contradict each other, and either may be the \
                         wrong one"
                    ),
                    format!("两条{dial}读数（{kept} 和 {dropped}）相互矛盾，无法判断哪条有误"),
                )
            }
            Reason::FlowWithoutEnergy { volume } => {
                let volume = rounded(*volume);
                t.of(
                    format!("{within}, {volume} m3 flowed with no {counter} counted"),
                    format!("{within}流过 {volume} m³ 水，却没有计{counter}"),
                )
            }
            Reason::EnergyWithoutFlow { amount: counted, volume } => {
                let counted = amount(counted);
                let volume = rounded(*volume);
                t.of(
                    format!("{when} the meter counted {counted}, more than its {volume} m3 can carry"),
                    format!("{when}，表计了 {counted}，超出 {volume} m³ 水所能携带的能量"),
                )
            }
            Reason::Frozen { shown_pace } => {
                let pace =
                    format!("{} {}", rounded(shown_pace / 24.0), if is_volume { t.of("m3/h", "m³/h") } else { "kW" });
                t.of(
                    format!("{within} the {counter} stood still while the meter showed {pace}"),
                    format!("{within}{dial}不走字，而表上的瞬时值为 {pace}"),
                )
            }
            Reason::Mismatch { counted, expected, witness } => {
                let [counted, expected] = [counted, expected].map(amount);
                let witness = match witness {
                    Witness::Temperatures => t.of("volume and temperatures give", "水量和温差"),
                    Witness::ShownPace if is_volume => t.of("flow gives", "瞬时流量"),
                    Witness::ShownPace => t.of("power gives", "功率"),
                };
                t.of(
                    format!("{when} the meter counted {counted}, but its {witness} about {expected}"),
                    format!("{when}，表计了 {counted}，但按{witness}推算应约为 {expected}"),
                )
            }
            Reason::Foreign { serial, owner: Some(owner) } => t.of(
                format!("{when} the readings are of the device {serial}, which belongs to {owner}"),
                format!("{when} 的读数来自表号 {serial}，该表属于 {owner}"),
            ),
            Reason::Foreign { serial, owner: None } => t.of(
                format!("{when} the device {serial} answered in the place of the point's own"),
                format!("{when}，抄到的是表号 {serial}，不是本计量点的表"),
            ),
            Reason::Traded { old, new, with, on } => t.of(
                format!(
                    "on {on} the point traded its device {old} for {new} with {with}, so the two were crossed \
                     before that day or have been since"
                ),
                format!("{on} 本计量点与 {with} 的表号互换（{old} 变为 {new}），此前或此后两者串表"),
            ),
            Reason::Swapped { with, on } => t.of(
                format!(
                    "on {on} the point and {with} each went on from the other's total, so the readings {when} may \
                     be crossed; the first and the last of those days may have sound readings too, so take the times \
                     for `move` from the report page"
                ),
                format!("{on} 本计量点与 {with} 各自接着对方的读数走字，{when} 的读数可能串表；首尾两天也可能有正常读数，`move` 的起止时间请以“报表”页为准"),
            ),
            Reason::Shared { serial, with } => t.of(
                format!("{when} the device {serial} was read for {with} as well"),
                format!("{when}，表号 {serial} 的读数同时记到了 {with} 名下"),
            ),
            Reason::HoursLost { hours } => {
                let hours = with_decimals(*hours, 0);
                t.of(
                    format!("{when} the meter did not run for {hours} hours, by its operating hours"),
                    format!("{when}，按表内工作时间推算，该表有 {hours} 小时没有工作"),
                )
            }
            Reason::ExchangeGap { hours } => {
                let days = with_decimals(hours / 24.0, 1);
                t.of(
                    format!(
                        "{when} nobody measured the {days} days between the old device's last reading and the new \
                         one's first"
                    ),
                    format!("{when}，旧表止码与新表起码之间有 {days} 天没有计量"),
                )
            }
            Reason::DeadBeforeExchange { used, expected } => {
                let [used, expected] = [used, expected].map(amount);
                t.of(
                    format!(
                        "{when}, before its exchange, the old device counted {used} where about {expected} were to be \
                         expected"
                    ),
                    format!("{when}，旧表在更换前只计了 {used}，正常应约为 {expected}"),
                )
            }
            Reason::LateStart => t.of(
                format!("the point was read from {start} on, but its {counter} only from {end}"),
                format!("本计量点自 {start} 起抄表，但 {end} 起才有{dial}读数"),
            ),
            Reason::NoUse { days } => {
                let days = with_decimals(*days, 0);
                t.of(
                    format!("{within} no {counter} was counted for {days} days"),
                    format!("{within}，{dial}连续 {days} 天没有走字"),
                )
            }
            Reason::Standstill => t.of(format!("{when} no {counter} was counted"), format!("{when}，{dial}没有走字")),
            Reason::LowUse { used, expected } | Reason::HighUse { used, expected } => {
                let [used, expected] = [used, expected].map(amount);
                t.of(
                    format!("{when} it used {used}, where about {expected} would be usual"),
                    format!("{when} 的用量为 {used}，通常应约为 {expected}"),
                )
            }
            Reason::LowWhileSilent { used, expected } => {
                let [used, expected] = [used, expected].map(amount);
                t.of(
                    format!(
                        "{when} the meter was not read and counted {used}, where the days around suggest {expected}"
                    ),
                    format!("{when} 没有抄到表，其间只计了 {used}，按前后几天推算应约为 {expected}"),
                )
            }
            Reason::Leak { least_flow_m3h } => {
                let flow = rounded(*least_flow_m3h);
                t.of(
                    format!("{when} at least {flow} m3/h flowed at each day's first reading"),
                    format!("{when}，每天首次抄表时都有至少 {flow} m³/h 的流量"),
                )
            }
            Reason::OddSpread { kwh_per_m3, usual } => {
                let [given, usual] = [kwh_per_m3, usual].map(|kwh| rounded(*kwh));
                t.of(
                    format!("{when} each m3 gave {given} kWh, where {usual} kWh is usual"),
                    format!("{when}，每立方米水计 {given} kWh，通常为 {usual} kWh"),
                )
            }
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
