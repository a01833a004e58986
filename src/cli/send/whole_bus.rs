//! `meterd send --bus`

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::ZonedDateTime;

use super::{Args, ask_consent, site_time, warn_of_system_zone};
use crate::cli::Failure;
use crate::cli::each_meter::EachMeter;
use crate::cli::table::{self, row};
use crate::control::Action;
use crate::document::{did_you_mean, hex};
use crate::inventory::{Bus, Inventory, Meter};
use crate::poll::jobs::{Instruction, JobUpdate};
use crate::protocol::{Command, Invocation, Risk};
use crate::util::counted;

pub async fn main(inventory: &Inventory, bus: &Arc<Bus>, args: Args) -> Result<(), Failure> {
    // No meter is named, so the words begin with the command.
    let mut words = args.meter.into_iter().chain(args.command).chain(args.arguments);
    let Some(command) = words.next() else { return Ok(list(bus)?) };
    let instruction = Instruction { command, arguments: words.collect(), consent: Risk::None, wildcard: args.wildcard };
    let now = site_time(inventory);
    let planned = plan(bus, &instruction, &now)?;
    let Some((_, riskiest)) = planned.iter().max_by_key(|(_, invocation)| invocation.command.risk) else {
        let commands = commands_of(bus);
        let advice = did_you_mean(&instruction.command, commands.iter().map(|(command, _)| command.name.as_str()));
        let why = format!("no meter on the bus {:?} has a command {:?}; {advice}", bus.name, instruction.command);
        return Err(Failure::Usage(why));
    };
    let Command { name, risk, .. } = riskiest.command;
    let lack = |meter: &Meter| command_of(meter, name).is_none().then(|| format!("its profile has no {name}"));
    if *risk != Risk::None {
        let changes = if args.dry_run { "would change" } else { "changes" };
        // Each protocol has its own way, and its own warning.
        let abouts = BTreeSet::from_iter(planned.iter().map(|(_, invocation)| &*invocation.command.about));
        let about = Vec::from_iter(abouts).join(". ");
        eprintln!("{about}. This {changes} {} on the bus {:?}.", counted(planned.len(), "meter"), bus.name);
    }
    warn_of_system_zone(inventory, riskiest, &now);
    if args.dry_run {
        return dry_run(bus, &planned, &lack);
    }
    for (meter, invocation) in &planned {
        instruction.check_address(meter, invocation.command.risk)?;
    }
    if *risk != Risk::None && !args.yes {
        let words = [std::slice::from_ref(name), &instruction.arguments].concat().join(" ");
        ask_consent(&format!("Send {words} to {}?", counted(planned.len(), "meter")), *risk)?;
    }

    let began = Instant::now();
    let action = |meter: &Meter| {
        let arguments = advanced(meter, &instruction, &now, began.elapsed());
        Action::Send(Instruction { arguments, consent: *risk, ..instruction.clone() })
    };
    let result = |_: &Meter, update| {
        let JobUpdate::Sent { outcome, values } = update else { return None };
        Some(values.iter().fold(outcome, |line, (name, value)| format!("{line}; {name} {value}")))
    };
    EachMeter { inventory, bus, lack: &lack, action: &action, result: &result }.run().await
}

fn command_of<'a>(meter: &'a Meter, name: &str) -> Option<&'a Command> {
    meter.device.commands().into_iter().find(|command| command.name.eq_ignore_ascii_case(name.trim()))
}

/// The meters that have the command. If it or its arguments do not suit one of them, nothing is sent to any.
fn plan<'a>(
    bus: &'a Bus,
    instruction: &Instruction,
    now: &ZonedDateTime,
) -> Result<Vec<(&'a Meter, Invocation<'a>)>, Failure> {
    let mut planned = Vec::new();
    for meter in &bus.meters {
        let Some(command) = command_of(meter, &instruction.command) else { continue };
        if let Some(obstacle) = command.obstacle_to_whole_bus() {
            let name = &command.name;
            return Err(Failure::Usage(format!(
                "{name} is not sent to a whole bus, since {obstacle}; name one meter: meterd send METER {name}"
            )));
        }
        let invocation = instruction.invocation(meter, now);
        planned.push((meter, invocation.map_err(|error| Failure::Usage(format!("{}: {error}", meter.name)))?));
    }
    Ok(planned)
}

