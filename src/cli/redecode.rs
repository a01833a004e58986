//! `meterd redecode`

mod summary;

use std::io;

use jiff::tz::TimeZone;

use super::change::{self, Mode};
use super::{Config, Failure, arguments, queued};
use crate::billing::times;
use crate::inventory::{Inventory, Point};
use crate::poll::MeterDecoder;
use crate::store::{Editor, RedecodeOrder, RedecodeOutcome};
use crate::util::counted;

#[derive(clap::Args)]
pub struct Args {
    /// The name of a meter, which includes its channels, or of one channel
    meter: String,
    /// The first day or time, as in "2026-01-31 08:30:00"; local time unless it has an offset
    /// [default: the first reading]
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// The last day or time, which is included; a day alone means the whole day [default: the last reading]
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// Why you make the change; it is kept in the view `events`. Required, except with --dry-run or --undo
    #[arg(long, value_name = "TEXT", value_parser = change::reason)]
    reason: Option<String>,
    #[command(flatten)]
    mode: Mode,
    /// Work on this site's readings in the central Postgres, which keeps those that the local database has dropped
    #[arg(long)]
    site: Option<String>,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    args.mode.require_reason(args.reason.as_deref(), "the energy has three decimals")?;
    let inventory = config.load()?;
    let (_, point) = arguments::point_named(&inventory, &args.meter)?;
    if let Some((named, own)) = args.site.as_ref().zip(inventory.site.as_ref()).filter(|(named, own)| named != own) {
        return Err(Failure::Usage(format!(
            "--site is {named:?}, but this inventory has the meters of {own:?}; name the other site's inventory with \
             --config"
        )));
    }
    // With --site, the command may run far from the concentrator, on a copy of its inventory.
    let mut local = None;
    if args.site.is_none() || inventory.storage.local.exists() {
        queued::commit(&inventory).await;
        local = Some(Editor::open_for(&inventory, None, args.mode.dry_run).await?);
    }
    let done = match (&args.site, &mut local) {
        (None, Some(local)) => in_concentrator(local, &inventory, point, &args).await,
        (site, local) => {
            let local = local.as_mut().filter(|local| Some(&local.site().name) == site.as_ref());
            in_postgres(local, &inventory, point, &args).await
        }
    };
    match local {
        Some(local) if done.is_ok() && !args.mode.dry_run => local.finish().await?.warn_if_waiting(),
        Some(local) => local.close().await?,
        None => {}
    }
    let (outcome, zone) = done?;
    let said = summary::describe(&outcome, point.name, args.mode, &zone);
    Ok(change::write(&mut io::stdout(), &said, &outcome.months, args.mode.dry_run)?)
}

async fn in_concentrator(
    local: &mut Editor,
    inventory: &Inventory,
    point: Point<'_>,
    args: &Args,
) -> Result<(RedecodeOutcome, TimeZone), Failure> {
    let zone = local.site().zone.clone();
    let order = order(point, args, &zone)?;
    let site = local.site().name.clone();
    match local.lookup().await.beyond_redecode(&order, args.mode.undo).await? {
        Some(lacking @ 1..) => {
            return Err(Failure::Usage(format!(
                "Postgres has {} of {} that this concentrator lacks, or has no frames of; add --site {site:?} to \
                 change both databases",
                counted(lacking, "reading"),
                point.name
            )));
        }
        None if inventory.storage.postgres.is_some() => eprintln!(
            "meterd: Postgres cannot be reached, and may have readings that this concentrator lacks; run this command \
             again later, and it will say whether those need --site"
        ),
        _ => {}
    }
    Ok((carry_out(local, &order, point, args).await?, zone))
}

async fn in_postgres(
    mut local: Option<&mut Editor>,
    inventory: &Inventory,
    point: Point<'_>,
    args: &Args,
) -> Result<(RedecodeOutcome, TimeZone), Failure> {
    if let Some(local) = &mut local {
        local.deliver().await?;
    }
    let mut central = Editor::open_for(inventory, args.site.as_deref(), args.mode.dry_run).await?;
    let zone = central.site().zone.clone();
    let order = order(point, args, &zone)?;
    let outcome = carry_out(&mut central, &order, point, args).await?;
    if args.mode.dry_run {
        central.close().await?;
        return Ok((outcome, zone));
    }
    let copied = match local {
        Some(local) => local.copy_redecoded(&mut central, &order).await,
        None => Ok(()),
    };
    central.finish().await?;
    copied.map_err(|error| {
        Failure::Job(format!("Postgres has the change, but the concentrator has not: {error}; run this again"))
    })?;
    Ok((outcome, zone))
}

async fn carry_out(
    editor: &mut Editor,
    order: &RedecodeOrder,
    point: Point<'_>,
    args: &Args,
) -> Result<RedecodeOutcome, Failure> {
    if args.mode.undo {
        return Ok(editor.undo_redecode(order).await?);
    }
    let outcome = editor.redecode(order, &mut MeterDecoder::new(point.meter)).await?;
    if outcome.points.is_empty() {
        let name = &point.meter.name;
        let times = if order.from.or(order.to).is_some() { " within these times" } else { "" };
        return Err(Failure::Job(format!(
            "{name} has no reading{times}; the SQL view `readings` has the times, in local_time"
        )));
    }
    Ok(outcome)
}

fn order(point: Point<'_>, args: &Args, zone: &TimeZone) -> Result<RedecodeOrder, Failure> {
    let span = |text: &Option<String>| text.as_ref().map(|text| times::span(text, zone).map_err(Failure::Usage));
    let from = span(&args.from).transpose()?.map(|(first, _)| first);
    let to = span(&args.to).transpose()?.map(|(_, last)| last);
    if from.zip(to).is_some_and(|(from, to)| from > to) {
        return Err(Failure::Usage("--from is after --to; swap them".into()));
    }
    let points: Vec<String> = point.meter.points().map(|each| each.name.clone()).collect();
    let only = points.iter().position(|name| name == point.name).filter(|_| point.is_channel());
    Ok(RedecodeOrder { points, only, from, to, reason: args.reason.clone(), is_dry_run: args.mode.dry_run })
}
