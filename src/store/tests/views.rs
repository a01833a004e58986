//! The views, which give the same in both engines.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{Concentrator, Server, at, import, reading, rows, run, void};
use crate::consumption::{Sample, Sum, model};
use crate::reading::{
    Counter, Datum, Event, Function, Keyword, Meaning, Medium, Reading, Readout, Source, Unit, Value, dec,
};
use crate::store::Consent;
use crate::store::local::database::LocalDb;

const READING: &str = "site, meter, serial, medium, read_at, local_time, source, meter_time, heat_kwh, heat_gj, cooling_kwh, \
                       electricity_kwh, volume_m3, power_kw, flow_m3h, supply_c, return_c, operating_h, flags";
const AMOUNTS: &str = "heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3, quality";

#[test]
fn a_reading_with_its_values_and_frames() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    let number = |quantity, unit, number| Value::new(Meaning::of(quantity, Unit::of(unit)), Datum::Number(dec(number)));
    let stored = Meaning {
        function: Function::Maximum,
        storage: 1 << 40,
        tariff: 2,
        subunit: 3,
        qualifier: "future".into(),
        ..Meaning::of("volume", Unit::M3)
    };
    let values = vec![
        number("heat", "GJ", "12.340"),
        number("cooling", "Wh", "1500"),
        number("power", "W", "-250"),
        Value::new(stored, Datum::Number(dec("9007199254740993"))),
        Value::new(Meaning::of("volume", Unit::M3), Datum::Missing),
        Value::new(Meaning::of("clock", Unit::NONE), Datum::Text("2026-07-01T01:59:58".into())),
        Value::new(Meaning::of("customer", Unit::NONE), Datum::text("'); DROP \"楼\\\0x")),
    ];
    let readout = Readout {
        serial: Some("0500023E".into()),
        medium: Some(Medium::Heat),
        flags: "battery_low".into(),
        values,
        frames: vec![vec![0x68, 0xAB], vec![0xE5]],
        ..Readout::default()
    };
    run(async {
        let event = Event::new("a", at("2026-06-30T23:00:00.5Z"), "offline", "it's gone");
        let newest =
            Reading { meter: "a".into(), read_at: at("2026-06-30T23:59:59.007Z"), source: Source::Poll, readout };
        site.editor().await.add([newest, reading("a", "2026-01-01T00:00Z", "1")], vec![event]).await.unwrap();

        let row = "north|a|0500023E|heat|2026-06-30T23:59:59.007Z|2026-07-01 01:59:59|poll|2026-07-01T01:59:58|3427.777778|12.34|1.5|||-0.25|||||battery_low";
        site.expect(READING, "FROM readings WHERE local_time LIKE '2026-07-01%'", &[row]).await;
        site.expect(READING, "FROM latest_readings", &[row]).await;
        let of_it = "WHERE reading_id = (SELECT id FROM latest_readings)";
        let values = [
            "clock||2026-07-01T01:59:58||instantaneous|0|0|0|",
            "cooling|1500||Wh|instantaneous|0|0|0|",
            "customer||'); DROP \"楼\\\u{fffd}x||instantaneous|0|0|0|",
            "heat|12.340||GJ|instantaneous|0|0|0|",
            "power|-250||W|instantaneous|0|0|0|",
            "volume|||m3|instantaneous|0|0|0|",
            "volume|9007199254740993||m3|maximum|1099511627776|2|3|future",
        ];
        let columns = "quantity, exact, text, unit, function, storage, tariff, subunit, qualifier";
        site.expect(columns, &format!("FROM reading_values {of_it} ORDER BY quantity, storage"), &values).await;
        site.expect(
            "value",
            &format!("FROM reading_values {of_it} AND value > 2 ORDER BY value"),
            &["12.34", "1500", "9007199254740993"],
        )
        .await;
        site.expect("hex", &format!("FROM reading_frames {of_it} ORDER BY hex"), &["68AB", "E5"]).await;
        let meters = ["north|a|bus|mbus|1|1'01|0500023E|2026-06-30T23:59:59.007Z", "north|b|bus|mbus|2|||"];
        site.expect(
            "site, meter, bus, protocol, address, labels ->> 'flat', serial, last_read_at",
            "FROM meters ORDER BY meter",
            &meters,
        )
        .await;
        site.expect(
            "site, meter, at, kind, detail",
            "FROM events",
            &["north|a|2026-06-30T23:00:00.500Z|offline|it's gone"],
        )
        .await;
        let [mut local, mut central] = site.engines().await;
        assert_eq!(
            rows(&mut local, "id", "FROM readings ORDER BY id").await,
            rows(&mut central, "id", "FROM readings ORDER BY id").await
        );
    });
}

