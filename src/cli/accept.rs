//! `meterd accept`

use super::books::{self, SubjectArgs};
use super::change::{self, Mode};
use super::{Config, Failure};
use crate::billing::books::accept;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    subject: SubjectArgs,
    /// Why the amount is right; the report's note shows it. Required, except with --dry-run or --undo
    #[arg(long, value_name = "TEXT", required_unless_present = "undo", value_parser = change::reason)]
    reason: Option<String>,
    #[command(flatten)]
    mode: Mode,
}

pub async fn main(config: &Config, Args { subject, reason, mode }: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    let decided = subject.change(&inventory, mode.dry_run, async |ledger, subject| match reason.as_deref() {
        Some(reason) if !mode.undo => accept::accept(ledger, subject, reason).await,
        reason => accept::undo(ledger, subject, reason).await,
    });
    books::show(&decided.await?, mode.dry_run)
}
