//! Which point's amount is part of which other's, and checking the key `parent`.

use std::collections::HashMap;
use std::sync::Arc;

use super::bus::Bus;
use super::point::Point;
use crate::document::{Findings, Place, did_you_mean};
use crate::reading::{Counter, Keyword, Medium, Scope, qualifier};

/// How many points may stand above one. It bounds the work of following parents.
pub const MOST_ANCESTORS: usize = 20;

/// What decides whether a point's amounts may be added to another's.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Relation {
    /// The point whose amounts include this one's.
    pub parent: Option<String>,
    pub medium: Option<Medium>,
    /// Whether it is a tariff of its parent, and no meter behind that.
    pub is_tariff: bool,
    pub is_export: bool,
}

impl<'a> Point<'a> {
    pub fn relation(&self) -> Relation {
        Relation {
            parent: self.actual_parent().cloned(),
            medium: self.medium.or(self.meter.medium.filter(|_| !self.metering.is_subunit())),
            is_tariff: self.whole().is_some(),
            is_export: self.is_export(),
        }
    }

    fn actual_parent(&self) -> Option<&'a String> {
        if let Some(whole) = self.whole() {
            return Some(whole.name);
        }
        // A tariff that its device's total leaves out is still measured at the device's place.
        let is_beside_device = self.is_tariff() && !self.metering.is_subunit();
        self.parent.or(self.meter.parent.as_ref().filter(|_| is_beside_device))
    }

    /// For a tariff's channel: the point of its device that counts all tariffs of its subunit and direction.
    fn whole(&self) -> Option<Point<'a>> {
        if !self.is_tariff() {
            return None;
        }
        let is_alike = |other: &Point<'_>| other.subunit() == self.subunit() && other.is_export() == self.is_export();
        self.meter.points().find(|other| !other.is_tariff() && is_alike(other) && !other.leaves_out(self))
    }

    /// Whether its `totals` name tariffs, and none of those that `channel` counts.
    fn leaves_out(&self, channel: &Point<'_>) -> bool {
        let own = self.named_scopes(|counter| counter != Counter::Cooling);
        let others = channel.scopes();
        let is_another = |scope: &Scope| scope.tariff > 0 && others.iter().all(|other| other.tariff != scope.tariff);
        !own.is_empty() && own.iter().all(is_another)
    }

    fn is_tariff(&self) -> bool {
        self.is_channel() && self.scopes().iter().all(|scope| scope.tariff > 0)
    }

    fn subunit(&self) -> u32 {
        let subunits = self.scopes().into_iter().map(|scope| scope.subunit);
        subunits.max().filter(|_| self.is_channel()).unwrap_or(0)
    }

    /// Many heat meters send their cooling as backward energy, which is no export.
    fn is_export(&self) -> bool {
        let mut scopes = self.named_scopes(|counter| counter != Counter::Cooling);
        if scopes.is_empty() {
            scopes.push(self.metering.channel.clone().unwrap_or_default());
        }
        let is_backward = |scope: &Scope| qualifier::are_same(&scope.qualifier, qualifier::EXPORT);
        self.medium != Some(Medium::Cooling) && scopes.iter().all(is_backward)
    }

    /// The parts of its device that its counters come from; at least one.
    fn scopes(&self) -> Vec<Scope> {
        let named = self.named_scopes(|_| true);
        if named.is_empty() { vec![self.metering.channel.clone().unwrap_or_default()] } else { named }
    }

    /// Those that its `totals` name for some counters.
    fn named_scopes(&self, is_wanted: impl Fn(Counter) -> bool) -> Vec<Scope> {
        let scope = self.metering.channel.clone().unwrap_or_default();
        let counters = Counter::ALL.iter().filter(|&&counter| is_wanted(counter));
        let rules = counters.filter_map(|counter| self.metering.totals.get(counter.word()));
        rules.flat_map(|rule| &rule.sum).map(|selector| selector.within(&scope)).collect()
    }
}

/// `names` has every point, even one with a mistake; `places` has where each point's `parent` is written.
pub fn check(buses: &[Arc<Bus>], names: &HashMap<String, Place>, places: &HashMap<String, Place>, findings: &Findings) {
    let points = || buses.iter().flat_map(|bus| &bus.meters).flat_map(|meter| meter.points());
    let parents: HashMap<&String, &String> =
        points().filter_map(|point| Some((point.name, point.actual_parent()?))).collect();
    for point in points() {
        let Some((parent, place)) = point.parent.zip(places.get(point.name)) else { continue };
        let mistake = if !names.contains_key(parent) {
            let known = names.keys().map(String::as_str).filter(|name| name != point.name);
            let advice = if findings.is_full() { String::new() } else { did_you_mean(parent, known) };
            Some(format!("no meter or channel is named {parent:?}; {advice}"))
        } else if parent == point.name {
            Some("a point cannot be its own parent; name the meter that feeds it, or remove the key".into())
        } else if let Some(whole) = point.whole().filter(|whole| whole.name != parent) {
            Some(format!("a tariff is part of {:?} already; give the parent to that point", whole.name))
        } else {
            mistake_above(point.name, &parents)
        };
        if let Some(mistake) = mistake {
            findings.error(place, format!("parent: {mistake}"));
        }
    }
}

/// A circle that the point is part of, or too long a chain.
fn mistake_above(name: &String, parents: &HashMap<&String, &String>) -> Option<String> {
    let mut chain = vec![name];
    let mut top = name;
    while chain.len() <= MOST_ANCESTORS + 1 {
        top = parents.get(top)?;
        if top == name {
            let circle: Vec<String> = chain.iter().chain([&name]).map(|name| format!("{name:?}")).collect();
            return Some(format!("the parents form a circle: {}; remove the main meter's parent", circle.join(" → ")));
        }
        // A circle further up is reported at its own points.
        if chain.contains(&top) {
            return None;
        }
        chain.push(top);
    }
    Some(format!("more than {MOST_ANCESTORS} points stand above this one; name the meter that really feeds each"))
}
