//! One connection to the broker: the whole state at first, and then what changes.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::availability::LiveMeter;
use super::client::{Client, Message};
use super::sent::Sent;
use super::topics::{BIRTH, OFFLINE, ONLINE, Topics};
use super::{Fault, MqttHealth, Source, retained};
use crate::inventory::{Bus, Mqtt};
use crate::store::FeedReader;

/// The broker must acknowledge so many meters' messages before the next are made.
const METERS_AT_A_TIME: usize = 16;
const CHECK_AVAILABILITY_EVERY: Duration = Duration::from_secs(2);
/// If the broker takes longer to hear of a stop, it publishes the will.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Session<'a> {
    source: &'a Source,
    settings: &'a Mqtt,
    health: &'a MqttHealth,
    topics: Topics,
    client: Client,
    reader: FeedReader,
    sent: Sent,
}

impl<'a> Session<'a> {
    pub async fn open(source: &'a Source, settings: &'a Mqtt, health: &'a MqttHealth) -> Result<Self, Fault> {
        let topics = Topics::of(&source.site.name);
        let will = Message::new(topics.site_status(), OFFLINE);
        let mut client = Client::connect(settings, topics.client_id(), will).await?;
        if settings.home_assistant {
            client.subscribe(BIRTH).await?;
        }
        let reader = FeedReader::open(&source.database, &source.site.name).await?;
        let sent = Sent::nothing(&source.site, settings.home_assistant);
        Ok(Self { source, settings, health, topics, client, reader, sent })
    }

    pub async fn publish(&mut self, listed: &mut watch::Receiver<Vec<Arc<Bus>>>) -> Result<Infallible, Fault> {
        let mut buses = listed.borrow_and_update().clone();
        self.follow_list(&buses).await?;
        self.publish_changes(&buses).await?;
        // Only now, or what the broker has retained from the last connection would pass for the present state.
        self.send(vec![Message::new(self.topics.site_status(), ONLINE)]).await?;
        self.health.set_up();
        loop {
            tokio::select! {
                names = self.source.queue.changed.take() => names.iter().for_each(|name| self.sent.note_changed(name)),
                Ok(()) = listed.changed() => {
                    buses = listed.borrow_and_update().clone();
                    self.follow_list(&buses).await?;
                }
                heard = self.client.listen() => heard?,
                () = sleep(CHECK_AVAILABILITY_EVERY) => {}
            }
            if self.client.take_birth() {
                self.sent.forget_all();
            }
            self.publish_changes(&buses).await?;
            self.client.keep_alive().await?;
        }
    }

    pub async fn close(mut self) {
        let goodbye = async {
            self.client.publish(vec![Message::new(self.topics.site_status(), OFFLINE)]).await?;
            self.client.disconnect().await
        };
        let _ = timeout(CLOSE_TIMEOUT, goodbye).await;
        let _ = self.reader.close().await;
    }

    /// Removes what is no longer listed, and has the messages of all other points made anew.
    async fn follow_list(&mut self, buses: &[Arc<Bus>]) -> Result<(), Fault> {
        let published = self.reader.published().await?;
        let change = retained::Change::between(published, buses, &self.source.site.name, self.settings.home_assistant);
        for topics in change.topics_to_clear.chunks(METERS_AT_A_TIME) {
            self.send(topics.iter().map(|topic| Message::new(topic.clone(), "")).collect()).await?;
        }
        // A point is on record before its first message, and until its last is removed.
        if !change.removed.is_empty() || !change.added.is_empty() {
            self.reader.change_published(&change.removed, &change.added).await?;
        }
        for point in &change.removed {
            self.sent.forget(&point.meter);
        }
        self.sent.note_all_changed();
        Ok(())
    }

    async fn publish_changes(&mut self, buses: &[Arc<Bus>]) -> Result<(), Fault> {
        let running = self.source.polls.buses();
        let running: HashMap<&str, _> = running.iter().map(|health| (health.bus.name.as_str(), health)).collect();
        let mut due = Vec::new();
        for bus in buses {
            // In the middle of a reload, the running buses are not the listed ones.
            let health = running.get(bus.name.as_str()).filter(|health| health.bus.fingerprint == bus.fingerprint);
            let Some(health) = health else { continue };
            due.extend(LiveMeter::all_on(health, Timestamp::now()).into_iter().filter(|live| self.sent.lacks(live)));
        }
        for some in due.chunks(METERS_AT_A_TIME) {
            let points = some.iter().flat_map(|live| live.meter.points());
            let polls = self.reader.newest_polls(points.map(|point| point.name.as_str())).await?;
            let messages = some.iter().flat_map(|live| self.sent.new_messages(live, &polls)).collect();
            self.send(messages).await?;
        }
        Ok(())
    }

    async fn send(&mut self, messages: Vec<Message>) -> Result<(), Fault> {
        let count = messages.len();
        self.client.publish(messages).await?;
        self.health.count_messages(count);
        Ok(())
    }
}
