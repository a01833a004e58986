//! Keeps delivering to Postgres, through any outage.

use std::fs::File;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::courier::Courier;
use super::outbox::{self, Cursor};
use super::receipts::Company;
use crate::inventory::Postgres;
use crate::reading::Event;
use crate::store::local::{Role, try_lock};
use crate::store::row::EventRow;
use crate::store::{Error, Local, Result, StoreHealth, insert};

/// How often the local database is looked at for something new, which a command may have put there too.
const LOOK: Duration = Duration::from_secs(1);
/// After a delivery, so that a round goes in a few parcels: each costs the server as much as dozens of readings.
const REST: Duration = Duration::from_secs(4);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(15);
/// A delivery that takes this long is reported, and waited for still: the uplink may only be slow.
const STALL: Duration = Duration::from_secs(30);
/// How long a command waits for a running daemon's forwarder to get any further.
const PATIENCE_WITH_DAEMON: Duration = Duration::from_secs(8);

/// Delivers until `stop` turns true and a last look finds nothing more, or fails.
pub async fn forward(postgres: &Postgres, local: &mut Local, status: &StoreHealth, mut stop: watch::Receiver<bool>) {
    let (mut lock, mut courier, mut pause, mut has_delivered) = (None, None, LOOK, false);
    loop {
        let is_stopping = *stop.borrow() || stop.has_changed().is_err();
        let delivered = {
            let mut step = Box::pin(step(postgres, local, &mut lock, &mut courier));
            loop {
                match timeout(STALL, &mut step).await {
                    Ok(delivered) => break delivered.map_err(|error| error.of_server(postgres)),
                    Err(_) => status.set_central_fault(Some(format!("{postgres}: it is slow to answer"))),
                }
            }
        };
        status.set_central_fault(delivered.as_ref().err().map(Error::to_string));
        if delivered.is_err() {
            courier = None;
        }
        status.count_undelivered(&mut local.db).await;
        if let Some(courier) = &courier {
            note_twin(courier.company == Company::Daemon, local, status).await;
        }
        pause = match delivered {
            Ok(true) => {
                has_delivered = true;
                continue;
            }
            _ if is_stopping => break,
            Ok(false) if std::mem::take(&mut has_delivered) => REST,
            Ok(false) => LOOK,
            Err(_) => (pause * 2).min(LONGEST_BACK_OFF),
        };
        // Unevenly, so that many sites do not return to a server all at once.
        tokio::select! { () = sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)) => {}, _ = stop.changed() => {} }
    }
    if let Some(courier) = courier {
        let _ = courier.close().await;
    }
}

async fn step(
    postgres: &Postgres,
    local: &mut Local,
    lock: &mut Option<File>,
    courier: &mut Option<Courier>,
) -> Result<bool> {
    if lock.is_none() {
        *lock = try_lock(&local.path, Role::Forwarder)?;
    }
    match courier {
        // A command is delivering.
        _ if lock.is_none() => Ok(false),
        Some(courier) => courier.deliver(local).await,
        None => courier.insert(Courier::connect(postgres, local, true).await?).deliver(local).await,
    }
}

async fn note_twin(has_twin: bool, local: &mut Local, status: &StoreHealth) {
    if has_twin && status.site_conflict.get() == 0 {
        let detail = "another live concentrator delivers under this site's name; give each a site of its own";
        tracing::error!("{detail}");
        let event = Event { meter: None, at: Timestamp::now(), kind: "site-conflict".into(), detail: detail.into() };
        // The metric and the log have it even if the database is locked.
        let _ = insert::events(&mut local.db, &local.site.name, &[&EventRow::from(event)]).await;
    }
    status.site_conflict.set(has_twin.into());
}

/// Delivers all that waits, or lets a running daemon do so. The error says why something has to go on waiting.
pub async fn deliver_now(postgres: &Postgres, local: &mut Local) -> Result<()> {
    if let Some(_lock) = try_lock(&local.path, Role::Forwarder)? {
        let mut courier = Courier::connect(postgres, local, false).await?;
        while courier.deliver(local).await? {}
        courier.close().await?;
    } else {
        // The daemon goes on polling, so only what is there now is waited for.
        let Cursor { readings, events } = outbox::newest(&mut local.db).await?;
        let (mut seen, mut since) = (None, Instant::now());
        loop {
            let state = (outbox::cursor(&mut local.db).await?, outbox::backlog(&mut local.db).await?.corrections);
            if state.0.readings >= readings && state.0.events >= events && state.1 == 0 {
                break;
            } else if seen.replace(state) != Some(state) {
                since = Instant::now();
            } else if since.elapsed() > PATIENCE_WITH_DAEMON {
                return Err(Error::Unusable("the daemon is not getting through to it; its log says why".into()));
            }
            sleep(Duration::from_millis(100)).await;
        }
    }
    outbox::last_rejection(&mut local.db)
        .await?
        .map_or(Ok(()), |why| Err(Error::Unusable(format!("some rows are held back: {why}"))))
}
