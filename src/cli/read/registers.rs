//! `meterd read --registers`

use std::io::{self, Write};

use serde_json::{Map, Value, json};

use super::target::{self, Target};
use crate::cli::table::{self, row};
use crate::cli::{Failure, job};
use crate::control::Work;
use crate::document::{Item, parse};
use crate::line::PortKind;
use crate::poll::jobs::JobUpdate;
use crate::protocol::Protocol;
use crate::protocol::modbus::{Interpretation, Modbus, RegisterQuery, RegisterRun, interpretations};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// Show these Modbus registers as every number type and byte order, as in 1-20,101; each range is one request
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = RegisterRun::parse)]
    #[arg(conflicts_with_all = ["data", "list"])]
    pub registers: Vec<RegisterRun>,
    /// 3 for holding registers, 4 for input registers [default: the profile's, or 3]
    #[arg(long, value_name = "3|4", requires = "registers", value_parser = clap::value_parser!(u8).range(3..=4))]
    function: Option<u8>,
    /// The number that the meter's manual gives to the register at address 0 [default: the profile's, or 0]
    #[arg(long, value_name = "0|1", requires = "registers", value_parser = clap::value_parser!(u8).range(0..=1))]
    first_register: Option<u8>,
}

/// A run's first register, and its words.
type Run = (u32, Vec<u16>);

pub async fn main(target: &Target, args: &super::Args) -> Result<(), Failure> {
    let query = query(target, &args.target, &args.registers)?;
    let mut runs = Vec::new();
    let mut frames = Vec::new();
    let result = job::run(&target.inventory, &target.bus, Work::Registers(query.clone()), |_, update| match update {
        JobUpdate::Registers { first, words } => runs.push((first, words)),
        JobUpdate::Traffic(kind, bytes) if args.frames => frames.push(row![kind, bytes]),
        _ => {}
    });
    let result = result.await;
    let out = &mut io::stdout();
    if runs.is_empty() {
        table::write(&mut io::stderr(), &frames)?;
    } else if args.json {
        let mut json = as_json(&query, &runs);
        if args.frames {
            json["frames"] = super::frames_as_json(&frames);
        }
        writeln!(out, "{json:#}")?;
    } else {
        write_tables(out, &query, &runs)?;
        table::write(out, &frames)?;
    }
    result
}

fn query(target: &Target, keys: &target::Args, args: &Args) -> Result<RegisterQuery, Failure> {
    let description = target.describe(keys, Some(&Modbus))?;
    if description.protocol.name() != Modbus.name() {
        return Err(Failure::Usage(format!("--registers is for Modbus, not {}", description.protocol.name())));
    }
    let endpoint = &target.bus.endpoint;
    let meter = description.has_profile.then(|| description.meter(&target.bus)).transpose()?;
    let link = match &meter {
        Some(meter) => meter.link,
        None => description.trial.link(&Modbus, endpoint).map_err(Failure::Usage)?,
    };
    let address = meter.as_ref().map(|meter| meter.device.address()).or(description.address).unwrap_or_default();
    // On a serial line 0 is the broadcast, which nobody answers.
    let lowest = u8::from(endpoint.kind() != PortKind::ModbusGateway);
    let unit = parse::integer(lowest..=255)(&Item::Text(address.into()));
    let unit = unit.map_err(|problem| Failure::Usage(format!("--address: {problem}")))?;

    let alignment = meter.as_ref().map_or(1, |meter| meter.device.read_alignment());
    let section = meter.and_then(|meter| description.profiles.get(&meter.profile, &Modbus).ok()?);
    let of_profile = |key: &str| parse::integer(0..=u8::MAX)(&section?.table.get(key)?.item).ok();
    let function = args.function.or(of_profile("function")).unwrap_or(3);
    let first_register = args.first_register.or(of_profile("first_register")).unwrap_or(0);
    if let Some(run) = args.registers.iter().find(|run| run.on_the_wire(first_register).is_none()) {
        return Err(Failure::Usage(format!(
            "--registers {run}: with --first-register {first_register}, register numbers go from {first_register} to \
             {}; a manual's 400001 is register 1 with --first-register 1",
            65535 + u32::from(first_register)
        )));
    }
    let aligned = |run: &RegisterRun| {
        run.aligned(first_register, alignment).ok_or_else(|| {
            Failure::Usage(format!(
                "--registers {run}: the profile's align = {alignment} makes it too long for one request; split the \
                 range with a comma"
            ))
        })
    };
    let runs = args.registers.iter().map(aligned).collect::<Result<_, _>>()?;
    Ok(RegisterQuery { unit, link, function, first_register, runs })
}

fn hex_words(words: &[u16]) -> String {
    words.iter().map(|word| format!("{word:04X}")).collect::<Vec<_>>().join(" ")
}

/// Each interpretation, with its registers in hex.
fn all_interpretations(runs: &[Run]) -> Vec<(Interpretation, String)> {
    let mut all = Vec::new();
    for (first, words) in runs {
        for each in interpretations(*first, words) {
            let hex = hex_words(&words[(each.register - first) as usize..][..each.registers.into()]);
            all.push((each, hex));
        }
    }
    all
}

fn as_json(query: &RegisterQuery, runs: &[Run]) -> Value {
    let value = |(each, hex): (Interpretation, String)| {
        let mut json = json!({
            "register": each.register,
            "registers": each.registers,
            "hex": hex,
            "order": each.order,
            "word_order": each.word_order,
            "byte_order": each.byte_order,
        });
        for (kind, value) in each.values {
            json[kind] = value.into();
        }
        json
    };
    let registers: Map<_, _> = runs.iter().map(|(first, words)| (first.to_string(), hex_words(words).into())).collect();
    json!({
        "address": query.unit,
        "function": query.function,
        "first_register": query.first_register,
        "registers": registers,
        "values": all_interpretations(runs).into_iter().map(value).collect::<Value>(),
    })
}

fn write_tables(out: &mut impl Write, query: &RegisterQuery, runs: &[Run]) -> io::Result<()> {
    let sample: Vec<_> = runs.iter().map(|(first, words)| format!("{first} = \"{}\"", hex_words(words))).collect();
    writeln!(out, "function = {}\nfirst_register = {}", query.function, query.first_register)?;
    writeln!(out, "registers = {{ {} }}\n", sample.join(", "))?;
    let all = all_interpretations(runs);
    let mut orders = vec![row!["order", "word_order", "byte_order"]];
    for width in [1, 2, 4] {
        let mut rows = Vec::new();
        for (each, hex) in all.iter().filter(|(each, _)| each.registers == width) {
            if rows.is_empty() {
                let kinds = each.values.iter().map(|(kind, _)| kind.clone());
                rows.push(row!["register", "hex", "order"].into_iter().chain(kinds).collect());
            }
            let values = each.values.iter().map(|(_, value)| value.clone().unwrap_or_else(|| "-".into()));
            rows.push(row![each.register, hex, each.order].into_iter().chain(values).collect());
            let order = row![each.order, if width == 1 { "" } else { &each.word_order }, each.byte_order];
            if !orders.contains(&order) {
                orders.push(order);
            }
        }
        if !rows.is_empty() {
            table::write_aligned(out, &rows, &[true, false, false, true, true, true, true])?;
            writeln!(out)?;
        }
    }
    table::write(out, &orders)
}
