//! Which retained messages must go, because their point, the site's name or `home_assistant` has gone. No I/O.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::topics::Topics;
use crate::inventory::Bus;
use crate::store::PublishedPoint;

/// What takes the broker, and the record of what it retains, to the inventory.
#[derive(Default)]
pub struct Change {
    pub topics_to_clear: Vec<String>,
    pub removed: Vec<PublishedPoint>,
    pub added: Vec<PublishedPoint>,
}

impl Change {
    pub fn between(published: Vec<PublishedPoint>, buses: &[Arc<Bus>], site: &str, has_discovery: bool) -> Self {
        let points = buses.iter().flat_map(|bus| &bus.meters).flat_map(|meter| meter.points());
        let mut unrecorded: HashSet<&String> = points.map(|point| point.name).collect();
        let record = |meter: &String| PublishedPoint { site: site.into(), meter: meter.clone(), has_discovery };
        let mut change = Self::default();
        let mut old_sites = BTreeSet::new();
        for old in published {
            let topics = Topics::of(&old.site);
            let is_listed = old.site == site && unrecorded.remove(&old.meter);
            if old.has_discovery && !(is_listed && has_discovery) {
                change.topics_to_clear.push(topics.config(&old.meter));
            }
            if old.site != site {
                old_sites.insert(topics.site_status());
            }
            if !is_listed {
                change.topics_to_clear.extend([topics.state(&old.meter), topics.status(&old.meter)]);
                change.removed.push(old);
            } else if old.has_discovery != has_discovery {
                change.added.push(record(&old.meter));
            }
        }
        change.topics_to_clear.extend(old_sites);
        change.added.extend(unrecorded.into_iter().map(record));
        change
    }
}
