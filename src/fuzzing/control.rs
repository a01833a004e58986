//! A request on the control socket, which is carried out on a bus of simulated meters. The input is its line of JSON.

use std::net::Ipv4Addr;
use std::sync::LazyLock;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::timeout;

use super::Target;
use crate::control::{Action, Request, Scope, Work};
use crate::inventory::{Inventory, Trial};
use crate::poll::jobs::{Instruction, LoanTerms, Probe};
use crate::protocol::modbus::{RegisterQuery, RegisterRun};
use crate::protocol::{Link, Risk};
use crate::scan::{Pass, Plan};
use crate::sim::Wiring;
use crate::testing::{Bench, TestJob, inventory, paused};

pub const CONTROL: Target = Target { run, seeds };

/// A scan is cut off after so long on the paused clock.
const LONGEST_JOB: Duration = Duration::from_secs(20);

static SITE: LazyLock<Inventory> = LazyLock::new(|| {
    inventory(
        "[[bus]]\nname = 'b'\nport = 'bench'\nbaud = 9600\nparity = 'even'\nmeter = [\
         { name = 'm', protocol = 'mbus', address = 1 },\
         { name = 'n', protocol = 'modbus', address = 2, profile = 'v51' }]",
    )
});

fn run(input: &[u8]) -> bool {
    let Ok(line) = serde_json::from_slice::<Value>(input) else { return false };
    if let Some(scope) = line.get("poll") {
        let scope = serde_json::from_value::<Scope>(scope.clone());
        let Some(selected) = scope.ok().and_then(|scope| scope.select(&SITE.buses)) else { return false };
        assert!(selected.iter().all(|(bus, meters)| meters.end <= SITE.buses[*bus].meters.len()));
        return true;
    }
    let Ok(Request { mut work, .. }) = serde_json::from_value(line) else { return false };
    if let Work::Lend(terms) = &mut work {
        // The fuzzer must not choose where this computer listens.
        terms.listen = (Ipv4Addr::LOCALHOST, 0).into();
    }
    fastrand::seed(0);
    paused(async {
        let bench = Bench::of(&SITE, Wiring { paced: false, ..Wiring::default() });
        let test_job = TestJob::to(&bench);
        !matches!(timeout(LONGEST_JOB, work.perform(&test_job.job, 0)).await, Ok(Err(_)))
    })
}

fn seeds() -> Vec<Vec<u8>> {
    let bus = &SITE.buses[0];
    let meter = &bus.meters[0];
    let link = bus.meters[1].link;
    let on_meter = |action| Work::OnMeter { meter: meter.name.clone(), fingerprint: meter.fingerprint, action };
    let settings: toml::Table = "name = 'b'\nport = 'bench'\nbaud = 9600\nprotocol = 'mbus'".parse().unwrap();
    let entry: toml::Table = "name = 'new'\naddress = 1".parse().unwrap();
    let trial = Some(Trial::new(settings.clone(), entry.clone()));
    let instruction = Instruction {
        command: "set-clock".into(),
        arguments: vec!["now".into()],
        consent: Risk::Setting,
        wildcard: false,
    };
    let passes = vec![Pass { protocol: "mbus".into(), baud: Some(9600), parity: None }];
    let runs = vec![RegisterRun { first: 1, last: 4 }];
    let registers = RegisterQuery { unit: 2, link, function: 3, first_register: 1, runs };
    let listen = (Ipv4Addr::LOCALHOST, 0).into();
    let works = [
        on_meter(Action::Read { variant: None, trial: None }),
        on_meter(Action::Send(instruction)),
        on_meter(Action::Backfill { since: "2026-01-01".parse().ok() }),
        Work::OnMeter { meter: "new".into(), fingerprint: 0, action: Action::Read { variant: None, trial } },
        Work::Probe(Probe { settings, entry, wait: Some(Duration::from_secs(1)), is_repeated: true }),
        Work::Scan(Plan { passes, timeout: Some(Duration::from_secs(1)), ..Plan::default() }),
        Work::Registers(registers.clone()),
        Work::Registers(RegisterQuery { link: Link { timeout: Duration::MAX, ..link }, ..registers }),
        Work::Lend(LoanTerms { listen, duration: Duration::from_secs(5), settings: link.settings, drops_echo: None }),
    ];
    let one_meter = Scope::Meter { name: meter.name.clone(), fingerprint: meter.fingerprint };
    let polls =
        [Scope::site(&SITE.buses), Scope::Bus(bus.fingerprint), one_meter].map(|scope| json!({ "poll": scope }));
    let requests = works.map(|work| json!(Request { port: "bench".into(), work }));
    requests.iter().chain(&polls).map(|line| line.to_string().into_bytes()).collect()
}