#[test]
fn a_listed_meter_has_every_month_and_its_missing_days() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        site.add([
            import("a", "2025-11-01T12:00Z", "1"),
            import("a", "2025-11-03T12:00Z", "2"),
            import("a", "2026-01-01T12:00Z", "4"),
        ])
        .await;
        let months = ["2025-11|3|gap", "2025-12||gap", "2026-01||open", "2026-02||open"];
        site.expect(
            "month, heat_kwh, quality",
            "FROM monthly_consumption WHERE meter = 'a' AND month < '2026-03' ORDER BY month",
            &months,
        )
        .await;
        site.expect(
            "day",
            "FROM missing_readings WHERE meter = 'a' AND day < '2025-11-06' ORDER BY day",
            &["2025-11-02", "2025-11-04", "2025-11-05"],
        )
        .await;
        site.expect("day", "FROM daily_consumption ORDER BY day", &["2025-11-01", "2025-11-03", "2026-01-01"]).await;
        // The other has never been read, and was listed just now.
        let listed =
            rows(&mut site.local().await.db, "listed_day", "FROM meterd_point WHERE meter = 'b'").await.remove(0);
        site.expect("min(day)", "FROM missing_readings WHERE meter = 'b'", &[&listed]).await;
        site.expect(
            "min(month), min(quality)",
            "FROM monthly_consumption WHERE meter = 'b'",
            &[&format!("{}|open", &listed[..7])],
        )
        .await;
    });
}

#[test]
fn days_are_cut_in_the_sites_zone_and_anew_only_with_consent() {
    let server = Server::new();
    let mut site = Concentrator::new("north", Some(&server));
    run(async {
        // Midnights in Berlin, around the day of 23 hours.
        site.add(
            [("03-28T23", "0"), ("03-29T21", "22"), ("03-29T22", "23"), ("03-30T22", "47")]
                .map(|(time, heat)| reading("a", &format!("2026-{time}:00Z"), heat)),
        )
        .await;
        let days = "FROM daily_consumption WHERE heat_kwh IS NOT NULL ORDER BY day";
        site.expect("day, heat_kwh", days, &["2026-03-29|23", "2026-03-30|24"]).await;

        site.inventory = Concentrator::inventory(
            &site.folder,
            "site = 'north'\ntimezone = 'UTC'",
            &format!("url = '{}'", server.url()),
            "",
        );
        let refusal = LocalDb::open(&site.inventory, Consent::default()).await.err().unwrap();
        assert!(refusal.is_refusal() && refusal.to_string().contains("--accept-timezone-change"), "{refusal}");
        LocalDb::open(&site.inventory, Consent { timezone_change: true, ..Consent::default() }).await.unwrap();
        site.expect("day, heat_kwh", days, &["2026-03-28|22", "2026-03-29|25"]).await;
        site.expect("min(local_time)", "FROM readings", &["2026-03-28 23:00:00"]).await;
    });
}

#[test]
fn a_new_limit_judges_the_whole_history_anew() {
    let server = Server::new();
    let mut site = Concentrator::new("north", Some(&server));
    run(async {
        site.add([reading("a", "2026-01-01T22:00Z", "0"), reading("a", "2026-01-01T23:00Z", "51")]).await;
        site.expect("quality", "FROM daily_consumption WHERE day = '2026-01-01'", &["good"]).await;
        site.inventory = Concentrator::inventory(
            &site.folder,
            "site = 'north'",
            &format!("url = '{}'", server.url()),
            "max_power = '50 kW'",
        );
        site.add([]).await;
        site.expect("quality", "FROM daily_consumption WHERE day = '2026-01-01'", &["jump"]).await;
    });
}

