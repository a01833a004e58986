//! The stored JSON is, to the byte, what release 1 writes and reads.

use std::collections::BTreeSet;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::consumption::{self, HistoryEnd, Window, model};
use crate::store::json::layout::Layout;
use crate::store::json::origin::Origin;
use crate::store::json::void::Void;
use crate::store::json::{day, running_state};

/// The JSON of each row of a table in format 1's fixture.
fn stored(table: &str) -> Vec<&'static str> {
    let dump = include_str!("../../../tests/fixtures/format-1/sqlite.sql");
    let rows = dump.lines().filter(|line| line.starts_with(&format!("INSERT INTO {table} ")));
    let found: Vec<_> = rows.map(|row| &row[row.find('{').unwrap()..=row.rfind('}').unwrap()]).collect();
    assert!(!found.is_empty(), "{table}");
    found
}

#[test]
fn what_release_1_wrote_is_written_back_unchanged() {
    for text in stored("meterd_origin") {
        assert_eq!(Origin::from_json(text).unwrap().to_json(), text);
    }
    for text in stored("meterd_layout") {
        assert_eq!(Layout::from_json(text).unwrap().to_json(), text);
    }
    for text in stored("meterd_void") {
        assert_eq!(Void::from_json(text).unwrap().to_json(), text);
    }
    for text in stored("meterd_day") {
        assert_eq!(day::to_json(&day::from_json(text).unwrap()), text);
    }
    for text in stored("meterd_tip") {
        assert_eq!(running_state::to_json(running_state::from_json(text).unwrap()), text);
    }
}

#[test]
fn the_words_and_fields_that_the_fixture_lacks_are_release_1s_too() {
    let marks = r#""exchange","rollover","outlier","jump","reset","suspect","gap","open""#;
    let day = format!(
        r#"{{"sum":{{"amounts":[null,null,null,"1.50"],"marks":[{marks}]}},"ends":[null,null,null,[1,2]],"serials":[],"exchanges":[[2,3]],"owes":true}}"#
    );
    assert_eq!(day::to_json(&day::from_json(&day).unwrap()), day);

    let fall = r#""watches":[{"floor":"0.36","since_ms":5,"count":2},"#;
    let state = stored("meterd_tip")[0].replace(r#""watches":[null,"#, fall);
    assert!(state.contains("floor"));
    assert_eq!(running_state::to_json(running_state::from_json(&state).unwrap()), state);

    for medium in ["heat", "cooling", "water", "hot-water", "gas", "electricity"] {
        let origin =
            format!(r#"{{"serial":null,"medium":"{medium}","source":"archive","scales":[null,null,null,null]}}"#);
        assert_eq!(Origin::from_json(&origin).unwrap().to_json(), origin);
    }
    for (function, form) in [("maximum", "text"), ("minimum", "meter_time"), ("error", "number")] {
        let layout = stored("meterd_layout")[0].replace("instantaneous", function).replace("number", form);
        assert_eq!(Layout::from_json(&layout).unwrap().to_json(), layout);
    }
}

#[test]
fn days_and_running_states_lose_nothing_on_their_way_through_json() {
    for seed in 0..200 {
        let samples = model::history(seed, &TimeZone::UTC);
        let window = Window {
            samples,
            reaches_start: true,
            reaches_end: true,
            counted_before: None,
            devices: &[],
            deficit_days: BTreeSet::new(),
        };
        let computed = consumption::recompute(window, &(Date::MIN..=Date::MAX), &model::limits()).unwrap();
        for each in computed.days.values() {
            assert_eq!(day::from_json(&day::to_json(each)).unwrap(), *each, "seed {seed}");
        }
        let HistoryEnd::Reached(state) = computed.end else { panic!("seed {seed} has no running state") };
        assert_eq!(running_state::from_json(&running_state::to_json(*state.clone())).unwrap(), *state, "seed {seed}");
    }
}
