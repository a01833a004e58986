//! `meterd move`

use std::io::{self, Write};

use jiff::Timestamp;

use super::change::{self, CentralSite, Mode};
use super::moving::{self, Ran};
use super::{Config, Failure, arguments, void};
use crate::store::{Move, MoveOutcome, MoveRequest, MovedCounts, Site};
use crate::util::counted;

#[derive(clap::Args)]
pub struct Args {
    /// The metering point that has the readings
    #[arg(value_name = "SOURCE")]
    from_meter: String,
    /// The metering point that they belong to
    #[arg(value_name = "TARGET")]
    to_meter: String,
    /// The first day or time, as in "2026-01-31 08:30:00"; local time unless it has an offset
    #[arg(long, value_name = "TIME")]
    from: String,
    /// The last day or time, which is included; a day alone means the whole day
    #[arg(long, value_name = "TIME")]
    to: String,
    /// Also move TARGET's readings of those times to SOURCE, as for two crossed meters
    #[arg(long)]
    swap: bool,
    /// Why you make the change; it is kept in the view `events`. Required, except with --dry-run or --undo
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    #[command(flatten)]
    mode: Mode,
    #[command(flatten)]
    central: CentralSite,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    args.mode.require_reason(args.reason.as_deref(), "crossed wires")?;
    let Mode { dry_run, undo } = args.mode;
    let Ran { inventory, request, outcome } =
        moving::run(config, args.central.site.as_deref(), dry_run, |site| request(&args, site)).await?;
    let out = &mut io::stdout().lock();
    match outcome {
        MoveOutcome::Moved(counts, months) => change::write(out, &summary(&request, counts), &months, dry_run)?,
        MoveOutcome::Repeat if undo => writeln!(out, "That move has been undone already, so nothing has changed.")?,
        MoveOutcome::Repeat => writeln!(
            out,
            "Those readings have been moved already, so nothing has changed. To move readings that have come since, \
             give their times as --from and --to."
        )?,
        MoveOutcome::Nothing => return Err(Failure::Job(nothing_to_move(&args))),
    }
    if args.central.site.is_none() {
        for meter in request.what.meters() {
            void::mention_other_points(&inventory, meter);
        }
    }
    Ok(())
}

fn request(args: &Args, site: &Site) -> Result<MoveRequest, Failure> {
    let (from, to) = arguments::time_range(&args.from, &args.to, &site.zone)?;
    let make = if args.swap { Move::swap } else { Move::one_way };
    Ok(MoveRequest {
        what: make(&args.from_meter, &args.to_meter, from, to),
        is_undo: args.mode.undo,
        is_dry_run: args.mode.dry_run,
        reason: args.reason.clone(),
        at: Timestamp::now(),
    })
}

fn summary(request: &MoveRequest, MovedCounts { forth, back, copies }: MovedCounts) -> String {
    let [first, second] = request.what.meters();
    let ways = [(forth, first, second), (back, second, first)].into_iter().filter(|(count, ..)| *count > 0);
    let ways: Vec<String> =
        ways.map(|(count, from, to)| format!("{} from {from} to {to}", counted(count, "reading"))).collect();
    let verb = if request.is_dry_run { "Would move" } else { "Moved" };
    let back = if request.is_undo { " back" } else { "" };
    format!("{verb}{back} {}.{}", ways.join(", and "), moving::copies_in_words(copies, request.is_dry_run))
}

fn nothing_to_move(Args { from_meter, to_meter, from, to, swap, mode, .. }: &Args) -> String {
    if mode.undo {
        return "no such move has been made; give the same points, times, --swap and --site as for the move to undo, \
                which the view `events` shows"
            .into();
    }
    let subject = if *swap { format!("{from_meter} and {to_meter} have") } else { format!("{from_meter} has") };
    format!("{subject} no reading from {from} to {to}; the SQL view `readings` has the times, in local_time")
}
