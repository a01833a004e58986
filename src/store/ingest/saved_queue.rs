//! The queue in a file, for a daemon that must stop while its database cannot be written. The next start stores it.
//!
//! A file is gzipped JSON, a line for each entry. It outlasts an upgrade, so a later release must still read it. Storing
//! an entry twice changes nothing, so a file is removed only after all of it is committed.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};

use super::host_clock::ClockReading;
use super::queue::{Entry, Queue, QueuedReading};
use crate::reading::{CommandId, CommandStep};
use crate::store::db::error::Result;
use crate::store::db::reserve::Reserve;
use crate::store::db::side_files;
use crate::store::json::layout::Layout;
use crate::store::json::origin::Origin;
use crate::store::json::text::{from_text, to_text};
use crate::store::rows::details::Detail;
use crate::store::rows::events::EventRow;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::readings::ReadingData;

const SUFFIX: &str = ".unwritten-";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    Reading(Box<SavedReading>),
    Event(Box<EventRow>),
    CommandEnded { command: i64, outcome: Option<EventRow> },
}

#[derive(Serialize, Deserialize)]
struct SavedReading {
    meter: String,
    origin: String,
    data: ReadingData,
    detail: Option<SavedDetail>,
    clock: ClockReading,
    /// None if that is known to be an earlier one than the boot in which the file was written.
    boot: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct SavedDetail {
    layout: Arc<Layout>,
    packed: String,
    frames_hex: String,
}

/// Room for a full queue, which the daemon keeps while it runs.
pub fn reserve(database: &Path) -> Reserve {
    Reserve::beside(database, ".queue-reserve")
}

/// A saved reading takes about a tenth of its room in the queue.
pub fn bytes_to_reserve(queue: &Queue) -> u64 {
    queue.capacity_bytes() as u64 / 8
}

/// A name that no file has yet.
pub fn new_path(database: &Path) -> PathBuf {
    side_files::path(database, &format!("{SUFFIX}{}", GlobalId::generate().as_str()))
}

/// Replaces the file. If that fails halfway, what was written stays, and can be loaded.
pub fn save<'a>(path: &Path, entries: impl Iterator<Item = &'a Entry>, boot_id: &str) -> io::Result<()> {
    let file = side_files::open_private(path)?;
    file.set_len(0)?;
    let mut writer = BufWriter::new(GzEncoder::new(&file, Compression::default()));
    for line in entries.filter_map(|entry| Line::of(entry, boot_id)) {
        writeln!(writer, "{}", to_text(&line))?;
    }
    writer.into_inner()?.finish()?;
    file.sync_all()?;
    File::open(side_files::folder(path))?.sync_all()
}

/// The files that were saved for this database, the oldest first.
pub fn find(database: &Path) -> io::Result<Vec<PathBuf>> {
    let prefix = side_files::path(Path::new(database.file_name().unwrap_or_default()), SUFFIX);
    let mut paths = Vec::new();
    for file in fs::read_dir(side_files::folder(database))? {
        let file = file?;
        if file.file_name().as_encoded_bytes().starts_with(prefix.as_os_str().as_encoded_bytes()) {
            paths.push(file.path());
        }
    }
    paths.sort();
    Ok(paths)
}

/// Gives `take` each entry of a file, up to the first that cannot be read. A file that a full disk has cut short simply
/// ends there.
pub fn load(path: &Path, boot_id: &str, mut take: impl FnMut(Entry)) -> Result<()> {
    for text in BufReader::new(GzDecoder::new(File::open(path)?)).lines() {
        match text {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => break,
            text => take(from_text::<Line>("an entry", &text?)?.into_entry(boot_id)?),
        }
    }
    Ok(())
}

impl Line {
    /// None for an entry that need not outlast the daemon. A command whose intent was never committed was never sent.
    fn of(entry: &Entry, boot_id: &str) -> Option<Self> {
        match entry {
            Entry::Reading(queued) => Some(Self::Reading(Box::new(SavedReading::of(queued, boot_id)))),
            Entry::Event(event) => Some(Self::Event(event.clone())),
            Entry::Command(step) => match &**step {
                CommandStep::Ended(command, outcome) => {
                    Some(Self::CommandEnded { command: command.0, outcome: outcome.clone() })
                }
                CommandStep::Intended(..) => None,
            },
            Entry::CloseIntents | Entry::Listing(_) | Entry::Notify(_) => None,
        }
    }

    fn into_entry(self, boot_id: &str) -> Result<Entry> {
        Ok(match self {
            Self::Reading(saved) => Entry::Reading(Box::new(saved.into_queued(boot_id)?)),
            Self::Event(event) => Entry::Event(event),
            Self::CommandEnded { command, outcome } => {
                Entry::Command(Box::new(CommandStep::Ended(CommandId(command), outcome)))
            }
        })
    }
}

impl SavedReading {
    fn of(queued: &QueuedReading, boot_id: &str) -> Self {
        let PendingReading { meter, origin, data, detail } = queued.reading.clone();
        let saved_detail =
            |Detail { layout, packed, frames }| SavedDetail { layout, packed, frames_hex: hex::encode(frames) };
        let boot = queued.is_of_this_boot.then(|| boot_id.to_owned());
        Self { meter, origin: origin.to_json(), data, detail: detail.map(saved_detail), clock: queued.clock, boot }
    }

    fn into_queued(self, boot_id: &str) -> Result<QueuedReading> {
        let Self { meter, origin, data, detail, clock, boot } = self;
        let live_detail = |SavedDetail { layout, packed, frames_hex }| {
            hex::decode(frames_hex).map(|frames| Detail { layout, packed, frames }).map_err(io::Error::other)
        };
        let detail = detail.map(live_detail).transpose()?;
        let reading = PendingReading { meter, origin: Arc::new(Origin::from_json(&origin)?), data, detail };
        Ok(QueuedReading { reading, clock, is_of_this_boot: boot.as_deref() == Some(boot_id) })
    }
}
