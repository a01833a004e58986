//! `meterd void`

use std::io;

use jiff::Timestamp;

use super::change::{self, CentralSite, Mode};
use super::{Config, Failure, arguments, queued};
use crate::document::did_you_mean;
use crate::inventory::Inventory;
use crate::store::{Editor, MonthChange, Void};
use crate::util::counted;

#[derive(clap::Args)]
pub struct Args {
    /// The metering point
    meter: String,
    /// The first day or time, as in "2026-01-31 08:30:00"; local time unless it has an offset
    #[arg(long, value_name = "TIME")]
    from: String,
    /// The last day or time, which is included; a day alone means the whole day
    #[arg(long, value_name = "TIME")]
    to: String,
    /// Why you make the change; it is kept in the view `events`. Required, except with --dry-run or --undo
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    /// Show the totals before and after, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Bring void readings back
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    central: CentralSite,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let mode = Mode { dry_run: args.dry_run, undo: args.undo };
    mode.require_reason(args.reason.as_deref(), "20744 typed as 207440")?;
    let inventory = config.load()?;
    if args.central.site.is_none() {
        queued::commit(&inventory).await;
    }
    let mut editor = Editor::open_for(&inventory, args.central.site.as_deref(), args.dry_run).await?;
    let goes_further = args.central.site.is_none() && inventory.storage.postgres.is_some();
    let said = correct(&mut editor, &args, goes_further).await;
    if said.is_ok() && !args.dry_run {
        editor.finish().await?.warn_if_waiting()
    } else {
        editor.close().await?
    }
    let (summary, months) = said?;
    change::write(&mut io::stdout(), &summary, &months, args.dry_run)?;
    if args.central.site.is_none() {
        mention_other_points(&inventory, &args.meter);
    }
    Ok(())
}

/// Names the other points of a point's device, if it has any.
pub fn mention_other_points(inventory: &Inventory, name: &str) {
    let Ok((_, point)) = arguments::point_named(inventory, name) else { return };
    let others: Vec<&str> =
        point.meter.points().map(|other| other.name.as_str()).filter(|other| *other != name).collect();
    if !others.is_empty() {
        eprintln!("The same device also measures {}, whose readings stay as they are.", others.join(", "));
    }
}

/// `goes_further` if a Postgres is yet to do the same, which may have readings that this database lacks.
async fn correct(editor: &mut Editor, args: &Args, goes_further: bool) -> Result<(String, Vec<MonthChange>), Failure> {
    let Args { meter, undo, .. } = args;
    let meters = editor.meters().await?;
    if !meters.contains(meter) {
        let advice = did_you_mean(meter, meters.iter().map(String::as_str));
        return Err(Failure::Usage(format!("there is no meter {meter:?}; {advice}")));
    }
    let (from, to) = arguments::time_range(&args.from, &args.to, &editor.site().zone)?;
    let void = Void { meter: meter.clone(), from, to, undo: *undo, ordered_at: Timestamp::now() };
    let held = editor.count(&void).await?;
    if held == 0 && (!goes_further || editor.lookup().await.is_empty_in_postgres(&void).await?) {
        let (from, to) = (&args.from, &args.to);
        return Err(Failure::Job(format!(
            "{meter} has no reading from {from} to {to}; the SQL view `readings` has the times, in local_time"
        )));
    }
    let (voided, months) = if args.dry_run {
        editor.preview_void(&void).await?
    } else {
        (editor.void(&void, args.reason.as_deref().unwrap_or(change::NO_REASON)).await?, Vec::new())
    };
    let verb = match (*undo, args.dry_run) {
        (false, false) => "Voided",
        (false, true) => "Would void",
        (true, false) => "Brought back",
        (true, true) => "Would bring back",
    };
    let state = if *undo { "not void" } else { "void already" };
    let mut said = format!("{verb} {} of {meter}.", counted(voided.changed, "reading"));
    if let left @ 1.. = held.saturating_sub(voided.changed + voided.replaced) {
        said += &format!(" Readings that are {state}: {left}.");
    }
    if voided.replaced > 0 {
        said += &format!(
            " Readings that stay void, since the point has another reading at their time: {}.",
            voided.replaced
        );
    }
    if goes_further {
        said += match args.dry_run {
            false => " The change also applies to readings of those times that only Postgres has.",
            true => " The change would also apply to readings of those times that only Postgres has.",
        };
    }
    Ok((said, months))
}
