//! The daemon's end of the socket.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, lchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{getegid, geteuid};
use serde_json::Value;
use tokio::io::{AsyncReadExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinHandle, JoinSet, spawn_blocking, spawn_local};
use tokio::time::{sleep, timeout};

use super::peer::Identity;
use super::poll::{self, PollOrder};
use super::{Action, LONGEST_REQUEST, Message, Request, SOCKET, Work, commit, receive, short_path, status, transmit};
use crate::poll::jobs::Job;
use crate::poll::{BusAccess, Health};
use crate::protocol::JobError;
use crate::status::SiteStatus;
use crate::store::{Delivery, Queue, StoreHealth};
use crate::util::descriptors;

/// Further clients wait in the kernel's queue.
const MOST_CLIENTS: usize = 16;
/// How long a client may take to send its request, or to take a message.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(30);

/// The socket, which is served until this is dropped.
pub struct SocketServer {
    path: PathBuf,
    task: JoinHandle<()>,
}

impl Drop for SocketServer {
    fn drop(&mut self) {
        self.task.abort();
        let _ = fs::remove_file(&self.path);
    }
}

/// Serves on the current `LocalSet`. Readings matter more than the socket, so a failure is only logged.
pub fn serve(state_dir: &Path, site: Arc<SiteStatus>, queue: Arc<Queue>) -> Option<SocketServer> {
    let path = state_dir.join(SOCKET);
    let failed = |error: &io::Error| {
        tracing::error!("status, scan, read, send and backfill cannot reach this daemon: {}: {error}", path.display())
    };
    let listener = bind(state_dir).inspect_err(failed).ok()?;
    let task = spawn_local(async move {
        let mut clients = JoinSet::new();
        loop {
            tokio::select! {
                Some(_) = clients.join_next() => {}
                accepted = listener.accept(), if clients.len() < MOST_CLIENTS => match accepted {
                    Ok((stream, _)) => drop(clients.spawn_local(serve_client(stream, site.clone(), queue.clone()))),
                    Err(error) => {
                        descriptors::log_failed_accept(&error);
                        sleep(Duration::from_secs(1)).await;
                    }
                }
            }
        }
    });
    Some(SocketServer { path, task })
}

fn bind(state_dir: &Path) -> io::Result<UnixListener> {
    fs::create_dir_all(state_dir)?;
    let (path, _folder) = short_path(state_dir)?;
    if fs::symlink_metadata(&path).is_ok_and(|old| old.file_type().is_socket()) {
        if std::os::unix::net::UnixStream::connect(&path).is_ok() {
            return Err(io::Error::other("another daemon listens there; give each its own state_dir"));
        }
        fs::remove_file(&path)?;
    }
    // Until its mode is set, the check of each peer keeps strangers out.
    let listener = UnixListener::bind(&path)?;
    // The socket may have inherited the folder's group, such as that of the billing staff.
    if fs::symlink_metadata(&path)?.gid() != getegid().as_raw() {
        lchown(&path, None, Some(getegid().as_raw()))?;
    }
    // An inherited ACL would override the mode. Usually there is none, so failure is ignored.
    let _ = rustix::fs::removexattr(&path, "system.posix_acl_access");
    fs::set_permissions(&path, Permissions::from_mode(0o660))?;
    Ok(listener)
}

/// A request that is answered with a [`Message`] for each step.
enum Order {
    Work(Box<Request>),
    Poll(PollOrder),
}

impl Order {
    fn parse(line: Value) -> serde_json::Result<Self> {
        match line.get("poll") {
            Some(_) => serde_json::from_value(line).map(Self::Poll),
            None => serde_json::from_value(line).map(Self::Work),
        }
    }
}

async fn serve_client(stream: UnixStream, site: Arc<SiteStatus>, queue: Arc<Queue>) {
    let peer = Identity::of_peer(&stream).ok().filter(|peer| peer.may_command(geteuid().as_raw(), getegid().as_raw()));
    let (reader, mut writer) = stream.into_split();
    let mut reader = BufReader::new(reader);
    let (messages, mut outgoing) = mpsc::unbounded_channel();
    let (interrupt, interrupted) = watch::channel(false);
    let request = timeout(CLIENT_TIMEOUT, receive::<Value>(&mut reader, LONGEST_REQUEST)).await;
    let asks_for = |word: &str| peer.is_some() && matches!(&request, Ok(Ok(Some(line))) if line == word);
    if asks_for(status::REQUEST) {
        let _ = timeout(CLIENT_TIMEOUT, status::send(&mut writer, &site)).await;
        return;
    }
    if asks_for(commit::REQUEST) {
        let _ = commit::serve(&mut writer, &queue).await;
        return;
    }
    let request = request.map(|line| io::Result::Ok(line?.map(Order::parse).transpose()?));
    let refuse = |why: String| drop(messages.send(Message::End(Err(JobError::Failed(why)))));
    match (peer, request) {
        (None, _) => refuse("only the daemon's user and group may use its socket".into()),
        (Some(_), Ok(Ok(Some(Order::Poll(order))))) => {
            spawn_local(poll::serve(order, site.clone(), queue.clone(), interrupted, messages.clone()));
        }
        (Some(peer), Ok(Ok(Some(Order::Work(request))))) => {
            dispatch(*request, peer.uid, &site.health, site.store.clone(), interrupted, messages.clone()).await
        }
        (_, Ok(Err(error))) => refuse(format!("the daemon cannot read the request: {error}; is it the same version?")),
        _ => {}
    }
    drop(messages);
    loop {
        tokio::select! {
            message = outgoing.recv() => match message {
                Some(message) if matches!(timeout(CLIENT_TIMEOUT, transmit(&mut writer, &message)).await, Ok(Ok(()))) => {}
                _ => break,
            },
            _ = reader.read_u8(), if !*interrupt.borrow() => { interrupt.send_replace(true); }
        }
    }
    interrupt.send_replace(true);
}

/// Hands the work to its bus's task. Buses come and go with reloads, so it is looked up each time.
async fn dispatch(
    request: Request,
    uid: u32,
    health: &Health,
    store: Arc<StoreHealth>,
    interrupted: watch::Receiver<bool>,
    messages: mpsc::UnboundedSender<Message>,
) {
    let buses = health.buses();
    let port = request.port.clone();
    let found = spawn_blocking(move || buses.into_iter().find(|health| health.bus.endpoint.identity() == port)).await;
    let Ok(found) = found else { return };
    let Some(bus) = found else {
        let _ = messages.send(Message::NotPolled);
        return;
    };
    bus.submit(Box::new(move |access: BusAccess| {
        Box::pin(async move {
            let updates = messages.clone();
            let sink = access.shared.sink.clone();
            let job = Job::new(access, interrupted, move |update| drop(updates.send(Message::Update(update))));
            let mut result = request.work.perform(&job, uid).await;
            // The job holds the port, which a reloaded bus may be waiting for.
            drop(job);
            if matches!(request.work, Work::OnMeter { action: Action::Backfill { .. }, .. }) {
                // A report that is made next must have the totals.
                let waiting = |why| JobError::Failed(format!("the totals wait in memory, since {why}"));
                result = result.and(sink.commit().await.map_err(waiting));
                if let waiting @ Delivery::Waiting(_) = Delivery::of_daemon(&store).await {
                    drop(messages.send(Message::remark(waiting.to_string())));
                }
            }
            if matches!(request.work, Work::Lend(_))
                && let Err(why) = sink.commit().await
            {
                drop(messages.send(Message::remark(format!("its end is not yet recorded: {why}"))));
            }
            drop(messages.send(Message::End(result)));
        })
    }));
}
