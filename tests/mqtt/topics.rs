//! What the broker retains, and what it no longer does.

use std::collections::BTreeSet;

use rustix::process::Signal;
use serde_json::Value;

use crate::broker::Broker;
use crate::meter::Meter;
use crate::support::{Site, until};
use crate::{SITE_STATUS, STATE, inventory, json, site_of};

const WITH_CHANNEL: &str =
    "{ name = 'm', address = 1, factor = 2, channel = [{ name = 'tap', subunit = 1, medium = 'water' }] }";
const CONFIG: &str = "homeassistant/device/meterd__test__m/config";

fn without_times(mut reading: Value) -> Value {
    for key in ["read_at", "local_time"] {
        assert!(reading[key].take().is_string());
    }
    for channel in reading.get_mut("channels").and_then(Value::as_array_mut).into_iter().flatten() {
        *channel = without_times(channel.take());
    }
    reading
}

#[test]
fn a_state_is_what_read_prints_and_the_totals() {
    let meter = Meter::showing(1000);
    let broker = Broker::running();
    let site = Site::new(&inventory(&meter, &broker.keys(false), WITH_CHANNEL));
    let _daemon = site.start();
    for (point, heat, volume) in [("m", Value::from("2000"), "25"), ("tap", Value::Null, "7")] {
        let state = json(&broker.until_retained(&format!("meterd/test/{point}/state"), ""));
        assert_eq!(site.count(&format!("meter = '{point}' AND read_at = '{}'", state["read_at"].as_str().unwrap())), 1);
        let mut expected = json(&site.cli(&["read", point, "--json"]).expect(0).out);
        expected["heat_total_kwh"] = heat;
        expected["cooling_total_kwh"] = Value::Null;
        expected["electricity_total_kwh"] = Value::Null;
        expected["volume_total_m3"] = volume.into();
        assert_eq!(without_times(state), without_times(expected));
    }
    assert!(broker.retained().keys().all(|topic| topic.starts_with("meterd/")));
}

#[test]
fn discovery_follows_the_columns_and_comes_again_when_home_assistant_starts() {
    let meter = Meter::showing(1000);
    let broker = Broker::running();
    let site = Site::new(&inventory(&meter, &broker.keys(true), WITH_CHANNEL));
    let _daemon = site.start();
    let sensors = |point: &str| {
        let config = json(&broker.until_retained(&format!("homeassistant/device/meterd__test__{point}/config"), ""));
        let state = json(&broker.until_retained(config["state_topic"].as_str().unwrap(), ""));
        for each in config["availability"].as_array().unwrap() {
            broker.until_retained(each["topic"].as_str().unwrap(), "online");
        }
        let describe = |sensor: &Value| {
            let text = |key: &str| sensor[key].as_str().unwrap_or("-");
            let key = text("value_template").trim_start_matches("{{ value_json.").trim_end_matches(" }}");
            assert!(state[key].is_string(), "{key}");
            [key, text("device_class"), text("state_class"), text("unit_of_measurement")].join(" ")
        };
        config["components"].as_object().unwrap().values().map(describe).collect::<Vec<_>>()
    };
    let read_at = "read_at timestamp - -";
    let temperature = "supply_c temperature measurement °C";
    assert_eq!(
        sensors("m"),
        ["heat_total_kwh energy total kWh", "volume_total_m3 volume total m³", temperature, read_at]
    );
    assert_eq!(sensors("tap"), ["volume_total_m3 water total m³", read_at]);

    broker.publish(&["-t", CONFIG, "-r", "-n"]);
    assert!(!broker.retained().contains_key(CONFIG));
    broker.publish(&["-t", "homeassistant/status", "-m", "online"]);
    broker.until_retained(CONFIG, "components");
}

