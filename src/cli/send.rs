//! `meterd send`

mod whole_bus;

use std::io::{self, IsTerminal, Write};

use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

use super::table::{self, row};
use super::{Config, Failure, arguments, job};
use crate::control::Action;
use crate::document::hex;
use crate::inventory::{Inventory, Meter};
use crate::poll::jobs::{Instruction, JobUpdate};
use crate::protocol::{Invocation, Risk};

#[derive(clap::Args)]
pub struct Args {
    /// The meter's name in the inventory; left out with --bus
    #[arg(required_unless_present = "bus")]
    meter: Option<String>,
    /// The command; without one, the meter's commands are listed
    #[arg(allow_negative_numbers = true)]
    command: Option<String>,
    /// The command's arguments
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    arguments: Vec<String>,
    /// Send the command to every meter on this bus that has it, one after the other
    #[arg(long)]
    bus: Option<String>,
    /// Print the frames, and send nothing
    #[arg(long)]
    dry_run: bool,
    /// Agree to the change without being asked
    #[arg(long, short)]
    yes: bool,
    /// Allow a change to a wildcard address, which every meter on the bus obeys
    #[arg(long)]
    wildcard: bool,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    if let Some(name) = &args.bus {
        return whole_bus::main(&inventory, arguments::bus_named(&inventory, name)?, args).await;
    }
    let (bus, point) = arguments::point_named(&inventory, &args.meter.unwrap_or_default())?;
    let meter = point.meter;
    if point.is_channel() {
        let why = format!("{:?} is a channel, which takes no commands; its device is {:?}", point.name, meter.name);
        return Err(Failure::Usage(why));
    }
    let Some(command) = args.command else { return Ok(list(meter)?) };
    let mut instruction =
        Instruction { command, arguments: args.arguments, consent: Risk::None, wildcard: args.wildcard };
    let now = site_time(&inventory);
    let invocation = instruction.invocation(meter, &now)?;
    let frames = meter.device.frames(&invocation).map_err(|error| Failure::Usage(error.to_string()))?;
    if let Some(warning) = invocation.command.risk.warning() {
        eprintln!("{}. {warning}", invocation.command.about);
    }
    warn_of_system_zone(&inventory, &invocation, &now);
    // The new address may be another listed meter's. After an exchange that is intended, so it is only a warning.
    let is_listed_at = |other: &&Meter| invocation.argument("new").is_ok_and(|new| new.text == other.device.address());
    if let Some(other) = bus
        .meters
        .iter()
        .filter(|other| other.name != meter.name && other.protocol.name() == meter.protocol.name())
        .find(is_listed_at)
    {
        eprintln!("The inventory has {0} at that address, so this meter's readings will be BILLED to {0}.", other.name);
    }
    if args.dry_run {
        frames.iter().try_for_each(|frame| writeln!(io::stdout(), "{}", hex::spaced(frame)))?;
        eprintln!(
            "Nothing was sent. The real frames may differ in their sequence number, and in values that meterd first \
             reads from the meter."
        );
        return Ok(());
    }
    instruction.check_address(meter, invocation.command.risk)?;
    if invocation.command.risk != Risk::None && !args.yes {
        let question = format!("Send {invocation} to {} at address {}?", meter.name, meter.device.address());
        ask_consent(&question, invocation.command.risk)?;
    }
    instruction.consent = invocation.command.risk;
    let mut sent = None;
    let work = job::on_meter(meter, Action::Send(instruction));
    let result = job::run(&inventory, bus, work, |_, update| {
        if let JobUpdate::Sent { outcome, values } = update {
            sent = Some((outcome, values));
        }
    });
    let result = result.await;
    if let Some((outcome, values)) = sent {
        writeln!(io::stdout(), "{outcome}")?;
        table::write(&mut io::stdout(), &values.iter().map(|(name, value)| row![name, value]).collect::<Vec<_>>())?;
    }
    result
}

fn site_time(inventory: &Inventory) -> ZonedDateTime {
    Timestamp::now().to_zoned_datetime(inventory.timezone.clone().unwrap_or_else(TimeZone::system))
}

/// A concentrator often runs in UTC, and would then set every clock hours out.
fn warn_of_system_zone(inventory: &Inventory, invocation: &Invocation<'_>, now: &ZonedDateTime) {
    if invocation.command.sets_clock && inventory.timezone.is_none() {
        eprintln!(
            "The inventory has no timezone, so meterd takes this computer's, in which it is {} now. If the site's time \
             is another, first add a line such as timezone = \"Asia/Shanghai\".",
            now.strftime("%H:%M")
        );
    }
}

/// Asks for consent on the terminal. A setting needs only "y"; any higher risk needs "yes".
fn ask_consent(question: &str, risk: Risk) -> Result<(), Failure> {
    if !io::stdin().is_terminal() {
        return Err(Failure::Usage(
            "nothing was sent: there is no terminal to ask on; add --yes to agree, or --dry-run to see the frame"
                .into(),
        ));
    }
    let needs_whole_word = risk > Risk::Setting;
    eprint!("{question} {} ", if needs_whole_word { "Type yes:" } else { "[y/N]" });
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    match answer.trim().to_lowercase().as_str() {
        "yes" => Ok(()),
        "y" if !needs_whole_word => Ok(()),
        _ => Err(Failure::Usage("nothing was sent".into())),
    }
}

fn list(meter: &Meter) -> io::Result<()> {
    let out = &mut io::stdout().lock();
    let commands = meter.device.commands();
    if commands.is_empty() {
        eprintln!("The profile of {} declares no command.", meter.name);
    }
    for command in commands {
        writeln!(
            out,
            "{}\n    {}. {}",
            command.usage(),
            command.about,
            command.risk.warning().unwrap_or("This changes no setting.")
        )?;
        for parameter in &command.parameters {
            let default = parameter.default.as_ref().map(|text| format!(" [default: {text}]")).unwrap_or_default();
            writeln!(out, "    {}: {}{default}", parameter.name.to_uppercase(), parameter.expectation())?;
        }
    }
    Ok(())
}
