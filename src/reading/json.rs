//! A readout as the JSON that `--json` prints.

use serde_json::{Map, json};

use super::{Column, Keyword, Readout};

impl Readout {
    /// The columns of `readings` that a readout has, then `protocol` and `values`.
    pub fn to_json(&self, protocol: &str) -> Map<String, serde_json::Value> {
        let values: Vec<_> = self
            .values
            .iter()
            .map(|value| {
                let meaning = &value.meaning;
                json!({
                    "quantity": meaning.quantity,
                    "value": value.number(),
                    "exact": value.number(),
                    "text": value.text(),
                    "unit": meaning.unit,
                    "function": meaning.function,
                    "storage": meaning.storage,
                    "tariff": meaning.tariff,
                    "subunit": meaning.subunit,
                    "qualifier": meaning.qualifier,
                })
            })
            .collect();
        let head = [
            ("serial", json!(self.serial)),
            ("medium", json!(self.medium)),
            ("meter_time", json!(self.meter_time().map(|time| time.to_string()))),
        ];
        let columns = Column::ALL.iter().map(|&column| (column.word(), json!(self.column(column))));
        let tail = [
            ("flags", json!(self.flags)),
            ("factor", json!(self.factor)),
            ("protocol", json!(protocol)),
            ("values", json!(values)),
        ];
        head.into_iter().chain(columns).chain(tail).map(|(name, value)| (name.to_owned(), value)).collect()
    }
}
