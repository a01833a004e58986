//! From what a device says to the reading of one metering point: which values fill its columns, and by what factor.
//!
//! A column is filled by the first of these: a [`Rule`] of the inventory, a rule of the meter's model, the plain value,
//! and for a reply that describes itself, the [`general`] rules.

mod advice;
mod basis;
mod general;
mod rule;
#[cfg(test)]
mod tests;

use super::{Column, Counter, Datum, Decimal, Keyword, Medium, Readout, Unit, Value, quantity};
pub use advice::{NoTotal, counter_of, lacks_total, no_total_advice, unbilled_subunits};
pub use basis::{Basis, Records};
pub use rule::{EXPORT, Rule, Rules, Scope, Selector};

/// The quantities that have a column.
pub const COLUMN_QUANTITIES: [&str; 9] = [
    quantity::HEAT,
    quantity::COOLING,
    quantity::ELECTRICITY,
    quantity::VOLUME,
    quantity::POWER,
    quantity::FLOW,
    quantity::SUPPLY_TEMPERATURE,
    quantity::RETURN_TEMPERATURE,
    quantity::OPERATING_TIME,
];

/// How a point's reading is made from its device's values, as the inventory says.
#[derive(Clone, Debug, Default)]
pub struct Metering {
    /// The part of the device that a channel stands for; none for the device's own point.
    pub channel: Option<Scope>,
    pub totals: Rules,
    /// Multiplies counters, power and flow. It is never 1.
    pub factor: Option<Decimal>,
}

impl Metering {
    /// Whether it is the default, which changes nothing.
    pub fn is_usual(&self) -> bool {
        let Self { channel, totals, factor } = self;
        channel.is_none() && totals.0.is_empty() && factor.is_none()
    }

    /// Whether it is a channel of a subunit, such as a pulse input. That is another meter than its device.
    pub fn is_subunit(&self) -> bool {
        let mut named = self.totals.0.values().flat_map(|rule| &rule.sum).filter_map(|selector| selector.subunit);
        self.channel.as_ref().is_some_and(|scope| scope.subunit > 0 || named.any(|subunit| subunit > 0))
    }

    /// The parts of the device that the channel or the rules name.
    pub fn named_parts(&self) -> Vec<Scope> {
        let scope = self.channel.clone().unwrap_or_default();
        let selectors = self.totals.0.values().flat_map(|rule| &rule.sum);
        let mut parts = Vec::from_iter(selectors.map(|selector| selector.within(&scope)));
        parts.push(scope);
        parts.retain(|part| *part != Scope::default());
        parts
    }

    /// A counter that the inventory takes from the same records for this point and for `other`.
    pub fn billed_twice(&self, other: &Self) -> Option<Counter> {
        Counter::ALL.iter().copied().find(|&counter| {
            let own = self.selectors(counter);
            let others = other.selectors(counter);
            !own.is_empty() && own.len() == others.len() && own.iter().all(|selector| others.contains(selector))
        })
    }

    fn selectors(&self, counter: Counter) -> Vec<Selector> {
        let scope = self.channel.clone().unwrap_or_default();
        let plain = Rule { sum: vec![Selector::default()], ..Rule::default() };
        let implied = Some(&plain).filter(|_| self.channel != Some(Scope::default()));
        let rule = self.totals.get(counter.word()).or(implied);
        rule.map(|rule| rule.spelled_out(counter.word(), &scope)).unwrap_or_default()
    }
}

/// How much of a meter's data a readout is known to hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Coverage {
    /// The fields that a profile lists.
    #[default]
    ByProfile,
    /// All records of a meter that describes them itself.
    Whole,
    /// Such records, of which the meter has announced more.
    Part,
}

/// What fills a column, where that is not simply the plain value.
#[derive(Clone, Debug, PartialEq)]
pub struct Chosen {
    pub quantity: &'static str,
    /// With the factor in it. None leaves the column empty.
    pub value: Option<Value>,
    pub records: Records,
    /// Neither the inventory nor a profile has named these records.
    pub is_by_general_rule: bool,
}

/// The values that make up a column: each one's index, and its value in the unit and scale that a rule gives it.
struct Terms(Vec<(usize, Value)>);

