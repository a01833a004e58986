//! Brokers that come late, restart, stall or refuse.

use std::fs;

use rustix::process::Signal;

use crate::broker::{Broker, PASSWORD};
use crate::meter::Meter;
use crate::support::{Running, Site, get, until};
use crate::{SITE_STATUS, STATE, inventory, json, site_of};

/// Waits until the finding holds `text`.
#[track_caller]
fn until_fault(site: &Site, text: &str) {
    until(text, || {
        let status = site.cli(&["status", "--json"]).out;
        status.contains("mqtt_fault") && status.contains(text)
    });
    assert_eq!(site.metric("meterd_mqtt_up"), 0.0);
    assert!(site.metric("meterd_mqtt_errors_total") > 0.0);
}

fn until_up(site: &Site) {
    until("publishing", || site.metric("meterd_mqtt_up") == 1.0);
    assert!(!site.cli(&["status", "--json"]).expect(0).out.contains("mqtt_fault"));
    assert!(site.metric("meterd_mqtt_messages_total") > 0.0);
}

fn has_mqtt_thread(daemon: &Running) -> bool {
    let mut threads = fs::read_dir(format!("/proc/{}/task", daemon.child.id())).unwrap().flatten();
    threads.any(|thread| fs::read_to_string(thread.path().join("comm")).is_ok_and(|name| name == "mqtt\n"))
}

#[test]
fn a_broker_that_comes_late_or_restarts_gets_the_present_state_and_no_backlog() {
    let meter = Meter::showing(1000);
    let mut broker = Broker::stopped();
    let site = site_of(&meter, &broker.keys(true));
    let _daemon = site.start();
    until_fault(&site, "无法连接服务器");
    for heat_kwh in [1001, 1002] {
        meter.change(|display| display.heat_kwh = heat_kwh);
        until("polls without a broker", || site.count(&format!("heat_kwh = {heat_kwh}")) > 1);
        broker.start();
        let mut subscriber = broker.subscribe(STATE);
        subscriber.until_logged(&format!("\"heat_kwh\":\"{heat_kwh}\""));
        until_up(&site);
        broker.until_retained("homeassistant/device/meterd__test__m/config", "heat_total_kwh");
        assert_eq!(json(subscriber.log().lines().next().unwrap())["heat_kwh"], heat_kwh.to_string());
        drop(subscriber);
        fs::remove_file(broker.path("heard")).unwrap();
        broker.stop();
        until_fault(&site, "the broker cannot be reached");
    }
}

#[test]
fn the_site_is_offline_after_a_stop_and_after_a_crash_and_a_meter_while_it_is_silent() {
    let meter = Meter::showing(1000);
    let broker = Broker::running();
    let site = site_of(&meter, &broker.keys(false));
    for signal in [Signal::TERM, Signal::KILL] {
        let mut daemon = site.start();
        broker.until_retained(SITE_STATUS, "online");
        for (is_answering, status) in [(false, "offline"), (true, "online")] {
            meter.change(|display| display.is_answering = is_answering);
            broker.until_retained("meterd/test/m/status", status);
        }
        daemon.signal(signal);
        daemon.wait();
        broker.until_retained(SITE_STATUS, "offline");
    }
}

#[test]
fn a_stalled_broker_holds_up_no_poll_reload_or_stop() {
    let meter = Meter::showing(1000);
    let broker = Broker::running();
    let site = site_of(&meter, &broker.keys(true));
    let mut daemon = site.start();
    broker.until_retained(STATE, "1000");
    broker.signal(Signal::STOP);
    meter.change(|display| display.heat_kwh = 1001);
    until("polls", || site.count("heat_kwh = 1001") > 2);
    site.write(&inventory(&meter, &broker.keys(true), "{ name = 'new', address = 2 }"));
    daemon.signal(Signal::HUP);
    until("the new meter's poll", || site.count("meter = 'new'") > 0);
    until_fault(&site, "the broker does not answer");

    broker.signal(Signal::CONT);
    broker.until_retained("meterd/test/new/state", "1001");
    until_up(&site);
    assert!(!broker.retained().contains_key(STATE));
    broker.signal(Signal::STOP);
    assert_eq!(daemon.stop(), Some(0));
}

