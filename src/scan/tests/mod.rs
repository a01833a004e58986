//! Scans of simulated buses, on the paused clock.

mod dlt645;
mod electricity;
mod rates;
mod wildcards;

use tokio::time::Instant;

use super::*;
use crate::document::hex;
use crate::line::Parity;
use crate::protocol::{Misbehaviour, ScanOptions};
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, TestJob, inventory, paused};

const EMPTY_BUS: &str = "name = 'b'\nport = '/dev/bench'\n";

fn bench(meters: impl IntoIterator<Item = impl ToString>) -> Bench {
    let meters: Vec<String> = meters.into_iter().map(|keys| keys.to_string()).collect();
    Bench::new(&Vec::from_iter(meters.iter().map(String::as_str)), Wiring { burst: 16, ..Wiring::default() })
}

fn by_ids(ids: &[&str]) -> Bench {
    bench(ids.iter().map(|id| format!("protocol = 'mbus', baud = 9600, secondary = '{id}'")))
}

fn plan(protocol: &str, baud: Option<u32>, addresses: &[&str]) -> Plan {
    let options =
        ScanOptions { addresses: addresses.iter().map(|&text| text.into()).collect(), ..ScanOptions::default() };
    Plan { passes: vec![Pass { protocol: protocol.into(), baud, parity: None }], options, ..Plan::default() }
}

fn secondary() -> Plan {
    Plan { options: ScanOptions { secondary: true, ..ScanOptions::default() }, ..plan("mbus", Some(9600), &[]) }
}

fn stranger(bench: &Bench) -> TestJob {
    TestJob::listing(bench, inventory(&format!("[[bus]]\n{EMPTY_BUS}")).buses[0].clone())
}

fn finds(visit: &TestJob) -> Vec<(String, FoundMeter)> {
    let find =
        |report| if let JobUpdate::Found { protocol, find, .. } = report { Some((protocol, *find)) } else { None };
    visit.reports().into_iter().filter_map(find).collect()
}

fn addresses(visit: &TestJob) -> Vec<String> {
    let mut addresses = Vec::from_iter(finds(visit).iter().map(|(_, find)| listing::address_of(find)));
    addresses.sort();
    addresses
}

/// What the scan has advised about collisions that it could not resolve.
fn remedies(visit: &TestJob) -> Vec<String> {
    let remedy = |report| if let JobUpdate::Collision { remedy } = report { Some(remedy) } else { None };
    visit.reports().into_iter().filter_map(remedy).collect()
}

/// A job on the bench whose inventory lists these meters.
fn knowing(bench: &Bench, meters: &str) -> TestJob {
    TestJob::listing(bench, inventory(&format!("[[bus]]\n{EMPTY_BUS}meter = [{meters}]")).buses[0].clone())
}

async fn scanned(bench: &Bench, plan: &Plan) -> TestJob {
    let visit = stranger(bench);
    scan(&visit.job, plan).await.unwrap();
    visit
}

/// The scan's inventory, each of whose meters has given a reading at the first attempt.
async fn proven(bench: &Bench, visit: &TestJob) -> String {
    let mut listing = Listing::new(EMPTY_BUS.parse().unwrap(), HashSet::new());
    finds(visit).into_iter().for_each(|(protocol, find)| _ = listing.add(&protocol, find));
    let visit = TestJob::listing(bench, inventory(&listing.to_string()).buses[0].clone());
    for meter in &visit.job.access.bus.meters {
        let mut line = visit.job.acquire_line().await.unwrap();
        let session = &mut Session::new(&mut line, Link { retries: 0, ..meter.link });
        meter.device.clone().driver().poll(session, None).await.unwrap_or_else(|error| panic!("{error}\n{listing}"));
    }
    listing.to_string()
}