impl Readout {
    /// The reading of one point. `medium` is that point's in the inventory, and `model` has the rules of the profile.
    pub fn for_point(mut self, medium: Option<Medium>, metering: &Metering, model: &Rules) -> Self {
        let scope = metering.channel.clone().unwrap_or_default();
        let energy = energy_name(medium.or(self.medium));
        // A pulse input need not measure what its device does.
        self.medium = medium.or(self.medium.filter(|_| !metering.is_subunit()));

        // Every rule sees the values as the meter sent them, so that the order of the rules does not matter.
        let mut by_rule = COLUMN_QUANTITIES.map(|quantity| {
            let (rule, scope) = rule_for(quantity, metering, model)?;
            let gives_way =
                rule.unless_plain && self.values.iter().any(|value| scope.is_plain_value_of(quantity, value));
            (!gives_way).then(|| rule.terms(quantity, &self.values, &scope))
        });
        keep_first_claims(&mut by_rule, &metering.totals);
        for (quantity, terms) in COLUMN_QUANTITIES.into_iter().zip(&by_rule) {
            for &(index, _) in terms.iter().flatten().flat_map(|(terms, _)| &terms.0) {
                let name = &mut self.values[index].meaning.quantity;
                if name == quantity::ENERGY {
                    *name = quantity.into();
                }
            }
        }
        self.name_energies(energy, &scope);

        let mut used = Vec::new();
        for (quantity, by_rule) in COLUMN_QUANTITIES.into_iter().zip(by_rule) {
            let (found, is_by_general_rule) = match by_rule {
                Some(found) => (found, false),
                // A channel without a scope has only what its rules name. The plain values are its device's.
                None if metering.channel == Some(Scope::default()) => (None, false),
                None => match self.values.iter().position(|value| scope.is_plain_value_of(quantity, value)) {
                    Some(_) if metering.channel.is_none() && metering.factor.is_none() => continue,
                    Some(index) => (Some(Terms::described(&self.values, vec![index])), false),
                    None => match general::find(quantity, &self, &scope) {
                        Some(indexes) => (Some(Terms::described(&self.values, indexes)), true),
                        None if metering.channel.is_none() => continue,
                        None => (None, false),
                    },
                },
            };
            let (terms, records) = found.unwrap_or((Terms(Vec::new()), Records::Plain));
            used.extend(terms.0.iter().map(|&(index, _)| index));
            let factor = metering.factor.as_ref().filter(|_| takes_factor(quantity));
            let value = terms.sum().map(|value| multiplied(value, factor));
            self.chosen.push(Chosen { quantity, value, records, is_by_general_rule });
        }
        self.factor = metering.factor.clone();
        if metering.channel.is_some() {
            self.keep_only_channel(&scope, &used);
        }
        self
    }

    /// Calls each unnamed energy `name`.
    fn name_energies(&mut self, name: &'static str, scope: &Scope) {
        // Beside an energy that the meter itself calls so, an unnamed one is something else, such as a sum.
        let is_taken = self.values.iter().any(|value| scope.is_plain_value_of(name, value));
        for value in self.values.iter_mut().filter(|value| value.meaning.quantity == quantity::ENERGY) {
            if is_taken && scope.is_plain_value_of(quantity::ENERGY, value) {
                value.meaning.qualifier = "unspecified".into();
            }
            value.meaning.quantity = name.into();
        }
    }

    /// The frames and the other values are stored once, with the device's own reading.
    fn keep_only_channel(&mut self, scope: &Scope, used: &[usize]) {
        let is_kept = |(index, value): &(usize, Value)| {
            let is_clock = value.meaning.quantity == quantity::CLOCK && value.meaning.is_plain();
            is_clock || used.contains(index) || (*scope != Scope::default() && scope.contains(&value.meaning))
        };
        let values = std::mem::take(&mut self.values).into_iter().enumerate();
        self.values = values.filter(is_kept).map(|(_, value)| value).collect();
        self.frames.clear();
        self.requests.clear();
    }

    /// Leaves a counter's column empty.
    pub fn withhold(&mut self, counter: Counter) {
        self.chosen.retain(|chosen| chosen.quantity != counter.word());
        let empty =
            Chosen { quantity: counter.word(), value: None, records: Records::Plain, is_by_general_rule: false };
        self.chosen.push(empty);
    }

