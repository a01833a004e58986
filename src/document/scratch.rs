//! Temporary storage for data that may not fit in memory: written once, then read any number of times.

use std::cell::RefCell;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;

use rustix::fs::{Access, access};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::SpooledTempFile;

/// Data beyond this size goes to a file that has no name, and so cannot be left behind.
const IN_MEMORY_BYTES: usize = 1 << 20;

/// The folder for temporary files. It prefers /var/tmp, since on a small machine /tmp is often in memory.
fn folder() -> PathBuf {
    let is_usual = std::env::var_os("TMPDIR").is_none() && access("/var/tmp", Access::WRITE_OK).is_ok();
    if is_usual { "/var/tmp".into() } else { std::env::temp_dir() }
}

fn explained(error: io::Error) -> io::Error {
    let advice = "free some space there, or name another folder in TMPDIR";
    io::Error::new(error.kind(), format!("cannot write a temporary file in {}: {error}; {advice}", folder().display()))
}

pub struct Scratch {
    file: BufWriter<SpooledTempFile>,
    length: u64,
}

impl Default for Scratch {
    fn default() -> Self {
        Self { file: BufWriter::new(SpooledTempFile::new_in(IN_MEMORY_BYTES, folder())), length: 0 }
    }
}

impl Write for Scratch {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes).map_err(explained)?;
        self.length += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush().map_err(explained)
    }
}

impl Scratch {
    pub fn length(&self) -> u64 {
        self.length
    }

    /// Adds a record, for [`Stored::records`].
    pub fn push(&mut self, record: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(record)?;
        line.push(b'\n');
        self.write_all(&line)
    }

    pub fn finish(self) -> io::Result<Stored> {
        let file = self.file.into_inner().map_err(|error| explained(error.into_error()))?;
        Ok(Stored { file: Rc::new(RefCell::new(file)), at: 0, length: self.length })
    }
}

/// A finished [`Scratch`], for reading. Each clone has its own position.
#[derive(Clone)]
pub struct Stored {
    file: Rc<RefCell<SpooledTempFile>>,
    at: u64,
    length: u64,
}

impl Stored {
    pub fn records<T>(&self) -> Records<T> {
        self.records_in(0..self.length)
    }

    /// The records that were pushed while [`Scratch::length`] went through `bytes`.
    pub fn records_in<T>(&self, bytes: Range<u64>) -> Records<T> {
        let part = Self { file: self.file.clone(), at: bytes.start, length: bytes.end };
        Records { lines: BufReader::new(part).lines(), of: PhantomData }
    }
}

impl Read for Stored {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let file = &mut *self.file.borrow_mut();
        file.seek(SeekFrom::Start(self.at))?;
        let count = file.take(self.length.saturating_sub(self.at)).read(buffer)?;
        self.at += count as u64;
        Ok(count)
    }
}

impl Seek for Stored {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let at = match to {
            SeekFrom::Start(at) => Some(at),
            SeekFrom::End(by) => self.length.checked_add_signed(by),
            SeekFrom::Current(by) => self.at.checked_add_signed(by),
        };
        self.at = at.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.at)
    }
}

pub struct Records<T> {
    lines: io::Lines<BufReader<Stored>>,
    of: PhantomData<T>,
}

impl<T: DeserializeOwned> Iterator for Records<T> {
    type Item = io::Result<T>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.lines.next()?.and_then(|line| Ok(serde_json::from_str(&line)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_of_more_than_memory_holds_are_read_side_by_side() {
        let (mut scratch, record) = (Scratch::default(), |number| format!("{number:0500}\n"));
        (0..2000).for_each(|number| scratch.push(&record(number)).unwrap());
        let middle = scratch.length();
        (2000..4000).for_each(|number| scratch.push(&record(number)).unwrap());
        let stored = scratch.finish().unwrap();
        assert!(stored.file.borrow().is_rolled());
        let [first, second] = [0..middle, middle..2 * middle].map(|bytes| stored.records_in::<String>(bytes));
        let pairs = first.zip(second).map(|(first, second)| (first.unwrap(), second.unwrap()));
        assert!(pairs.eq((0..2000).map(|number| (record(number), record(number + 2000)))));
    }
}