/// The arguments, with a time that was typed for the clocks moved on by `elapsed`, so that the clocks agree.
fn advanced(meter: &Meter, instruction: &Instruction, now: &ZonedDateTime, elapsed: Duration) -> Vec<String> {
    let mut words = instruction.arguments.clone();
    let Ok(invocation) = instruction.invocation(meter, now) else { return words };
    for (word, argument) in words.iter_mut().zip(&invocation.arguments) {
        let is_typed_time = invocation.command.sets_clock && !word.trim().eq_ignore_ascii_case("now");
        if let Some(time) = argument.time.filter(|_| is_typed_time) {
            // The argument's own time lacks the seconds where the meter takes none.
            let typed = word.parse().ok().filter(|_| word.parse::<jiff::Timestamp>().is_err()).unwrap_or(time);
            *word = typed.saturating_add(elapsed).strftime("%Y-%m-%dT%H:%M:%S").to_string();
        }
    }
    words
}

fn dry_run(
    bus: &Bus,
    planned: &[(&Meter, Invocation<'_>)],
    lack: &dyn Fn(&Meter) -> Option<String>,
) -> Result<(), Failure> {
    let mut rows = Vec::new();
    for (meter, invocation) in planned {
        let frames = meter.device.frames(invocation);
        let frames = frames.map_err(|error| Failure::Usage(format!("{}: {error}", meter.name)))?;
        rows.extend(frames.iter().map(|frame| row![meter.name, hex::spaced(frame)]));
    }
    rows.extend(bus.meters.iter().filter_map(|meter| Some(row![meter.name, format!("skipped: {}", lack(meter)?)])));
    table::write(&mut io::stdout(), &rows)?;
    eprintln!("Nothing was sent. The real frames may differ in their sequence numbers and times.");
    Ok(())
}

/// Each command that a meter of the bus has, and how many have it.
fn commands_of(bus: &Bus) -> Vec<(&Command, usize)> {
    let mut all: Vec<(&Command, usize)> = Vec::new();
    for command in bus.meters.iter().flat_map(|meter| meter.device.commands()) {
        match all.iter_mut().find(|(known, _)| known.name == command.name) {
            Some((_, count)) => *count += 1,
            None => all.push((command, 1)),
        }
    }
    all
}

fn list(bus: &Bus) -> io::Result<()> {
    let mut allowed = commands_of(bus);
    allowed.retain(|(command, _)| command.obstacle_to_whole_bus().is_none());
    if allowed.is_empty() {
        eprintln!("No meter on the bus {:?} has a command that may go to a whole bus.", bus.name);
    }
    for (command, count) in allowed {
        writeln!(io::stdout(), "{}\n    {}. For {}.", command.usage(), command.about, counted(count, "meter"))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::inventory;

    #[test]
    fn a_typed_time_runs_on_and_now_stays_as_it_is() {
        let inventory = inventory(
            "[[bus]]\nname = 'b'\nport = '/dev/bench'\nmeter = [{ name = 'seconds', protocol = 'cjt188', \
             address = '11110012345678' }, { name = 'minutes', protocol = 'mbus', address = 1 }]",
        );
        for meter in &inventory.buses[0].meters {
            let later = |word: &str| {
                let arguments = vec![word.to_owned()];
                let instruction =
                    Instruction { command: "set-clock".into(), arguments, consent: Risk::None, wildcard: false };
                advanced(meter, &instruction, &site_time(&inventory), Duration::from_secs(100))
            };
            assert_eq!(later("2031-02-03T23:59:30"), ["2031-02-04T00:01:10"]);
            assert_eq!(later("now"), ["now"]);
        }
    }
}