/// Meters whose telegrams, of 55 bytes, differ in nothing but their addresses, so that they merge as readily as can be.
fn make_alike(bench: &Bench, primary: u8, ids: &[&str], access_step: u8) {
    for (index, id) in ids.iter().enumerate() {
        let mut own = hex::parse(&format!("{id}88110104")).unwrap();
        own[..4].reverse();
        let (mut is_selected, mut access) = (false, 0_u8);
        bench.play(index, move |heard| {
            if let Some([0x68, .., 0xFD, 0x52, a, b, c, d, e, f, g, h, _, 0x16]) = heard.last_chunk::<17>() {
                let [mask, own] = [&[*a, *b, *c, *d, *e, *f, *g, *h][..], &own].map(::hex::encode);
                is_selected = mask.chars().zip(own.chars()).all(|(wanted, own)| wanted == 'f' || wanted == own);
                return is_selected.then(|| vec![0xE5]);
            }
            let &[_, control, address, _, _] = heard.last_chunk()?;
            (address == primary || (address == 0xFD && is_selected)).then_some(())?;
            if control == 0x40 {
                return Some(vec![0xE5]);
            }
            access = access.wrapping_add(access_step);
            let body = [&[8, primary, 0x72], &own[..], &[access, 0, 0, 0, 1, 6, 9], &[0x2F; 31]].concat();
            let sum = body.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
            Some([&[0x68, 49, 49, 0x68], &body[..], &[sum, 0x16]].concat())
        });
    }
}

#[test]
fn ten_scattered_ids_take_under_eight_seconds_of_wire_time() {
    paused(async {
        let mut ids = [
            "18034063", "76397250", "08470054", "34234785", "15826780", "66496171", "60329669", "63383683", "87455328",
            "50951092",
        ];
        let (bench, began) = (by_ids(&ids), Instant::now());
        make_alike(&bench, 0, &ids, 1);
        let visit = scanned(&bench, &secondary()).await;
        let selections = bench.sent().iter().filter(|sent| sent.bytes.len() == 17).count();
        println!("{selections} selections, {} frames, {:?}", bench.sent().len(), began.elapsed());
        // All wildcards; fifteen last digits; for the two collisions, nine digits ruled out together and six tried in
        // each; and two to confirm each meter.
        assert_eq!(selections, 1 + 15 + 9 + 2 * 6 + 2 * 10);
        assert!(began.elapsed() < Duration::from_secs(8), "{:?}", began.elapsed());
        ids.sort_unstable();
        assert_eq!(addresses(&visit), ids);
        proven(&bench, &visit).await;
    });
}

#[test]
fn ten_random_ids_are_all_found_and_mostly_in_under_nine_seconds() {
    let mut rng = fastrand::Rng::with_seed(188);
    let mut times = Vec::from_iter((0..15).map(|_| {
        let mut ids = Vec::from_iter((0..10).map(|_| format!("{:08}", rng.u32(..100_000_000))));
        ids.sort();
        paused(async {
            let ids = Vec::from_iter(ids.iter().map(String::as_str));
            let (bench, began) = (by_ids(&ids), Instant::now());
            make_alike(&bench, 0, &ids, 1);
            assert_eq!(addresses(&scanned(&bench, &secondary()).await), ids);
            began.elapsed()
        })
    }));
    times.sort();
    assert!(times[times.len() / 2] < Duration::from_secs(9), "{times:?}");
}

#[test]
fn meters_in_use_are_mostly_read_only_once() {
    paused(async {
        let ids = Vec::from_iter((0..10).map(|last| format!("1234567{last}")));
        let bench = by_ids(&Vec::from_iter(ids.iter().map(String::as_str)));
        assert_eq!(addresses(&scanned(&bench, &secondary()).await), ids);
        // The first has no other to be compared with, and is read three times.
        let reads = bench.sent().iter().filter(|sent| sent.bytes.len() == 5).count();
        assert!((12..=18).contains(&reads), "{reads}");
    });
}

#[test]
fn an_acknowledgement_that_comes_late_loses_no_meter() {
    // The next selection is for nobody, for two meters, and for one; and the meter is itself one of three.
    for late in ["00000012", "00000014", "00000018", "00000047"] {
        paused(async {
            let mut ids = [late, "00000035", "00000025", "00000067", "00000077", "00000099"];
            let bench = by_ids(&ids);
            let mut meter = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
            bench.play(0, move |heard| meter.answer(heard, &mut || None));
            // The standard's window is 84 ms, and the selection of this meter's last digit is answered after 120.
            bench.adapter.wire.borrow_mut().stations[0].link.timeout = Duration::from_millis(80);
            bench.script(0, [None, Some(Fault::Late)]);
            let visit = scanned(&bench, &secondary()).await;
            ids.sort_unstable();
            assert_eq!(addresses(&visit), ids);
            assert!(visit.remarks().contains("longer wait"));
        });
    }
}

