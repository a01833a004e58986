//! Each rule with a case that it finds, and the nearest ones that it must not.

use std::time::Duration;

use jiff::SignedDuration;
use jiff::tz::TimeZone;
use prometheus::Registry;
use tokio::time::Instant;

use super::meter_rules::{self, Surroundings};
use super::samples::SampleWindow;
use super::{Finding, FindingGroup, FindingKind, rules};
use crate::language::Language;
use crate::line::Outcome::{self, Checksum, Ok as Sound, Timeout};
use crate::line::{Parity, PortFault, PortWarning, Settings};
use crate::poll::{BusSnapshot, Health, History, MeterState};
use crate::reading::{Column, Keyword, Medium, dec};
use crate::store::{Latest, ReadingSummary, StoreHealth};
use crate::testing::inventory;

const BUS: &str = "[[bus]]\nname = 'b'\nport = '/dev/x'\nmeter = [{ name = 'm', protocol = 'mbus', address = 1 }]";
const NEVER_READ: &str = "no poll has ever given a reading";

/// A meter whose last poll ended with the last of these attempts.
fn after(attempts: &[Outcome]) -> MeterState {
    let failure = attempts.last().filter(|&&last| last != Sound);
    let trouble = failure.map(|outcome| outcome.explanation().into());
    let mut state = MeterState { answered: Some(failure.is_none()), trouble, ..MeterState::default() };
    state.recent.note(attempts);
    state
}

fn shown(findings: Vec<Finding>) -> String {
    let texts: Vec<_> =
        findings.iter().map(|each| format!("{} {}", each.kind, each.evidence).trim().to_owned()).collect();
    texts.join("; ")
}

fn of_bus(states: &[MeterState]) -> String {
    shown(rules::of_bus(&inventory(BUS).buses[0], states, &BusSnapshot::default(), &TimeZone::UTC))
}

/// The findings of the first meter, on a bus with these findings.
fn findings_of_first(states: &[MeterState], bus_and_site: &[FindingKind]) -> Vec<Finding> {
    let found: Vec<_> = bus_and_site.iter().map(|kind| kind.with("")).collect();
    let zone = TimeZone::fixed(jiff::tz::offset(8));
    meter_rules::of_meter(&states[0], None, &Surroundings::new(states, &found, &[], zone))
}

fn of_state(state: &MeterState, bus_and_site: &[FindingKind]) -> String {
    shown(findings_of_first(std::slice::from_ref(state), bus_and_site))
}

fn once_read(state: MeterState) -> MeterState {
    MeterState { last_read_at: Some("2026-01-05T23:30:10Z".parse().unwrap()), ..state }
}

/// From words such as `heat_kwh=5 medium=cooling`.
fn snapshot(text: &str) -> ReadingSummary {
    let mut snapshot = ReadingSummary::default();
    for (name, value) in text.split_whitespace().filter_map(|word| word.split_once('=')) {
        match name {
            "flags" => snapshot.flags = value.into(),
            "medium" => snapshot.medium = Medium::from_word(value),
            "serial" => snapshot.serial = Some(value.into()),
            _ => drop(snapshot.numbers.insert(Column::from_word(name).unwrap(), dec(value))),
        }
    }
    snapshot
}

fn of_readings(day_before: &str, newest: &str) -> String {
    let latest = Latest { newest: snapshot(newest), day_before: Some(snapshot(day_before)) };
    shown(meter_rules::of_meter(&after(&[Sound]), Some(&latest), &Surroundings::new(&[], &[], &[], TimeZone::UTC)))
}

#[test]
fn a_port_that_is_shared_or_lacks_a_setting_is_blamed_and_not_the_wiring() {
    let bus = &inventory(BUS).buses[0];
    let (silent, needed) = (after(&[Timeout]), bus.first_settings());
    let getty = || Some(PortWarning::Shared { holders: "a getty".into() });
    let shared = shown(rules::of_port(bus, None, &[], std::slice::from_ref(&silent), getty));
    assert!(shared.starts_with("port_shared the port is also in use by a getty"), "{shared}");
    assert_eq!(rules::of_port(bus, None, &[], &[after(&[Sound])], || panic!("there is no reason to look")), []);

    let refusal = |asked| [PortWarning::SettingsNotTaken { asked, taken: Settings { parity: Parity::None, ..asked } }];
    let refused = shown(rules::of_port(bus, None, &refusal(needed), &[], || None));
    assert!(refused.starts_with("port_settings the port was set to 2400 8E1, but runs at 2400 8N1"), "{refused}");
    assert_eq!(rules::of_port(bus, None, &refusal(Settings::new(300, Parity::Odd)), &[], || None), []);

    assert_eq!([FindingKind::PortShared, FindingKind::PortSettings].map(|kind| of_state(&silent, &[kind])), ["", ""]);
    assert!(of_state(&once_read(silent), &[FindingKind::PortSettings]).starts_with("meter_silent"));
}

