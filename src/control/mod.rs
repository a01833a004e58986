//! The daemon's Unix socket, through which commands reach a bus that is being polled.
//!
//! A client sends one line of JSON, a [`Request`], and gets a line for each [`Message`]. It interrupts the job by
//! closing its sending side. Or it asks for the [`status`], for a [`commit`], or for a [`poll`].

mod client;
mod commit;
mod peer;
mod poll;
mod server;
mod status;
mod work;

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::poll::jobs::JobUpdate;
use crate::protocol::JobError;
pub use client::{ask_daemon, ask_poll};
pub use commit::ask_commit;
pub use poll::Scope;
pub use server::serve;
pub use status::ask_status;
pub use work::{Action, Request, Work};

const SOCKET: &str = "meterd.sock";
/// The most bytes in a request, and in a message from the daemon.
const LONGEST_REQUEST: u64 = 64 << 10;
const LONGEST_MESSAGE: u64 = 4 << 20;
/// The kernel's limit on a socket's path, less its closing NUL.
const LONGEST_PATH: usize = 107;

#[derive(Debug, Serialize, Deserialize)]
enum Message {
    #[serde(rename = "Report")]
    Update(JobUpdate),
    /// The daemon has no bus on that port, so the client may open it.
    NotPolled,
    End(Result<(), JobError>),
}

impl Message {
    fn remark(text: String) -> Self {
        Self::Update(JobUpdate::Remark(text))
    }
}

/// A path to the socket that is short enough for the kernel. It is valid while the returned file stays open.
fn short_path(state_dir: &Path) -> io::Result<(PathBuf, Option<File>)> {
    let path = state_dir.join(SOCKET);
    if path.as_os_str().len() <= LONGEST_PATH {
        return Ok((path, None));
    }
    let folder = File::open(state_dir)?;
    Ok((format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).into(), Some(folder)))
}

/// Reads one line of JSON of at most `limit` bytes; none at the end of the stream.
async fn receive<T: DeserializeOwned>(stream: &mut (impl AsyncBufRead + Unpin), limit: u64) -> io::Result<Option<T>> {
    let mut line = Vec::new();
    match stream.take(limit + 1).read_until(b'\n', &mut line).await? as u64 {
        0 => Ok(None),
        length if length > limit => {
            Err(io::Error::other(format!("it is longer than the limit of {} KiB", limit >> 10)))
        }
        _ => Ok(Some(serde_json::from_slice(&line)?)),
    }
}

async fn transmit(stream: &mut (impl AsyncWrite + Unpin), message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    stream.write_all(&line).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_keeps_the_form_that_release_1_reads() {
        let message = Message::Update(JobUpdate::Progress { done: 1, total: 2 });
        assert_eq!(serde_json::to_string(&message).unwrap(), r#"{"Report":{"Progress":{"done":1,"total":2}}}"#);
    }

    #[test]
    fn a_read_keeps_the_form_that_release_1_writes() {
        let written =
            r#"{"port":"p","work":{"OnMeter":{"meter":"m","fingerprint":1,"action":{"Read":{"variant":null}}}}}"#;
        assert_eq!(serde_json::to_string(&serde_json::from_str::<Request>(written).unwrap()).unwrap(), written);
    }
}
