//! The scrape configuration and the alert rules, with a real Prometheus.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::support::{Running, Site, free_port, get, repository, until};
use crate::{GATEWAY, output, shipped};

const RULES: &str = "prometheus/meterd.rules.yml";

/// The names in `text` that begin so.
fn names<'a>(text: &'a str, start: &str) -> BTreeSet<&'a str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| word.starts_with(start)).collect()
}

#[test]
fn the_rules_pass_their_cases() {
    output(Command::new("promtool").args(["test", "rules"]).arg(repository("deploy/prometheus/meterd.rules.test.yml")));
}

#[test]
fn each_alert_has_a_case_that_fires_one_that_does_not_and_advice_in_the_manual() {
    let (rules, cases) = (shipped(RULES), shipped("prometheus/meterd.rules.test.yml"));
    let alerts = names(&rules, "Meterd");
    for alert in &alerts {
        assert!(cases.contains(&format!("{alert}\n        exp_alerts:\n")), "{alert} never fires");
        assert!(cases.contains(&format!("{alert}, exp_alerts: []")), "{alert} always fires");
    }
    assert_eq!(names(&fs::read_to_string(repository("docs/operators.md")).unwrap(), "Meterd"), alerts);
}

#[test]
fn prometheus_scrapes_the_daemon_and_sees_a_lost_port() {
    let site = Site::simulated(GATEWAY, &["--unpaced"]);
    let lost = "[[bus]]\nname = 'lost'\nport = './absent'\nmeter = [{ name = 'x', protocol = 'mbus', address = 1 }]";
    let mqtt = format!("[mqtt]\nurl = 'mqtt://127.0.0.1:{}'", free_port());
    fs::write(site.config(), format!("{}\n{lost}\n{mqtt}", fs::read_to_string(site.config()).unwrap())).unwrap();
    let _daemon = site.start();

    let (rules, port) = (shipped(RULES), free_port());
    let config = shipped("prometheus/prometheus.yml").replace("10188", &site.http.to_string()).replace(": 1m", ": 2s");
    fs::write(site.path("prometheus.yml"), config).unwrap();
    fs::write(site.path("meterd.rules.yml"), &rules).unwrap();
    let mut command = Command::new("prometheus");
    command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]).current_dir(site.path(""));
    let _prometheus = Running::start(command.arg(format!("--web.listen-address=127.0.0.1:{port}")), site.path("log"));
    let series = |query: &str| -> Option<Vec<Value>> {
        let (_, body) = get(port, &format!("/api/v1/query?query={query}"))?;
        let found = serde_json::from_str::<Value>(&body).ok()?["data"]["result"].as_array()?.clone();
        Some(found.into_iter().map(|each| each["metric"].clone()).collect())
    };
    let exists = |query: &str| series(query).is_some_and(|found| !found.is_empty());

    until("a scraped reading", || exists("meterd_readings_stored_total%3E0"));
    for metric in names(&rules, "meterd_") {
        assert!(exists(metric), "the rules use {metric}, which the daemon does not serve");
    }
    let pending = |alert: &str| series(&format!("ALERTS%7Balertname=%22{alert}%22%7D")).unwrap();
    until("the alert", || pending("MeterdLineDown").len() == 1 && pending("MeterdMeterSilent").is_empty());
    let alert = &pending("MeterdLineDown")[0];
    assert_eq!([&alert["bus"], &alert["site"]], ["lost", "north-street"]);
}
