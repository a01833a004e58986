//! What a gateway's coming and going means for the polls of its bus.
//!
//! Such a gateway may restart between any two rounds. So a poll that is due waits for it, and only a gateway that stays
//! away makes polls fail. The connection is never given up for a silence, since only the gateway could make another.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::silence::Hearing;
use crate::inventory::Bus;
use crate::line::dial_in::Gateway;

/// How long a due poll waits: for the shortest interval, within these limits. A modem takes up to a minute to restart.
const SHORTEST_WAIT: Duration = Duration::from_secs(10);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A gateway has stayed away after this long, even if no poll has been due.
const LONGEST_ABSENCE: Duration = Duration::from_secs(3600);

pub struct Attendance {
    gateway: Arc<Gateway>,
    wait: Duration,
    /// The gateway's count of connections when it was last looked at.
    connections: u64,
    /// It has stayed away, and has not connected since.
    is_away: bool,
    /// For each meter, whether it has met silence since any was last heard.
    is_unheard: Vec<bool>,
    /// One of those had answered until then, so the connection may be dead.
    is_silence_sudden: bool,
}

impl Attendance {
    pub fn new(gateway: Arc<Gateway>, bus: &Bus) -> Self {
        Self {
            wait: bus.meters.iter().map(|meter| meter.interval).fold(LONGEST_WAIT, Duration::min).max(SHORTEST_WAIT),
            connections: gateway.connections(),
            gateway,
            is_unheard: vec![false; bus.meters.len()],
            is_away: false,
            is_silence_sudden: false,
        }
    }

    /// `due` is when a poll is next due.
    pub fn presence(&mut self, due: Option<Instant>, now: Instant) -> Presence {
        let Some(left_at) = self.gateway.absent_since() else { return Presence::Connected };
        let latest = left_at + LONGEST_ABSENCE;
        let until = due.map_or(latest, |due| latest.min(due.max(left_at) + self.wait));
        self.is_away |= now >= until || self.gateway.listen_fault().is_some();
        if self.is_away { Presence::Away } else { Presence::Awaited { until } }
    }

    /// Ends when there is a connection that [`Self::extra_polls`] has not seen, or something else to look at.
    pub async fn arrival(&self) {
        if self.gateway.connections() == self.connections {
            self.gateway.arrival().await;
        }
    }

    pub fn after_poll(&mut self, hearing: Hearing) {
        match hearing {
            Hearing::Heard { .. } => {
                self.gateway.note_answer();
                self.end_silence();
            }
            Hearing::Silence(poll) => {
                self.is_unheard[poll.meter] = true;
                self.is_silence_sudden |= poll.was_answering;
            }
            Hearing::PortError => {}
        }
    }

    /// Whether the polls now only show if the connection is dead, while a newer one waits. One attempt each will do.
    pub fn is_testing_connection(&self) -> bool {
        self.is_unheard.contains(&true) && self.gateway.has_standby()
    }

    /// Call it between polls. Returns the meters to poll now, though their turn has not come.
    pub fn extra_polls(&mut self) -> ExtraPolls {
        if self.is_suspect() && self.gateway.has_standby() {
            // The old connection stays while any meter answers on it.
            match self.is_unheard.iter().position(|is_unheard| !is_unheard) {
                Some(meter) => return ExtraPolls::Test(meter),
                None => self.gateway.use_standby(),
            }
        }
        let connections = self.gateway.connections();
        if std::mem::replace(&mut self.connections, connections) == connections {
            return ExtraPolls::None;
        }
        let unheard = (0..self.is_unheard.len()).filter(|&meter| self.is_unheard[meter]);
        let missed = if self.is_suspect() { unheard.collect() } else { Vec::new() };
        self.end_silence();
        self.is_away = false;
        ExtraPolls::Reconnected { missed }
    }

    /// Whether the silence may be the connection's fault, and not just that of meters which were dead before.
    fn is_suspect(&self) -> bool {
        self.is_silence_sudden || (!self.is_unheard.is_empty() && !self.is_unheard.contains(&false))
    }

    fn end_silence(&mut self) {
        self.is_unheard.fill(false);
        self.is_silence_sudden = false;
    }
}

pub enum Presence {
    Connected,
    /// Polls wait for it until then.
    Awaited {
        until: Instant,
    },
    /// Polls fail, as on any port that is down.
    Away,
}

pub enum ExtraPolls {
    None,
    /// This meter has not been tried since the silence began.
    Test(usize),
    /// A new connection has come. These meters were asked in vain on the old one, which may have been dead.
    Reconnected {
        missed: Vec<usize>,
    },
}
