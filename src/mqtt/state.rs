//! The payload of a point's `state`: what `read --json` prints, and its continuous totals. No I/O.

use std::collections::HashMap;

use jiff::tz::TimeZone;
use serde_json::{Map, Value, json};

use crate::inventory::{Interpreted, Meter, Point};
use crate::poll::jobs::point_json;
use crate::reading::{Column, Counter, Keyword};
use crate::store::NewestPoll;

/// The column whose unit a counter's continuous total has, and that total's key.
pub fn total_of(counter: Counter) -> (Column, &'static str) {
    match counter {
        Counter::Heat => (Column::HeatKwh, "heat_total_kwh"),
        Counter::Cooling => (Column::CoolingKwh, "cooling_total_kwh"),
        Counter::Electricity => (Column::ElectricityKwh, "electricity_total_kwh"),
        Counter::Volume => (Column::VolumeM3, "volume_total_m3"),
    }
}

/// By name, for those of the meter's points that have a poll.
pub fn of_points<'a>(
    meter: &'a Meter,
    polls: &HashMap<String, NewestPoll>,
    zone: &TimeZone,
) -> HashMap<&'a String, String> {
    let own_poll = polls.get(&meter.name);
    let device = own_poll.and_then(|poll| interpret_again(meter, poll));
    let remarks = device.as_ref().map(|device| meter.remarks(device)).unwrap_or_default();
    let json_of = |point: Point<'_>, poll: &NewestPoll| {
        let read_at = poll.read_at.to_zoned_datetime(zone.clone());
        let mut json = point_json(point, &poll.readout, &read_at, device.as_ref());
        for column in Column::ALL {
            json.insert(column.word().into(), json!(poll.numbers.get(column)));
        }
        json
    };
    let mut states = HashMap::new();
    for point in meter.points() {
        let Some(poll) = polls.get(point.name) else { continue };
        let mut json = json_of(point, poll);
        if !point.is_channel() {
            let of_this_poll = |channel: Point<'_>| {
                let own = polls.get(channel.name).filter(|own| own.read_at == poll.read_at)?;
                Some(json_of(channel, own))
            };
            json.insert("channels".into(), meter.points().skip(1).filter_map(of_this_poll).collect());
        }
        json.insert("remarks".into(), json!(remarks));
        add_totals(&mut json, poll);
        states.insert(point.name, Value::from(json).to_string());
    }
    states
}

/// The profile that applied by itself and the remarks are not stored, but follow from the frames.
fn interpret_again(meter: &Meter, poll: &NewestPoll) -> Option<Interpreted> {
    let decoded = meter.device.redecode(poll.frames.as_ref()?, None).ok()?;
    Some(meter.interpret(decoded.readout))
}

/// Every key is sent, since Home Assistant keeps its old value for one that is missing.
fn add_totals(json: &mut Map<String, Value>, poll: &NewestPoll) {
    for &counter in Counter::ALL {
        let (column, key) = total_of(counter);
        let exact = poll.state.totals.amount(counter);
        json.insert(key.into(), json!(exact.and_then(|amount| counter.exact_unit().convert(amount, &column.unit()))));
    }
}
