//! What to tell the user of a meter that gives no total, or has subunits that nobody bills.

use std::collections::BTreeSet;
use std::fmt;

use super::basis::joined;
use super::{Coverage, Metering, Rules};
use crate::reading::{
    Counter, Dimension, Function, Keyword, Medium, Readout, Value, dimension_of, qualifier, quantity,
};

const MOST_LISTED: usize = 6;
/// The quantities of records that say nothing of what they count.
const UNSPECIFIC: [&str; 3] = [quantity::DIMENSIONLESS, quantity::CUSTOM, quantity::MAKER_SPECIFIC];

/// Why a reading has no total. It is displayed with what to try.
pub enum NoTotal {
    /// The meter marks the counter's record as invalid.
    Invalid(Counter),
    /// No record could be the counter. Without a medium, it is not known which counter that is.
    NothingLikely { counter: Option<Counter>, is_channel: bool },
    Unclear {
        counter: Counter,
        /// The likely records.
        listed: Vec<String>,
        /// The likeliest is of one tariff.
        is_tariff: bool,
        /// For the inventory, to bill the likeliest.
        line: String,
    },
}

impl fmt::Display for NoTotal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(counter) => {
                write!(f, "it marks a record of its {counter} as invalid; look at its display for an error code")
            }
            Self::NothingLikely { counter, is_channel } => {
                let what = counter.map_or("counter", Counter::word);
                if *is_channel {
                    write!(
                        f,
                        "the device sends no {what} for this channel; `meterd read` of the device lists what it sends"
                    )
                } else {
                    write!(f, "it sends no record that could be its {what}; check its medium and its profile")
                }
            }
            Self::Unclear { counter, listed, is_tariff, line } => {
                write!(f, "no record is plainly its {counter}; the likely ones are {}; ", listed.join(", "))?;
                if *is_tariff {
                    f.write_str("a tariff may be only a part of the total, and max_telegrams can hide the others; ")?;
                }
                write!(f, "compare them with its display, and add a line such as {line}")
            }
        }
    }
}

/// The counter by which a medium is billed.
pub fn counter_of(medium: Medium) -> Counter {
    match medium {
        Medium::Heat => Counter::Heat,
        Medium::Cooling => Counter::Cooling,
        Medium::Electricity => Counter::Electricity,
        Medium::Water | Medium::HotWater | Medium::Gas => Counter::Volume,
    }
}

/// Whether a reading that `has` these counters lacks the one by which its medium is billed.
pub fn lacks_total(medium: Option<Medium>, has: impl Fn(Counter) -> bool) -> bool {
    match medium {
        Some(medium) => !has(counter_of(medium)),
        None => !Counter::ALL.iter().copied().any(has),
    }
}

/// For a reading that [`lacks_total`]: its likely records, and the line to add to the inventory. None where no total is
/// to be expected. `channels` are those of the device, if the reading is the device's own.
pub fn no_total_advice(
    medium: Option<Medium>,
    values: &[Value],
    metering: &Metering,
    channels: &[&Metering],
) -> Option<NoTotal> {
    let is_channel = metering.channel.is_some();
    let is_free = |value: &&Value| !channels.iter().any(|channel| is_billed_by(channel, Rules::none(), value));
    let counters = values.iter().filter(|value| value.meaning.function == Function::Instantaneous).filter(is_free);
    let wanted = medium.map(counter_of).or_else(|| counters.clone().find_map(counter_named));
    let Some(counter) = wanted else {
        // A thermometer has no total, and is no fault.
        return is_channel.then_some(NoTotal::NothingLikely { counter: None, is_channel });
    };
    let is_switched_off = metering.totals.get(counter.word()).is_some_and(|rule| rule.sum.is_empty());
    if is_switched_off {
        return None;
    }
    let is_present = |name| {
        let is_own = |value: &&Value| (value.meaning.storage, value.meaning.subunit) == (0, 0);
        counters.clone().filter(is_own).any(|value| value.meaning.quantity == name)
    };
    // The medium of a meter of heat and cooling is heat, even where it only cools.
    if counter == Counter::Heat && is_present(quantity::COOLING) && !is_present(quantity::HEAT) {
        return None;
    }
    let dimension = dimension_of(counter.word());
    let mut likely: Vec<&Value> =
        counters.clone().filter(|value| value.meaning.unit.dimension() == dimension).collect();
    if likely.is_empty() {
        likely = counters.filter(|value| UNSPECIFIC.contains(&&*value.meaning.quantity)).collect();
    }
    let scope = metering.channel.clone().unwrap_or_default();
    let is_invalid = |value: &&Value| {
        let meaning = &value.meaning;
        meaning.quantity == counter.word()
            && meaning.storage == 0
            && scope.contains(meaning)
            && value.number().is_none()
    };
    if likely.iter().any(is_invalid) {
        return Some(NoTotal::Invalid(counter));
    }
    likely.retain(|value| value.number().is_some());
    // What is fed in is never what a point has used, unless it is the channel for that.
    if counter == Counter::Electricity && !is_channel {
        likely.retain(|value| !qualifier::are_same(&value.meaning.qualifier, qualifier::EXPORT));
    }
    likely.sort_by_key(|value| (value.meaning.storage, value.meaning.subunit, !value.meaning.qualifier.is_empty()));
    let Some(likeliest) = likely.first() else {
        // A pulse adapter has nothing but its channels.
        return channels.is_empty().then_some(NoTotal::NothingLikely { counter: Some(counter), is_channel });
    };
    Some(NoTotal::Unclear {
        counter,
        listed: likely.iter().take(MOST_LISTED).map(ToString::to_string).collect(),
        is_tariff: likeliest.meaning.tariff > 0,
        line: format!("totals = {{ {counter} = {} }}", rule_for(counter, likeliest, &likely)),
    })
}

