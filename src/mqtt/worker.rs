//! The publisher's thread, which connects to the broker again and again until it is stopped.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep, timeout};

use super::session::Session;
use super::{Fault, MqttHealth, STOP_TIMEOUT, Source};
use crate::inventory::{Bus, Mqtt};

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

pub struct Worker {
    pub source: Source,
    pub settings: Mqtt,
    pub health: Arc<MqttHealth>,
}

impl Worker {
    /// It works until the sender of `buses` is dropped, and then drops the sender of what is returned.
    pub fn spawn(
        self,
        buses: watch::Receiver<Vec<Arc<Bus>>>,
        predecessor: Option<oneshot::Receiver<()>>,
    ) -> io::Result<oneshot::Receiver<()>> {
        let (has_ended, ended) = oneshot::channel();
        std::thread::Builder::new().name("mqtt".into()).spawn(move || {
            let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime,
                Err(error) => return self.health.set_fault(Fault::NoThread(error.to_string())),
            };
            let work = async {
                // Its `offline` must not come after this one's `online`.
                if let Some(predecessor) = predecessor {
                    let _ = timeout(STOP_TIMEOUT, predecessor).await;
                }
                self.run(buses).await;
            };
            if catch_unwind(AssertUnwindSafe(|| runtime.block_on(work))).is_err() {
                self.health.set_fault(Fault::Crashed);
            }
            drop::<oneshot::Sender<()>>(has_ended);
            runtime.shutdown_background();
        })?;
        Ok(ended)
    }

    async fn run(&self, buses: watch::Receiver<Vec<Arc<Bus>>>) {
        let mut until_dropped = buses.clone();
        let stopped = async move { while until_dropped.changed().await.is_ok() {} };
        let mut session = None;
        tokio::select! {
            biased;
            () = stopped => {}
            () = self.keep_publishing(&mut session, buses) => {}
        }
        if let Some(session) = session {
            session.close().await;
        }
    }

    /// It never ends. `session` outlives it, so that a stop can still use the connection.
    async fn keep_publishing<'a>(
        &'a self,
        session: &mut Option<Session<'a>>,
        mut buses: watch::Receiver<Vec<Arc<Bus>>>,
    ) {
        // The writer may still have readings of the last run, or polls to take into the totals. If it is failing, what
        // is stored is all there is.
        let _ = self.source.queue.commit_now().await;
        let mut pause = FIRST_PAUSE;
        loop {
            let began = Instant::now();
            let Err(fault) = match Session::open(&self.source, &self.settings, &self.health).await {
                Ok(opened) => session.insert(opened).publish(&mut buses).await,
                Err(fault) => Err(fault),
            };
            *session = None;
            if self.health.is_up() && began.elapsed() > LONGEST_PAUSE {
                pause = FIRST_PAUSE;
            }
            self.health.set_fault(fault);
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }
}