#[test]
fn a_batch_hex_digits_and_a_shared_id_are_all_found() {
    let batch = Vec::from_iter((0..10).map(|last| format!("1234567{last}")));
    let batch = Vec::from_iter(batch.iter().map(String::as_str));
    for ids in [
        &batch[..],
        &["0500023E", "0500024E", "A500023E"],
        &["00000011", "00000012", "00000021", "00000022", "000000B2"],
        &["123456782D4D0104", "123456782D4D0107", "123456782D4D0204"],
    ] {
        paused(async {
            let bench = by_ids(ids);
            let visit = scanned(&bench, &secondary()).await;
            assert_eq!(addresses(&visit), ids);
            proven(&bench, &visit).await;
        });
    }
}

#[test]
fn merged_replies_make_no_phantom_and_hide_no_meter() {
    // Every pair that differs in its second digit alone, so that both answer the selection of their first.
    for (low, high) in (0..10).flat_map(|low| (low + 1..10).map(move |high| (low, high))) {
        paused(async {
            let ids = [low, high].map(|digit| format!("123456{digit}0"));
            let (ids, bench) = (ids.each_ref().map(String::as_str), by_ids(&["00000001", "00000002"]));
            make_alike(&bench, 0, &ids, 1);
            assert_eq!(addresses(&scanned(&bench, &secondary()).await), ids);

            let by_primary = scanned(&bench, &plan("mbus", Some(9600), &["0"])).await;
            let is_doubted = finds(&by_primary).iter().any(|(_, find)| find.obstacle.is_some());
            assert!(is_doubted || by_primary.remarks().contains("collision at address 0"), "{ids:?}");
        });
    }
}

#[test]
fn a_meter_that_does_not_count_its_telegrams_is_found_as_fast() {
    for step in [0, 7] {
        paused(async {
            let bench = by_ids(&["00000001"]);
            make_alike(&bench, 0, &["12345678"], step);
            assert_eq!(addresses(&scanned(&bench, &secondary()).await), ["12345678"]);
            assert!(bench.sent().len() < 30);
        });
    }
}

#[test]
fn an_empty_bus_takes_one_probe_and_a_noisy_one_is_given_up() {
    paused(async {
        let bench = by_ids(&["00000001"]);
        bench.set_dead(0, true);
        assert!(finds(&scanned(&bench, &secondary()).await).is_empty() && bench.sent().len() == 1);
        bench.set_dead(0, false);
        bench.play(0, |_| Some(vec![0xA5]));
        let error = scan(&stranger(&bench).job, &secondary()).await.unwrap_err();
        assert!(error.to_string().contains("noisy") && bench.sent().len() < 200, "{error}");
    });
}

#[test]
fn damaged_replies_and_an_echo_lose_no_meter() {
    paused(async {
        let bench = by_ids(&["11111111", "22222221", "33333333"]);
        bench.adapter.wire.borrow_mut().wiring.echo = true;
        bench.script(0, [None, Some(Fault::Flipped), Some(Fault::Silent)]);
        bench.script(2, [Some(Fault::Cut), None, Some(Fault::Noise), Some(Fault::Refuse)]);
        assert_eq!(addresses(&scanned(&bench, &secondary()).await), ["11111111", "22222221", "33333333"]);
    });
}

#[test]
fn an_interrupted_scan_has_reported_its_finds() {
    paused(async {
        let bench = by_ids(&["11111111", "99999999"]);
        let visit = stranger(&bench);
        let interrupt = async {
            tokio::time::sleep(Duration::from_secs(1)).await;
            visit.interrupt.send_replace(true)
        };
        let plan = secondary();
        assert_eq!(tokio::join!(scan(&visit.job, &plan), interrupt).0, Err(JobError::Interrupted));
        assert_eq!(addresses(&visit), ["11111111"]);
    });
}

