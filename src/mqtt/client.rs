//! The part of MQTT 3.1.1 that a publisher needs. Only this file knows the crate that encodes the packets.
//!
//! A message that is not acknowledged ends with its connection, and is never sent again. Each method may be cancelled:
//! a packet that is half written is completed by the next.

use std::collections::HashSet;
use std::time::Duration;

use bytes::BytesMut;
use rumqttc::{Connect, ConnectReturnCode, LastWill, Packet, Publish, QoS, Subscribe};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use super::Fault;
use super::topics::{BIRTH, ONLINE};
use super::transport::{self, Stream};
use crate::inventory::Mqtt;

/// How long the broker may take to connect, to accept more bytes, or to acknowledge the next message.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);
/// After half as long again without a packet, the broker publishes the will.
const KEEP_ALIVE_S: u16 = 60;
const PING_AFTER: Duration = Duration::from_secs(30);
/// The broker has only acknowledgements and one word to send.
const LARGEST_INCOMING: usize = 64 << 10;
/// Far fewer than there are packet ids.
const MOST_UNACKNOWLEDGED: usize = 64;

/// Every message is retained, and an empty one removes what was.
pub struct Message {
    pub topic: String,
    pub payload: String,
}

impl Message {
    pub fn new(topic: String, payload: impl Into<String>) -> Self {
        Self { topic, payload: payload.into() }
    }
}

pub struct Client {
    stream: Box<dyn Stream>,
    incoming: BytesMut,
    outgoing: BytesMut,
    last_id: u16,
    last_sent: Instant,
    has_heard_birth: bool,
}

impl Client {
    pub async fn connect(settings: &Mqtt, id: String, will: Message) -> Result<Self, Fault> {
        let mut connect = Connect::new(id);
        connect.keep_alive = KEEP_ALIVE_S;
        connect.clean_session = true;
        connect.last_will = Some(LastWill::new(will.topic, will.payload, QoS::AtLeastOnce, true));
        match (&settings.broker.user, settings.password().map_err(Fault::Settings)?) {
            (Some(user), Some(password)) => _ = connect.set_credentials(user, password),
            (Some(user), None) => _ = connect.set_username(user),
            (None, _) => {}
        }
        let mut client = Self {
            stream: timeout(ANSWER_TIMEOUT, transport::connect(settings)).await??,
            incoming: BytesMut::new(),
            outgoing: BytesMut::new(),
            last_id: 0,
            last_sent: Instant::now(),
            has_heard_birth: false,
        };
        client.send([Packet::Connect(connect)]).await?;
        let Packet::ConnAck(answer) = timeout(ANSWER_TIMEOUT, client.receive()).await?? else {
            return Err(Fault::NotMqtt);
        };
        match answer.code {
            ConnectReturnCode::Success => Ok(client),
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => Err(Fault::LoginRefused),
            other => Err(Fault::Refused(format!("{other:?}"))),
        }
    }

    /// The answer is not waited for, since publishing goes on even if the broker refuses.
    pub async fn subscribe(&mut self, topic: &str) -> Result<(), Fault> {
        let mut subscribe = Subscribe::new(topic, QoS::AtMostOnce);
        subscribe.pkid = self.next_id();
        self.send([Packet::Subscribe(subscribe)]).await
    }

    /// Returns when the broker has acknowledged all.
    pub async fn publish(&mut self, messages: Vec<Message>) -> Result<(), Fault> {
        let mut messages = messages.into_iter().peekable();
        while messages.peek().is_some() {
            let mut unacknowledged = HashSet::new();
            let mut packets = Vec::new();
            for Message { topic, payload } in messages.by_ref().take(MOST_UNACKNOWLEDGED) {
                let mut publish = Publish::new(topic, QoS::AtLeastOnce, payload);
                publish.retain = true;
                publish.pkid = self.next_id();
                unacknowledged.insert(publish.pkid);
                packets.push(Packet::Publish(publish));
            }
            self.send(packets).await?;
            while !unacknowledged.is_empty() {
                self.wait_for(|packet| matches!(packet, Packet::PubAck(ack) if unacknowledged.remove(&ack.pkid)))
                    .await?;
            }
        }
        Ok(())
    }

    /// Waits for the broker to send something, or to close the connection.
    pub async fn listen(&mut self) -> Result<(), Fault> {
        self.receive().await.map(drop)
    }

    /// Whether Home Assistant has started since the last call.
    pub fn take_birth(&mut self) -> bool {
        std::mem::take(&mut self.has_heard_birth)
    }

    /// It must be called every few seconds.
    pub async fn keep_alive(&mut self) -> Result<(), Fault> {
        if self.last_sent.elapsed() < PING_AFTER {
            return Ok(());
        }
        self.send([Packet::PingReq]).await?;
        self.wait_for(|packet| *packet == Packet::PingResp).await
    }

    /// After this the broker does not publish the will.
    pub async fn disconnect(&mut self) -> Result<(), Fault> {
        self.send([Packet::Disconnect]).await?;
        Ok(self.stream.shutdown().await?)
    }

    /// An id is never 0.
    fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        self.last_id
    }

    async fn send(&mut self, packets: impl IntoIterator<Item = Packet>) -> Result<(), Fault> {
        for packet in packets {
            packet.write(&mut self.outgoing, usize::MAX).map_err(|error| Fault::Broken(error.to_string()))?;
        }
        while !self.outgoing.is_empty() {
            if timeout(ANSWER_TIMEOUT, self.stream.write_buf(&mut self.outgoing)).await?? == 0 {
                return Err(Fault::Closed);
            }
        }
        timeout(ANSWER_TIMEOUT, self.stream.flush()).await??;
        self.last_sent = Instant::now();
        Ok(())
    }

    async fn wait_for(&mut self, mut is_answer: impl FnMut(&Packet) -> bool) -> Result<(), Fault> {
        let deadline = Instant::now() + ANSWER_TIMEOUT;
        while !is_answer(&timeout_at(deadline, self.receive()).await??) {}
        Ok(())
    }

    async fn receive(&mut self) -> Result<Packet, Fault> {
        loop {
            match Packet::read(&mut self.incoming, LARGEST_INCOMING) {
                Ok(packet) => {
                    self.has_heard_birth |= is_birth(&packet);
                    return Ok(packet);
                }
                Err(rumqttc::Error::InsufficientBytes(_)) => {}
                Err(_) => return Err(Fault::NotMqtt),
            }
            if self.stream.read_buf(&mut self.incoming).await? == 0 {
                return Err(Fault::Closed);
            }
        }
    }
}

/// A retained one is from before this connection, which publishes everything anyway.
fn is_birth(packet: &Packet) -> bool {
    matches!(packet, Packet::Publish(heard) if heard.topic == BIRTH && heard.payload == ONLINE && !heard.retain)
}
