//! The manual's way of saving what is left of a damaged file.

use std::fs;
use std::process::Command;

use jiff::SignedDuration;

use super::{Concentrator, at, reading, rows, run, void};
use crate::reading::Reading;
use crate::store::db::connection::Sql;

/// Two a day from each meter, counted from the start of 2024.
fn polls(half_days: std::ops::Range<i64>) -> impl Iterator<Item = Reading> {
    half_days.flat_map(|count| {
        let time = (at("2024-01-01T11:30Z") + SignedDuration::from_hours(12 * count)).to_string();
        ["a", "b"].map(|meter| reading(meter, &time, &count.to_string()))
    })
}

fn salvage(site: &Concentrator) {
    let manual = include_str!("../../../docs/operators.md");
    let recipe = manual.lines().find(|line| line.contains(" .dump ")).unwrap().replace("/var/lib/meterd/", "");
    let (database, folder) = (&site.inventory.storage.local, site.inventory.storage.local.parent().unwrap());
    assert!(Command::new("sh").args(["-c", &recipe]).current_dir(folder).output().unwrap().status.success());
    for side_file in ["meterd.db-wal", "meterd.db-shm"] {
        let _ = fs::remove_file(folder.join(side_file));
    }
    fs::rename(folder.join("BACKUP.db"), database).unwrap();
}

async fn views(site: &Concentrator) -> Vec<Vec<String>> {
    let mut local = site.local().await;
    let found = vec![
        rows(&mut local.db, "meter, read_at, heat_kwh", "FROM readings ORDER BY 1").await,
        rows(&mut local.db, "meter, day, heat_kwh, quality", "FROM daily_consumption ORDER BY 1").await,
        rows(&mut local.db, "meter, month, heat_kwh, quality", "FROM monthly_consumption ORDER BY 1").await,
    ];
    local.close().await.unwrap();
    found
}

async fn filled() -> Concentrator {
    let site = Concentrator::new("north", None);
    let mut editor = site.editor().await;
    editor.add(polls(0..1000), Vec::new()).await.unwrap();
    editor.close().await.unwrap();
    site
}

#[test]
fn what_follows_from_the_readings_is_back_after_a_salvage() {
    run(async {
        let sound = filled().await;
        let before = views(&sound).await;
        sound.add(polls(1000..1004)).await;
        for table in ["meterd_point_day", "meterd_day", "meterd_month", "meterd_tip"] {
            let site = filled().await;
            site.spoil_leaf(table, "DESC LIMIT 1").await;
            salvage(&site);
            assert!(views(&site).await == before, "{table}");
            site.add(polls(1000..1004)).await;
            assert!(views(&site).await == views(&sound).await, "{table}, with new readings");
        }
    });
}

#[test]
fn a_salvage_keeps_the_totals_of_readings_that_retention_dropped() {
    run(async {
        let site = filled().await;
        let mut editor = site.editor().await;
        editor.void(&void("a", "2024-01-09T00:00Z", "2024-01-12T00:00Z", false), "a test").await.unwrap();
        let sql = format!(
            "DELETE FROM meterd_reading WHERE flags = '' AND read_ms < {}",
            at("2024-02-29T23:00Z").as_millisecond()
        );
        editor.db_and_site().0.execute(&sql, &[]).await.unwrap();
        editor.close().await.unwrap();
        let before = views(&site).await;
        assert!(before[2].contains(&"a|2024-02|58|good".to_owned()), "{:?}", before[2]);
        site.spoil_leaf("meterd_month", "LIMIT 1").await;
        salvage(&site);
        assert!(views(&site).await == before);
    });
}
