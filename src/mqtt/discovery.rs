//! A point as a device of Home Assistant, with a sensor for each of its columns. No I/O.

use serde_json::{Map, Value, json};

use super::state::total_of;
use super::topics::Topics;
use crate::inventory::Point;
use crate::reading::{Column, Counter, Keyword, Medium};
use crate::store::NewestPoll;

struct Sensor {
    name: &'static str,
    device_class: &'static str,
    /// As Home Assistant spells it. It refuses a sensor with any other.
    unit: &'static str,
}

impl Sensor {
    fn of(column: Column, medium: Option<Medium>) -> Option<Self> {
        let sensor = |name, device_class, unit| Some(Self { name, device_class, unit });
        match (column, medium) {
            (Column::HeatKwh, _) => sensor("Heat", "energy", "kWh"),
            // It is the same heat.
            (Column::HeatGj, _) => None,
            (Column::CoolingKwh, _) => sensor("Cooling", "energy", "kWh"),
            (Column::ElectricityKwh, _) => sensor("Electricity", "energy", "kWh"),
            (Column::VolumeM3, Some(Medium::Water | Medium::HotWater)) => sensor("Water", "water", "m³"),
            (Column::VolumeM3, Some(Medium::Gas)) => sensor("Gas", "gas", "m³"),
            // What circulates through a heat meter is not used up.
            (Column::VolumeM3, _) => sensor("Volume", "volume", "m³"),
            (Column::PowerKw, _) => sensor("Power", "power", "kW"),
            (Column::FlowM3h, _) => sensor("Flow", "volume_flow_rate", "m³/h"),
            (Column::SupplyC, _) => sensor("Supply temperature", "temperature", "°C"),
            (Column::ReturnC, _) => sensor("Return temperature", "temperature", "°C"),
            (Column::OperatingH, _) => sensor("Operating time", "duration", "h"),
        }
    }
}

/// `poll` is none for a point that has never been read.
pub fn config(topics: &Topics, point: Point<'_>, poll: Option<&NewestPoll>) -> String {
    // The id is the point's and not the meter's, so that an exchange keeps the history.
    let id = topics.device_id(point.name);
    let mut device = json!({ "identifiers": [id], "name": point.name });
    if let Some(serial) = poll.and_then(|poll| poll.readout.serial.as_ref()) {
        device["serial_number"] = json!(serial);
    }
    json!({
        "device": device,
        "origin": { "name": "meterd", "sw_version": env!("CARGO_PKG_VERSION") },
        "state_topic": topics.state(point.name),
        "availability": [{ "topic": topics.site_status() }, { "topic": topics.status(point.name) }],
        "availability_mode": "all",
        "components": components(&id, point, poll),
    })
    .to_string()
}

fn components(device_id: &str, point: Point<'_>, poll: Option<&NewestPoll>) -> Map<String, Value> {
    let component = |id: &str, name: &str, device_class: &str, key: &str| {
        json!({
            "platform": "sensor",
            "unique_id": format!("{device_id}__{id}"),
            "name": name,
            "device_class": device_class,
            "value_template": format!("{{{{ value_json.{key} }}}}"),
        })
    };
    let medium = point.medium.or(poll.and_then(|poll| poll.readout.medium));
    let mut components = Map::new();
    for &column in poll.iter().flat_map(|poll| &poll.state.columns) {
        let Some(sensor) = Sensor::of(column, medium) else { continue };
        let total = Counter::ALL.iter().map(|&counter| total_of(counter)).find(|&(own, _)| own == column);
        let key = total.map_or(column.word(), |(_, key)| key);
        let mut json = component(column.quantity(), sensor.name, sensor.device_class, key);
        // Under `total_increasing`, a total that a restored backup has set back would be booked whole once more.
        json["state_class"] = json!(if total.is_some() { "total" } else { "measurement" });
        json["unit_of_measurement"] = json!(sensor.unit);
        components.insert(column.quantity().into(), json);
    }
    // Home Assistant dates a state by its arrival, so only this says how old a retained one is.
    let mut read_at = component("read_at", "Last reading", "timestamp", "read_at");
    read_at["entity_category"] = json!("diagnostic");
    components.insert("read_at".into(), read_at);
    components
}