#[test]
fn tls_needs_the_right_ca_name_and_password_which_is_never_shown() {
    let meter = Meter::showing(1000);
    let mut broker = Broker::stopped();
    let port = broker.add_tls_port();
    broker.make_certificate("other");
    broker.start();
    let keys = |host| format!("url = 'mqtts://meterd@{host}:{port}', ca_file = 'ca.pem', password_file = 'password'");
    let site = site_of(&meter, &keys("localhost"));
    let warnings = site.cli(&["check"]).expect(0).err;
    assert!(warnings.contains("ca.pem") && warnings.contains("password"), "{warnings}");
    let mut daemon = site.start();
    until_fault(&site, "cannot read");

    fs::write(site.path("password"), "s3cret but wrong\n").unwrap();
    fs::copy(broker.path("other.pem"), site.path("ca.pem")).unwrap();
    until_fault(&site, "UnknownIssuer");
    fs::copy(broker.path("server.pem"), site.path("ca.pem")).unwrap();
    until_fault(&site, "not valid for name");
    site.write(&inventory(&meter, &keys("127.0.0.1"), "{ name = 'm', address = 1 }"));
    daemon.signal(Signal::HUP);
    until_fault(&site, "refuses the user or the password");
    let status = site.cli(&["status", "--json"]).out;
    fs::write(site.path("password"), PASSWORD).unwrap();
    broker.until_retained(STATE, "1000");
    until_up(&site);

    let check = site.cli(&["check"]).expect(0);
    assert_eq!(check.err, "");
    let metrics = get(site.http, "/metrics").unwrap().1;
    assert_eq!(daemon.stop(), Some(0));
    for text in [status, check.out, metrics, daemon.log()] {
        assert!(!text.contains("s3cret"), "{text}");
    }

    // As systemd hands a credential over.
    site.edit(|inventory| drop(inventory["mqtt"].as_table_mut().unwrap().remove("password_file")));
    fs::rename(site.path("password"), site.path("mqtt-password")).unwrap();
    broker.until_retained(SITE_STATUS, "offline");
    let mut command = site.command(&["run"]);
    let _daemon = Running::start(command.env("CREDENTIALS_DIRECTORY", site.path("")), site.path("daemon.log"));
    broker.until_retained(SITE_STATUS, "online");
}

#[test]
fn a_reload_starts_moves_and_ends_publishing_and_without_it_there_is_no_thread() {
    let meter = Meter::showing(1000);
    let [first, second] = [Broker::running(), Broker::running()];
    let site = site_of(&meter, "");
    let daemon = site.start();
    let reload = |mqtt: &str| {
        site.write(&inventory(&meter, mqtt, "{ name = 'm', address = 1 }"));
        daemon.signal(Signal::HUP);
    };
    let has_metrics = || get(site.http, "/metrics").unwrap().1.contains("meterd_mqtt_");
    until("a reading", || site.count("true") > 0);
    assert!(!has_mqtt_thread(&daemon) && !has_metrics());
    assert_eq!(site.sql("SELECT count(*) FROM meterd_feed"), ["0"]);

    // What was stored before is the present state.
    meter.change(|display| display.is_answering = false);
    until("silence", || site.metric("meterd_meter_up") == 0.0);
    reload(&first.keys(false));
    first.until_retained(STATE, "\"heat_total_kwh\":\"1000\"");
    assert!(has_mqtt_thread(&daemon));
    reload(&second.keys(false));
    first.until_retained(SITE_STATUS, "offline");
    second.until_retained(SITE_STATUS, "online");
    reload("");
    second.until_retained(SITE_STATUS, "offline");
    until("the thread's end", || !has_mqtt_thread(&daemon));
    assert!(!has_metrics());
}

#[test]
fn simulated_meters_are_not_published_to_the_real_broker() {
    let mut site = site_of(&Meter::showing(0), &Broker::stopped().keys(true));
    site.simulate(&[]);
    assert!(!fs::read_to_string(site.path("simulated/meterd.toml")).unwrap().contains("mqtt"));
}
