//! The options that name a period.

use jiff::civil::Date;

use super::Failure;
use crate::billing::report::Period;

#[derive(clap::Args)]
#[group(id = "period")]
pub struct Args {
    /// The period, if it is a month, as in 2026-01
    #[arg(long, value_name = "YYYY-MM", value_parser = Period::month)]
    #[arg(required_unless_present_any = ["from", "to"], conflicts_with_all = ["from", "to"])]
    month: Option<Period>,
    /// The period's first day, as in 2026-01-01
    #[arg(long, value_name = "DAY", value_parser = Period::day, requires = "to")]
    from: Option<Date>,
    /// The period's last day, which is included
    #[arg(long, value_name = "DAY", value_parser = Period::day, requires = "from")]
    to: Option<Date>,
}

impl Args {
    pub fn period(&self) -> Result<Period, Failure> {
        let range = self.from.zip(self.to).filter(|(first, last)| first <= last);
        let period = self.month.or(range.map(|(first, last)| Period { first, last }));
        period.ok_or_else(|| Failure::Usage("--from is after --to; swap them".into()))
    }
}
