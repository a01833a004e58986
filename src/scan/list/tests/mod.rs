//! Lists against simulated buses, on the paused clock.

mod cells;
mod gaps;

use std::cell::Cell;
use std::path::Path;
use std::time::Duration;

use tokio::time::Instant;

use super::*;
use crate::billing::import::FileOptions;
use crate::document::Finding;
use crate::inventory::Inventory;
use crate::line::LocalFuture;
use crate::poll::jobs::{self, Probe, ProbeAnswer};
use crate::protocol::JobError;
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, TestJob, inventory, paused};

const BROAD: &str = "protocol = 'cjt188'\nprofile = 'broad'\nmaker = '1111'";
const MBUS: &str = "protocol = 'mbus'";

/// Buses named b0, b1 and so on.
fn buses(keys: &[&str]) -> String {
    let bus = |(index, keys)| format!("[[bus]]\nname = 'b{index}'\nport = '/dev/bench{index}'\n{keys}\n");
    keys.iter().enumerate().map(bus).collect()
}

fn wired(meters: impl IntoIterator<Item = String>, delay_ms: u64) -> Bench {
    let meters: Vec<String> = meters.into_iter().collect();
    let wiring = Wiring { burst: 16, delay: Duration::from_millis(delay_ms), ..Wiring::default() };
    Bench::new(&Vec::from_iter(meters.iter().map(String::as_str)), wiring)
}

fn heat(number: u32) -> String {
    format!("protocol = 'cjt188', profile = 'broad', address = '111100{number:08}'")
}

struct Wires<'a> {
    site: &'a Site,
    jobs: Vec<TestJob>,
    probes: Cell<usize>,
}

impl Buses for Wires<'_> {
    fn ask(&self, bus: BusIndex, probe: Probe) -> LocalFuture<'_, Result<ProbeAnswer, JobError>> {
        self.probes.set(self.probes.get() + 1);
        Box::pin(async move {
            let own = self.jobs.get(bus.0).ok_or(JobError::Failed("it is not attached".into()))?;
            jobs::probe(&own.job, &probe, &self.site.profiles).await
        })
    }

    fn begin_stage(&self, _: String) {}

    fn progress(&self, _: usize, _: usize) {}

    fn say(&self, _: String) {}
}

struct Scanned {
    outcome: Outcome,
    inventory: Inventory,
    messages: String,
    probes: usize,
}

impl Scanned {
    /// Each as `bus name address`.
    fn meters(&self) -> Vec<String> {
        let meters = self.inventory.meters();
        meters.map(|(bus, meter)| format!("{} {} {}", bus.name, meter.name, meter.device.address())).collect()
    }
}

async fn scan(text: &str, list: impl AsRef<[u8]>, benches: &[Bench]) -> Result<Scanned, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("list.csv");
    std::fs::write(&path, list).unwrap();
    let shown = |findings: &[Finding]| -> String {
        findings.iter().map(|each| format!("{each}\n").replace(path.to_str().unwrap(), "list")).collect()
    };
    let site = Site::new(text.into(), Path::new("/nowhere/meterd.toml")).unwrap();
    let list = List::read(&path, &FileOptions::default(), &site);
    let (mut plan, warnings) = Plan::new(list, &site).map_err(|findings| shown(&findings))?;
    let jobs = site.all_buses().zip(benches).map(|(bus, bench)| TestJob::listing(bench, site.bus(bus).clone()));
    let wires = Wires { site: &site, jobs: jobs.collect(), probes: Cell::new(0) };
    search(&mut plan, &site, &wires).await;
    let outcome = Outcome::of(&plan, &site, &path).unwrap();
    let messages = shown(&warnings) + &shown(&outcome.remarks);
    Ok(Scanned { inventory: inventory(&outcome.text), outcome, messages, probes: wires.probes.get() })
}

fn unattached(keys: &[&str], list: &str) -> Result<Scanned, String> {
    paused(scan(&buses(keys), list, &[]))
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in:\n{text}"));
}

#[test]
fn a_shuffled_list_of_180_takes_under_five_minutes_of_wire_time_even_with_no_profile() {
    let unknown = "protocol = 'cjt188'\nmaker = '1111'";
    for (keys, options, delay_ms) in
        [(BROAD, "", 20), (BROAD, "", 480), (unknown, "", 20), (unknown, ", di_order = 'high-first'", 20)]
    {
        paused(async {
            let mut rng = fastrand::Rng::with_seed(1);
            let mut numbers: Vec<u32> = (21_100_000..21_100_183).collect();
            rng.shuffle(&mut numbers);
            let on_bus = |own: &[u32]| wired(own.iter().map(|&number| heat(number) + options), delay_ms);
            let benches: Vec<Bench> = numbers[..180].chunks(60).map(on_bus).collect();
            let expected = |(index, number)| format!("b{} f{number} 111100{number}", index / 60);
            let mut expected: Vec<String> = numbers[..180].iter().enumerate().map(expected).collect();
            rng.shuffle(&mut numbers);
            let list: String = numbers.iter().map(|number| format!("f{number},{number}\n")).collect();

            let began = Instant::now();
            let scanned = scan(&buses(&[keys; 3]), format!("name,number\n{list}"), &benches).await.unwrap();
            println!("{keys:?}{options}, replies after {delay_ms} ms: {:?}", began.elapsed());
            assert!(began.elapsed() < Duration::from_secs(300));
            let mut found = scanned.meters();
            found.sort();
            expected.sort();
            assert_eq!(found, expected);
            assert_eq!(scanned.messages.matches("did not answer on any bus").count(), 3);
        });
    }
}

