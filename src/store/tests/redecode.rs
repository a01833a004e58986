//! `redecode` under a wrong clock and behind a horizon. `tests/redecode` has the rest.

use jiff::civil::Date;

use super::{Concentrator, Server, TestHost, at, reading, rows, run};
use crate::consumption::ByCounter;
use crate::protocol::{RedecodeError, StoredFrames};
use crate::reading::{Basis, Reading, Readout};
use crate::store::ingest::host_clock::HostClock;
use crate::store::ingest::retention::prune;
use crate::store::ingest::writer::Writer;
use crate::store::{Decoded, Decoder, Editor, Fetch, RedecodeOrder};

/// For polls whose one frame is their heat in digits. It reads ten times as much.
struct Tenfold;

impl Decoder for Tenfold {
    fn poll(&self, stored: &StoredFrames) -> Result<Decoded, RedecodeError> {
        let heat = format!("{}0", String::from_utf8_lossy(&stored.frames[0]));
        let readout = Readout { frames: stored.frames.clone(), ..poll("2026-01-01T00:00Z", &heat).readout };
        Ok(Decoded { by_point: vec![Some(readout)], unread: None })
    }

    fn archive(&self, _: &StoredFrames, _: Date, _: Fetch<'_>) -> Result<Decoded, RedecodeError> {
        Err(RedecodeError::foreign())
    }

    fn follow(&mut self, _: usize, _: &mut Readout) {}

    fn pass(&mut self, _: usize, _: Option<&str>, _: ByCounter<Option<Basis>>) {}
}

fn poll(time: &str, heat_kwh: &str) -> Reading {
    let mut reading = reading("a", time, heat_kwh);
    reading.readout.frames = vec![heat_kwh.into()];
    reading
}

async fn poll_now(writer: &mut Writer, host: &TestHost, heat_kwh: &str) {
    writer.queue.add_reading(&poll(&host.read().now.to_string(), heat_kwh));
    writer.tick().await;
}

fn order() -> RedecodeOrder {
    RedecodeOrder { points: vec!["a".into()], only: None, from: None, to: None, reason: None, is_dry_run: false }
}

#[test]
fn a_new_reading_is_dated_anew_with_its_poll_and_only_then() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        let host = TestHost::booted("first", "2026-01-10T10:00Z", true);
        poll_now(&mut site.writer(host.clone()).await, &host, "1").await;
        let host = TestHost::booted("second", "1970-01-01T00:00Z", false);
        let mut writer = site.writer(host.clone()).await;
        poll_now(&mut writer, &host, "2").await;
        site.editor().await.redecode(&order(), &mut Tenfold).await.unwrap();
        let all = "FROM readings ORDER BY heat_kwh";
        site.expect("heat_kwh, flags", all, &["1|void", "2|clock_unsure,void", "10|", "20|clock_unsure"]).await;

        host.step_to("2026-01-11T10:00Z", true);
        writer.tick().await;
        let [first, second] = ["2026-01-10 11:00:00|", "2026-01-11 11:00:00|"];
        let dated = [&format!("{first}void"), &format!("{second}void"), first, second];
        site.expect("local_time, flags", all, &dated).await;
    });
}

#[test]
fn behind_a_horizon_the_concentrators_totals_go_on_from_the_new_reading() {
    let server = Server::new();
    let storage = format!("url = '{}'\nkeep_details = '10d'\nkeep_readings = '40d'", server.url());
    let site = Concentrator::with("site = 'north'\ntimezone = 'UTC'", &storage, "");
    let monthly = |month: usize| poll(&format!("2026-{month:02}-01T00:00Z"), &(month * month).to_string());
    run(async {
        site.add((1..=5).map(monthly)).await;
        site.deliver().await.unwrap();
        prune(&mut site.local().await, &site.inventory.storage, at("2026-05-05T00:00Z"), false).await.unwrap();
        let mut local = site.editor().await;
        assert_eq!(local.lookup().await.beyond_redecode(&order(), false).await.unwrap(), Some(4));

        let mut central = Editor::open_for(&site.inventory, Some("north"), false).await.unwrap();
        central.redecode(&order(), &mut Tenfold).await.unwrap();
        local.copy_redecoded(&mut central, &order()).await.unwrap();
        let months = "FROM monthly_consumption WHERE meter = 'a' AND month < '2026-05' ORDER BY month";
        let [mut local, mut central] = site.engines().await;
        assert_eq!(rows(&mut central, "heat_kwh", months).await, ["30", "50", "70", "90"]);
        assert_eq!(rows(&mut local, "heat_kwh", months).await, ["3", "5", "70", "90"]);
    });
}