#[test]
fn silence_is_the_ports_fault_then_the_buss_then_the_meters() {
    let (silent, bus) = (after(&[Timeout]), &inventory(BUS).buses[0]);
    let both = [silent.clone(), silent.clone()];
    let gone = PortFault { text: "gone".into(), kind: std::io::ErrorKind::NotFound };
    assert_eq!(shown(rules::of_port(bus, Some(&gone), &[], &both, || None)), "port_down gone");
    assert_eq!(of_bus(&both), "bus_silent /dev/x");
    assert_eq!(of_bus(&both[..1]), "");
    assert_eq!(of_bus(&[silent.clone(), after(&[Sound])]), "");
    assert_eq!(of_bus(&[silent.clone(), MeterState::default()]), "");
    assert_eq!(of_state(&silent, &[]), format!("meter_silent {NEVER_READ}"));
    assert_eq!([FindingKind::PortDown, FindingKind::BusSilent].map(|kind| of_state(&silent, &[kind])), ["", ""]);
    assert_eq!([MeterState::default(), after(&[Timeout, Sound])].map(|state| of_state(&state, &[])), ["", ""]);
}

#[test]
fn a_meter_that_refuses_is_not_silent() {
    let state = MeterState { trouble: Some("it refused".into()), ..after(&[Sound]) };
    assert_eq!(of_state(&state, &[]), "meter_unreadable it refused");
}

#[test]
fn silence_is_dated_by_the_last_poll_that_gave_a_reading() {
    let silent = once_read(after(&[Timeout]));
    let found = &findings_of_first(std::slice::from_ref(&silent), &[])[0];
    assert_eq!(found.since, silent.last_read_at);
    assert_eq!(found.evidence, "silent since 2026-01-06 07:30");
    assert_eq!(found.evidence_in(Language::Chinese), "自 2026-01-06 07:30 起无应答");
    assert_eq!(of_bus(&[after(&[Timeout]), silent]), "bus_silent /dev/x; silent since 2026-01-05 23:30");
}

#[test]
fn no_finding_of_a_bus_hides_the_one_meter_that_was_never_read() {
    use FindingKind::*;
    let other = once_read(after(&[Sound; 16]));
    let first_kind = |state: &MeterState, kind| {
        findings_of_first(&[state.clone(), other.clone()], &[kind]).first().map(|finding| finding.kind)
    };
    let silent = after(&[Timeout]);
    let twins = after(&[Checksum; 16]);
    let undecided = MeterState { is_offline: true, ..after(&[Checksum]) };
    for kind in [PortDown, GatewayAway, GatewayIdShared, PortShared, PortSettings, BusSilent, BusDamage] {
        assert_eq!(first_kind(&silent, kind), Some(MeterSilent), "{kind}");
        assert_eq!(first_kind(&twins, kind), Some(AddressDamage), "{kind}");
    }
    assert_eq!(first_kind(&undecided, BusDamage), Some(MeterSilent));
    assert_eq!(first_kind(&after(&[Checksum; 3]), BusDamage), None);
    assert_eq!(first_kind(&once_read(silent.clone()), PortDown), None);

    let mut of_bus = [PortDown.with("gone")];
    rules::note_if_never_read(&mut of_bus, &[silent.clone(), other.clone()]);
    assert_eq!(of_bus[0].evidence, "gone");
    rules::note_if_never_read(&mut of_bus, &[silent]);
    assert_eq!(of_bus[0].evidence, format!("gone; {NEVER_READ}"));
}

#[test]
fn damage_at_one_address_is_not_the_buss() {
    let twins = once_read(after(&[Checksum; 15]));
    let once = after(&[Checksum, Sound]);
    let sound = after(&[Sound; 8]);
    let bus = [twins.clone(), once.clone(), once.clone(), sound.clone(), sound];
    assert_eq!(shown(findings_of_first(&bus, &[])), "address_damage damaged replies: 15 of the last 15");
    assert_eq!(of_bus(&bus), "");
    assert_eq!(of_state(&once, &[]), "");

    // One sound reply of another meter proves little, and a dead meter will never prove anything.
    let early = [twins.clone(), after(&[Sound])];
    assert_eq!(findings_of_first(&early, &[]), []);
    assert_eq!(of_bus(&early), "damage_unclear damaged replies: 15 of the last 16");
    assert_eq!(findings_of_first(&[twins, after(&[Timeout])], &[])[0].kind, FindingKind::AddressDamage);
}

