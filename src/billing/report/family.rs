//! Adding amounts so that none is counted both in a parent and in its children.

use std::collections::{HashMap, HashSet};

use super::row::Row;
use crate::consumption::{ByCounter, COUNTERS};
use crate::inventory::MOST_ANCESTORS;
use crate::reading::Decimal;
use crate::store::Point;

/// A point that is a parent, or has one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct MemberId(usize);

/// The parents of all points, even of those that a report leaves out, since those may link two that it has.
#[derive(Default)]
pub struct Family {
    /// By site and meter.
    ids: HashMap<(String, String), MemberId>,
    parents: HashMap<MemberId, MemberId>,
    tariffs: HashSet<MemberId>,
}

pub type Amounts = ByCounter<Option<Decimal>>;

impl Family {
    pub fn of(points: &[Point]) -> Self {
        let mut family = Self::default();
        for point in points {
            let Some(parent) = &point.relation.parent else { continue };
            let child = family.add(&point.site, &point.meter);
            let parent = family.add(&point.site, parent);
            family.parents.insert(child, parent);
            if point.relation.is_tariff {
                family.tariffs.insert(child);
            }
        }
        family
    }

    fn add(&mut self, site: &str, meter: &str) -> MemberId {
        let next = MemberId(self.ids.len());
        *self.ids.entry((site.to_owned(), meter.to_owned())).or_insert(next)
    }

    pub fn member(&self, row: &Row) -> Option<MemberId> {
        self.ids.get(&(row.site.clone(), row.meter.clone())).copied()
    }

    /// Adds to `sum` each amount that is not part of another of `members`. Returns the points that were left out.
    pub fn add_up(&self, members: &[(MemberId, Amounts)], sum: &mut Amounts) -> HashSet<MemberId> {
        let mut left_out = HashSet::new();
        for counter in COUNTERS {
            let amounts = || members.iter().filter_map(|(id, amounts)| Some((*id, amounts[counter].as_ref()?)));
            let measured: HashSet<MemberId> = amounts().map(|(id, _)| id).collect();
            // A meter's tariffs stand for it, so they include the meters behind it too.
            let tariffs = measured.iter().filter(|id| self.tariffs.contains(id));
            let by_tariffs: HashSet<MemberId> = tariffs.filter_map(|id| self.parents.get(id).copied()).collect();
            let is_included = |(child, parent): (MemberId, MemberId)| {
                measured.contains(&parent) || (by_tariffs.contains(&parent) && !self.tariffs.contains(&child))
            };
            for (id, amount) in amounts() {
                if self.links_above(id).any(is_included) {
                    left_out.insert(id);
                } else {
                    *sum[counter].get_or_insert_default() += amount;
                }
            }
        }
        left_out
    }

    /// Each child with its parent, from this point upwards.
    fn links_above(&self, id: MemberId) -> impl Iterator<Item = (MemberId, MemberId)> {
        let link = |child: MemberId| Some((child, *self.parents.get(&child)?));
        // Retired points may lengthen the inventory's longest chain.
        std::iter::successors(link(id), move |&(_, parent)| link(parent)).take(2 * MOST_ANCESTORS)
    }
}
