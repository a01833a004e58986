//! What the broker has got over one connection, and which messages it still lacks. No I/O.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::availability::{Availability, LiveMeter};
use super::client::Message;
use super::topics::{OFFLINE, Topics};
use super::{discovery, state};
use crate::store::{NewestPoll, Site};

pub struct Sent {
    topics: Topics,
    zone: TimeZone,
    has_discovery: bool,
    hasher: RandomState,
    points: HashMap<String, SentPoint>,
}

#[derive(Default)]
struct SentPoint {
    /// None if the point has changed since its messages were made.
    made_for: Option<Availability>,
    /// The hashes of its payloads.
    config: Option<u64>,
    state: Option<u64>,
    status: Option<u64>,
}

impl Sent {
    pub fn nothing(site: &Site, has_discovery: bool) -> Self {
        let topics = Topics::of(&site.name);
        Self { topics, zone: site.zone.clone(), has_discovery, hasher: RandomState::new(), points: HashMap::new() }
    }

    pub fn note_changed(&mut self, point: &str) {
        if let Some(sent) = self.points.get_mut(point) {
            sent.made_for = None;
        }
    }

    pub fn note_all_changed(&mut self) {
        self.points.values_mut().for_each(|sent| sent.made_for = None);
    }

    pub fn forget(&mut self, point: &str) {
        self.points.remove(point);
    }

    pub fn forget_all(&mut self) {
        self.points.clear();
    }

    /// Whether any of the meter's points may have a new message.
    pub fn lacks(&self, live: &LiveMeter<'_>) -> bool {
        let made_for = |name: &String| self.points.get(name).and_then(|sent| sent.made_for);
        live.meter.points().any(|point| made_for(point.name) != Some(live.availability))
    }

    /// Those messages of the meter's points that differ from the last ones. They count as sent from now on.
    pub fn new_messages(&mut self, live: &LiveMeter<'_>, polls: &HashMap<String, NewestPoll>) -> Vec<Message> {
        let mut messages = Vec::new();
        let mut add = |last_hash: &mut Option<u64>, topic: String, payload: String| {
            let hash = self.hasher.hash_one(&payload);
            if last_hash.replace(hash) != Some(hash) {
                messages.push(Message::new(topic, payload));
            }
        };
        let mut states = state::of_points(live.meter, polls, &self.zone);
        for point in live.meter.points() {
            let sent = self.points.entry(point.name.clone()).or_default();
            sent.made_for = Some(live.availability);
            let poll = polls.get(point.name);
            // A new meter that may yet answer is described once its columns are known.
            if poll.is_none() && live.availability != Availability::Offline {
                continue;
            }
            if self.has_discovery {
                add(&mut sent.config, self.topics.config(point.name), discovery::config(&self.topics, point, poll));
            }
            if let Some(state) = states.remove(point.name) {
                add(&mut sent.state, self.topics.state(point.name), state);
            }
            // An old state must not turn `online`. The commit of the new one brings the point here again.
            let is_outdated = poll.is_some_and(|poll| live.has_outdated(poll.read_at, Timestamp::now()));
            if !is_outdated || live.availability != Availability::Online {
                add(&mut sent.status, self.topics.status(point.name), live.availability.payload().into());
            } else if sent.status.is_none() {
                add(&mut sent.status, self.topics.status(point.name), OFFLINE.into());
            }
        }
        messages
    }
}
