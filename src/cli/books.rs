//! What the commands that change the books share: opening them, and making one change.

use std::io;

use super::{Failure, change, period, queued};
use crate::billing::books::{self, Outcome, Roster, Subject};
use crate::inventory::Inventory;
use crate::store::{Books, Delivery, Ledger, Site};

/// The point and period that a decision is about.
#[derive(clap::Args)]
pub struct SubjectArgs {
    /// The metering point
    meter: String,
    #[command(flatten)]
    period: period::Args,
    /// The point's site in the central Postgres [default: the inventory's site, or the site that has the point]
    #[arg(long)]
    site: Option<String>,
}

/// The books have every reading that this concentrator has taken so far, or a warning says that they do not.
pub async fn open(inventory: &Inventory, sites: &[String], is_undo: bool) -> Result<(Books, Roster), Failure> {
    queued::commit(inventory).await;
    let mut books = Books::open(inventory).await?;
    if let Delivery::Waiting(why) = &books.delivery {
        eprintln!("meterd: this command works in Postgres, which may still lack some readings and corrections: {why}");
    }
    let roster = Roster::load(&mut books, inventory, sites, is_undo).await?;
    Ok((books, roster))
}

/// Makes a change whole, or not at all, and closes the books.
pub async fn change<T>(
    mut books: Books,
    sites: &[Site],
    is_dry_run: bool,
    make: impl AsyncFnOnce(&mut Ledger<'_>) -> books::Result<T>,
) -> Result<T, Failure> {
    let mut ledger = books.begin(sites).await?;
    let made = make(&mut ledger).await;
    if made.is_ok() && !is_dry_run {
        ledger.commit().await?;
    } else {
        drop(ledger);
    }
    books.close().await?;
    Ok(made?)
}

impl SubjectArgs {
    pub async fn change<T>(
        &self,
        inventory: &Inventory,
        mode: change::Mode,
        make: impl AsyncFnOnce(&mut Ledger<'_>, &Subject<'_>) -> books::Result<T>,
    ) -> Result<T, Failure> {
        let period = self.period.period()?;
        let (books, roster) = open(inventory, self.site.as_slice(), mode.undo).await?;
        let site = roster.site_of(&self.meter, None)?;
        let subject = Subject { site, meter: &self.meter, period, is_dry_run: mode.dry_run };
        change(books, std::slice::from_ref(site), mode.dry_run, async |ledger| make(ledger, &subject).await).await
    }
}

pub fn show(outcome: &Outcome, is_dry_run: bool) -> Result<(), Failure> {
    change::write(&mut io::stdout(), &outcome.summary, &outcome.changes, is_dry_run)?;
    for warning in &outcome.warnings {
        eprintln!("meterd: {warning}");
    }
    Ok(())
}