#[test]
fn primary_addresses_are_found_with_their_media() {
    paused(async {
        let bench = bench(["protocol = 'mbus', address = 0", "protocol = 'mbus', address = 250, medium = 'water'"]);
        let visit = scanned(&bench, &plan("mbus", None, &[])).await;
        assert_eq!(addresses(&visit), ["0", "250"]);
        assert!(proven(&bench, &visit).await.contains("medium = \"water\""));
    });
}

#[test]
fn a_lone_cjt188_meter_is_found_however_it_wants_to_be_asked() {
    for (keys, needs_waking, ignored_control) in [
        ("di_order = 'low-first'", false, 0),
        ("di_order = 'high-first'", false, 0),
        ("di_order = 'high-first'", true, 0x01),
        ("di_order = 'low-first'", true, 0x03),
        ("fixed_ser = true, medium = 'water'", false, 0),
    ] {
        paused(async {
            let bench = bench([format!("protocol = 'cjt188', address = '111100123456AB', {keys}")]);
            let mut meter = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
            bench.play(0, move |heard| {
                let (frame, is_awake) = (heard.last_chunk::<16>()?, heard[..heard.len() - 18].ends_with(&[0x73; 30]));
                let is_ignored = frame[2] == 0xAA && frame[9] == ignored_control;
                meter.answer(heard, &mut || None::<Misbehaviour>).filter(|_| (is_awake || !needs_waking) && !is_ignored)
            });
            let visit = scanned(&bench, &plan("cjt188", None, &[])).await;
            assert_eq!(addresses(&visit), ["111100123456AB"], "{keys}");
            proven(&bench, &visit).await;
            assert!(
                bench.sent().iter().all(|sent| [0x01, 0x03].contains(&sent.bytes[sent.bytes.len() - 7])),
                "only reads"
            );
        });
    }
}

#[test]
fn a_fixed_ser_is_noticed_even_if_a_probe_happens_to_have_it() {
    paused(async {
        let bench = bench(["protocol = 'cjt188', address = '11110000000102'"]);
        let mut meter = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
        let mut first_ser = None;
        bench.play(0, move |heard| {
            let mut reply = meter.answer(heard, &mut || None::<Misbehaviour>)?;
            let ser_at = reply.iter().position(|&byte| byte == 0x68)? + 13;
            let sum_at = reply.len() - 2;
            let fixed = *first_ser.get_or_insert(reply[ser_at]);
            reply[sum_at] = reply[sum_at].wrapping_sub(reply[ser_at]).wrapping_add(fixed);
            reply[ser_at] = fixed;
            Some(reply)
        });
        let listing = proven(&bench, &scanned(&bench, &plan("cjt188", None, &["11110000000102"])).await).await;
        assert!(listing.contains("fixed_ser = true"), "{listing}");
    });
}

#[test]
fn several_cjt188_meters_are_found_by_their_numbers() {
    paused(async {
        let bench = bench([
            "protocol = 'cjt188', address = '11110000000102'",
            "protocol = 'cjt188', address = '11110000000207', profile = 'zy'",
            "protocol = 'cjt188', address = '11110000000301'",
        ]);
        let whole = plan("cjt188", None, &["11110000000101-11110000000103", "11110000000207"]);
        let mut short = plan("cjt188", None, &["101-103", "207"]);
        short.options.maker = Some("1111".into());
        let mut known = short.clone();
        known.options.profile = Some("standard".into());
        for plan in [&whole, &short, &known] {
            assert_eq!(addresses(&scanned(&bench, plan).await), ["11110000000102", "11110000000207"]);
        }
        proven(&bench, &scanned(&bench, &short).await).await;
    });
}

#[test]
fn a_v51_is_recognised_and_any_other_unit_is_left_to_the_installer() {
    paused(async {
        let bench = bench([
            "protocol = 'modbus', profile = 'v51', address = 3",
            "protocol = 'modbus', profile = 'tuf2000', address = 247",
        ]);
        let visit = scanned(&bench, &plan("modbus", None, &[])).await;
        let text = proven(&bench, &visit).await;
        assert!(
            text.contains("\nname = \"modbus-51000003\"\nprotocol = \"modbus\"\naddress = 3\nprofile = \"v51\""),
            "{text}"
        );
        assert!(text.contains("no profile recognises it") && text.contains("# address = 247"), "{text}");
        assert!(bench.sent().iter().all(|sent| [3, 4].contains(&sent.bytes[1])), "only reads");

        let mut known = plan("modbus", None, &["247"]);
        known.options.profile = Some("tuf2000".into());
        assert!(proven(&bench, &scanned(&bench, &known).await).await.contains("\nprofile = \"tuf2000\""));
    });
}

