//! `meterd read`

use std::io::{self, Write};

use serde_json::{Value, json};

use super::table::{self, row};
use super::{Config, Failure, job};
use crate::control::Action;
use crate::poll::jobs::{JobUpdate, variant_named};

#[derive(clap::Args)]
pub struct Args {
    /// The meter's name in the inventory
    meter: String,
    /// Print the reading as JSON
    #[arg(long)]
    json: bool,
    /// Show the frames that were sent and received
    #[arg(long)]
    frames: bool,
    /// Ask for other data than a poll does: a data identifier, a register group or a readout mode
    #[arg(long, value_name = "NAME")]
    data: Option<String>,
    /// List what --data can ask this meter for
    #[arg(long, conflicts_with_all = ["json", "frames", "data"])]
    list: bool,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    let (bus, meter) = job::meter_named(&inventory, &args.meter)?;
    let out = &mut io::stdout();
    if args.list {
        let rows: Vec<_> = meter.device.variants().iter().map(|variant| row![variant.name, variant.about]).collect();
        if rows.is_empty() {
            eprintln!("The profile of {} knows no data but that of a poll.", meter.name);
        }
        return Ok(table::write(out, &rows)?);
    }
    let variant = args.data.map(|name| variant_named(meter, &name)).transpose()?;
    let mut reading = None;
    let mut frames = Vec::new();
    let result = job::run(&inventory, bus, job::on_meter(meter, Action::Read { variant }), |_, update| match update {
        JobUpdate::Read { json, values } => reading = Some((json, values)),
        JobUpdate::Traffic(kind, bytes) if args.frames => frames.push(row![kind, bytes]),
        _ => {}
    });
    let result = result.await;
    match reading {
        Some((mut json, _)) if args.json => {
            if args.frames {
                json["frames"] = frames.iter().map(|frame| json!({ "direction": frame[0], "hex": frame[1] })).collect();
            }
            writeln!(out, "{json:#}")?;
        }
        Some((json, values)) => {
            let values = values.iter().map(|(quantity, value)| row![quantity, value]).collect();
            for (index, rows) in [columns(&json), values, frames].iter().filter(|rows| !rows.is_empty()).enumerate() {
                write!(out, "{}", if index == 0 { "" } else { "\n" })?;
                table::write(out, rows)?;
            }
        }
        None => table::write(&mut io::stderr(), &frames)?,
    }
    result
}

/// The columns of `readings` that have something in them.
fn columns(json: &Value) -> Vec<Vec<String>> {
    let column = |(name, value): (&String, &Value)| {
        let text = match value {
            Value::Array(words) => words.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(","),
            other => other.as_str()?.to_owned(),
        };
        (!text.is_empty() && name != "read_at").then(|| row![name, text])
    };
    json.as_object().into_iter().flatten().filter_map(column).collect()
}
