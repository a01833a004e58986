//! The daemon against mosquitto, with a meter whose counters the tests set.

mod broker;
mod connection;
mod meter;
#[path = "../support/mod.rs"]
mod support;
mod topics;
mod totals;

use serde_json::Value;

use meter::Meter;
use support::Site;

const STATE: &str = "meterd/test/m/state";
const SITE_STATUS: &str = "meterd/test/status";

/// `mqtt` has the keys of that table, and `meters` the entries of the bus.
fn inventory(meter: &Meter, mqtt: &str, meters: &str) -> String {
    let bus = format!("name = 'b'\nport = 'tcp://127.0.0.1:{}'\nprotocol = 'mbus'\nbaud = 38400", meter.port);
    let mqtt = if mqtt.is_empty() { String::new() } else { format!("mqtt = {{ {mqtt} }}") };
    format!("{mqtt}\n[[bus]]\n{bus}\ninterval = '1s'\nretries = 0\nmeter = [{meters}]")
}

/// A site whose one meter is called `m`.
fn site_of(meter: &Meter, mqtt: &str) -> Site {
    Site::new(&inventory(meter, mqtt, "{ name = 'm', address = 1 }"))
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}
