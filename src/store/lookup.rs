//! What a command asks about stored readings before it changes any.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::Date;

use super::db::connection::Connection;
use super::db::error::Result;
use super::edit::duplicates::{self, Comparison};
use super::edit::voids;
use super::json::void::Void;
use super::query::imported;
use super::query::nearby::{self, Span};
use super::rows::origins;
use super::rows::pending::PendingReading;
use super::rows::sites::Site;
use super::totals::tables::StoredDay;
use crate::consumption::Sample;
use crate::inventory::Limits;
use crate::reading::{Counter, Reading};

/// It changes nothing. It asks the editor's database, and also the Postgres behind that if it can be reached.
pub struct Lookup<'a> {
    pub(super) db: &'a mut Connection,
    pub(super) site: &'a Site,
    pub(super) central: Option<Connection>,
}

impl Lookup<'_> {
    /// Compares each reading with what is stored at its time. No two may have the same meter and time.
    pub async fn compare(&mut self, readings: impl Iterator<Item = Reading>) -> Result<Vec<Comparison>> {
        let Self { db, site, central } = self;
        let pending: Vec<PendingReading> = readings.map(|reading| PendingReading::new(&reading, &site.zone)).collect();
        let pending: Vec<&PendingReading> = pending.iter().collect();
        let mut comparisons = duplicates::compare(*db, &site.name, &pending).await?;
        if let Some(central) = central {
            for (here, there) in comparisons.iter_mut().zip(duplicates::compare(central, &site.name, &pending).await?) {
                // A reading that only Postgres has already is still stored here; one that it contradicts is refused.
                if *here == Comparison::New && matches!(there, Comparison::Conflict(_)) {
                    *here = there;
                }
            }
        }
        Ok(comparisons)
    }

    /// See [`nearby::ends`].
    pub async fn ends(&mut self, spans: &[Span<'_>], counters: &[Counter]) -> Result<Vec<Vec<Sample>>> {
        let Self { db, site, central } = self;
        let mut ends = nearby::ends(*db, &site.name, spans, counters).await?;
        if let Some(central) = central {
            for (here, there) in ends.iter_mut().zip(nearby::ends(central, &site.name, spans, counters).await?) {
                here.extend(there);
                nearby::put_in_order(here);
            }
        }
        Ok(ends)
    }

    /// See [`nearby::within`].
    pub async fn within(&mut self, span: &Span<'_>) -> Result<Vec<Sample>> {
        let Self { db, site, central } = self;
        let mut samples = nearby::within(*db, &site.name, span).await?;
        if let Some(central) = central {
            samples.extend(nearby::within(central, &site.name, span).await?);
            nearby::put_in_order(&mut samples);
        }
        Ok(samples)
    }

    /// A point's days: from Postgres if it can be asked, since that has all the readings.
    pub async fn days(&mut self, meter: &str, range: &RangeInclusive<Date>) -> Result<Vec<StoredDay>> {
        let Self { db, site, central } = self;
        nearby::days(central.as_mut().unwrap_or(db), &site.name, meter, range).await
    }

    /// Each point's name with each serial that it has had, perhaps twice.
    pub async fn serials(&mut self) -> Result<Vec<(String, String)>> {
        let Self { db, site, central } = self;
        let mut serials = origins::serials(*db, &site.name).await?;
        if let Some(central) = central {
            serials.extend(origins::serials(central, &site.name).await?);
        }
        Ok(serials.into_iter().map(|each| (each.meter, each.serial)).collect())
    }

    /// Those among these names and serials for which no database has a reading that is not void.
    pub async fn withdrawn_serials(&mut self, serials: Vec<(String, String)>) -> Result<Vec<(String, String)>> {
        let withdrawn = imported::withdrawn_serials(self.db, &self.site.name, serials).await?;
        match &mut self.central {
            Some(central) => imported::withdrawn_serials(central, &self.site.name, withdrawn).await,
            None => Ok(withdrawn),
        }
    }

    /// The counters that each point's readings have had.
    pub async fn counters(&mut self) -> Result<HashMap<String, Vec<Counter>>> {
        let mut counters = HashMap::new();
        imported::add_counters(self.db, &self.site.name, &mut counters).await?;
        if let Some(central) = &mut self.central {
            imported::add_counters(central, &self.site.name, &mut counters).await?;
        }
        Ok(counters)
    }

    /// See [`imported::notes`].
    pub async fn notes(&mut self, times: &[(&str, Timestamp)]) -> Result<Vec<Option<String>>> {
        imported::notes(self.db, &self.site.name, times).await
    }

    /// See [`nearby::limits`].
    pub async fn limits(&mut self) -> Result<HashMap<String, Limits>> {
        nearby::limits(self.db, &self.site.name).await
    }

    /// Whether Postgres can be asked, and has no reading within a void's times.
    pub async fn is_empty_in_postgres(&mut self, void: &Void) -> Result<bool> {
        let Some(central) = &mut self.central else { return Ok(false) };
        Ok(voids::covered(central, &self.site.name, void).await?.is_empty())
    }
}
