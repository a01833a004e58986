//! Asking the daemon to commit its queue. A command that works on the database would otherwise miss the readings that
//! wait in the daemon's memory.

use std::io;
use std::path::Path;

use tokio::io::{AsyncWrite, BufReader};

use super::{LONGEST_MESSAGE, Message, client, receive, transmit};
use crate::protocol::JobError;
use crate::store::Queue;

pub const REQUEST: &str = "commit";

pub async fn serve(client: &mut (impl AsyncWrite + Unpin), queue: &Queue) -> io::Result<()> {
    let committed = queue.commit_now().await.map_err(|error| JobError::Failed(error.to_string()));
    transmit(client, &Message::End(committed)).await
}

/// Succeeds at once if no daemon runs. The error says why readings may still be waiting.
pub async fn ask_commit(state_dir: &Path) -> io::Result<()> {
    let Some(stream) = client::connect(state_dir).await? else { return Ok(()) };
    let mut stream = BufReader::new(stream);
    transmit(&mut stream, &REQUEST).await?;
    match receive(&mut stream, LONGEST_MESSAGE).await? {
        Some(Message::End(committed)) => committed.map_err(|error| io::Error::other(error.to_string())),
        _ => Err(io::Error::other("the daemon gave no answer")),
    }
}