#[test]
fn damage_that_retries_hide_is_found_until_it_is_sixteen_attempts_old() {
    let hidden = [Checksum, Sound].repeat(3);
    assert_eq!(of_state(&once_read(after(&hidden)), &[]), "address_damage damaged replies: 3 of the last 6");
    assert_eq!(of_state(&after(&[hidden, vec![Sound; 11]].concat()), &[]), "");
}

#[test]
fn damage_at_many_addresses_is_the_buss_alone() {
    let noisy = after(&[Checksum, Checksum, Checksum, Sound]);
    assert_eq!(of_bus(&vec![noisy.clone(); 3]), "bus_damage damaged replies: 9 of the last 12");
    assert_eq!(of_bus(&vec![after(&[Checksum; 4]); 2]), "bus_damage damaged replies: 8 of the last 8");
    assert_eq!(
        of_bus(&[vec![noisy.clone(); 3], vec![after(&[Sound; 16]); 100]].concat()),
        "damage_unclear damaged replies: 9 of the last 1612"
    );
    assert_eq!(of_state(&noisy, &[FindingKind::BusDamage]), "");
}

#[test]
fn a_round_is_too_long_only_for_an_interval_that_there_is() {
    let after_round = |interval: &str, seconds| {
        let last_hour = BusSnapshot { last_round: Some(Duration::from_secs_f64(seconds)), ..BusSnapshot::default() };
        shown(rules::of_bus(
            &inventory(&format!("{BUS}\ninterval = '{interval}'")).buses[0],
            &[],
            &last_hour,
            &TimeZone::UTC,
        ))
    };
    assert_eq!(after_round("1m", 75.0), "round_too_long it took 1m 15s, and the interval is 1m");
    assert_eq!([after_round("1m", 59.0), after_round("0s", 75.0)], ["", ""]);
}

#[test]
fn the_meters_own_alarms_are_passed_on() {
    assert_eq!(of_readings("", "flags=battery_low,valve_closed"), "battery_low battery_low");
    assert_eq!(of_readings("flags=battery_low", "flags=valve_closed"), "");
    // A broken sensor's temperature proves nothing more.
    let broken = "flags=supply_sensor_fault flow_m3h=1 supply_c=0 return_c=40";
    assert_eq!(of_readings("", broken), "sensor_fault supply_sensor_fault");
}

#[test]
fn a_colder_supply_means_swapped_sensors_only_while_heating_water_flows() {
    let swapped = "flow_m3h=0.4 supply_c=45.10 return_c=60.00";
    assert_eq!(of_readings("", swapped), "sensors_swapped supply 45.10 °C, return 60.00 °C");
    assert_ne!(of_readings("", &format!("{swapped} cooling_kwh=7")), "");
    for sound in
        ["flow_m3h=0", "supply_c=59", "supply_c=7 return_c=12 medium=cooling", "supply_c=7 return_c=12 cooling_kwh=1"]
    {
        assert_eq!(of_readings("", &format!("{swapped} {sound}")), "", "{sound}");
    }
}

#[test]
fn a_day_of_flow_must_count_some_energy() {
    let before = "heat_kwh=500 volume_m3=10.0";
    assert_eq!(
        of_readings(before, "heat_kwh=500.00 volume_m3=14.5"),
        "flow_without_energy it counted 4.5 m³, but 0 kWh"
    );
    assert_ne!(of_readings(before, "heat_kwh=500 volume_m3=40 power_kw=3 supply_c=60 return_c=45"), "");
    assert_eq!(of_readings("volume_m3=10", "volume_m3=14.5"), "");
    for sound in ["heat_kwh=501", "volume_m3=10.9", "serial=new", "medium=water", "power_kw=3 supply_c=60 return_c=45"]
    {
        assert_eq!(of_readings(before, &format!("heat_kwh=500 volume_m3=14.5 {sound}")), "", "{sound}");
    }
}

#[test]
fn a_clock_is_adrift_past_five_minutes_unless_ours_is_the_wrong_one() {
    let drifted = |seconds| MeterState { clock_drift: Some(SignedDuration::from_secs(seconds)), ..after(&[Sound]) };
    let found = [-3600, 300, 301].map(|seconds| of_state(&drifted(seconds), &[]));
    assert_eq!(found, ["clock_adrift 1h behind", "", "clock_adrift 5m 1s ahead"]);
    assert_eq!(findings_of_first(&[drifted(-3661)], &[])[0].evidence_in(Language::Chinese), "慢 1 小时 1 分钟 1 秒");
    assert_eq!(of_state(&drifted(3600), &[FindingKind::HostClockBehind]), "");
}