#[test]
fn every_name_is_one_level_and_has_ids_of_its_own() {
    let names = ["a/b", "a%2Fb", "a_b", "a b", "a+b", "a#b", "A/B", "三号楼101", "三号楼102", "status"];
    let meters: Vec<_> =
        names.iter().zip(1..).map(|(name, n)| format!("{{ name = '{name}', address = {n} }}")).collect();
    let meter = Meter::showing(1000);
    let broker = Broker::running();
    let site = Site::new(&format!("site = '北/+#'\n{}", inventory(&meter, &broker.keys(true), &meters.join(", "))));
    let _daemon = site.start();
    until("every topic", || broker.retained().len() == 3 * names.len() + 1);
    let retained = broker.retained();
    let mut ids = BTreeSet::new();
    for (topic, config) in retained.iter().filter(|(topic, _)| topic.starts_with("homeassistant/")) {
        let config = json(config);
        let state_topic = config["state_topic"].as_str().unwrap();
        assert!(topic.is_ascii() && [topic, state_topic].iter().all(|topic| topic.split('/').count() == 4));
        assert_eq!(json(&retained[state_topic])["meter"], config["device"]["name"]);
        ids.insert(config["components"]["heat"]["unique_id"].as_str().unwrap().to_lowercase());
    }
    assert_eq!(ids.len(), names.len());
}

#[test]
fn what_has_gone_is_removed_even_if_the_daemon_was_down() {
    let meter = Meter::showing(1000);
    let broker = Broker::running();
    let until_just = |site: &str, points: &[&str], has_discovery: bool| {
        let mut expected = BTreeSet::from([format!("meterd/{site}/status")]);
        for point in points {
            expected.extend(["state", "status"].map(|last| format!("meterd/{site}/{point}/{last}")));
            if has_discovery {
                expected.insert(format!("homeassistant/device/meterd__{site}__{point}/config"));
            }
        }
        until(&format!("{expected:?}"), || broker.retained().keys().eq(&expected));
    };
    let site = Site::new(&inventory(&meter, &broker.keys(true), WITH_CHANNEL));
    let mut daemon = site.start();
    until_just("test", &["m", "tap"], true);
    for (name, has_discovery) in [("renamed", true), ("renamed", false), ("m", true)] {
        site.write(&inventory(&meter, &broker.keys(has_discovery), &format!("{{ name = '{name}', address = 1 }}")));
        daemon.signal(Signal::HUP);
        until_just("test", &[name], has_discovery);
    }
    assert_eq!(daemon.stop(), Some(0));

    let other = inventory(&meter, &broker.keys(true), "{ name = 'other', address = 1 }");
    site.write(&other);
    let mut daemon = site.start();
    until_just("test", &["other"], true);
    assert_eq!(daemon.stop(), Some(0));

    site.write(&format!("site = 'south'\n{other}"));
    site.cli(&["run", "--once", "--accept-site-change"]).expect(0);
    let _daemon = site.start();
    until_just("south", &["other"], true);
}

#[test]
fn an_old_reading_is_offline_until_the_new_one_is_committed() {
    let meter = Meter::showing(1000);
    let broker = Broker::running();
    let site = site_of(&meter, &broker.keys(false));
    site.cli(&["run", "--once"]).expect(0);
    site.sql("UPDATE meterd_reading SET read_ms = read_ms - 7 * 86400000");
    site.edit(|inventory| drop(inventory.insert("storage".into(), toml::toml! { commit_interval = "5m" }.into())));
    meter.change(|display| display.is_answering = false);
    let _daemon = site.start();
    broker.until_retained("meterd/test/m/status", "offline");
    meter.change(|display| {
        display.is_answering = true;
        display.heat_kwh = 1001;
    });
    until("polls", || site.metric("meterd_store_queued_readings") > 4.0);
    let retained = broker.retained();
    assert_eq!(json(&retained[STATE])["heat_kwh"], "1000");
    assert_eq!(retained["meterd/test/m/status"], "offline");

    site.cli(&["poll", "m"]).expect(0);
    broker.until_retained("meterd/test/m/status", "online");
    assert_eq!(json(&broker.retained()[STATE])["heat_kwh"], "1001");
}

#[test]
fn a_meter_that_never_answers_is_announced_as_offline_and_has_no_state() {
    let meter = Meter::showing(1000);
    meter.change(|display| display.is_answering = false);
    let broker = Broker::running();
    let site = site_of(&meter, &broker.keys(true));
    let _daemon = site.start();
    broker.until_retained(SITE_STATUS, "online");
    broker.until_retained("meterd/test/m/status", "offline");
    assert!(!broker.until_retained(CONFIG, "read_at").contains("heat"));
    assert!(!broker.retained().contains_key(STATE));
    meter.change(|display| display.is_answering = true);
    broker.until_retained(CONFIG, "heat_total_kwh");
}
