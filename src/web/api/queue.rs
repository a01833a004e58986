//! Makes one answer at a time, which bounds the memory and the database connections that the API takes.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::http::StatusCode;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout_at};

use super::error::ApiError;
use crate::util::on_own_thread;

const MOST_WAITING: usize = 16;
/// It includes the wait for a turn, so that a client hears why before its connection is closed.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Queue {
    slots: Arc<Semaphore>,
    turn: Arc<Mutex<()>>,
}

/// An answer keeps its slot until the client has taken it, so slow clients cannot pile answers up in memory.
struct Answer {
    text: String,
    _slot: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Answer {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

impl Queue {
    pub fn new() -> Self {
        Self { slots: Arc::new(Semaphore::new(MOST_WAITING)), turn: Arc::default() }
    }

    pub async fn run(
        self,
        make: impl AsyncFnOnce() -> Result<String, ApiError> + Send + 'static,
    ) -> Result<Bytes, ApiError> {
        let Ok(slot) = self.slots.try_acquire_owned() else {
            return Err(ApiError::unavailable(format!("{MOST_WAITING} requests are waiting already; try again")));
        };
        let deadline = Instant::now() + ANSWER_TIMEOUT;
        let too_late = |_| {
            let seconds = ANSWER_TIMEOUT.as_secs();
            ApiError::unavailable(format!("the database has not answered within {seconds} s; try again"))
        };
        let turn = timeout_at(deadline, self.turn.lock_owned()).await.map_err(too_late)?;
        // On a thread of its own, so that it holds up no scrape.
        let made = on_own_thread(async move || {
            // The work goes on if the client leaves, so the lock must be held in here.
            let _turn = turn;
            timeout_at(deadline, make()).await.map_err(too_late)?
        });
        let crashed = || ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "meterd has failed; its log says why".into());
        let text = made.await.ok_or_else(crashed)??;
        Ok(Bytes::from_owner(Answer { text, _slot: slot }))
    }
}
