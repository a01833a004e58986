//! Rings of blocks in which a meter keeps its days, its months or its events.
//!
//! A pointer may name the newest block or the next, so it only says where to start: each block goes by its own date.

use jiff::ToSpan;
use jiff::civil::{Date, DateTime};

use super::dialogue::{MOST_REREADS, ModbusDriver};
use super::field::Field;
use super::plan::{self, Reach};
use super::register::{CLOCK_PARTS, HOLDING, Registers, Span, Type, ValueLayout};
use super::stored_request::BlockRequest;
use crate::document::{Item, Reader, did_you_mean, parse};
use crate::protocol::decode::digits::{bcd_byte, calendar};
use crate::protocol::dialogue::archive::archived_readout;
use crate::protocol::profile::event_kind;
use crate::protocol::{ArchiveFetch, DecodeError, JobError, PollError, Session};
use crate::reading::{Readout, Value};

/// The place of the day in [`CLOCK_PARTS`].
const DAY: usize = 2;
/// The reads of blocks between two looks at their scales. An interrupted fetch loses at most so many.
const READS_IN_A_BATCH: usize = 8;

keywords! {
    pub enum Period {
        Day = "day",
        Month = "month",
        /// A block is an event, which has the archive's name for its kind.
        Event = "event",
    }
}

#[derive(Debug)]
pub struct Archive {
    pub name: String,
    pub period: Period,
    /// The wire address of the first block, and the registers in each.
    pub start: u16,
    pub size: u16,
    pub blocks: u16,
    pub pointer: u16,
    /// Which of a block's bytes holds each of [`CLOCK_PARTS`].
    pub date_bytes: [Option<usize>; 6],
    /// The totals in a block, with their addresses counted from the block's start.
    pub totals: Vec<Field>,
}

struct Block {
    words: Vec<u16>,
    frame: Vec<u8>,
    /// The registers of the frame that come before the block.
    offset: usize,
    /// The scales and units, as they were both before and after the block was read.
    scaling: Registers,
}

impl Archive {
    pub fn read(
        name: &str,
        reader: &Reader<'_>,
        first_register: u32,
        alignment: u16,
        fields: &[(&str, Field)],
    ) -> Option<Self> {
        event_kind::check_name("archive", name, reader);
        let address = |key| {
            let number = reader.require(key, "5377", parse::integer(first_register..=65535 + first_register));
            number.map(|number| (number - first_register) as u16)
        };
        let start = address("register");
        let pointer = address("pointer");
        let period = reader.require("period", "\"day\"", parse::keyword);
        let blocks = reader.require("blocks", "512", parse::integer(1..=u16::MAX));
        let size = reader.require("size", "32", parse::integer(1..=125_u16));
        let room = size.unwrap_or(125);
        let date_bytes = reader.require("date", "\"--*4 DD -- YY MM\"", |item| date_bytes(item, room, period));
        let kind = reader.get("type", parse::keyword).unwrap_or(Type::I32);
        let total = |(name, node)| {
            reader.value(name, node, |item| {
                let names = || fields.iter().map(|(name, _)| *name);
                let field = fields.iter().find(|(own, _)| *own == name).map(|(_, field)| field);
                let field = field.ok_or_else(|| format!("there is no such field; {}", did_you_mean(name, names())))?;
                let count = kind
                    .registers()
                    .filter(|&count| kind.is_number() && count <= room)
                    .ok_or("the type must be a number that fits")?;
                let span = Span { function: HOLDING, start: parse::integer(0..=room - count)(item)?, count };
                Ok(Field { layout: ValueLayout { span, kind, ..field.layout.clone() }, check: None, ..field.clone() })
            })
        };
        let totals = reader.entries("totals").into_iter().filter_map(total).collect();
        reader.deny_unknown();
        let name = name.to_owned();
        let period = period?;
        let date_bytes = date_bytes?;
        let archive =
            Self { name, period, start: start?, size: size?, blocks: blocks?, pointer: pointer?, date_bytes, totals };
        if archive.end() > 1 << 16 {
            reader.error("blocks", "blocks: they would run past the last register");
            return None;
        }
        if !archive.start.is_multiple_of(alignment) {
            reader.error(
                "register",
                format!("register: with align, its address on the wire must be a multiple of {alignment}"),
            );
        }
        if !archive.size.is_multiple_of(alignment) {
            reader.error("size", format!("size: with align, it must be a multiple of {alignment}"));
        }
        Some(archive)
    }

    pub fn end(&self) -> u32 {
        u32::from(self.start) + u32::from(self.blocks) * u32::from(self.size)
    }

