//! Rows that cannot be read stop no reading from being stored, delivered or reported.

use jiff::SignedDuration;

use super::{Concentrator, Server, at, import, reading, rows, run};
use crate::store::db::connection::Sql;

/// 10 kWh a day, from 1 January to 14 February.
async fn filled(server: &Server) -> Concentrator {
    let site = Concentrator::new("north", Some(server));
    let time = |day: i64| (at("2025-12-31T23:00Z") + SignedDuration::from_hours(24 * day)).to_string();
    site.add((0..45).map(|day| reading("a", &time(day), &(10 * day).to_string()))).await;
    site
}

async fn spoil(site: &Concentrator, sql: &str) {
    for mut db in site.engines().await {
        assert!(db.execute(sql, &[]).await.unwrap() > 0, "{sql}");
    }
}

#[test]
fn days_that_cannot_be_read_are_computed_anew() {
    for change in [
        r#"state = replace(state, '"marks":[]', '"marks":["from_the_future"]')"#,
        "state = '{}' WHERE day = '2026-01-02'",
        "state = NULL WHERE day IN ('2026-01-16', '2026-01-30')",
        "day = '2026-01-2x' WHERE day = '2026-01-29'",
    ] {
        let server = Server::new();
        run(async {
            let site = filled(&server).await;
            spoil(&site, &format!("UPDATE meterd_day SET {change}")).await;
            assert_eq!(site.reported("2026-01").await, "310|good", "{change}");
            site.add([import("a", "2026-01-15T12:00Z", "145"), reading("b", "2026-01-15T12:00Z", "1")]).await;
            site.expect("count(*)", "FROM readings", &["47"]).await;
            let january = "FROM monthly_consumption WHERE meter = 'a' AND month = '2026-01'";
            site.expect("heat_kwh, quality", january, &["310|good"]).await;
            let sound =
                r#"FROM meterd_day WHERE day <= '2026-01-31' AND heat_kwh = '10' AND state LIKE '%"marks":[]%'"#;
            site.expect("count(*)", sound, &["31"]).await;
        });
    }
}

#[test]
fn a_running_state_that_cannot_be_read_is_computed_anew() {
    let server = Server::new();
    run(async {
        let site = filled(&server).await;
        spoil(&site, "UPDATE meterd_tip SET state = replace(state, 'open', 'x') || '}'").await;
        site.local().await.db.execute("UPDATE meterd_tip SET state = x'ff00'", &[]).await.unwrap();
        site.add([reading("a", "2026-02-14T23:00Z", "450")]).await;
        site.expect("heat_kwh", "FROM monthly_consumption WHERE meter = 'a' AND month = '2026-02'", &["140"]).await;
    });
}

#[test]
fn readings_whose_origin_cannot_be_read_still_count_but_are_suspect() {
    let server = Server::new();
    run(async {
        let site = filled(&server).await;
        spoil(&site, "UPDATE meterd_origin SET spec = replace(spec, 'poll', 'telepathy')").await;
        site.add([import("a", "2026-01-15T12:00Z", "145")]).await;
        site.expect(
            "heat_kwh, quality",
            "FROM monthly_consumption WHERE meter = 'a' AND month = '2026-01'",
            &["310|suspect"],
        )
        .await;
        assert_eq!(rows(&mut site.local().await.db, "count(*)", "FROM readings").await, ["46"]);
    });
}

#[test]
fn rows_that_cannot_be_loaded_for_delivery_hold_up_no_others() {
    let server = Server::new();
    run(async {
        let site = filled(&server).await;
        site.add([reading("b", "2026-01-15T12:00Z", "1")]).await;
        let mut db = site.local().await.db;
        db.execute("UPDATE meterd_origin SET spec = 'x' WHERE id = (SELECT max(id) FROM meterd_origin)", &[])
            .await
            .unwrap();
        db.execute("INSERT INTO meterd_outbox (kind, subject, void) VALUES ('void', 0, 'x')", &[]).await.unwrap();
        site.add([reading("a", "2026-02-14T23:00Z", "450")]).await;
        assert!(site.deliver().await.unwrap_err().to_string().contains("held back"));
        assert_eq!(server.sql("SELECT meter, count(*) FROM readings GROUP BY meter"), ["a|46"]);
        assert_eq!(
            rows(&mut db, "kind", "FROM meterd_outbox WHERE error IS NOT NULL ORDER BY kind").await,
            ["reading", "void"]
        );
    });
}
