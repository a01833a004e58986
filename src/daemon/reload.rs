//! Reading the inventory again in a running daemon.

use std::collections::HashSet;
use std::path::Path;

use crate::inventory::Inventory;
use crate::store::{self, Site};

/// The inventory at `path` with the settings that only a restart can change kept as they are; none, with the reasons
/// logged, if the running one must stay.
pub async fn reread(path: &Path, running: &Inventory, site: &Site) -> Option<Inventory> {
    // A large file takes long enough to spoil a poll's timing.
    let owned = path.to_owned();
    let buses = running.buses.clone();
    let (loaded, findings) = match tokio::task::spawn_blocking(move || Inventory::reload(&owned, &buses)).await.ok()? {
        Ok((inventory, warnings)) => (Some(inventory), warnings),
        Err(findings) => (None, findings),
    };
    findings.iter().for_each(|finding| tracing::warn!("{finding}"));
    let Some(new) = loaded else {
        tracing::error!("the inventory has mistakes, so the old one stays in use");
        return None;
    };
    if let Err(refusal) = store::refuse_other_site(site, &new) {
        tracing::error!("the old inventory stays in use, because of the database: {refusal}");
        return None;
    }
    if (&new.storage, &new.http, &new.state_dir) != (&running.storage, &running.http, &running.state_dir) {
        tracing::warn!("changes to state_dir, [storage] and [http] take effect at the next restart");
    }
    Some(Inventory { buses: new.buses, dial_in: new.dial_in, mqtt: new.mqtt, ..running.clone() })
}

/// The points of the new and changed buses whose state the daemon does not have in memory.
pub fn points_to_look_up(new: &Inventory, running: &Inventory) -> Vec<String> {
    let unchanged: HashSet<u64> = running.buses.iter().map(|bus| bus.fingerprint).collect();
    let polled: HashSet<&String> = running.meters().map(|(_, meter)| &meter.name).collect();
    let points =
        new.points().filter(|(bus, point)| !unchanged.contains(&bus.fingerprint) && !polled.contains(point.name));
    points.map(|(_, point)| point.name.clone()).collect()
}