    /// The block's date and time; none for a blank block.
    fn time(&self, block: &Block, day_is_binary: bool) -> Option<DateTime> {
        let bytes: Vec<u8> = block.words.iter().flat_map(|word| word.to_be_bytes()).collect();
        let part = |index: usize| match self.date_bytes[index] {
            None => Some(u8::from(index == DAY)),
            Some(at) if index == DAY && day_is_binary => bytes.get(at).copied(),
            Some(at) => bcd_byte(*bytes.get(at)?),
        };
        calendar(2000 + i16::from(part(0)?), [part(1)?, part(2)?, part(3)?, part(4)?, part(5)?])
    }

    /// The day that begins as the period of a block of this date ends.
    fn day_after(&self, date: Date) -> Option<Date> {
        date.checked_add(if self.period == Period::Month { 1.month() } else { 1.day() }).ok()
    }

    /// Whether the blocks' days are binary. They are taken for BCD, unless neighbouring blocks give more consecutive
    /// dates in binary. The 16th to the 25th in binary are the 10th to the 19th in BCD, so a short run is told by
    /// whether it reaches `today`.
    fn has_binary_days(&self, blocks: &[Block], today: Date) -> bool {
        let sense = |binary| {
            let dates: Vec<_> = blocks.iter().map(|block| self.time(block, binary).map(|time| time.date())).collect();
            let follows = |pair: &&[Option<Date>]| {
                pair[0].is_some() && pair[0] == pair[1].and_then(|older| older.tomorrow().ok())
            };
            let is_up_to_date = |newest: &Date| *newest == today || newest.tomorrow().ok() == Some(today);
            (dates.windows(2).filter(follows).count(), dates.iter().flatten().max().is_some_and(is_up_to_date))
        };
        self.period == Period::Day && sense(true) > sense(false)
    }

    /// The totals in a block's words.
    pub fn totals_in(&self, words: &[u16], scaling: &Registers) -> Result<Vec<Value>, DecodeError> {
        let mut registers = Registers::default();
        registers.put(HOLDING, 0, words);
        let mut readout = Readout::default();
        for total in &self.totals {
            total.add_to(&mut readout, &registers, scaling)?;
        }
        Ok(readout.values)
    }

    fn readout(&self, block: Block, current: &Readout) -> Result<Readout, JobError> {
        let Block { words, frame, offset, scaling } = block;
        let values = self.totals_in(&words, &scaling).map_err(|error| JobError::Failed(error.to_string()))?;
        let request = BlockRequest::new(self.start, self.size, offset, scaling);
        Ok(Readout { requests: vec![request.to_text()], ..archived_readout(current, values, vec![frame]) })
    }

    /// Whether `blocks` go once round the ring, or back to before `since`.
    fn is_walked(&self, blocks: &[Block], since: Option<Date>) -> bool {
        // The pointer's own block may be the oldest.
        let last_two = blocks.last_chunk::<2>().filter(|_| blocks.len() > 2);
        let are_too_old =
            since.zip(last_two).is_some_and(|(since, two)| two.iter().all(|block| self.is_before(block, since)));
        are_too_old || blocks.len() >= usize::from(self.blocks)
    }

    /// Whether a block is blank or older than `since`, whichever way its day is read.
    fn is_before(&self, block: &Block, since: Date) -> bool {
        let ends = [false, true].map(|binary| self.day_after(self.time(block, binary)?.date()));
        ends.into_iter().flatten().all(|end| end < since)
    }
}

fn date_bytes(item: &Item, size: u16, period: Option<Period>) -> Result<[Option<usize>; 6], String> {
    let mut places = [None; 6];
    let mut at = 0_usize;
    for word in parse::text(item)?.split_whitespace() {
        let skipped =
            word.strip_prefix("--*").and_then(|count| count.parse::<u8>().ok()).or((word == "--").then_some(1));
        match (CLOCK_PARTS.iter().position(|&part| part == word), skipped) {
            (Some(index), _) => places[index] = Some(at),
            (None, Some(_)) => {}
            (None, None) => {
                return Err(format!("{word:?} is not one of {}, or -- for another byte", CLOCK_PARTS.join(" ")));
            }
        }
        at += usize::from(skipped.unwrap_or(1));
    }
    let needed = if period == Some(Period::Month) { DAY } else { DAY + 1 };
    if at > 2 * usize::from(size) || places[..needed].contains(&None) {
        return Err(format!(
            "list a block's bytes from its start, with {} among them",
            CLOCK_PARTS[..needed].join(" ")
        ));
    }
    Ok(places)
}

