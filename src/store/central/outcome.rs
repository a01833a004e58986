//! What a command tells its user of a delivery.

use std::fmt;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::store::health::StoreHealth;

/// How long a job in the daemon waits for the forwarder.
const TIMEOUT: Duration = Duration::from_secs(8);

/// Whether what a command stored has reached its final database.
#[derive(Debug)]
pub enum Delivery {
    Done,
    /// It is safe in the local database; this is why it is not yet in Postgres.
    Waiting(String),
}

impl Delivery {
    /// Waits until the daemon's Postgres, if it has one, has the readings that are stored now, or it is plain that they
    /// must wait.
    pub async fn of_daemon(health: &StoreHealth) -> Self {
        let written_before = health.written();
        let deadline = Instant::now() + TIMEOUT;
        // Polls go on, and readings are delivered in order, so those stored from now on may still wait.
        while health.on_their_way() > health.written() - written_before {
            if let Some(fault) = health.central_fault() {
                return Self::Waiting(fault.to_string());
            }
            if Instant::now() > deadline {
                return Self::Waiting("the daemon is still at it".into());
            }
            sleep(Duration::from_millis(50)).await;
        }
        Self::Done
    }

    /// Says so on standard error if something has to wait.
    pub fn warn_if_waiting(&self) {
        if let Self::Waiting(_) = self {
            eprintln!("meterd: {self}");
        }
    }
}

impl fmt::Display for Delivery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Done => f.write_str("stored"),
            Self::Waiting(why) => write!(f, "stored here, but delivery to Postgres has to wait: {why}"),
        }
    }
}
