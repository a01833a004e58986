//! `meterd substitute`

use std::io::{self, Write};

use super::books::{self, SubjectArgs};
use super::change::{self, Mode};
use super::{Config, Failure};
use crate::billing::books::substitute::{self, Amount};
use crate::billing::report::Period;
use crate::inventory::Inventory;
use crate::reading::{Counter, Decimal, Unit};
use crate::store::amount_column;
use crate::verdict::{Suggestion, amount_in_words, in_shown_unit};

/// No point uses this much, in any of the options' units.
const MOST_DIGITS: i32 = 12;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    subject: SubjectArgs,
    #[command(flatten)]
    amounts: Amounts,
    /// Suggest an amount from the point's own earlier periods, and change nothing
    #[arg(long, conflicts_with_all = ["Amounts", "undo"])]
    suggest: bool,
    /// Replace an amount that was measured and is billable, but that you know to be wrong
    #[arg(long)]
    although_measured: bool,
    /// Why the period was not measured; the report's note shows it. Required, except with --suggest, --dry-run
    /// or --undo
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    #[command(flatten)]
    mode: Mode,
}

#[derive(clap::Args)]
struct Amounts {
    /// The heat to bill for the whole period, in kWh
    #[arg(long, value_name = "N", value_parser = amount, allow_negative_numbers = true)]
    heat_kwh: Option<Decimal>,
    /// The heat to bill for the whole period, in GJ
    #[arg(long, value_name = "N", value_parser = amount, allow_negative_numbers = true, conflicts_with = "heat_kwh")]
    heat_gj: Option<Decimal>,
    /// The cooling to bill for the whole period, in kWh
    #[arg(long, value_name = "N", value_parser = amount, allow_negative_numbers = true)]
    cooling_kwh: Option<Decimal>,
    /// The electricity to bill for the whole period, in kWh
    #[arg(long, value_name = "N", value_parser = amount, allow_negative_numbers = true)]
    electricity_kwh: Option<Decimal>,
    /// The volume to bill for the whole period, in m3
    #[arg(long, value_name = "N", value_parser = amount, allow_negative_numbers = true)]
    volume_m3: Option<Decimal>,
}

fn amount(text: &str) -> Result<Decimal, &'static str> {
    let number: Decimal =
        text.trim().parse().map_err(|_| "write a number with a decimal point, such as 650 or 12.5")?;
    if number.is_negative() {
        return Err("an amount cannot be below 0");
    }
    if number >= Decimal::power_of_ten(MOST_DIGITS) || number.rounded(9) != number {
        return Err("that has too many digits for an amount");
    }
    Ok(number)
}

impl Amounts {
    fn in_exact_units(&self) -> Vec<Amount> {
        let options = [
            (&self.heat_kwh, Counter::Heat, Unit::KWH),
            (&self.heat_gj, Counter::Heat, Unit::GJ),
            (&self.cooling_kwh, Counter::Cooling, Unit::KWH),
            (&self.electricity_kwh, Counter::Electricity, Unit::KWH),
            (&self.volume_m3, Counter::Volume, Unit::M3),
        ];
        let exact = |(amount, counter, unit): (&Option<Decimal>, Counter, Unit)| {
            Some((counter, unit.convert(amount.as_ref()?, &counter.exact_unit())?))
        };
        options.into_iter().filter_map(exact).collect()
    }
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let Args { subject, amounts, suggest, although_measured, reason, mode } = args;
    let amounts = amounts.in_exact_units();
    let inventory = config.load()?;
    if amounts.is_empty() && !mode.undo {
        write_suggestions(&inventory, &subject).await?;
        if suggest || mode.dry_run || reason.is_none() {
            return Ok(());
        }
        return Err(Failure::Usage("nothing has been substituted; add an amount, such as one of those above".into()));
    }
    mode.require_reason(reason.as_deref(), "the battery was flat")?;
    let decided = subject.change(&inventory, mode, async |ledger, subject| {
        if mode.undo {
            return substitute::undo(ledger, subject, &amounts, reason.as_deref()).await;
        }
        let reason = reason.as_deref().unwrap_or(change::NO_REASON);
        substitute::substitute(ledger, subject, &amounts, reason, although_measured).await
    });
    books::show(&decided.await?, mode.dry_run)
}

async fn write_suggestions(inventory: &Inventory, subject: &SubjectArgs) -> Result<(), Failure> {
    let suggested = subject.change(inventory, Mode { dry_run: true, undo: false }, async |ledger, subject| {
        Ok((subject.period, substitute::suggest(ledger, subject).await?))
    });
    let (period, (counter, suggestions)) = suggested.await?;
    let out = &mut io::stdout();
    for suggestion in &suggestions {
        write_suggestion(out, period, counter, suggestion)?;
    }
    Ok(writeln!(out, "Nothing has changed. To substitute an amount, add its option from above and --reason.")?)
}

fn write_suggestion(out: &mut impl Write, period: Period, counter: Counter, suggestion: &Suggestion) -> io::Result<()> {
    let Suggestion { amount, periods, is_of_the_year_before } = suggestion;
    let source =
        if *is_of_the_year_before { "the same days a year before" } else { "the last months that were measured" };
    writeln!(out, "From {source}: --{} {}", amount_column(counter).replace('_', "-"), in_shown_unit(counter, amount))?;
    for (earlier, used) in periods {
        writeln!(out, "  {earlier}: {} in {} days", amount_in_words(counter, used), earlier.day_count())?;
    }
    writeln!(out, "  The suggestion is their daily mean, times the {} days of {period}.\n", period.day_count())
}
