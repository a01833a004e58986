//! Scans that try every usual setting of the line.

use super::*;

fn guessing(visit: &TestJob, protocol: &str, options: ScanOptions) -> Plan {
    let hints = Hints { protocol: protocol::named(protocol), baud: None, parity: None, try_settings: true };
    Plan { passes: hints.passes(&visit.job.access.bus).unwrap(), is_guessing: true, timeout: None, options }
}

async fn guessed(bench: &Bench, protocol: &str, options: ScanOptions) -> TestJob {
    scanned(bench, &guessing(&stranger(bench), protocol, options)).await
}

fn at(addresses: &[&str]) -> ScanOptions {
    plan("", None, addresses).options
}

/// The address and rate of each find that can be polled.
fn rates(visit: &TestJob) -> Vec<String> {
    let usable = finds(visit).into_iter().filter(|(_, find)| find.obstacle.is_none());
    let mut rates = Vec::from_iter(usable.map(|(_, find)| format!("{} {}", listing::address_of(&find), find.baud)));
    rates.sort();
    rates
}

#[test]
fn each_protocols_meters_are_found_at_their_own_rates() {
    let cjt188 = ["11110000000102", "11110000000103"];
    for (protocol, key, addresses, options) in [
        ("mbus", "secondary", ["12345678", "12345679"], secondary().options),
        ("mbus", "address", ["1", "2"], at(&["1-2"])),
        ("cjt188", "address", cjt188, at(&[])),
        ("cjt188", "address", cjt188, at(&cjt188)),
        ("modbus", "profile = 'v51', address", ["1", "2"], at(&["1-2"])),
        ("hart", "profile = 'v51', address", ["1", "2"], at(&["1-2"])),
        ("haifeng", "profile = 'v51', address", ["1", "2"], at(&["1-2"])),
        ("huizhong", "profile = 'scl61d', address", ["1", "2"], at(&["1-2"])),
    ] {
        paused(async {
            let entry = |(address, baud): (&str, u32)| {
                let quote = if address.len() > 1 { "'" } else { "" };
                format!("protocol = '{protocol}', {key} = {quote}{address}{quote}, baud = {baud}")
            };
            let bench = bench(addresses.into_iter().zip([2400, 4800]).map(entry));
            let visit = guessed(&bench, protocol, options).await;
            assert_eq!(
                rates(&visit),
                [format!("{} 2400", addresses[0]), format!("{} 4800", addresses[1])],
                "{protocol}"
            );
            assert_eq!(finds(&visit).len(), 2, "{protocol}");
            proven(&bench, &visit).await;
        });
    }
}

#[test]
fn a_meter_that_takes_any_rate_is_listed_once() {
    for options in [secondary().options, at(&["0"])] {
        paused(async {
            let bench = by_ids(&["00000001", "00000002", "00000003"]);
            make_alike(&bench, 0, &["12345678"; 3], 1);
            for (station, baud) in bench.adapter.wire.borrow_mut().stations.iter_mut().zip([2400, 9600, 300]) {
                station.link.settings.baud = baud;
            }
            let visit = guessed(&bench, "mbus", options).await;
            assert_eq!(Vec::from_iter(finds(&visit).iter().map(|(_, find)| find.baud)), [2400]);
        });
    }
}

#[test]
fn the_second_mbus_meter_at_one_primary_address_is_listed_by_its_id() {
    paused(async {
        let bench = by_ids(&["00000001", "00000002"]);
        make_alike(&bench, 0, &["12345678", "12345679"], 1);
        bench.adapter.wire.borrow_mut().stations[0].link.settings.baud = 2400;
        let visit = guessed(&bench, "mbus", at(&["0"])).await;
        assert_eq!(rates(&visit), ["0 2400", "12345679 9600"]);
        assert!(proven(&bench, &visit).await.contains("another meter has the address 0 at 2400 8E1"));
    });
}

#[test]
fn a_second_modbus_meter_at_one_address_is_shown_but_not_listed() {
    for (profile, words) in
        [("v51", "another meter has the address 1 at 9600 8N1"), ("tuf2000", "no serial number shows")]
    {
        paused(async {
            let bench = bench([
                format!("protocol = 'modbus', profile = '{profile}', address = 1"),
                format!("protocol = 'modbus', profile = '{profile}', address = 2, baud = 2400"),
            ]);
            // The second meter answers at address 1, with its own serial.
            let mut second = bench.bus.meters[1].device.clone().simulate(bench.buildings[1].clone());
            let readdressed = |frame: &[u8], unit: u8| {
                let body = [&[unit], &frame[1..frame.len() - 2]].concat();
                [&body[..], &crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(&body).to_le_bytes()].concat()
            };
            bench.play(1, move |heard| {
                Some(readdressed(&second.answer(&readdressed(heard.last_chunk::<8>()?, 2), &mut || None)?, 1))
            });
            let options = ScanOptions { profile: (profile != "v51").then(|| profile.into()), ..at(&["1"]) };
            let visit = guessed(&bench, "modbus", options).await;
            assert_eq!((rates(&visit), finds(&visit).len()), (vec!["1 9600".into()], 2));
            let text = proven(&bench, &visit).await;
            assert!(text.contains(words) && text.contains("# baud = 2400"), "{text}");
        });
    }
}

#[test]
fn a_listed_meter_at_another_rate_is_told_from_one_at_its_own() {
    paused(async {
        let bench = bench(["protocol = 'mbus', address = 1", "protocol = 'mbus', address = 2, baud = 300"]);
        let visit = knowing(
            &bench,
            "{ name = 'a', protocol = 'mbus', address = 1 }, { name = 'b', protocol = 'mbus', address = 2 }",
        );
        scan(&visit.job, &guessing(&visit, "mbus", at(&["1-2"]))).await.unwrap();
        let told = Vec::from_iter(finds(&visit).iter().map(|(_, find)| (find.baud, find.has_other_settings)));
        assert_eq!(told, [(2400, false), (300, true)]);
    });
}

#[test]
fn a_gateway_is_scanned_once() {
    let bus = inventory("[[bus]]\nname = 'b'\nport = 'tcp://127.0.0.1:1'").buses[0].clone();
    let hints = Hints { protocol: protocol::named("mbus"), baud: None, parity: None, try_settings: true };
    assert_eq!(hints.passes(&bus).unwrap(), [Pass { protocol: "mbus".into(), baud: None, parity: None }]);
}