#[test]
fn numbers_on_no_bus_and_on_two_are_named_and_one_lost_reply_loses_no_meter() {
    paused(async {
        let benches = [wired([1, 2, 5].map(heat), 20), wired([2, 3].map(heat), 20)];
        benches[0].script(2, [Some(Fault::Silent)]);
        benches[1].script(1, [Some(Fault::Flipped)]);
        let list = "flat,meter\na,1\nb,2\nc,3\nd,4\ne,5\n";
        let scanned = scan(&buses(&[BROAD; 2]), list, &benches).await.unwrap();
        assert_eq!(scanned.meters(), ["b0 a 11110000000001", "b0 e 11110000000005", "b1 c 11110000000003"]);
        assert_has(&scanned.messages, &["list:3: warning: \"b\", number 2, answers on \"b", " and on "]);
        assert_has(
            &scanned.messages,
            &["list:5: warning: \"d\", number 4, did not answer on any bus (asked as 11110000000004)"],
        );
    });
}

#[test]
fn a_meter_that_must_be_woken_gets_its_preamble_and_its_neighbour_does_not() {
    paused(async {
        let benches = [wired([1, 2].map(heat), 20)];
        benches[0].play(1, |request| {
            let at = request.iter().position(|&byte| byte == 0x68).filter(|&at| at > 70)?;
            let mut reply = [&request[at..at + 9], &[0xC1, 3, request[at + 13], 0, 0]].concat();
            reply.extend([reply.iter().fold(0_u8, |sum, &byte| sum.wrapping_add(byte)), 0x16]);
            Some(reply)
        });
        let text = buses(&["protocol = 'cjt188'\nmaker = 1111"]);
        let scanned = scan(&text, "name,number\na,1\nb,2", &benches).await.unwrap();
        assert_eq!(scanned.outcome.text.matches("preamble").count(), 1);
        assert_has(&scanned.outcome.text, &["0002\"\npreamble = \"73*72 FE FE\""]);
        assert_has(&scanned.messages, &["\"b\", number 2, is added, but gave no reading: the meter refused"]);
    });
}

#[test]
fn mbus_ids_are_found_and_one_that_is_listed_by_its_primary_address_is_not_doubled() {
    paused(async {
        let by_id = |id: &str| format!("{MBUS}, secondary = '{id}'");
        let mut benches =
            [wired([by_id("00000005"), format!("{MBUS}, address = 5")], 20), wired([by_id("70000002")], 20)];
        let serial = benches[0].poll(1).await.0.unwrap().serial.unwrap();
        let text = buses(&["meter = [{ name = 'old', protocol = 'mbus', address = 5 }]", MBUS]);
        let scanned = scan(&text, format!("name,serial\na,5\nb,70000002\nc,{serial}"), &benches).await.unwrap();
        assert_eq!(scanned.meters(), ["b0 old 5", "b0 a 00000005", "b1 b 70000002"]);
        assert_has(&scanned.messages, &["is in the inventory as \"old\""]);
    });
}

#[test]
fn a_bus_that_cannot_be_asked_does_not_stop_the_others() {
    paused(async {
        let scanned = scan(&buses(&[BROAD; 2]), "name,number\na,1\nb,2", &[wired([heat(2)], 20)]).await.unwrap();
        assert_eq!(scanned.meters(), ["b0 b 11110000000002"]);
        assert_eq!(scanned.outcome.unfinished.as_deref(), Some("\"b1\" could not be asked"));
        assert_has(&scanned.messages, &["on the buses searched so far"]);
    });
}

#[test]
fn a_list_that_names_its_buses_asks_none_and_changes_nothing_the_second_time() {
    let keys = [BROAD, MBUS, "profile = 'tuf2000' # the plant"];
    let list = "Bus;Flat;Name;Meter no.;\"a \"\"b\"\"\"\nb0;101;Li;2110001;x\nB1;102;;1234567\nb2;103;;7\n;Total;;3\n";
    let first = unattached(&keys, list).unwrap();
    assert_eq!(first.meters(), ["b0 101 11110002110001", "b1 102 01234567", "b2 103 7"]);
    assert_eq!(Vec::from_iter(first.inventory.buses[0].meters[0].labels.to_map().keys()), ["Name", "a \"b\""]);
    assert_has(&first.messages, &["list:2: warning: 2110001 is read as 02110001"]);
    let second = paused(scan(&first.outcome.text, list, &[])).unwrap();
    assert_eq!((second.outcome.text, second.outcome.listed), (first.outcome.text, 3));
    assert_eq!(first.probes + second.probes, 0);
}