#[test]
fn addressing_that_is_off_by_one_is_told() {
    for (shift, advice) in [(-1, "first_register = 0"), (1, "gateway")] {
        paused(async {
            let bench = bench(["protocol = 'modbus', profile = 'v51', address = 1"]);
            let mut meter = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
            bench.play(0, move |heard| {
                let start = u16::from_be_bytes([heard[2], heard[3]]).saturating_add_signed(shift);
                let body = [&heard[..2], &start.to_be_bytes(), &heard[4..6]].concat();
                let sum = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(&body).to_le_bytes();
                meter.answer(&[&body[..], &sum].concat(), &mut || None)
            });
            let obstacle = finds(&scanned(&bench, &plan("modbus", None, &["1"])).await)[0].1.obstacle.clone().unwrap();
            assert!(obstacle.contains("off by one") && obstacle.contains(advice), "{obstacle}");
        });
    }
}

#[test]
fn a_known_bus_shows_who_is_new_and_who_is_missing() {
    paused(async {
        let bench = bench(
            ["address = 1", "address = 2", "secondary = '12345678'", "address = 4"]
                .map(|keys| format!("protocol = 'mbus', baud = 9600, {keys}")),
        );
        let listed = "meter = [{ name = 'a', address = 1 }, { name = 'gone', address = 9 }, { name = 'c', secondary = '12345678' }, { name = 'd', secondary = '90000004' }]";
        let bus = inventory(&format!("[[bus]]\n{EMPTY_BUS}protocol = 'mbus'\nbaud = 9600\n{listed}")).buses[0].clone();
        for plan in [secondary(), plan("mbus", Some(9600), &["1-9"])] {
            let visit = TestJob::listing(&bench, bus.clone());
            scan(&visit.job, &plan).await.unwrap();
            let told = visit.reports().into_iter().filter_map(|report| match report {
                JobUpdate::Found { listed: None, find, .. } => Some(format!("new {}", find.serial.unwrap())),
                JobUpdate::Found { listed: Some(meter), .. } | JobUpdate::Listed { meter, trouble: None } => {
                    Some(meter)
                }
                JobUpdate::Listed { meter, .. } => Some(format!("missing {meter}")),
                _ => None,
            });
            let mut told = Vec::from_iter(told);
            told.sort();
            assert_eq!(told, ["a", "c", "d", "missing gone", "new 90000002"]);
        }
    });
}

#[test]
fn bad_addresses_are_refused_before_anything_is_sent() {
    paused(async {
        let bench = by_ids(&["12345678"]);
        for (protocol, addresses) in
            [("mbus", "251"), ("mbus", "9-1"), ("modbus", "0"), ("modbus", "x"), ("cjt188", "1-200000")]
        {
            let result = scan(&stranger(&bench).job, &plan(protocol, None, &[addresses])).await;
            assert!(matches!(result, Err(JobError::Usage(_))), "{addresses}: {result:?}");
        }
        assert!(bench.sent().is_empty());
    });
}

#[test]
fn a_meters_own_text_cannot_break_out_of_the_inventory() {
    let settings = Settings::new(2400, Parity::Even);
    let find = FoundMeter {
        about: Some("x\n[[bus]]".into()),
        serial: Some("\"'1".into()),
        ..FoundMeter::new(settings, "address", 1)
    };
    let mut listing = Listing::new(EMPTY_BUS.parse().unwrap(), HashSet::from(["mbus-\"'1".to_owned()]));
    listing.add("mbus", find);
    let inventory = inventory(&listing.to_string());
    assert_eq!((inventory.buses.len(), inventory.buses[0].meters[0].name.as_str()), (1, "mbus-\"'1-2"));
}