pub async fn fetch(driver: &ModbusDriver, fetch: &mut ArchiveFetch<'_>) -> Result<(), JobError> {
    let archives = &driver.meter.profile.archives;
    let total = archives.iter().map(|archive| u64::from(archive.blocks)).sum();
    let mut done = 0;
    for archive in archives {
        let mut blocks = Vec::new();
        let walked = walk(driver, fetch, archive, &mut blocks, done, total).await;
        done += u64::from(archive.blocks);
        let binary = archive.has_binary_days(&blocks, fetch.today);
        if binary {
            fetch
                .job
                .remark(format!("the days of the {} archive run in binary, not BCD, and were read so", archive.name));
        }
        for block in blocks {
            let Some(time) = archive.time(&block, binary) else { continue };
            if archive.period == Period::Event {
                fetch.events.push((time, archive.name.clone()));
            } else if let Some(day) = archive.day_after(time.date()) {
                fetch.totals.push((day, archive.readout(block, fetch.current)?));
            }
        }
        walked?;
    }
    Ok(())
}

/// Reads backwards from the pointer, once round the ring or until the blocks are too old. It adds to `blocks` only those
/// whose scales are known not to have changed meanwhile.
async fn walk(
    driver: &ModbusDriver,
    fetch: &ArchiveFetch<'_>,
    archive: &Archive,
    blocks: &mut Vec<Block>,
    done: u64,
    total: u64,
) -> Result<(), JobError> {
    let mut scaling = read_scaling(driver, fetch, archive).await?;
    let (pointer, _) = read(driver, fetch, Span { function: HOLDING, start: archive.pointer, count: 1 }).await?;
    let newest = pointer.first().map_or(0, |pointer| pointer % archive.blocks);
    let mut rereads = 0;
    while !archive.is_walked(blocks, fetch.since) {
        fetch.job.progress(done + blocks.len() as u64, total);
        let confirmed = blocks.len();
        let batch = read_batch(driver, fetch, archive, newest, &scaling, blocks).await;
        let scaling_now = read_scaling(driver, fetch, archive).await;
        if scaling_now.as_ref() != Ok(&scaling) {
            blocks.truncate(confirmed);
            rereads += 1;
        }
        batch?;
        scaling = scaling_now?;
        if rereads > MOST_REREADS {
            return Err(JobError::Failed("a scale or unit register keeps changing; try again later".into()));
        }
    }
    Ok(())
}

/// Adds the next older blocks to `blocks`, which began at the block `newest`.
async fn read_batch(
    driver: &ModbusDriver,
    fetch: &ArchiveFetch<'_>,
    archive: &Archive,
    newest: u16,
    scaling: &Registers,
    blocks: &mut Vec<Block>,
) -> Result<(), JobError> {
    let at_once = (driver.meter.options.max_registers / archive.size).max(1);
    for _ in 0..READS_IN_A_BATCH {
        if archive.is_walked(blocks, fetch.since) {
            break;
        }
        let walked = blocks.len() as u16;
        let left = archive.blocks - walked;
        let last = newest.checked_sub(walked).unwrap_or_else(|| newest + left);
        let count = at_once.min(left).min(last + 1);
        let first = last + 1 - count;
        let span = Span { function: HOLDING, start: archive.start + first * archive.size, count: count * archive.size };
        let (words, frame) = read(driver, fetch, span).await?;
        for (index, words) in words.chunks(archive.size.into()).enumerate().rev() {
            let offset = index * usize::from(archive.size);
            blocks.push(Block { words: words.to_vec(), frame: frame.clone(), offset, scaling: scaling.clone() });
        }
    }
    Ok(())
}

async fn read_scaling(
    driver: &ModbusDriver,
    fetch: &ArchiveFetch<'_>,
    archive: &Archive,
) -> Result<Registers, JobError> {
    let mut needed: Vec<Span> = archive.totals.iter().flat_map(|total| total.scaled().scaling).collect();
    let essential: Vec<Span> = archive.totals.iter().flat_map(Field::essential_scaling).collect();
    needed.retain(|span| essential.contains(span) || !driver.lacks(*span));
    let mut scaling = Registers::default();
    for span in plan::plan(needed, &[], &driver.meter.limits(Reach::Nowhere, &[])) {
        scaling.put(span.function, span.start, &read(driver, fetch, span).await?.0);
    }
    Ok(scaling)
}

async fn read(driver: &ModbusDriver, fetch: &ArchiveFetch<'_>, span: Span) -> Result<(Vec<u16>, Vec<u8>), JobError> {
    let mut line = fetch.job.acquire_line().await?;
    let number = u32::from(span.start) + driver.meter.profile.first_register;
    let failed = |error: PollError| JobError::Failed(format!("asked for register {number}, {error}"));
    driver.read_span(&mut Session::new(&mut line, fetch.link), span).await.map_err(failed)
}
