//! What the inventory and the store know of a site's points, before any row is read.

use std::collections::{HashMap, HashSet};

use super::header::Header;
use super::points::{Energy, Point, Points};
use super::serials::SerialIndex;
use crate::inventory::Inventory;
use crate::store::{self, Editor, Lookup};

pub async fn points(editor: &mut Editor, inventory: Option<&Inventory>) -> store::Result<Points> {
    let listed: HashMap<_, _> =
        inventory.iter().flat_map(|each| each.points()).map(|(_, point)| (point.name, point)).collect();
    let mut serials = editor.serials().await?;
    let mut factors = editor.factors().await?;
    factors.retain(|name, _| !listed.contains_key(name));
    factors.extend(listed.values().filter_map(|point| Some((point.name.clone(), point.metering.factor.clone()?))));
    let mut stored_factors = editor.factors_unlike(&factors).await?;
    let mut names = editor.meters().await?;
    // A running daemon may not have been told of a new meter yet.
    names.extend(listed.keys().map(|name| (*name).clone()));
    names.sort_unstable();
    names.dedup();
    let point = |name: String| {
        let listed = listed.get(&name);
        Point {
            medium: listed.and_then(|point| point.medium),
            factor: factors.remove(&name),
            stored_factors: stored_factors.remove(&name).unwrap_or_default(),
            energy: Energy::of(listed.and_then(|point| point.medium), &[]),
            address: listed.map(|point| point.meter.device.address()),
            limits: listed.map(|point| point.limits.clone()),
            serials: serials.remove(&name).unwrap_or_default(),
            name,
        }
    };
    Ok(Points::new(names.into_iter().map(point).collect()))
}

/// Where each serial has been, and where the inventory has one as an address.
pub async fn serials(points: &Points, header: &Header, lookup: &mut Lookup<'_>) -> store::Result<SerialIndex> {
    let mut index = SerialIndex::default();
    for (name, serial) in lookup.serials().await? {
        if let Some(meter) = points.find(&name) {
            index.add(meter, &serial);
        }
    }
    // This may go through many readings, so it is only for files that depend on their serials.
    if header.meter.is_none() || header.is_by_dwelling {
        let name = |meter: u32| points.all[meter as usize].name.clone();
        let shared: Vec<_> = index.shared().map(|place| (name(place.meter), place.serial.clone())).collect();
        let withdrawn: HashSet<_> = lookup.withdrawn_serials(shared).await?.into_iter().collect();
        index.forget(|place| withdrawn.contains(&(name(place.meter), place.serial.clone())));
    }
    for (meter, point) in (0..).zip(&points.all) {
        if let Some(serial) = point.listed_serial() {
            index.add(meter, serial);
        }
    }
    Ok(index)
}

/// Lets the stored readings say which energy a point counts, if a column leaves that open.
pub async fn add_energies(points: &mut Points, header: &Header, lookup: &mut Lookup<'_>) -> store::Result<()> {
    if header.value_columns.iter().any(|column| column.is_by_point) {
        let counters = lookup.counters().await?;
        for point in &mut points.all {
            point.energy = Energy::of(point.medium, counters.get(&point.name).map_or(&[], Vec::as_slice));
        }
    }
    Ok(())
}
