//! A command's end of the socket.

use std::io::{self, ErrorKind};
use std::path::Path;

use serde_json::{Value, json};
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::sync::watch;

use super::poll::{PollOrder, Scope};
use super::{LONGEST_MESSAGE, LONGEST_REQUEST, Message, Request, SOCKET, receive, short_path, transmit};
use crate::poll::jobs::JobUpdate;
use crate::protocol::JobError;

/// Has the daemon do the work. None if no daemon polls that port, which leaves it free to be opened.
pub async fn ask_daemon(
    state_dir: &Path,
    request: &Request,
    interrupt: watch::Receiver<bool>,
    listener: &dyn Fn(JobUpdate),
) -> Option<Result<(), JobError>> {
    ask(state_dir, &json!(request), interrupt, listener).await
}

/// Has the daemon poll now. None if no daemon runs.
pub async fn ask_poll(
    state_dir: &Path,
    scope: Scope,
    interrupt: watch::Receiver<bool>,
    listener: &dyn Fn(JobUpdate),
) -> Option<Result<(), JobError>> {
    ask(state_dir, &json!(PollOrder { poll: scope }), interrupt, listener).await
}

async fn ask(
    state_dir: &Path,
    request: &Value,
    interrupt: watch::Receiver<bool>,
    listener: &dyn Fn(JobUpdate),
) -> Option<Result<(), JobError>> {
    let result = match connect(state_dir).await.transpose()? {
        Ok(stream) => run_request(stream, request, interrupt, listener).await,
        Err(error) => Err(error),
    };
    result.unwrap_or_else(|error| Some(Err(JobError::Failed(format!("{}: {error}", state_dir.join(SOCKET).display())))))
}

/// Connects to the daemon's socket; none if no daemon runs.
pub(super) async fn connect(state_dir: &Path) -> io::Result<Option<UnixStream>> {
    let connected = async { UnixStream::connect(&short_path(state_dir)?.0).await };
    match connected.await {
        Ok(stream) => Ok(Some(stream)),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => Ok(None),
        // A daemon may be running, so the port is not ours to open.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err(io::Error::other("permission denied; run this with sudo, or join the daemon's group"))
        }
        Err(error) => Err(error),
    }
}

async fn run_request(
    stream: UnixStream,
    request: &Value,
    mut interrupt: watch::Receiver<bool>,
    listener: &dyn Fn(JobUpdate),
) -> io::Result<Option<Result<(), JobError>>> {
    if serde_json::to_vec(request)?.len() as u64 >= LONGEST_REQUEST {
        let why =
            format!("the daemon takes requests of up to {} KiB; use ranges, or split the list", LONGEST_REQUEST >> 10);
        return Ok(Some(Err(JobError::Usage(why))));
    }
    let (reader, mut writer) = stream.into_split();
    transmit(&mut writer, request).await?;
    let pass_on_interrupt = async {
        if interrupt.wait_for(|&is_interrupted| is_interrupted).await.is_ok() {
            let _ = writer.shutdown().await;
        }
        std::future::pending().await
    };
    let listen = async {
        let mut reader = BufReader::new(reader);
        loop {
            match receive(&mut reader, LONGEST_MESSAGE).await? {
                Some(Message::Update(update)) => listener(update),
                Some(Message::NotPolled) => return Ok(None),
                Some(Message::End(result)) => return Ok(Some(result)),
                None => {
                    return Err(io::Error::other(
                        "the daemon stopped before the work had ended; `events` shows what was sent",
                    ));
                }
            }
        }
    };
    tokio::select! { ended = listen => ended, never = pass_on_interrupt => never }
}
