//! `meterd backup`

use std::io::{self, Write};
use std::path::PathBuf;

use tokio::signal::unix::{SignalKind, signal};

use super::{Config, Failure, queued};
use crate::daemon::StopSignals;
use crate::store;

#[derive(clap::Args)]
pub struct Args {
    /// The file to write; it must not exist yet
    file: PathBuf,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    queued::commit(&inventory).await;
    let database = inventory.storage.local;
    let mut signals = StopSignals::new()?;
    // The terminal may close. Under nohup, that is not to end the backup.
    let mut hangup = (!is_ignored(libc::SIGHUP)).then(|| signal(SignalKind::hangup())).transpose()?;
    let interruption = async {
        tokio::select! {
            () = signals.received() => {}
            Some(()) = async { hangup.as_mut()?.recv().await } => {}
        }
    };
    store::backup(&database, &args.file, interruption).await?;
    Ok(writeln!(io::stdout(), "Copied {} to {}.", database.display(), args.file.display())?)
}

/// Whether the process was started with this signal ignored.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}
