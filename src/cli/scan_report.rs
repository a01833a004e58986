//! What `meterd scan` tells its user: a line for each find, the inventory, and what to do next.

use std::io::{self, Write};

use super::Failure;
use super::progress::Progress;
use crate::inventory::STANDARD;
use crate::line::{Endpoint, Settings};
use crate::poll::jobs::JobUpdate;
use crate::protocol::FoundMeter;
use crate::scan::{Listing, WAKE_UP_KEY};

const COLLISION: &str = "replies collided, which means that several meters answered at once";

pub struct ScanReport {
    listing: Listing,
    has_tried_settings: bool,
    /// What the scan is trying now.
    stage: Option<String>,
    /// What to do about the collisions that the scan could not resolve.
    remedies: Vec<String>,
}

impl ScanReport {
    pub fn new(listing: Listing, has_tried_settings: bool) -> Self {
        Self { listing, has_tried_settings, stage: None, remedies: Vec::new() }
    }

    pub fn take(&mut self, screen: &Progress, update: JobUpdate) {
        match update {
            JobUpdate::Stage(stage) => self.stage = Some(stage),
            JobUpdate::Collision { remedy } if !self.remedies.contains(&remedy) => self.remedies.push(remedy),
            JobUpdate::Found { listed: Some(meter), find, .. } => {
                if find.has_other_settings {
                    self.listing.change_settings(&meter, &find);
                    screen.say(&format!("changed  {meter}: it answers at {}", Settings::new(find.baud, find.parity)));
                } else {
                    screen.say(&format!("listed   {meter}"));
                }
                self.listing.note(meter.clone(), None);
                self.listing.note_remarks(meter, find.remarks);
            }
            JobUpdate::Found { protocol, find, .. } => {
                let description = describe(&find);
                screen.say(&format!("new      {}: {description}", self.listing.add(&protocol, *find)));
            }
            JobUpdate::Listed { meter, trouble } => {
                match &trouble {
                    Some(why) => screen.say(&format!("missing  {meter}: {why}")),
                    None => screen.say(&format!("listed   {meter}")),
                }
                self.listing.note(meter, trouble);
            }
            _ => {}
        }
    }

    /// Prints the inventory and a summary, and gives the command's result.
    pub fn finish(mut self, result: Result<(), Failure>, endpoint: &Endpoint) -> Result<(), Failure> {
        let mut gaps = Vec::new();
        if result.is_err() {
            let stage = self.stage.as_ref().map(|stage| format!(" while trying {stage}")).unwrap_or_default();
            gaps.push(format!("the scan ended early{stage}, so there may be more meters"));
        }
        if !self.remedies.is_empty() {
            gaps.push(format!("{COLLISION}, so there may be more meters; {}", self.remedies.join("; or ")));
        }
        for gap in &gaps {
            self.listing.note_gap(gap);
        }

        let [new, answering, missing] = self.listing.counts();
        if result.is_ok() || new + answering > 0 {
            write!(io::stdout(), "{}", self.listing)?;
            eprintln!("{new} new, {answering} listed and answering, {missing} missing");
        }
        if new + answering == 0 {
            result?;
            return Err(Failure::Job(format!("no meter was found; {}", self.advice_for_no_find(endpoint))));
        }
        if new > 0 && missing > 0 {
            eprintln!(
                "If a new meter has replaced a missing one ({}), keep the old entry and its name, and give it the new address.",
                self.listing.missing().join(", ")
            );
        }
        for gap in &gaps {
            eprintln!("INCOMPLETE: {gap}");
        }
        result
    }

    fn advice_for_no_find(&self, endpoint: &Endpoint) -> String {
        if let Some(warning) = endpoint.other_holders() {
            return format!("mend this first: {warning}");
        }
        if !self.remedies.is_empty() {
            return format!("{COLLISION}; {}", self.remedies.join("; or "));
        }
        let settings = if self.has_tried_settings { "" } else { "--try-settings, " };
        format!("check the wiring and the bus's power, or add {settings}a longer --timeout, or another --protocol")
    }
}

/// How the meter was reached, and what else is known of it.
fn describe(found: &FoundMeter) -> String {
    let mut how = format!("at {}", Settings::new(found.baud, found.parity));
    if found.obstacle.is_none() {
        how += &format!(" with the profile {}", found.profile.as_deref().unwrap_or(STANDARD));
    }
    for (key, value) in found.keys.iter().skip(1) {
        let what = if key == WAKE_UP_KEY { "the wake-up bytes " } else { "" };
        how += &format!(", {what}{key} = {value}");
    }
    let mut parts = vec![how];
    parts.extend(found.obstacle.clone().or(found.about.clone()));
    parts.extend(found.remarks.iter().cloned());
    parts.join("; ")
}
