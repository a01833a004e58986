//! The sites that a command is about, and which of them has a meter.

use std::collections::BTreeSet;

use super::error::{Error, Result};
use crate::document::did_you_mean;
use crate::inventory::Inventory;
use crate::store::{Books, Site};

pub struct Roster {
    sites: Vec<(Site, BTreeSet<String>)>,
}

impl Roster {
    /// The sites that are `named`. Without any, that is the inventory's own, or all if the inventory has no bus.
    ///
    /// Only an undo may name a point that has been renamed: what is booked there counts beside the new name's row.
    pub async fn load(books: &mut Books, inventory: &Inventory, named: &[String], is_undo: bool) -> Result<Self> {
        let all = books.sites().await?;
        if let Some(name) = named.iter().find(|name| all.iter().all(|site| site.name != **name)) {
            return Err(unknown("site", name, all.iter().map(|site| &site.name)));
        }
        let mut sites = Vec::new();
        for site in all {
            let is_own = !inventory.buses.is_empty() && inventory.site.as_ref().is_none_or(|name| *name == site.name);
            let is_wanted =
                if named.is_empty() { is_own || inventory.buses.is_empty() } else { named.contains(&site.name) };
            if !is_wanted {
                continue;
            }
            let names = if is_undo { books.meters_ever(&site).await } else { books.meters(&site).await };
            let mut meters = BTreeSet::from_iter(names?);
            if is_own {
                meters.extend(inventory.points().map(|(_, point)| point.name.clone()));
            }
            sites.push((site, meters));
        }
        Ok(Self { sites })
    }

    pub fn sites(&self) -> Vec<Site> {
        self.sites.iter().map(|(site, _)| site.clone()).collect()
    }

    /// The one site that has this meter, among all or of the given name.
    pub fn site_of(&self, meter: &str, name: Option<&str>) -> Result<&Site> {
        let candidates = || self.sites.iter().filter(|(site, _)| name.is_none_or(|name| site.name == name));
        if let Some(name) = name.filter(|_| candidates().next().is_none()) {
            return Err(unknown("site", name, self.sites.iter().map(|(site, _)| &site.name)));
        }
        let found: Vec<&Site> =
            candidates().filter(|(_, meters)| meters.contains(meter)).map(|(site, _)| site).collect();
        match found[..] {
            [site] => Ok(site),
            [] => Err(unknown("meter", meter, candidates().flat_map(|(_, meters)| meters))),
            _ => {
                let sites = found.iter().map(|site| site.name.clone()).collect();
                Err(Error::MeterAtSeveralSites { meter: meter.into(), sites })
            }
        }
    }
}

fn unknown<'a>(what: &'static str, name: &str, known: impl Iterator<Item = &'a String>) -> Error {
    Error::UnknownName { what, name: name.into(), advice: did_you_mean(name, known.map(String::as_str)) }
}