#[test]
fn a_new_meters_archive_from_before_its_fitting_leaves_the_old_ones_months_alone() {
    let of = |serial: &str, mut reading: Reading| {
        reading.readout.serial = Some(serial.to_owned()).filter(|serial| !serial.is_empty());
        reading
    };
    let archived = |time, heat| of("B", Reading { source: Source::Archive, ..reading("a", time, heat) });
    for (serials, heat, is_kept) in [
        (["A", "A"], "1200", false),
        (["A", ""], "1200", false),
        (["", ""], "0.1", false),
        (["", ""], "1200", true),
        (["B", "typo"], "1200", true),
    ] {
        let server = Server::new();
        let [before, after] = ["north"; 2].map(|name| Concentrator::new(name, Some(&server)));
        run(async {
            let old = [import("a", "2026-01-01T08:00Z", "1000"), import("a", "2026-02-01T08:00Z", "1500")];
            before.add(serials.into_iter().zip(old).map(|(serial, reading)| of(serial, reading))).await;
            before.deliver().await.unwrap();
            let totals = [archived("2026-01-14T23:00Z", heat), archived("2026-02-01T23:00Z", "3")];
            assert_eq!(before.add(totals.clone()).await, 1 + usize::from(is_kept), "{serials:?}");
            // After a reinstall, only Postgres can tell.
            after.add(totals).await;
            after.deliver().await.unwrap();
            assert_eq!(server.sql("SELECT 1 FROM readings").len(), 3 + usize::from(is_kept), "{serials:?}");
        });
    }
}

#[test]
fn a_void_is_undone_unless_its_time_has_been_taken() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    let days = "FROM daily_consumption WHERE heat_kwh IS NOT NULL ORDER BY day";
    run(async {
        site.add([
            import("a", "2026-01-01T12:00Z", "1"),
            import("a", "2026-01-02T12:00Z", "20"),
            import("a", "2026-01-03T12:00Z", "30"),
        ])
        .await;
        site.deliver().await.unwrap();
        site.editor().await.void(&void("a", "2026-01-02T00:00Z", "2026-01-04T00:00Z", false), "typo").await.unwrap();
        site.expect("heat_kwh", days, &[]).await;
        site.expect("heat_kwh", "FROM latest_readings", &["1"]).await;
        site.add([import("a", "2026-01-02T12:00Z", "2")]).await;
        let undone = site
            .editor()
            .await
            .void(&void("a", "2026-01-02T00:00Z", "2026-01-04T00:00Z", true), "not both")
            .await
            .unwrap();
        assert_eq!((undone.changed, undone.replaced), (1, 1));
        site.expect("heat_kwh", days, &["1", "28"]).await;
        site.expect("heat_kwh", "FROM readings WHERE flags = 'void'", &["20"]).await;
    });
}

#[test]
fn a_flag_that_only_resembles_one_of_meterds_own_changes_nothing() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        for (day, flag) in (1..).zip(["clock_unsure_info", "clockxunsure", "no_clock_unsure", "avoid"]) {
            let mut newest = reading("a", &format!("2026-01-0{day}T12:00Z"), &day.to_string());
            newest.readout.flags = flag.into();
            site.add([reading("a", &format!("2026-01-0{day}T11:00Z"), &day.to_string()), newest]).await;
            site.expect("flags", "FROM latest_readings", &[flag]).await;
        }
    });
}

fn as_reading(meter: &str, sample: &Sample) -> Reading {
    let values = Counter::ALL.iter().zip(&sample.totals).filter_map(|(counter, total)| {
        let total = total.clone()?;
        let value = Value::new(Meaning::of(counter.word(), counter.exact_unit()), Datum::Number(total.amount));
        Some(Value { resolution: Some(total.scale.resolution), modulus: total.scale.modulus, ..value })
    });
    let flags = if sample.is_suspect { "scale_mismatch" } else { "battery_low" }.into();
    let readout = Readout { serial: sample.serial.clone(), flags, values: values.collect(), ..Readout::default() };
    Reading {
        meter: meter.into(),
        read_at: Timestamp::from_millisecond(sample.at_ms).unwrap(),
        source: sample.source,
        readout,
    }
}

