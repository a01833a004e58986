//! Which points a report is about, and in what order.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use super::family::Family;
use super::{Request, RowChoice, closed};
use crate::document::did_you_mean;
use crate::inventory::Inventory;
use crate::store::{Point, Refusal, ReportQueries, Result, Site};

pub struct Selection {
    pub sites: Vec<Site>,
    /// In the report's order.
    pub points: Vec<Point>,
    /// These two are of all the sites' points, selected or not.
    pub(super) label_keys: BTreeSet<String>,
    pub(super) family: Family,
}

impl Selection {
    /// `inventory` gives the meters and labels of its own site as they are today.
    pub async fn of(queries: &mut ReportQueries<'_>, request: &Request, inventory: Option<&Inventory>) -> Result<Self> {
        let sites = sites(queries.sites().await?, request)?;
        let mut all = queries.points(sites.iter().map(|site| site.name.as_str())).await?;
        if let Some(inventory) = inventory
            && let Some(own) = sites.iter().find(|site| inventory.site.as_ref().is_none_or(|name| *name == site.name))
        {
            add_listed(&mut all, &own.name, inventory);
        }
        if request.rows == RowChoice::Closed {
            all = closed::with_frozen_labels(all, queries, request.period).await?;
        }
        let label_keys = label_keys(&all);
        let family = if request.subtotal.is_some() { Family::of(&all) } else { Family::default() };
        Ok(Self { sites, points: points(all, request)?, label_keys, family })
    }
}

/// Refuses a name that matches nothing: a typing error must not pass for an empty report.
fn require<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a String> + Clone) -> Result<()> {
    if known.clone().any(|known| known == name) {
        return Ok(());
    }
    let advice = did_you_mean(name, known.map(String::as_str));
    Err(Refusal::UnknownName { what: what.into(), name: name.into(), advice }.into())
}

fn sites(mut all: Vec<Site>, request: &Request) -> Result<Vec<Site>> {
    request.sites.iter().try_for_each(|name| require("site", name, all.iter().map(|site| &site.name)))?;
    all.retain(|site| request.sites.is_empty() || request.sites.contains(&site.name));
    Ok(all)
}

/// Adds the inventory's meters and labels to `points`, since a daemon may not have stored them yet.
fn add_listed(points: &mut Vec<Point>, site: &str, inventory: &Inventory) {
    let mut listed: std::collections::HashMap<_, _> =
        inventory.points().map(|(_, point)| (point.name, point)).collect();
    for point in points.iter_mut().filter(|point| point.site == site) {
        if let Some(own) = listed.remove(&point.meter) {
            point.is_listed = true;
            point.labels = own.labels.to_map().into_iter().collect();
            point.relation = own.relation();
        }
    }
    points.extend(listed.into_iter().map(|(meter, own)| Point {
        id: None,
        site: site.to_owned(),
        meter: meter.clone(),
        is_listed: true,
        labels: own.labels.to_map().into_iter().collect(),
        relation: own.relation(),
    }));
}

fn label_keys(points: &[Point]) -> BTreeSet<String> {
    let keys: BTreeSet<&String> = points.iter().flat_map(|point| &point.labels).map(|(key, _)| key).collect();
    keys.into_iter().cloned().collect()
}

fn points(mut all: Vec<Point>, request: &Request) -> Result<Vec<Point>> {
    request.meters.iter().try_for_each(|name| require("meter", name, all.iter().map(|point| &point.meter)))?;
    let keys: BTreeSet<&String> = request.labels.iter().map(|(key, _)| key).collect();
    for key in keys.iter().copied().chain(&request.subtotal) {
        if all.iter().all(|point| point.labels.is_empty()) {
            let advice = "no point has any label yet, so add `labels` to the meters in the inventory".into();
            return Err(Refusal::UnknownName { what: "label".into(), name: key.clone(), advice }.into());
        }
        require("label", key, all.iter().flat_map(|point| point.labels.iter().map(|(key, _)| key)))?;
    }
    for (key, value) in &request.labels {
        require(key, value, all.iter().filter_map(|point| point.label(key)))?;
    }
    all.retain(|point| {
        let has = |key: &String| request.labels.iter().any(|pair| pair.0 == *key && point.label(key) == Some(&pair.1));
        (request.meters.is_empty() || request.meters.contains(&point.meter)) && keys.iter().copied().all(has)
    });
    all.sort_unstable_by(|a, b| {
        let [one, other] = [a, b].map(|point| request.subtotal.as_ref().and_then(|key| point.label(key)));
        let by_group = one.zip(other).map_or(one.is_none().cmp(&other.is_none()), |(one, other)| naturally(one, other));
        by_group.then_with(|| naturally(&a.site, &b.site)).then_with(|| naturally(&a.meter, &b.meter))
    });
    Ok(all)
}

/// An order in which flat-9 comes before flat-10, and no two texts are equal.
fn naturally(one: &str, other: &str) -> Ordering {
    fn padded(text: &str) -> impl Iterator<Item = u8> {
        text.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).flat_map(|run| {
            let zeros = if run.iter().all(u8::is_ascii_digit) { 20_usize.saturating_sub(run.len()) } else { 0 };
            std::iter::repeat_n(b'0', zeros).chain(run.iter().copied())
        })
    }
    if one == other { Ordering::Equal } else { padded(one).cmp(padded(other)).then_with(|| one.cmp(other)) }
}
