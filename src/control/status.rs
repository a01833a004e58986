//! The overview over the socket: a line for it, lines with lists of meters, and an empty list to end.

use std::io;
use std::path::Path;
use std::sync::Arc;

use tokio::io::{AsyncWrite, BufReader};

use super::{LONGEST_MESSAGE, SOCKET, client, receive, transmit};
use crate::status::{MeterRow, MeterStatus, Overview, SiteStatus};

pub const REQUEST: &str = "status";
const METERS_PER_LINE: usize = 250;

/// Sends the status to a client. This runs on the poll tasks' thread, so the queries are made on another.
pub async fn send(client: &mut (impl AsyncWrite + Unpin), status: &Arc<SiteStatus>) -> io::Result<()> {
    let queried = status.run_blocking(async |status: &SiteStatus| status.overview(|_| true).await);
    let (overview, entries) = queried.await.ok_or(io::ErrorKind::Other)?;
    transmit(client, &overview).await?;
    let mut entries = entries.into_iter();
    loop {
        let some: Vec<MeterStatus> = entries.by_ref().take(METERS_PER_LINE).collect();
        let queried = status.run_blocking(async move |status: &SiteStatus| status.rows(&some).await);
        let rows = queried.await.ok_or(io::ErrorKind::Other)?;
        transmit(client, &rows).await?;
        if rows.is_empty() {
            return Ok(());
        }
    }
}

pub async fn ask_status(state_dir: &Path) -> io::Result<(Overview, Vec<MeterRow>)> {
    let asked = async {
        let stream = client::connect(state_dir).await?;
        let mut stream = BufReader::new(stream.ok_or_else(|| {
            io::Error::other("no daemon is running; start it with `systemctl start meterd` or `meterd run`")
        })?);
        transmit(&mut stream, &REQUEST).await?;
        let unanswered =
            || io::Error::other("the daemon gave no status; are you in its group, and is it this version?");
        let overview = receive(&mut stream, LONGEST_MESSAGE).await.ok().flatten().ok_or_else(unanswered)?;
        let mut meters = Vec::new();
        loop {
            let rows: Vec<MeterRow> = receive(&mut stream, LONGEST_MESSAGE).await?.ok_or_else(unanswered)?;
            if rows.is_empty() {
                return Ok((overview, meters));
            }
            meters.extend(rows);
        }
    };
    asked.await.map_err(|error: io::Error| io::Error::other(format!("{}: {error}", state_dir.join(SOCKET).display())))
}
