//! The dashboard's queries, against a real Prometheus that scrapes the demo; and its formatting, by Grafana's own code.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::support::{Running, finish, free_port, get, repository, until};
use crate::{demo, encoded};

#[test]
fn every_panel_shows_names_as_they_are_and_values_in_their_unit() {
    finish(Command::new("node").arg(repository("tests/grafana/formatting.test.cjs"))).expect(0);
}

#[test]
fn every_query_of_the_dashboard_finds_the_demos_series() {
    let shipped = |name| fs::read_to_string(repository("deploy").join(name)).unwrap();
    let ((site, _demo), port) = (demo(), free_port());
    let config = shipped("prometheus/prometheus.yml").replace("10188", &site.http.to_string()).replace(": 1m", ": 2s");
    fs::write(site.path("prometheus.yml"), config).unwrap();
    let mut command = Command::new("prometheus");
    command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]);
    command.arg(format!("--web.listen-address=127.0.0.1:{port}")).current_dir(site.folder.path());
    let _prometheus = Running::start(&mut command, site.path("prometheus.log"));
    // The labels of each series found, with Grafana's variables filled in as it would.
    let series = |query: &str, sites: &str| -> Vec<Value> {
        let variables = [("$site", sites), ("$bus", ".*"), ("$__range", "6h")];
        let query = variables.iter().fold(query.to_owned(), |query, (name, value)| query.replace(name, value));
        let answer = get(port, &format!("/api/v1/query?query={}", encoded(&query)));
        let Some((status, body)) = answer.filter(|(status, _)| *status != 503) else { return Vec::new() };
        assert_eq!(status, 200, "{query}: {body}");
        let found = serde_json::from_str::<Value>(&body).unwrap()["data"]["result"].take();
        found.as_array().unwrap().iter().map(|each| each["metric"].clone()).collect()
    };

    let dashboard: Value = serde_json::from_str(&shipped("grafana/meterd.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter().filter(|panel| panel["type"] != "row");
    let targets: Vec<&Value> = panels.flat_map(|panel| panel["targets"].as_array().unwrap()).collect();
    assert!(targets.len() > 10);
    for target in targets {
        let (query, mut found) = (target["expr"].as_str().unwrap(), Vec::new());
        until(query, || {
            found = series(query, "north-street");
            !found.is_empty()
        });
        for label in target["legendFormat"].as_str().unwrap().split("{{").skip(1) {
            assert!(found[0][label.split_once("}}").unwrap().0].is_string(), "{query} lacks {label}");
        }
        assert!(series(query, "elsewhere").is_empty(), "{query} ignores the choice of sites");
    }
    let variables = dashboard["templating"]["list"].as_array().unwrap();
    let queried: Vec<&Value> = variables.iter().filter(|each| each["type"] == "query").collect();
    assert!(!queried.is_empty());
    for variable in queried {
        let arguments = variable["query"].as_str().unwrap().strip_prefix("label_values(").unwrap();
        let (selector, label) = arguments.trim_end_matches(')').rsplit_once(", ").unwrap();
        assert!(series(selector, ".*")[0][label].is_string(), "{arguments}");
    }
}
