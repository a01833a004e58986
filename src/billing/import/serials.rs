//! Which point a serial number stands for. One that has been at several points stands for none.

use std::collections::{BTreeSet, HashMap};

use super::points::{MOST_SERIALS, Point, lost_digits, normalized_serial};
use crate::billing::escape::unescaped;

/// The most points that a message lists.
const MOST_LISTED: usize = 5;

/// A point, and its spelling of a serial.
#[derive(Clone, PartialEq)]
pub struct Place {
    pub meter: u32,
    pub serial: String,
}

/// By [`normalized_serial`].
#[derive(Default)]
pub struct SerialIndex(HashMap<String, Vec<Place>>);

impl SerialIndex {
    pub fn add(&mut self, meter: u32, serial: &str) {
        let key = normalized_serial(serial);
        // Meters that have never been given a number send zeros.
        if key.is_empty() || (self.0.len() >= 2 * MOST_SERIALS && !self.0.contains_key(&key)) {
            return;
        }
        let places = self.0.entry(key).or_default();
        if places.iter().all(|place| place.meter != meter) {
            places.push(Place { meter, serial: serial.to_owned() });
        }
    }

    /// The places of the serials that have more than one.
    pub fn shared(&self) -> impl Iterator<Item = &Place> {
        self.0.values().filter(|places| places.len() > 1).flatten()
    }

    /// Forgets these places, except where that would leave a serial with none.
    pub fn forget(&mut self, is_gone: impl Fn(&Place) -> bool) {
        for places in self.0.values_mut().filter(|places| !places.iter().all(&is_gone)) {
            places.retain(|place| !is_gone(place));
        }
    }

    /// The places that a cell may mean.
    pub fn places(&self, text: &str) -> Vec<&Place> {
        let text = unescaped(text);
        let all = self.0.get(&normalized_serial(&text)).map_or(&[][..], Vec::as_slice);
        // A cell that begins with a zero has lost none.
        let is_exact = |place: &Place| text.starts_with('0') && place.serial.eq_ignore_ascii_case(&text);
        let has_exact = all.iter().any(is_exact);
        all.iter().filter(|place| !has_exact || is_exact(place)).collect()
    }
}

/// Says why a serial with these places, which are none or several, finds no point.
pub fn why_not_found(text: &str, places: &[&Place], points: &[Point]) -> String {
    let text = unescaped(text);
    let advice = "name the point in a column \"meter\"";
    let spellings: BTreeSet<&str> = places.iter().map(|place| place.serial.as_str()).collect();
    let listed = |show: &dyn Fn(&Place, &str) -> String| {
        let shown = places.iter().take(MOST_LISTED).map(|place| show(place, &points[place.meter as usize].name));
        let more = if places.len() > MOST_LISTED { " and more" } else { "" };
        shown.collect::<Vec<_>>().join(", ") + more
    };
    match spellings.len() {
        0 if text.to_lowercase().contains("e+") => lost_digits(&text),
        0 => format!("no point has had the serial {text:?}; correct it, or {advice}"),
        1 => format!(
            "the serial {text} has been at several points: {}; {advice}",
            listed(&|_, name| format!("{name:?}"))
        ),
        _ => format!(
            "the serial {text} may have lost its leading zeros, and fits several points: {}; {advice}",
            listed(&|place, name| format!("{} at {name:?}", place.serial))
        ),
    }
}
