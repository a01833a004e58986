//! `meterd read`

mod registers;
mod target;

use std::io::{self, Write};

use serde_json::{Value, json};

use super::table::{self, row};
use super::{Config, Failure, arguments, decode, job};
use crate::control::Action;
use crate::poll::jobs::{JobUpdate, variant_named};
use target::Target;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: target::Args,
    /// Print the reading as JSON
    #[arg(long)]
    json: bool,
    /// Show the frames that were sent and received
    #[arg(long)]
    frames: bool,
    /// Ask for other data than a poll does, such as 902F; --list shows the names
    #[arg(long, value_name = "NAME")]
    data: Option<String>,
    /// List what --data can ask this meter for
    #[arg(long, conflicts_with_all = ["json", "frames", "data"])]
    list: bool,
    #[command(flatten)]
    registers: registers::Args,
}

pub async fn main(config: &Config, args: &Args) -> Result<(), Failure> {
    let target = Target::find(config, &args.target)?;
    if !args.registers.registers.is_empty() {
        return registers::main(&target, args).await;
    }
    let Target { inventory, bus, .. } = &target;
    let named = args.target.meter.as_ref().map(|name| arguments::point_named(inventory, name)).transpose()?;
    let channel = named.map(|(_, point)| point).filter(|point| point.is_channel()).map(|point| point.name);
    let described;
    let (meter, trial) = match target.listed().filter(|_| args.target.is_as_listed()) {
        Some(meter) => (meter, target.as_listed()),
        None => {
            let description = target.describe(&args.target, None)?;
            described = description.meter(bus)?;
            (&described, Some(description.trial))
        }
    };
    let out = &mut io::stdout();
    if args.list {
        let rows: Vec<_> = meter.device.variants().iter().map(|variant| row![variant.name, variant.about]).collect();
        if rows.is_empty() {
            eprintln!("The profile of {} offers no other data than a poll reads.", meter.name);
        }
        return Ok(table::write(out, &rows)?);
    }
    let variant = args.data.as_ref().map(|name| variant_named(meter, name)).transpose()?;
    let mut reading = None;
    let mut frames = Vec::new();
    let work = job::on_meter(meter, Action::Read { variant, trial });
    let result = job::run(inventory, bus, work, |screen, update| {
        match update {
        JobUpdate::Read { json, values } => {
            reading = Some(match channel {
                Some(name) => (of_channel(&json, name), Vec::new()),
                None => (json, values),
            })
        }
        JobUpdate::Unlisted if args.target.is_as_listed() => screen.say(
            "The daemon does not poll this meter with these settings yet; reload it with `systemctl reload meterd` or SIGHUP.",
        ),
        JobUpdate::Traffic(kind, bytes) if args.frames => frames.push(row![kind, bytes]),
        _ => {}
    }
    });
    let result = result.await.map_err(|failure| target::named_by_address(failure, &args.target));
    match reading {
        Some((mut json, _)) if args.json => {
            if args.frames {
                json["frames"] = frames_as_json(&frames);
            }
            writeln!(out, "{json:#}")?;
        }
        Some((json, values)) => {
            let values = values.iter().map(|(quantity, value)| row![quantity, value]).collect();
            let channels = json["channels"].as_array().into_iter().flatten().map(columns);
            let tables = [vec![columns(&json), values], channels.collect(), vec![frames]].concat();
            for (index, rows) in tables.iter().filter(|rows| !rows.is_empty()).enumerate() {
                write!(out, "{}", if index == 0 { "" } else { "\n" })?;
                table::write(out, rows)?;
            }
            decode::write_remarks(out, &serde_json::from_value::<Vec<_>>(json["remarks"].clone()).unwrap_or_default())?;
        }
        None => table::write(&mut io::stderr(), &frames)?,
    }
    result
}

fn frames_as_json(frames: &[Vec<String>]) -> Value {
    frames.iter().map(|frame| json!({ "direction": frame[0], "hex": frame[1] })).collect()
}

/// A channel's reading out of its device's, with the device's remarks.
fn of_channel(device: &Value, name: &str) -> Value {
    let mut channels = device["channels"].as_array().into_iter().flatten();
    let mut own = channels.find(|channel| channel["meter"] == name).cloned().unwrap_or_default();
    own["remarks"] = device["remarks"].clone();
    own
}

/// The columns of `readings` that have something in them.
fn columns(json: &Value) -> Vec<Vec<String>> {
    let column = |(name, value): (&String, &Value)| {
        let text = match value {
            Value::Array(words) => words.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(","),
            other => other.as_str()?.to_owned(),
        };
        (!text.is_empty() && !["read_at", "remarks"].contains(&name.as_str())).then(|| row![name, text])
    };
    json.as_object().into_iter().flatten().filter_map(column).collect()
}