#[test]
fn a_backlog_grows_if_it_has_not_fallen_in_three_samples() {
    let store = StoreHealth::new(&Registry::new(), true);
    let found = |samples: &[i64], now| {
        store.backlog.set(now);
        shown(rules::of_store(&store, samples))
    };
    assert_eq!(found(&[900, 0, 50, 50, 100], 150), "backlog_growing from 50 to 150 readings");
    let sound = [found(&[0, 50, 100], 150), found(&[50, 90, 200], 150), found(&[50, 50, 50], 50), found(&[1, 1, 2], 3)];
    assert_eq!(sound, [""; 4]);
    store.rejected.set(2);
    store.clock_unsure.set(1);
    assert_eq!(found(&[], 0), "postgres_fault 2 rows are held back; host_clock_behind");
}

#[test]
fn rates_forget_what_is_over_an_hour_old() {
    let health = Health::default();
    let bus = health.add(inventory(BUS).buses[0].clone(), &History::new());
    let started = Instant::now();
    let mut samples = SampleWindow::new(started);
    bus.metrics.poll("mbus", &[Checksum, Timeout, Timeout, Sound], None, true);
    bus.metrics.busy(Duration::from_secs(9));
    [30, 30, 9000].into_iter().for_each(|ms| bus.metrics.response(Duration::from_millis(ms)));
    let (first, _) = samples.since_oldest("b", &bus.metrics.snapshot(), started);
    assert_eq!((first.error_rate(), first.attempts_with(Timeout), first.busy.as_secs()), (Some(0.75), 2, 9));
    let filled: Vec<_> = first.response_buckets().filter(|&(_, count)| count > 0).collect();
    assert_eq!(filled, [(Some(0.05), 2), (None, 1)]);

    let at = |step: u32| started + super::SAMPLE_EVERY * step;
    (1..=13).for_each(|step| samples.push(at(step), health.snapshots(), 0));
    bus.metrics.poll("mbus", &[Sound], None, true);
    let (later, span) = samples.since_oldest("b", &bus.metrics.snapshot(), at(13));
    assert_eq!((later.error_rate(), later.busy, span.as_secs()), (Some(0.0), Duration::ZERO, 3600));
}

#[test]
fn a_bus_keeps_its_counts_through_a_restart_and_loses_them_when_it_is_removed() {
    let health = Health::default();
    let add = |text: &str| health.add(inventory(text).buses[0].clone(), &History::new());
    let first = add(BUS);
    first.metrics.set_port_up(true);
    first.metrics.poll("mbus", &[Timeout, Sound], None, true);
    first.metrics.busy(Duration::from_secs(2));
    assert!(first.metrics.snapshot().is_up);
    health.remove(&[first], |_| true);
    assert_eq!(health.snapshots()["b"].all_attempts(), 2);

    // The attempts in a protocol that the bus no longer uses still count.
    let second = add(&BUS.replace("'mbus'", "'hart'"));
    second.metrics.poll("hart", &[Sound], None, true);
    let kept = second.metrics.snapshot();
    assert_eq!((kept.attempts_with(Sound), kept.attempts_with(Timeout)), (2, 1));
    assert_eq!((kept.busy.as_secs(), kept.is_up), (2, false));

    // A page may still hold the removed bus, and must not bring its series back.
    health.remove(std::slice::from_ref(&second), |_| false);
    assert_eq!(second.metrics.snapshot(), kept);
    assert!(health.snapshots().is_empty());
    assert!(!health.render().unwrap().contains("bus=\"b\""));
    assert_eq!(add(BUS).metrics.snapshot(), BusSnapshot::default());
}

#[test]
fn a_flood_of_findings_is_counted_and_only_the_first_are_named() {
    let mut groups = Vec::new();
    (0..1000)
        .for_each(|_| FindingGroup::add_all(&mut groups, &[FindingKind::BatteryLow.with("")], Some("b"), Some("m")));
    FindingGroup::add_all(&mut groups, &[FindingKind::PortDown.with("")], Some("c"), None);
    let sizes: Vec<_> = groups.iter().map(|group| (group.kind, group.count, group.unnamed())).collect();
    assert_eq!(sizes, [(FindingKind::PortDown, 1, 0), (FindingKind::BatteryLow, 1000, 994)]);
}

#[test]
fn the_manual_has_the_rule_of_every_finding() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/pages.md")).unwrap();
    for kind in FindingKind::ALL {
        assert!(manual.contains(&format!("| `{kind}` | {} |", kind.title(Language::English))), "{kind}");
    }
}
