//! `meterd rename`

use std::io::{self, Write};

use jiff::Timestamp;

use super::change::{self, CentralSite, Mode};
use super::{Config, Failure, moving};
use crate::store::{Move, MoveOutcome, MoveRequest, MovedCounts};
use crate::util::counted;

#[derive(clap::Args)]
pub struct Args {
    /// The metering point's former name, which the inventory no longer has
    old: String,
    /// The point's present name in the inventory
    new: String,
    /// Why you make the change; it is kept in the view `events`
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    #[command(flatten)]
    mode: Mode,
    #[command(flatten)]
    central: CentralSite,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let Args { old, new, reason, mode: Mode { dry_run, undo }, central: CentralSite { site } } = args;
    let request = MoveRequest {
        what: Move::rename(&old, &new),
        is_undo: undo,
        is_dry_run: dry_run,
        reason,
        at: Timestamp::now(),
    };
    let ran = moving::run(config, site.as_deref(), dry_run, |_| Ok(request)).await?;
    let out = &mut io::stdout().lock();
    match ran.outcome {
        MoveOutcome::Moved(MovedCounts { forth, back, copies }, months) => {
            let verb = if dry_run { "Would give" } else { "Gave" };
            let readings = counted(forth + back, "reading");
            let done = if undo {
                format!("{verb} {old} its history back, with {readings}. The other readings of {new} stay with {new}.")
            } else {
                format!("{verb} the history of {old} to {new}, with {readings}.")
            };
            change::write(out, &(done + &moving::copies_in_words(copies, dry_run)), &months, dry_run)?;
        }
        MoveOutcome::Repeat if undo => writeln!(out, "That rename has been undone already, so nothing has changed.")?,
        MoveOutcome::Repeat => writeln!(out, "{new} has the history of {old} already, so nothing has changed.")?,
        MoveOutcome::Nothing => {
            return Err(Failure::Job(format!(
                "{old} has not been renamed to {new}; give the same names, in the same order, and the same --site as \
                 for the rename to undo"
            )));
        }
    }
    Ok(())
}