impl Readout {
    /// The finding `no_total` for a point's reading, if it applies.
    pub fn no_total_remark(&self, metering: &Metering, channels: &[&Metering], model: &Rules) -> Option<String> {
        if !lacks_total(self.medium, |counter| self.total(counter).is_some()) {
            return None;
        }
        let mut advice = no_total_advice(self.medium, &self.values, metering, channels)?.to_string();
        let has_profiles_rule =
            |counter: &Counter| model.get(counter.word()).is_some() && metering.totals.get(counter.word()).is_none();
        if let Some(counter) = self.medium.map(counter_of).filter(has_profiles_rule) {
            advice = format!("the record that its profile takes for its {counter} is missing or invalid in this reply");
        }
        Some(match self.coverage {
            Coverage::Part => format!("no_total, unless a telegram that was not read has it: {advice}"),
            Coverage::Whole | Coverage::ByProfile => format!("no_total: {advice}"),
        })
    }
}

fn counter_named(value: &Value) -> Option<Counter> {
    Counter::from_word(&value.meaning.quantity)
}

/// The rule that picks `value`, as it is written in the inventory. For electricity it adds up the tariffs.
fn rule_for(counter: Counter, value: &Value, others: &[&Value]) -> String {
    let meaning = &value.meaning;
    let is_other_tariff = |other: &&&Value| {
        let own = &other.meaning;
        let differs_only_in_tariff =
            (own.storage, own.subunit, &own.qualifier) == (meaning.storage, meaning.subunit, &meaning.qualifier);
        counter == Counter::Electricity && meaning.tariff > 0 && own.tariff > 0 && differs_only_in_tariff
    };
    let tariffs: BTreeSet<u32> = others.iter().filter(is_other_tariff).map(|other| other.meaning.tariff).collect();
    let number = |key, number: u64| if number == 0 { String::new() } else { format!("{key} = {number}") };
    let text = |key, text: &str| if text.is_empty() { String::new() } else { format!("{key} = {text:?}") };
    let has_unit = meaning.unit.dimension() == dimension_of(counter.word());
    let unit = counter.shown_unit();
    let keys = joined([
        text("quantity", if meaning.quantity == counter.word() { "" } else { &meaning.quantity }),
        number("subunit", meaning.subunit.into()),
        if tariffs.len() > 1 {
            format!("tariff = {:?}", Vec::from_iter(tariffs))
        } else {
            number("tariff", meaning.tariff.into())
        },
        number("storage", meaning.storage),
        text("qualifier", &meaning.qualifier),
        if has_unit { String::new() } else { format!("unit = \"{unit}\", scale = 1") },
    ]);
    if keys.is_empty() { "{}".to_owned() } else { format!("{{ {keys} }}") }
}

/// Whether the value is a channel's, or of a subunit that a rule names.
fn is_billed_by(point: &Metering, model: &Rules, value: &Value) -> bool {
    let mut selectors = point.totals.0.values().chain(model.0.values()).flat_map(|rule| &rule.sum);
    let is_in_channel =
        point.channel.as_ref().is_some_and(|scope| *scope != Default::default() && scope.contains(&value.meaning));
    is_in_channel || selectors.any(|selector| selector.subunit == Some(value.meaning.subunit))
}

/// A remark on each subunit with a counter that none of a device's `points` bills.
pub fn unbilled_subunits(values: &[Value], points: &[&Metering], model: &Rules) -> Vec<String> {
    let is_a_counter = |value: &&Value| {
        let meaning = &value.meaning;
        let counts = matches!(meaning.unit.dimension(), Some(Dimension::Energy | Dimension::Volume))
            || meaning.quantity == quantity::DIMENSIONLESS;
        counts && meaning.subunit > 0 && meaning.storage == 0 && meaning.function == Function::Instantaneous
    };
    let counters: Vec<&Value> = values.iter().filter(is_a_counter).filter(|value| value.number().is_some()).collect();
    let subunits: BTreeSet<u32> = counters.iter().map(|value| value.meaning.subunit).collect();
    let remark = |subunit: u32| {
        let mut own = counters.iter().filter(|value| value.meaning.subunit == subunit);
        let first = own.clone().next()?;
        if own.any(|value| points.iter().any(|point| is_billed_by(point, model, value))) {
            return None;
        }
        let caution = match first.meaning.quantity == quantity::ELECTRICITY {
            true => "that may be reactive energy or the export; ",
            false => "",
        };
        Some(format!(
            "nobody bills subunit {subunit}, which counts {first}; {caution}if it is a meter of its own, add a \
             [[bus.meter.channel]] with a name, subunit = {subunit} and a medium"
        ))
    };
    subunits.into_iter().filter_map(remark).collect()
}
