//! A reading's columns of numbers.

use std::collections::BTreeMap;

use crate::consumption::ByCounter;
use crate::reading::{Column, Counter, Decimal, Keyword, Readout, Total};
use crate::store::db::columns::{Encode, Param, columns_of};
use crate::store::json::origin::Origin;

/// An exact decimal with the meter's own digits. It stays text, which takes less than half the memory of a [`Decimal`].
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct DecimalText(Box<str>);

column_type!(DecimalText, Decimal, encode: |number| Param::Text((&*number.0).into()), decode: |text: String| Ok(Self(text.into())));

impl DecimalText {
    /// None for a number of hundreds of digits, which a meter's float can be. It then counts as missing.
    pub fn to_decimal(&self) -> Option<Decimal> {
        self.0.parse().ok()
    }

    pub fn to_f64(&self) -> Option<f64> {
        self.0.parse().ok().filter(|number: &f64| number.is_finite())
    }
}

impl From<Decimal> for DecimalText {
    fn from(number: Decimal) -> Self {
        Self(number.to_string().into())
    }
}

record! {
    #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    pub struct Numbers {
        heat_kwh: Option<DecimalText>,
        heat_gj: Option<DecimalText>,
        cooling_kwh: Option<DecimalText>,
        electricity_kwh: Option<DecimalText>,
        volume_m3: Option<DecimalText>,
        power_kw: Option<DecimalText>,
        flow_m3h: Option<DecimalText>,
        supply_c: Option<DecimalText>,
        return_c: Option<DecimalText>,
        operating_h: Option<DecimalText>,
        /// An energy in kWh may have been rounded; in GJ it never is.
        cooling_gj: Option<DecimalText>,
        electricity_gj: Option<DecimalText>,
    }
}

record! {
    /// The part of [`Numbers`] that consumption is computed from: the counters in their exact units.
    pub struct Counters {
        heat_gj: Option<DecimalText>,
        cooling_gj: Option<DecimalText>,
        electricity_gj: Option<DecimalText>,
        volume_m3: Option<DecimalText>,
    }
}

impl Numbers {
    pub fn of(readout: &Readout) -> Self {
        let column = |column| readout.column(column).map(DecimalText::from);
        let exact = |counter| readout.total(counter).map(|total| DecimalText::from(total.amount));
        Self {
            heat_kwh: column(Column::HeatKwh),
            heat_gj: column(Column::HeatGj),
            cooling_kwh: column(Column::CoolingKwh),
            electricity_kwh: column(Column::ElectricityKwh),
            volume_m3: column(Column::VolumeM3),
            power_kw: column(Column::PowerKw),
            flow_m3h: column(Column::FlowM3h),
            supply_c: column(Column::SupplyC),
            return_c: column(Column::ReturnC),
            operating_h: column(Column::OperatingH),
            cooling_gj: exact(Counter::Cooling),
            electricity_gj: exact(Counter::Electricity),
        }
    }

    pub fn counters(&self) -> Counters {
        Counters {
            heat_gj: self.heat_gj.clone(),
            cooling_gj: self.cooling_gj.clone(),
            electricity_gj: self.electricity_gj.clone(),
            volume_m3: self.volume_m3.clone(),
        }
    }

    /// The numbers that are present, each with its column's name.
    pub fn by_name(&self) -> Vec<(&'static str, Decimal)> {
        let mut params = Vec::new();
        self.encode(&mut params);
        let present = columns_of::<Self>().into_iter().zip(params).filter_map(|(column, param)| match param {
            Param::Text(text) => Some((column.name, text.parse().ok()?)),
            _ => None,
        });
        present.collect()
    }

    /// Those of [`Self::by_name`] that the views show.
    pub fn by_column(&self) -> BTreeMap<Column, Decimal> {
        self.by_name().into_iter().filter_map(|(name, number)| Some((Column::from_word(name)?, number))).collect()
    }
}

impl Counters {
    /// Each amount with the scale that `origin` has for its counter.
    pub fn totals(&self, origin: &Origin) -> ByCounter<Option<Total>> {
        let mut amounts = self.amounts();
        std::array::from_fn(|counter| Some(Total { scale: origin.scale(counter)?, amount: amounts[counter].take()? }))
    }

    pub fn amounts(&self) -> ByCounter<Option<Decimal>> {
        let columns = [&self.heat_gj, &self.cooling_gj, &self.electricity_gj, &self.volume_m3];
        columns.map(|number| number.as_ref()?.to_decimal())
    }
}
