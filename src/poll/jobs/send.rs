//! Sending a command: consent, wildcards, reading a clock back, and the record in `events`.

use std::time::Duration;

use jiff::civil::DateTime;
use jiff::{SignedDuration, ZonedDateTime};
use tokio::time::Instant;

use super::{Job, JobUpdate};
use crate::document::did_you_mean;
use crate::inventory::Meter;
use crate::line::Outcome;
use crate::protocol::{Confirmation, Invocation, JobError, Risk, SendError, Session};
use crate::reading::Event;

/// A clock that shows no seconds reads back up to this far behind.
const A_MINUTE: SignedDuration = SignedDuration::from_secs(60);
const SLACK: Duration = Duration::from_secs(2);

/// What a user, or the daemon itself, has asked to be sent.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Instruction {
    pub command: String,
    pub arguments: Vec<String>,
    /// The risk that has been agreed to.
    pub consent: Risk,
    /// The user knows that the address reaches every meter on the line.
    pub wildcard: bool,
}

impl Instruction {
    pub fn order<'a>(&self, meter: &'a Meter, now: &ZonedDateTime) -> Result<Invocation<'a>, JobError> {
        let commands = meter.device.commands();
        let command = commands.iter().find(|command| command.name.eq_ignore_ascii_case(self.command.trim()));
        let command = command.ok_or_else(|| {
            let advice = did_you_mean(&self.command, commands.iter().map(|command| command.name.as_str()));
            JobError::Usage(format!("the profile of {} has no command {:?}; {advice}", meter.name, self.command))
        })?;
        command.parse_arguments(&self.arguments, now).map_err(JobError::Usage)
    }

    pub fn check_address(&self, meter: &Meter, risk: Risk) -> Result<(), JobError> {
        if risk == Risk::None || !meter.device.is_wildcard() || self.wildcard {
            return Ok(());
        }
        Err(JobError::Usage(format!(
            "every meter on the line would obey the address {}; list {} under its own, or add --wildcard if it is alone",
            meter.device.address(),
            meter.name
        )))
    }
}

/// `sender` says in the event who asked for it.
pub async fn send(job: &Job, meter: &Meter, instruction: &Instruction, sender: &str) -> Result<(), JobError> {
    let risk = instruction.order(meter, &job.now())?.command.risk;
    instruction.check_address(meter, risk)?;
    if ![Risk::None, instruction.consent].contains(&risk) {
        return Err(JobError::Usage(format!("{} needs consent to its risk, {risk}", instruction.command)));
    }
    let (mut driver, mut line) = (meter.device.clone().driver(), job.lock_line().await?);
    // Only now is it known what time `now` is.
    let (order, began) = (instruction.order(meter, &job.now())?, Instant::now());
    let mut result = driver.send(&mut Session::new(&mut line, meter.link), &order).await;
    if let (Ok(answer), Some(time)) = (&mut result, order.time().filter(|_| order.command.sets_clock)) {
        line.end_dialogue();
        answer.confirmation =
            match driver.poll(&mut Session::new(&mut line, meter.link), None).await.map(|readout| readout.meter_time())
            {
                Ok(Some(shown)) => clock_proof(time, shown, began.elapsed()),
                Ok(None) => Confirmation::Unread("its reading has no valid clock".into()),
                Err(error) => Confirmation::Unread(error.to_string()),
            };
    }
    drop(line);

    let outcome = match &result {
        Ok(answer) => answer.confirmation.to_string(),
        Err(SendError::Failed(error)) if error.outcome() != Outcome::Refused && risk != Risk::None => {
            format!("failed: {error}; the meter may have obeyed all the same, so read it before sending again")
        }
        Err(SendError::Failed(error)) => format!("failed: {error}"),
        Err(error) => error.to_string(),
    };
    let values = result.iter().flat_map(|answer| &answer.values).map(|(name, value)| format!("; {name} {value}"));
    let detail = format!("{order}: {outcome}{} (by {sender})", values.collect::<String>());
    let shared = &job.access.shared;
    shared.sink.event(Event::new(&meter.name, shared.clock.now(), &order.command.name, detail));
    let outcome = format!("{}: {order}: {outcome}", meter.name);
    match result {
        Ok(answer) if !matches!(answer.confirmation, Confirmation::Contradicted(_)) => {
            job.report(JobUpdate::Sent { outcome, values: answer.values });
            order.command.afterwards.iter().for_each(|text| job.report(JobUpdate::Remark(text.clone())));
            Ok(())
        }
        _ => Err(JobError::Failed(outcome)),
    }
}

fn clock_proof(set: DateTime, shown: DateTime, since: Duration) -> Confirmation {
    let ahead = shown.duration_since(set);
    let least = if shown.second() == 0 { -A_MINUTE } else { SignedDuration::ZERO };
    match ahead >= least && ahead.as_secs_f64() <= (since + SLACK).as_secs_f64() {
        true => Confirmation::ReadBack,
        false => Confirmation::Contradicted(format!("the meter's clock shows {shown}")),
    }
}