#[test]
fn both_engines_agree_with_the_model_whatever_the_order_of_arrival() {
    let (server, zone) = (Server::new(), TimeZone::get("Europe/Berlin").unwrap());
    let limits = model::limits();
    let bus = format!("max_power = {}\nmax_flow = {}", limits.max_power_kw, limits.max_flow_m3h);
    for seed in 0..16 {
        let site = Concentrator::with(
            &format!("site = 's{seed}'\ntimezone = 'Europe/Berlin'"),
            &format!("url = '{}'", server.url()),
            &bus,
        );
        let (mut rng, mut samples) = (fastrand::Rng::with_seed(seed), model::history(seed, &zone));
        // `a` gets its readings in order but for a few that come late; `b` gets the same in any order.
        let (mut late, mut shuffled) = (samples.clone(), samples.clone());
        (0..3).for_each(|_| late[rng.usize(..samples.len())..].rotate_left(1));
        rng.shuffle(&mut shuffled);
        let arrivals: Vec<Reading> =
            late.iter().zip(&shuffled).flat_map(|(a, b)| [as_reading("a", a), as_reading("b", b)]).collect();
        run(async {
            let (mut editor, mut rest) = (site.editor().await, &arrivals[..]);
            while let Some(some) = rest.split_off(..rng.usize(1..24).min(rest.len())).filter(|some| !some.is_empty()) {
                editor.add(some.to_vec(), Vec::new()).await.unwrap();
                if rng.u8(..4) == 0 {
                    site.deliver().await.unwrap();
                }
            }
            // A stretch is voided and brought back; then another, often of one reading, is voided for good.
            let mut stretch = |longest: usize| {
                let first = rng.usize(..samples.len());
                first..=rng.usize(first..samples.len().min(first + longest))
            };
            let (back, gone) = (stretch(160), stretch(if seed % 2 == 0 { 1 } else { 60 }));
            for (stretch, undo) in [(&back, false), (&back, true), (&gone, false)] {
                let [from, to] = [stretch.start(), stretch.end()]
                    .map(|&at| Timestamp::from_millisecond(samples[at].at_ms).unwrap().to_string());
                for meter in ["a", "b"] {
                    editor.void(&void(meter, &from, &to, undo), "test").await.unwrap();
                }
                site.deliver().await.unwrap();
            }
            samples.drain(gone);
            let line = |key: String, sum: &Sum| {
                let amounts = sum.columns().map(|amount| amount.map(|amount| amount.to_string()).unwrap_or_default());
                format!("{key}|{}|{}", amounts.join("|"), sum.quality())
            };
            let (days, months) = model::totals(&samples, &limits);
            let day_rows: Vec<String> = days.iter().map(|(date, sum)| line(date.to_string(), sum)).collect();
            let month_rows: Vec<String> =
                months.iter().map(|(date, sum)| line(date.to_string()[..7].into(), sum)).collect();
            for mut db in site.engines().await {
                for meter in ["a", "b"] {
                    let own = format!("WHERE site = 's{seed}' AND meter = '{meter}'");
                    let found = rows(
                        &mut db,
                        &format!("day, {AMOUNTS}"),
                        &format!("FROM daily_consumption {own} ORDER BY day"),
                    )
                    .await;
                    assert_eq!(found, day_rows, "seed {seed}, meter {meter}");
                    let read = format!("{own} AND month IN (SELECT substr(day, 1, 7) FROM daily_consumption {own})");
                    let found = rows(
                        &mut db,
                        &format!("month, {AMOUNTS}"),
                        &format!("FROM monthly_consumption {read} ORDER BY month"),
                    )
                    .await;
                    assert_eq!(found, month_rows, "seed {seed}, meter {meter}");
                }
            }
        });
    }
}
