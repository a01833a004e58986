//! Which values reach the unit columns of `readings`, and the totals that consumption is worked out from.

use std::sync::Arc;

use super::{Basis, Decimal, Keyword, Readout, Unit, Value, quantity};

keywords! {
    pub enum Column {
        HeatKwh = "heat_kwh",
        HeatGj = "heat_gj",
        CoolingKwh = "cooling_kwh",
        ElectricityKwh = "electricity_kwh",
        VolumeM3 = "volume_m3",
        PowerKw = "power_kw",
        FlowM3h = "flow_m3h",
        SupplyC = "supply_c",
        ReturnC = "return_c",
        OperatingH = "operating_h",
    }
}

impl Column {
    pub fn quantity(self) -> &'static str {
        self.source().0
    }

    pub fn unit(self) -> Unit {
        self.source().1
    }

    fn source(self) -> (&'static str, Unit) {
        match self {
            Self::HeatKwh => (quantity::HEAT, Unit::KWH),
            Self::HeatGj => (quantity::HEAT, Unit::GJ),
            Self::CoolingKwh => (quantity::COOLING, Unit::KWH),
            Self::ElectricityKwh => (quantity::ELECTRICITY, Unit::KWH),
            Self::VolumeM3 => (quantity::VOLUME, Unit::M3),
            Self::PowerKw => (quantity::POWER, Unit::KW),
            Self::FlowM3h => (quantity::FLOW, Unit::M3_PER_H),
            Self::SupplyC => (quantity::SUPPLY_TEMPERATURE, Unit::CELSIUS),
            Self::ReturnC => (quantity::RETURN_TEMPERATURE, Unit::CELSIUS),
            Self::OperatingH => (quantity::OPERATING_TIME, Unit::HOUR),
        }
    }
}

keywords! {
    /// The counters that people are billed by.
    pub enum Counter {
        Heat = "heat",
        Cooling = "cooling",
        Electricity = "electricity",
        Volume = "volume",
    }
}

impl Counter {
    /// The unit into which every other of the counter's dimension converts without rounding.
    pub fn exact_unit(self) -> Unit {
        if self == Self::Volume { Unit::M3 } else { Unit::GJ }
    }

    /// The unit in which people are told its amounts.
    pub fn shown_unit(self) -> Unit {
        if self == Self::Volume { Unit::M3 } else { Unit::KWH }
    }
}

/// How finely and how far a counter counts, in its exact unit, and what it was made from.
#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Scale {
    pub resolution: Decimal,
    pub modulus: Option<Decimal>,
    pub basis: Basis,
}

/// A counter's state, in its exact unit.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Total {
    pub amount: Decimal,
    pub scale: Scale,
}

impl Readout {
    /// The reading of a point for which the inventory says no more than its medium.
    #[cfg(any(test, fuzzing))]
    pub fn with_medium(self, listed: Option<super::Medium>) -> Self {
        self.for_point(listed, &super::Metering::default(), super::Rules::none())
    }

    /// The first current, instantaneous, untariffed, unqualified value of a quantity.
    pub fn plain(&self, quantity: &str) -> Option<&Value> {
        self.values.iter().find(|value| value.meaning.quantity == quantity && value.meaning.is_plain())
    }

    /// The value that fills a quantity's column.
    fn column_value(&self, quantity: &str) -> Option<&Value> {
        // Many M-Bus meters, the V51 among them, give their hours of operation as "on time".
        let stand_in = || self.plain(quantity::ON_TIME).filter(|_| quantity == quantity::OPERATING_TIME);
        match self.chosen(quantity) {
            Some(chosen) => chosen.value.as_ref(),
            None => self.plain(quantity).or_else(stand_in),
        }
    }

    pub fn column(&self, column: Column) -> Option<Decimal> {
        self.column_value(column.quantity())?.number_in(&column.unit())
    }

    pub fn total(&self, counter: Counter) -> Option<Total> {
        let value = self.column_value(counter.word())?;
        let exact = |number: &Decimal| value.meaning.unit.convert(number, &counter.exact_unit());
        let records = self.chosen(counter.word()).map(|chosen| chosen.records.clone()).unwrap_or_default();
        let scale = Scale {
            resolution: exact(&value.step()?)?,
            modulus: value.modulus.as_ref().and_then(exact),
            basis: Basis { records, factor: self.factor.clone().map(Arc::new) },
        };
        Some(Total { amount: exact(value.number()?)?, scale })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reading::{Datum, Function, Meaning, Medium, dec};

    fn energy(name: &'static str, number: &str, change: impl FnOnce(&mut Meaning)) -> Value {
        let mut meaning = Meaning::of(name, Unit::KWH);
        change(&mut meaning);
        Value::new(meaning, Datum::Number(dec(number)))
    }

    #[test]
    fn only_the_plain_value_is_billed() {
        let values = vec![
            energy("energy", "1", |meaning| meaning.storage = 1),
            energy("energy", "2", |meaning| meaning.tariff = 1),
            energy("energy", "3", |meaning| meaning.subunit = 1),
            energy("energy", "4", |meaning| meaning.function = Function::Maximum),
            energy("energy", "5", |meaning| meaning.qualifier = "per_input_pulse_0".into()),
            energy("energy", "6", |_| ()),
        ];
        let all = Readout { values: values.clone(), ..Readout::default() }.with_medium(None);
        assert_eq!(all.column(Column::HeatKwh), Some(dec("6")));
        let others = Readout { values: values[..5].to_vec(), ..Readout::default() }.with_medium(None);
        assert_eq!(others.column(Column::HeatKwh), None);
    }

    #[test]
    fn an_energy_is_named_by_the_profile_then_the_inventory_then_the_reply() {
        let readout = |name| Readout {
            medium: Some(Medium::Electricity),
            values: vec![energy(name, "7", |_| ())],
            ..Readout::default()
        };
        assert_eq!(readout("heat").with_medium(Some(Medium::Cooling)).values[0].meaning.quantity, "heat");
        assert_eq!(readout("energy").with_medium(Some(Medium::Cooling)).values[0].meaning.quantity, "cooling");
        assert_eq!(readout("energy").with_medium(None).values[0].meaning.quantity, "electricity");
    }

    #[test]
    fn an_unnamed_energy_gives_way_to_a_named_one() {
        let values = vec![energy("energy", "9", |_| ()), energy("heat", "5", |_| ())];
        assert_eq!(Readout { values, ..Readout::default() }.with_medium(None).column(Column::HeatKwh), Some(dec("5")));
    }
}