#[test]
fn the_inventory_stays_as_it_is_where_the_list_says_otherwise() {
    let meters = "meter = [{ name = 'a', address = '00000001' }, { name = 'b', address = '00000002' }]";
    let keys = format!("{BROAD}\n{meters}");
    let scanned = unattached(&[&keys], "name,number\na,9\nc,11110000000002").unwrap();
    assert_eq!((scanned.outcome.text, scanned.outcome.left_out), (buses(&[&keys]), 2));
    assert_has(&scanned.messages, &["has the address 11110000000001 in the inventory", "is in the inventory as \"b\""]);
}

#[test]
fn a_doubtful_number_is_taken_only_if_its_meter_answers_or_its_maker_is_known() {
    let list = "name,number,bus\na,110012345678,b0";
    assert_has(
        &unattached(&["protocol = 'cjt188'"], list).err().unwrap(),
        &["may be 00110012345678 without its leading zeros"],
    );
    assert!(unattached(&[BROAD], list).is_err());
    assert_eq!(unattached(&["maker = '0011'"], list).unwrap().meters(), ["b0 a 00110012345678"]);
    paused(async {
        let benches = [wired(["protocol = 'cjt188', address = '00110012345678'".to_owned()], 20)];
        let scanned = scan(&buses(&["protocol = 'cjt188'"]), "name,number\na,110012345678", &benches).await.unwrap();
        assert_eq!(scanned.meters(), ["b0 a 00110012345678"]);
    });
}

#[test]
fn a_bad_list_is_refused_with_the_row_and_the_cause() {
    for (keys, list, cause) in [
        (BROAD, "name,number\na,1\na,2", "list:3: error: row 2 has the name \"a\" too"),
        (BROAD, "name,number\na,1\nb,11110000000001", "list:3: error: row 2 gives the number"),
        (MBUS, "name,number\na,12345678\nb,123456782D2C1E07", "list:3: error: row 2 gives the number"),
        (BROAD, "name,number\n,1", "needs a name"),
        (BROAD, "name,number\na,1.11121E+13", "has rounded the number"),
        (BROAD, "name,number\na,AAAAAAAAAAAAAA", "any meter would answer"),
        (BROAD, "name,number\na,123456789012345", "is no cjt188 number"),
        (BROAD, "name,number,bus\na,1,b7", "did you mean"),
        (BROAD, "name,number,x,x\na,1,2,3", "two columns would be the label \"x\""),
        (BROAD, "name,area\na,1", "no column \"number\""),
        (MBUS, "name,address\na,1", "which a meter on any bus may have"),
        ("", "name,number\na,1", "give the bus a protocol"),
    ] {
        assert_has(&unattached(&[keys; 2], list).err().unwrap(), &[cause]);
    }
}

#[test]
fn many_like_errors_are_summed_up() {
    let rows = |number: &str| (0..180).map(|row| format!("f{row},{number}\n")).collect::<String>();
    let errors = unattached(&["protocol = 'cjt188'"], &format!("name,number\n{}", rows("21100001"))).err().unwrap();
    assert_eq!(errors.lines().count(), 2, "{errors}");
    assert_has(&errors, &["add --maker", "likewise in 179 more rows: 3, 4, "]);
    let errors = unattached(&[BROAD], &format!("name,number\n{}", rows("1.11E+13"))).err().unwrap();
    assert_eq!(errors.lines().count(), 6, "{errors}");
}

#[test]
fn a_number_that_meters_of_two_protocols_have_on_one_bus_is_left_out() {
    paused(async {
        let electricity = |number: u32| format!("protocol = 'dlt645', address = '{number:012}'");
        let bench = wired([heat(21_100_005), heat(21_100_006), electricity(21_100_005), electricity(21_100_007)], 20);
        let listed = format!("meter = [{{ name = 'h', {} }}, {{ name = 'e', {} }}]", heat(1), electricity(2));
        let list = "name,number\nf5,21100005\nf6,21100006\nf7,21100007\n";
        let scanned = scan(&buses(&[&format!("maker = '1111'\n{listed}")]), list, &[bench]).await.unwrap();
        assert_eq!(scanned.meters()[2..], ["b0 f6 11110021100006", "b0 f7 000021100007"]);
        assert_has(&scanned.messages, &["\"f5\", number 21100005, answers on \"b0\" both as a"]);
    });
}
