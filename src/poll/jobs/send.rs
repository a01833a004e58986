//! Sending a command: consent, wildcards, reading a clock back, and the record in `events`.

use std::time::Duration;

use jiff::ZonedDateTime;
use jiff::civil::DateTime;
use tokio::time::Instant;

use super::{Job, JobUpdate};
use crate::document::did_you_mean;
use crate::inventory::Meter;
use crate::line::Outcome;
use crate::protocol::{CommandOutcome, Confirmation, Invocation, JobError, PollError, Risk, SendError, Session};
use crate::reading::{CommandId, CommandStep, Event};

/// A clock that shows no seconds reads back up to this far behind.
const A_MINUTE: Duration = Duration::from_secs(60);
const SLACK: Duration = Duration::from_secs(2);

/// What the record of a command says until its outcome is known.
const NO_OUTCOME: &str = "no outcome is known; the meter may have obeyed, so read it before sending again";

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
    pub fn invocation<'a>(&self, meter: &'a Meter, now: &ZonedDateTime) -> Result<Invocation<'a>, JobError> {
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

/// Sends a command, and records it in `events`. `sender` says there who asked for it.
pub async fn send(job: &Job, meter: &Meter, instruction: &Instruction, sender: &str) -> Result<(), JobError> {
    let intended = instruction.invocation(meter, &job.now())?;
    let risk = intended.command.risk;
    instruction.check_address(meter, risk)?;
    if ![Risk::None, instruction.consent].contains(&risk) {
        return Err(JobError::Usage(format!("{} needs consent to its risk, {risk}", instruction.command)));
    }
    let shared = &job.access.shared;
    let id = CommandId(fastrand::i64(..));
    let event = |what: String| {
        Event::new(&meter.name, shared.clock.now(), &intended.command.name, format!("{what} (by {sender})"))
    };

    let sent = async {
        // A question changes nothing, so it may be asked even while the database fails.
        if risk != Risk::None {
            shared.sink.command(CommandStep::Intended(id, event(format!("{intended}: {NO_OUTCOME}"))));
            let unrecorded = |why| JobError::Failed(format!("nothing was sent, since it could not be recorded: {why}"));
            shared.sink.commit().await.map_err(unrecorded)?;
        }
        exchange(job, meter, instruction).await
    };
    let (invocation, result) = sent.await.inspect_err(|_| shared.sink.command(CommandStep::Ended(id, None)))?;

    let outcome = format!("{invocation}: {}", describe(&result, risk));
    let values = result.iter().flat_map(|answer| &answer.values).map(|(name, value)| format!("; {name} {value}"));
    shared.sink.command(CommandStep::Ended(id, Some(event(format!("{outcome}{}", values.collect::<String>())))));
    if risk != Risk::None
        && let Err(why) = shared.sink.commit().await
    {
        job.report(JobUpdate::Remark(format!("the outcome is not yet recorded: {why}")));
    }

    let outcome = format!("{}: {outcome}", meter.name);
    match result {
        Ok(answer) if !matches!(answer.confirmation, Confirmation::Contradicted(_)) => {
            job.report(JobUpdate::Sent { outcome, values: answer.values });
            if let Some(text) = &invocation.command.afterwards {
                job.report(JobUpdate::Remark(text.clone()));
            }
            Ok(())
        }
        _ => Err(JobError::Failed(outcome)),
    }
}

/// Takes the line and sends the command. If this fails, nothing has been sent.
async fn exchange<'a>(
    job: &Job,
    meter: &'a Meter,
    instruction: &Instruction,
) -> Result<(Invocation<'a>, Result<CommandOutcome, SendError>), JobError> {
    let mut line = job.lock_line().await?;
    // Waiting for the line took time, so an argument such as `now` is worked out only here.
    let invocation = instruction.invocation(meter, &job.now())?;
    let began = Instant::now();
    let mut driver = meter.device.clone().driver();
    let mut result = driver.send(&mut Session::new(&mut line, meter.link), &invocation).await;
    if result.is_err() {
        line.reconnect_if_silent();
    }
    if let Ok(answer) = &mut result
        && let Some(time) = invocation.time().filter(|_| invocation.command.sets_clock)
    {
        line.end_dialogue();
        let readout = driver.poll(&mut Session::new(&mut line, meter.link), None).await;
        answer.confirmation = match readout.map(|readout| readout.meter_time()) {
            Ok(Some(shown)) => confirm_clock(time, shown, began.elapsed()),
            Ok(None) => Confirmation::Unread("its reading has no valid clock".into()),
            // Nothing at all shows that the meter has heard a command that it does not acknowledge.
            Err(error @ PollError::Unanswered(_)) if answer.confirmation == Confirmation::Sent => {
                Confirmation::Contradicted(format!("the meter's clock cannot be read: {error}"))
            }
            Err(error) => Confirmation::Unread(error.to_string()),
        };
    }
    Ok((invocation, result))
}

fn describe(result: &Result<CommandOutcome, SendError>, risk: Risk) -> String {
    match result {
        Ok(answer) => answer.confirmation.to_string(),
        Err(SendError::Failed(error)) if error.outcome() != Outcome::Refused && risk != Risk::None => {
            format!("failed: {error}; the meter may have obeyed all the same, so read it before sending again")
        }
        Err(SendError::Failed(error)) => format!("failed: {error}"),
        Err(error) => error.to_string(),
    }
}

/// Whether a clock that was `set` some time ago shows what it should.
fn confirm_clock(set: DateTime, shown: DateTime, since: Duration) -> Confirmation {
    let ahead = shown.duration_since(set);
    // A meter that takes one setting a day may have had it a moment ago, without the fraction of a second.
    let most_behind = if shown.second() == 0 { A_MINUTE } else { SLACK };
    if ahead.as_secs_f64() >= -most_behind.as_secs_f64() && ahead.as_secs_f64() <= (since + SLACK).as_secs_f64() {
        Confirmation::ReadBack
    } else {
        Confirmation::Contradicted(format!("the meter's clock shows {shown}"))
    }
}
