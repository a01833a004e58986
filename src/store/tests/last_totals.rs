//! What a daemon that starts holds its first polls against.

use super::*;
use crate::consumption::trend::{Level, OddStep};
use crate::inventory::Limits;
use crate::reading::Counter;
use crate::store::db::input::Input;
use crate::store::query::{last_polls, last_totals};

#[test]
fn a_restart_knows_the_last_poll_that_counts_and_the_pace() {
    let site = Concentrator::new("north", None);
    run(async {
        let mut damaged = reading("a", "2026-01-12T00:00Z", "90000");
        damaged.readout.serial = Some("B".into());
        let mut empty = reading("a", "2026-01-13T00:00Z", "0");
        empty.readout.values.clear();
        let sound = [reading("a", "2026-01-01T00:00Z", "1000"), reading("a", "2026-01-11T00:00Z", "3000")];
        site.add(sound.into_iter().chain([damaged, empty, import("b", "2026-01-01T00:00Z", "1")])).await;
        site.editor().await.void(&void("a", "2026-01-11T12:00Z", "2026-01-12T12:00Z", false), "").await.unwrap();

        let found = last_totals::load(&mut site.local().await.db, "north", &Input::of(["a", "b"])).await.unwrap();
        assert_eq!(Vec::from_iter(found.keys()), ["a"]);
        assert_eq!(found["a"].serial.as_deref(), Some("A"));
        let [trend] = &found["a"].trends[..] else { panic!("{:?}", found["a"].trends) };
        let judge = |kwh| {
            let total = reading("a", "2026-01-12T00:00Z", kwh).readout.total(Counter::Heat).unwrap();
            trend.judge(&Level::of(Counter::Heat, total), trend.at_ms + 1, &Limits::default())
        };
        // It has used 200 kWh a day.
        let expected = [Some(OddStep::Fall), None, None, Some(OddStep::Leap)];
        assert_eq!(["2999", "3000", "3790", "3810"].map(judge), expected);
    });
}

#[test]
fn every_point_of_a_large_site_is_loaded() {
    let site = Concentrator::new("north", None);
    run(async {
        site.add((0..501).map(|number| reading(&format!("m{number}"), "2026-01-01T00:00Z", "1"))).await;
        let names: Vec<String> = (0..=501).map(|number| format!("m{number}")).collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let found = last_polls::load(&mut site.local().await.db, "north", &names).await.unwrap();
        assert_eq!(found.values().filter(|last| last.totals.trends.len() == 1).count(), 501);
    });
}
