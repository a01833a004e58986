//! `meterd assign`

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use jiff::civil::Date;

use super::change::{self, Mode};
use super::{Config, Failure, books, stderr, table};
use crate::billing::accounts_file::{self, AccountRow};
use crate::billing::books::Roster;
use crate::billing::books::assign::{self, Assigned, NOBODY, Order, SplitMonth};
use crate::billing::import::FileOptions;
use crate::billing::report::{Period, Row};
use crate::document::{Finding, Place};
use crate::store::MonthTotal;
use crate::util::counted;

/// A file's further months would bury the summary.
const MOST_MONTHS_SHOWN: usize = 50;

#[derive(clap::Args)]
pub struct Args {
    /// The metering point; or a CSV or XLSX file with the columns meter, account and from
    #[arg(value_name = "METER|FILE")]
    meter_or_file: String,
    /// The account that pays, as your billing system names it; write - if nobody pays
    #[arg(requires = "from", value_parser = account)]
    account: Option<String>,
    /// The first day that the account pays for, as in 2026-01-16
    #[arg(long, value_name = "DAY", value_parser = Period::day, requires = "account")]
    from: Option<Date>,
    /// The point's site in the central Postgres [default: the inventory's site, or the site that has the point]
    #[arg(long)]
    site: Option<String>,
    /// Why you make the change; it is kept in the view `events`
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    #[command(flatten)]
    file: FileOptions,
    #[command(flatten)]
    mode: Mode,
}

fn account(text: &str) -> Result<String, &'static str> {
    let is_fit = |text: &&str| !text.is_empty() && !text.contains(char::is_control);
    Some(text.trim()).filter(is_fit).map(str::to_owned).ok_or("name an account in one line, or write - for nobody")
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    let rows = args.rows()?;
    let (books, roster) = books::open(&inventory, args.site.as_slice(), args.mode.undo).await?;
    let by_site = args.by_site(rows, &roster)?;
    let mut sites = roster.sites();
    sites.retain(|site| by_site.contains_key(&site.name));
    let assigned = books::change(books, &sites, args.mode.dry_run, async |ledger| {
        let mut all = Assigned::default();
        for site in &sites {
            let own =
                assign::assign(ledger, site, &by_site[&site.name], args.mode.undo, args.reason.as_deref()).await?;
            all.changed.extend(own.changed);
            all.months.extend(own.months);
            all.warnings.extend(own.warnings);
        }
        Ok(all)
    });
    let assigned = assigned.await?;
    write(&mut io::stdout(), &assigned, by_site.values().map(Vec::len).sum(), args.mode)?;
    for warning in &assigned.warnings {
        eprintln!("meterd: {warning}");
    }
    Ok(())
}

impl Args {
    fn rows(&self) -> Result<Vec<AccountRow>, Failure> {
        if let Some((account, from)) = self.account.clone().zip(self.from) {
            let account = Some(account).filter(|account| account != NOBODY);
            return Ok(vec![AccountRow { line: 0, site: None, meter: self.meter_or_file.clone(), account, from }]);
        }
        let path = Path::new(&self.meter_or_file);
        if !path.exists() {
            let advice = "for one point, write `assign METER ACCOUNT --from DAY`";
            return Err(Failure::Usage(format!("there is no file {}; {advice}", path.display())));
        }
        let (rows, warnings) = accounts_file::read(path, &self.file)?;
        warnings.iter().for_each(stderr::say);
        Ok(rows)
    }

    /// Every line of a file that names no known point is reported.
    fn by_site(&self, rows: Vec<AccountRow>, roster: &Roster) -> Result<BTreeMap<String, Vec<Order>>, Failure> {
        let mut by_site: BTreeMap<String, Vec<Order>> = BTreeMap::new();
        let mut findings = Vec::new();
        for AccountRow { line, site, meter, account, from } in rows {
            match roster.site_of(&meter, site.as_deref()) {
                Ok(site) => by_site.entry(site.name.clone()).or_default().push(Order { meter, account, from }),
                Err(error) if self.account.is_some() => return Err(error.into()),
                Err(error) => findings
                    .push(Finding::error(Place { line, ..Place::whole(&self.meter_or_file) }, error.to_string())),
            }
        }
        if findings.is_empty() { Ok(by_site) } else { Err(findings.into()) }
    }
}

fn write(out: &mut impl Write, assigned: &Assigned, ordered: usize, mode: Mode) -> io::Result<()> {
    let Assigned { changed, months, .. } = assigned;
    let what = match &changed[..] {
        [Order { meter, account, from }] => {
            format!("{meter} to {} from {from}", account.as_deref().unwrap_or("nobody"))
        }
        _ => counted(changed.len(), "row"),
    };
    let verb = match (mode.undo, mode.dry_run) {
        (false, false) => "Assigned",
        (false, true) => "Would assign",
        (true, false) => "Took back assigning",
        (true, true) => "Would take back assigning",
    };
    write!(out, "{verb} {what}.")?;
    if let left @ 1.. = ordered - changed.len() {
        let state = if mode.undo { "have no such assignment" } else { "are assigned so already" };
        write!(out, " Rows that {state}: {left}.")?;
    }
    writeln!(out)?;
    if !months.is_empty() {
        let shown = if mode.dry_run { months.len() } else { months.len().min(MOST_MONTHS_SHOWN) };
        let mut rows = vec![table::row!["meter", "month", "before", "after"]];
        for SplitMonth { meter, month, before, after } in &months[..shown] {
            rows.push(table::row![meter, month, in_words(before), in_words(after)]);
        }
        writeln!(out)?;
        table::write(out, &rows)?;
        if shown < months.len() {
            writeln!(out, "and {} more, which `report --by-account` shows", months.len() - shown)?;
        }
    }
    if mode.dry_run {
        writeln!(out, "\n{}", change::DRY_RUN)?;
    }
    Ok(())
}

/// As in `A-1: heat_kwh 360 (good, billable); A-2: heat_kwh 384 (good, billable)`.
fn in_words(rows: &[Row]) -> String {
    let each = |row: &Row| {
        let total = change::in_words(Some(&MonthTotal::of(&row.sum, &row.verdict)));
        format!("{}: {total}", row.account.as_deref().unwrap_or("nobody"))
    };
    rows.iter().map(each).collect::<Vec<_>>().join("; ")
}
