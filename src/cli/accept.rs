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
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    #[command(flatten)]
    mode: Mode,
}

pub async fn main(config: &Config, Args { subject, reason, mode }: Args) -> Result<(), Failure> {
    mode.require_reason(reason.as_deref(), "read on 3 February")?;
    let inventory = config.load()?;
    let decided = subject.change(&inventory, mode, async |ledger, subject| match mode.undo {
        false => accept::accept(ledger, subject, reason.as_deref().unwrap_or(change::NO_REASON)).await,
        true => accept::undo(ledger, subject, reason.as_deref()).await,
    });
    books::show(&decided.await?, mode.dry_run)
}
