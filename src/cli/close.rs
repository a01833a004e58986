//! `meterd close`

use std::io::{self, Write};

use super::change::{self, Mode};
use super::{Config, Failure, books, period, table};
use crate::billing::books::close::{self, Closing, Line, Order};
use crate::billing::report::{Period, Request};
use crate::util::counted;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    period: period::Args,
    /// Only this site; may be repeated [default: the inventory's site, or all sites if the inventory has no bus]
    #[arg(long)]
    site: Vec<String>,
    /// Only this metering point; may be repeated
    #[arg(long)]
    meter: Vec<String>,
    /// Close the remaining days of a period of which a part is closed already
    #[arg(long)]
    rest: bool,
    /// Why you make the change; it is kept in the view `events`
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    #[command(flatten)]
    mode: Mode,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let period = args.period.period()?;
    let inventory = config.load()?;
    let (mut books, roster) = books::open(&inventory, &args.site, false).await?;
    let sites = roster.sites();
    for site in &sites {
        books.judge_due(site).await?;
    }
    let names = sites.iter().map(|site| site.name.clone()).collect();
    let order = Order {
        request: Request { sites: names, meters: args.meter, ..Request::of(period) },
        inventory: Some(&inventory).filter(|inventory| !inventory.buses.is_empty()),
        only_the_rest: args.rest,
        reason: args.reason.as_deref(),
    };
    let Mode { dry_run, undo } = args.mode;
    let closed = books::change(books, &sites, dry_run, async |ledger| match undo {
        false => close::close(ledger, &sites, &order).await,
        true => close::undo(ledger, &sites, &order).await,
    });
    let listing = Listing { period, has_sites: sites.len() > 1 };
    Ok(listing.write(&mut io::stdout(), &closed.await?, args.mode)?)
}

struct Listing {
    period: Period,
    has_sites: bool,
}

impl Listing {
    fn write(&self, out: &mut impl Write, closing: &Closing, mode: Mode) -> io::Result<()> {
        let Closing { earlier, changed, held, adjustments } = closing;
        let rows = counted(changed.len(), "row");
        let verb = match (mode.undo, mode.dry_run) {
            (false, false) => "Closed",
            (false, true) => "Would close",
            (true, false) => "Took back",
            (true, true) => "Would take back",
        };
        let after = if mode.undo { earlier - changed.len() } else { earlier + changed.len() };
        let statements = counted(after, "statement");
        let has = if mode.dry_run { "would have" } else { "has" };
        writeln!(out, "{verb} {rows} of {}. The period {has} {statements} ({earlier} before).", self.period)?;
        if mode.dry_run {
            self.write_lines(out, changed, false)?;
        }
        if !held.is_empty() {
            writeln!(out, "\nStill held: {}. Settle each, and close again.", counted(held.len(), "row"))?;
            self.write_lines(out, held, true)?;
        }
        if *adjustments > 0 {
            writeln!(out, "\nStatements whose amounts have since changed: {adjustments}. See the view `adjustments`.")?;
        }
        if mode.dry_run {
            writeln!(out, "\n{}", change::DRY_RUN)?;
        }
        Ok(())
    }

    fn write_lines(&self, out: &mut impl Write, lines: &[Line], has_notes: bool) -> io::Result<()> {
        if lines.is_empty() {
            return Ok(());
        }
        let has_accounts = lines.iter().any(|line| line.account.is_some());
        let is_shown = [self.has_sites, true, true, has_accounts, true, has_notes];
        let mut rows = vec![table::row!["site", "meter", "days", "account", "total", "note"]];
        for Line { site, meter, days, account, total, notes } in lines {
            let account = account.as_deref().unwrap_or_default();
            rows.push(table::row![site, meter, days, account, change::in_words(Some(total)), notes.join("; ")]);
        }
        for row in &mut rows {
            let mut is_shown = is_shown.into_iter();
            row.retain(|_| is_shown.next() == Some(true));
        }
        writeln!(out)?;
        table::write(out, &rows)
    }
}
