//! `meterd decode`

use std::io::{self, IsTerminal, Write};

use super::table::{self, row};
use super::{Config, Failure};
use crate::document::{Findings, file, hex, parse, text};
use crate::inventory::{Explained, Profiles, Unexplained};
use crate::reading::{Column, Keyword, Medium, Metering, Readout};

const INPUT_LIMIT_MIB: u64 = 1;
const BYTES_PER_LINE: usize = 10;

#[derive(clap::Args)]
pub struct Args {
    /// Print the reading as JSON
    #[arg(long)]
    json: bool,
    /// The profile of the meter's model: a built-in one, or one from the folder profiles/ beside the inventory
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// What the meter measures, such as heat or water [default: what the frame says]
    #[arg(long, value_parser = parse::keyword_text::<Medium>)]
    medium: Option<Medium>,
    /// The frame's bytes in hex, with or without spaces [default: read from standard input]
    hex: Vec<String>,
}

pub fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let bytes = hex::parse(&input(&args.hex)?).map_err(Failure::Job)?;
    let profiles = load_profiles(config, args.profile.is_some())?;
    let explained = profiles.explain(&bytes, args.profile.as_deref()).map_err(|error| match error {
        Unexplained::NoFrame(_) => Failure::Job(error.to_string()),
        Unexplained::BadProfile(message) => Failure::Usage(message),
    })?;
    let out = &mut io::stdout().lock();
    if !args.json {
        write_notes(out, &bytes, &explained)?;
    }
    let readout = explained.readout.map_err(|error| Failure::Job(error.to_string()))?;
    let Some(device) = readout else {
        let no_reading = "the frame is sound, but holds no reading; leave out --json to see what it is";
        return if args.json { Err(Failure::Job(no_reading.into())) } else { Ok(()) };
    };
    let remarks = device.remarks(args.medium, &Metering::default(), &[]);
    let readout = device.into_own(args.medium, &Metering::default());
    if args.json {
        let mut json = readout.to_json(explained.protocol.name());
        json.insert("profile".into(), explained.profile.into());
        json.insert("remarks".into(), remarks.into());
        return Ok(writeln!(out, "{:#}", serde_json::Value::from(json))?);
    }
    writeln!(out, "\nAs a reading, by the profile {:?}:", explained.profile)?;
    table::write(out, &columns(&readout))?;
    Ok(write_remarks(out, &remarks)?)
}

/// The user's profiles may apply by themselves, but their mistakes stop only a decoding by a named profile.
fn load_profiles(config: &Config, is_named: bool) -> Result<Profiles, Failure> {
    let findings = Findings::default();
    let folder = config.find().unwrap_or(".".as_ref()).with_file_name("profiles");
    let profiles = Profiles::load(Some(&folder), &findings);
    match findings.conclude(Some(profiles)) {
        Ok((profiles, _)) => Ok(profiles),
        Err(mistakes) if is_named => Err(mistakes.into()),
        Err(_) => {
            eprintln!(
                "The profiles in {} have mistakes, and are not used; `meterd check` lists them.",
                folder.display()
            );
            Ok(Profiles::load(None, &Findings::default()))
        }
    }
}

pub fn write_remarks(out: &mut impl Write, remarks: &[String]) -> io::Result<()> {
    remarks.iter().try_for_each(|remark| writeln!(out, "\n{remark}"))
}

fn input(arguments: &[String]) -> Result<String, Failure> {
    if !arguments.is_empty() && arguments != ["-"] {
        return Ok(arguments.join(" "));
    }
    if io::stdin().is_terminal() {
        eprintln!("Paste the frame as hex, then press Ctrl-D.");
    }
    let mut bytes = Vec::new();
    file::copy_from(io::stdin(), INPUT_LIMIT_MIB, &mut bytes)
        .map_err(|error| Failure::Job(format!("cannot read the input: {error}")))?;
    text::decode(&bytes).map_err(Failure::Job)
}

fn write_notes(out: &mut impl Write, bytes: &[u8], explained: &Explained) -> io::Result<()> {
    let mut rows = vec![row!["offset", "bytes", "field", "meaning"]];
    for note in &explained.notes {
        let mut lines = bytes.get(note.bytes.clone()).unwrap_or_default().chunks(BYTES_PER_LINE).map(hex::spaced);
        rows.push(row![note.bytes.start, lines.next().unwrap_or_default(), note.field, note.meaning]);
        rows.extend(lines.map(|line| row!["", line]));
    }
    if rows.len() > 1 { table::write(out, &rows) } else { Ok(()) }
}

/// The columns of `readings` that have something in them, a row each.
pub fn columns(readout: &Readout) -> Vec<Vec<String>> {
    let head = [
        ("serial", readout.serial.clone()),
        ("medium", readout.medium.map(|medium| medium.to_string())),
        ("meter_time", readout.meter_time().map(|time| time.to_string())),
    ];
    let numbers =
        Column::ALL.iter().map(|&column| (column.word(), readout.column(column).map(|number| number.to_string())));
    let flags = ("flags", (!readout.flags.is_empty()).then(|| readout.flags.to_string()));
    head.into_iter().chain(numbers).chain([flags]).filter_map(|(name, text)| Some(row![name, text?])).collect()
}
