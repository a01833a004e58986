//! What the commands that change a history share: their options, and the table of totals before and after.

use std::io::{self, Write};

use super::{Failure, table};
use crate::billing::report::AMOUNTS;
use crate::store::{MonthChange, MonthTotal};

pub const DRY_RUN: &str = "This was a dry run, and nothing has changed.";
/// Stands in where `--reason` may be left out.
pub const NO_REASON: &str = "no reason given";

#[derive(clap::Args, Clone, Copy)]
pub struct Mode {
    /// Show the totals before and after, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Take the change back: repeat the earlier command, and add this option
    #[arg(long)]
    pub undo: bool,
}

impl Mode {
    /// A dry run records nothing, and an undo is explained by the change that it takes back.
    pub fn require_reason(self, reason: Option<&str>, example: &str) -> Result<(), Failure> {
        if reason.is_none() && !self.dry_run && !self.undo {
            return Err(Failure::Usage(format!("say why with --reason, as in --reason {example:?}")));
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct CentralSite {
    /// Make the change for this site in the central Postgres only [default: in the local database, which passes it on]
    #[arg(long)]
    pub site: Option<String>,
}

/// Parses `--reason`.
pub fn reason(text: &str) -> Result<String, &'static str> {
    Some(text.trim().to_owned()).filter(|text| !text.is_empty()).ok_or("say why, as in \"mistyped\"")
}

/// Writes what a command did, or would do, and then the months that this changes.
pub fn write(out: &mut impl Write, summary: &str, months: &[MonthChange], is_dry_run: bool) -> io::Result<()> {
    writeln!(out, "{summary}")?;
    if !months.is_empty() {
        let mut rows = vec![table::row!["meter", "month", "before", "after"]];
        for MonthChange { meter, month, before, after } in months {
            rows.push(table::row![meter, month, in_words(before.as_ref()), in_words(after.as_ref())]);
        }
        writeln!(out)?;
        table::write(out, &rows)?;
    }
    if is_dry_run {
        let totals = if months.is_empty() { "No month's total would change. " } else { "" };
        writeln!(out, "\n{totals}{DRY_RUN}")?;
    }
    Ok(())
}

/// As in `heat_kwh 744, volume_m3 12.5 (good, billable)`.
pub fn in_words(total: Option<&MonthTotal>) -> String {
    let Some(MonthTotal { amounts, quality, review, is_billable }) = total else { return "no row".into() };
    let named = AMOUNTS.iter().zip(amounts).filter(|(name, _)| **name != "heat_gj");
    let amounts: Vec<String> =
        named.filter_map(|(name, amount)| Some(format!("{name} {}", amount.as_ref()?))).collect();
    let amounts = if amounts.is_empty() { "no amount".into() } else { amounts.join(", ") };
    let words = [quality.as_str(), review, if *is_billable { "billable" } else { "held" }];
    format!("{amounts} ({})", words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(", "))
}
