//! Jobs against simulated meters, on the paused clock, which starts at 08:07 on 15 January 2026 in Shanghai.

mod archives;
mod commands;
mod declarations;
mod frames;
mod reads;
mod slotting;

use super::{Instruction, JobUpdate};
use crate::inventory::Meter;
use crate::protocol::{JobError, Risk};
use crate::sim::Wiring;
use crate::testing::{Bench, TestJob};
use crate::util::lock;

const CJT188: &str = "protocol = 'cjt188', address = '11110012345678'";
const WAKE73: &str = "protocol = 'cjt188', profile = 'wake73', address = '11110000000000'";
const MBUS: &str = "protocol = 'mbus', profile = 'v51', address = 5";
const V51: &str = "protocol = 'modbus', profile = 'v51', address = 1";

fn bench(meters: &[&str]) -> (Bench, TestJob) {
    let bench = Bench::new(meters, Wiring { burst: 64, ..Wiring::default() });
    let test_job = TestJob::to(&bench);
    (bench, test_job)
}

fn instruction(line: &str) -> Instruction {
    let mut words = line.split(' ').map(str::to_owned);
    Instruction { command: words.next().unwrap(), arguments: words.collect(), consent: Risk::None, wildcard: false }
}

impl TestJob {
    fn first(&self) -> &Meter {
        &self.job.access.bus.meters[0]
    }

    /// Sends to the first meter with consent, and returns what the user is told.
    async fn send(&self, line: &str) -> Result<String, JobError> {
        let consent = instruction(line).invocation(self.first(), &self.job.now())?.command.risk;
        super::send(&self.job, self.first(), &Instruction { consent, ..instruction(line) }, "a test").await?;
        let told = |report| {
            if let JobUpdate::Sent { outcome, values } = report { Some(format!("{outcome} {values:?}")) } else { None }
        };
        Ok(self.reports().into_iter().filter_map(told).next_back().unwrap())
    }

    async fn read(&self, variant: Option<&str>) -> Result<serde_json::Value, JobError> {
        super::read(&self.job, self.first(), variant).await?;
        let json = |report| if let JobUpdate::Read { json, .. } = report { Some(json) } else { None };
        Ok(self.reports().into_iter().filter_map(json).next_back().unwrap())
    }

    fn events(&self) -> Vec<String> {
        lock(&self.sink.events).iter().map(|event| format!("{} | {}", event.kind, event.detail)).collect()
    }
}

#[track_caller]
fn assert_has(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
