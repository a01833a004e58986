//! What the poll task does about a gateway that dials in.

use tokio::time::Instant;

use super::Poller;
use crate::poll::attendance::{Attendance, ExtraPolls, Presence};

impl Poller {
    /// Follows the coming and going of a gateway that dials in. Returns until when polls wait for it, if they do.
    pub(super) async fn follow_gateway(&mut self) -> Option<Instant> {
        let attendance = self.attendance.as_mut()?;
        let now = Instant::now();
        match attendance.extra_polls() {
            ExtraPolls::None => {}
            ExtraPolls::Test(meter) => self.schedule.make_due(meter, now),
            ExtraPolls::Reconnected { missed } => {
                for meter in missed {
                    self.schedule.repeat(meter, now);
                }
                self.schedule.port_returned(now);
            }
        }
        let awaited_until = match attendance.presence(self.schedule.earliest_due(), now) {
            Presence::Connected => return None,
            Presence::Awaited { until } => Some(until),
            Presence::Away => None,
        };
        self.line.lock().await.set_gateway_away(awaited_until.is_none());
        awaited_until
    }
}

/// Ends when a gateway that dials in has made a new connection; never on another port.
pub async fn arrival(attendance: Option<&Attendance>) {
    match attendance {
        Some(attendance) => attendance.arrival().await,
        None => std::future::pending().await,
    }
}