    pub fn chosen(&self, quantity: &str) -> Option<&Chosen> {
        self.chosen.iter().find(|chosen| chosen.quantity == quantity)
    }

    /// Multiplies the columns of a readout that has only plain values, such as an imported one.
    pub fn with_factor(self, factor: &Decimal) -> Self {
        let metering = Metering { factor: Some(factor.clone()), ..Metering::default() };
        self.for_point(None, &metering, Rules::none())
    }
}

/// For each column that has a rule: the records that it names, if the reply has them.
type ByRule = [Option<Option<(Terms, Records)>>; COLUMN_QUANTITIES.len()];

/// Gives a record that two rules name to just one of their columns. The inventory's rules come before a model's.
fn keep_first_claims(by_rule: &mut ByRule, inventory: &Rules) {
    let mut claims: Vec<_> = COLUMN_QUANTITIES.into_iter().zip(by_rule).filter(|(_, found)| found.is_some()).collect();
    claims.sort_by_key(|(quantity, _)| inventory.get(quantity).is_none());
    let mut taken = Vec::new();
    for (_, found) in claims {
        let indexes = Vec::from_iter(found.iter().flatten().flat_map(|(terms, _)| &terms.0).map(|&(index, _)| index));
        if indexes.iter().any(|index| taken.contains(index)) {
            *found = Some(None);
        } else {
            taken.extend(indexes);
        }
    }
}

fn energy_name(medium: Option<Medium>) -> &'static str {
    match medium {
        Some(Medium::Cooling) => quantity::COOLING,
        Some(Medium::Electricity) => quantity::ELECTRICITY,
        _ => quantity::HEAT,
    }
}

/// The rule for a column, and the scope in which it is meant. A model's rules are about the device itself.
fn rule_for<'a>(quantity: &str, metering: &'a Metering, model: &'a Rules) -> Option<(&'a Rule, Scope)> {
    if let Some(rule) = metering.totals.get(quantity) {
        return Some((rule, metering.channel.clone().unwrap_or_default()));
    }
    let rule = match &metering.channel {
        None => model.get(quantity),
        Some(scope) if scope.is_export() && quantity == quantity::ELECTRICITY => model.get(EXPORT),
        Some(_) => None,
    };
    Some((rule?, Scope::default()))
}

fn takes_factor(quantity: &str) -> bool {
    Counter::from_word(quantity).is_some()
        || [Column::PowerKw, Column::FlowM3h].map(Column::quantity).contains(&quantity)
}

/// The value times `factor`. Its steps and its range grow with it.
fn multiplied(value: Value, factor: Option<&Decimal>) -> Value {
    let (Some(factor), Some(number)) = (factor, value.number()) else { return value };
    Value {
        datum: Datum::Number(number * factor),
        resolution: value.step().map(|step| &step * factor),
        modulus: value.modulus.as_ref().map(|modulus| modulus * factor),
        meaning: value.meaning.clone(),
    }
}

impl Terms {
    fn described(values: &[Value], indexes: Vec<usize>) -> (Self, Records) {
        let records = Records::of(indexes.iter().map(|&index| basis::describe(&values[index].meaning)));
        (Self(indexes.into_iter().map(|index| (index, values[index].clone())).collect()), records)
    }

    /// None if any term has no number, since a part must not pass for the whole.
    fn sum(self) -> Option<Value> {
        let mut terms = self.0.into_iter().map(|(_, value)| value);
        let first = terms.next()?;
        terms.try_fold(first, |sum, term| {
            let unit = common_unit(&sum.meaning.unit, &term.meaning.unit)?;
            let step = |value: &Value| value.meaning.unit.convert(&value.step()?, &unit);
            let number = &sum.number_in(&unit)? + &term.number_in(&unit)?;
            let resolution = step(&sum).max(step(&term));
            let meaning = super::Meaning { unit, ..sum.meaning };
            // Each term rolls over by itself, so the sum has no range.
            Some(Value { meaning, datum: Datum::Number(number), resolution, modulus: None })
        })
    }
}

/// A unit that both convert to without rounding.
fn common_unit(one: &Unit, other: &Unit) -> Option<Unit> {
    if one == other {
        return Some(one.clone());
    }
    [Unit::GJ, Unit::M3, Unit::of("GJ/h"), Unit::M3_PER_H].into_iter().find(|unit| unit.dimension() == one.dimension())
}
