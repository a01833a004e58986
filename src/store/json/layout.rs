//! `meterd_layout.spec`. A digest of its text is a unique key, so equal layouts must give the same bytes in every
//! release.

use serde::{Deserialize, Serialize};

use super::text::{from_text, to_text};
use super::words::FunctionWord;
use crate::reading::{Meaning, Unit};
use crate::store::db::error::Result;

/// What the packed values and frames of many readings mean. It is stored as it is declared here.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Layout {
    pub slots: Vec<(MeaningJson, Form)>,
    pub frame_lengths: Vec<usize>,
    /// See [`crate::reading::Readout::requests`]. Release 1 passes over it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub requests: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MeaningJson {
    pub quantity: String,
    pub unit: String,
    pub function: FunctionWord,
    pub storage: u64,
    pub tariff: u32,
    pub subunit: u32,
    pub qualifier: String,
}

keywords! {
    /// How a value is kept.
    pub enum Form {
        Number = "number",
        Text = "text",
        /// The value is the reading's `meter_time`. Packing it as well would add a fifteenth to the reading's size.
        MeterTime = "meter_time",
    }
}

impl Layout {
    pub fn to_json(&self) -> String {
        to_text(self)
    }

    pub fn from_json(text: &str) -> Result<Self> {
        from_text("meterd_layout.spec", text)
    }
}

impl From<&Meaning> for MeaningJson {
    fn from(Meaning { quantity, unit, function, storage, tariff, subunit, qualifier }: &Meaning) -> Self {
        Self {
            quantity: quantity.to_string(),
            unit: unit.symbol().to_owned(),
            function: (*function).into(),
            storage: *storage,
            tariff: *tariff,
            subunit: *subunit,
            qualifier: qualifier.to_string(),
        }
    }
}

impl From<&MeaningJson> for Meaning {
    fn from(stored: &MeaningJson) -> Self {
        let MeaningJson { quantity, unit, function, storage, tariff, subunit, qualifier } = stored.clone();
        Self {
            quantity: quantity.into(),
            unit: Unit::spelled(&unit),
            function: function.into(),
            storage,
            tariff,
            subunit,
            qualifier: qualifier.into(),
        }
    }
}
