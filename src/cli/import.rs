//! `meterd import`

use std::io::{self, Write};
use std::path::PathBuf;

use jiff::tz::TimeZone;

use super::table::{self, row};
use super::{Config, Failure, change};
use crate::billing::TIME_FORMAT;
use crate::billing::import::{DecimalMark, FileOptions, Import, NumbersAre, Options, RepeatedHour, keyword};
use crate::document::zone;
use crate::reading::Reading;
use crate::store::{Editor, ImportOrder, MonthChange};
use crate::util::counted;

#[derive(clap::Args)]
pub struct Args {
    /// A CSV or XLSX file with the columns meter (or serial), read_at, and values such as heat_kwh or volume_m3
    file: PathBuf,
    /// Check the file and show its readings and the totals before and after, but store nothing
    #[arg(long)]
    dry_run: bool,
    /// Why you make the change; it is kept in the view `events`
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    /// Store the readings for this site in the central Postgres only [default: in the local database, which passes
    /// them on]
    #[arg(long)]
    site: Option<String>,
    #[command(flatten)]
    file_options: FileOptions,
    /// The decimal mark of a number such as 1,234 [default: what the file's other numbers show]
    #[arg(long, value_name = "MARK", ignore_case = true, value_parser = keyword::<DecimalMark>())]
    decimal_mark: Option<DecimalMark>,
    /// Which hour is meant when the clocks go back and one occurs twice; in-order if the rows cover both, oldest first
    #[arg(long, value_name = "WHICH", ignore_case = true, value_parser = keyword::<RepeatedHour>())]
    repeated_hour: Option<RepeatedHour>,
    /// The time zone of the file's times, as in Europe/Berlin [default: the site's]
    #[arg(long, value_name = "ZONE", value_parser = zone::named)]
    timezone: Option<TimeZone>,
    /// The numbers are as the meter displays them, so multiply them by the point's factor
    #[arg(long, conflicts_with = "scaled")]
    as_displayed: bool,
    /// The numbers have been multiplied by the point's factor already
    #[arg(long)]
    scaled: bool,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let Args { file, dry_run, reason, site, file_options, decimal_mark, repeated_hour, timezone, as_displayed, scaled } =
        args;
    let inventory = config.load()?;
    let numbers_are = match (as_displayed, scaled) {
        (true, _) => Some(NumbersAre::AsDisplayed),
        (_, true) => Some(NumbersAre::Scaled),
        _ => None,
    };
    let options = Options { file: file_options, decimal_mark, repeated_hour, timezone, numbers_are };
    let mut editor = Editor::open_for(&inventory, site.as_deref(), dry_run).await?;
    let own = Some(&inventory).filter(|_| site.is_none() || site == inventory.site);
    let (import, findings) = Import::check(&file, &options, &mut editor, own).await?;
    let Some(import) = import else {
        editor.close().await?;
        return Err(findings.into());
    };
    findings.iter().for_each(|warning| eprintln!("{warning}"));

    let mut out = io::stdout();
    let zone = editor.site().zone.clone();
    let new = import.reading_count();
    let what = |new| format!("{} of {}", counted(new, "reading"), counted(import.meter_count(), "meter"));
    if dry_run {
        let meters = import.meter_names().map(str::to_owned).collect();
        let months = editor.try_import(import.readings(), meters).await?;
        editor.close().await?;
        table::write(&mut out, &preview(&import, &zone))?;
        let summary = format!("Would import {}, and skip {}.", what(new), counted(import.repeats, "repeat"));
        let Some(mut months) = months else {
            eprintln!(
                "meterd: the totals before and after are left out, since working them out needs the right to write to \
                 the database"
            );
            return Ok(writeln!(out, "{summary}")?);
        };
        // A point's first reading gives an empty row to every month since.
        months.retain(has_an_amount);
        return Ok(change::write(&mut out, &summary, &months, true)?);
    }
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let stored = editor.import(import.readings(), ImportOrder { file: &name, reason: reason.as_deref() }).await?;
    editor.finish().await?.warn_if_waiting();
    Ok(writeln!(out, "Imported {}, and skipped {}.", what(stored), counted(import.repeats + new - stored, "repeat"))?)
}

fn has_an_amount(month: &MonthChange) -> bool {
    month.before.iter().chain(&month.after).any(|total| total.amounts.iter().any(Option::is_some))
}

/// Each meter's first and last new reading, as they were understood.
fn preview(import: &Import, zone: &TimeZone) -> Vec<Vec<String>> {
    let cells = |reading: &Reading| {
        let readout = &reading.readout;
        let values = readout.values.iter().map(|value| {
            let quantity = &value.meaning.quantity;
            match readout.chosen(quantity).and_then(|chosen| chosen.value.as_ref()).filter(|own| *own != value) {
                Some(multiplied) => format!("{quantity} {multiplied} (displayed as {value})"),
                None => format!("{quantity} {value}"),
            }
        });
        let values = values.chain(readout.serial.iter().map(|serial| format!("serial {serial}")));
        row![zone.to_datetime(reading.read_at).strftime(TIME_FORMAT), values.collect::<Vec<_>>().join(", ")]
    };
    let rows = import.by_meter().map(|(count, first, last)| {
        [row![first.meter, count], cells(&first), if count > 1 { cells(&last) } else { Vec::new() }].concat()
    });
    let mut rows: Vec<_> = rows.collect();
    if !rows.is_empty() {
        rows.insert(0, row!["meter", "new", "first", "", "last"]);
    }
    rows
}
