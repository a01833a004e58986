//! The replies of one poll, and which of them each field is taken from. Pure.

use std::collections::{BTreeMap, BTreeSet};

use super::field::Field;
use super::register::{Registers, Span};
use super::scaled::last_holder;
use super::stored_request;
use crate::protocol::DecodeError;
use crate::reading::Readout;

/// What the scale and unit registers held that were read apart from their values.
pub type Scaling = BTreeMap<Span, Vec<u16>>;

#[derive(Default)]
pub struct Replies {
    pub reads: Vec<Span>,
    words: Vec<Vec<u16>>,
    pub frames: Vec<Vec<u8>>,
}

impl Replies {
    pub fn add(&mut self, read: Span, words: Vec<u16>, frame: Vec<u8>) {
        self.reads.push(read);
        self.words.push(words);
        self.frames.push(frame);
    }

    pub fn replace(&mut self, index: usize, words: Vec<u16>, frame: Vec<u8>) {
        self.words[index] = words;
        self.frames[index] = frame;
    }

    /// Keeps only the replies with which `plan` begins too.
    pub fn keep_start_of(&mut self, plan: &[Span]) {
        let shared = self.reads.iter().zip(plan).take_while(|(done, planned)| done == planned).count();
        self.reads.truncate(shared);
        self.words.truncate(shared);
        self.frames.truncate(shared);
    }

    pub fn has(&self, span: Span) -> bool {
        self.reads.iter().any(|read| read.holds(span))
    }

    pub fn scaling_apart<'a>(&self, fields: impl Iterator<Item = &'a Field>) -> Scaling {
        let spans = fields.flat_map(|field| field.scaled().apart(&self.reads));
        spans.filter_map(|span| Some((span, self.words_of(span, None)?.to_vec()))).collect()
    }

    /// The indices of the reads that a change of that scaling makes doubtful.
    pub fn affected_by_scaling<'a>(&self, fields: impl Iterator<Item = &'a Field>) -> BTreeSet<usize> {
        let mut indices = BTreeSet::new();
        for field in fields.filter(|field| !field.scaled().apart(&self.reads).is_empty()) {
            let home = field.scaled().home(&self.reads);
            indices.extend(field.spans().filter_map(|span| self.source(span, home)));
        }
        indices
    }

    /// The readout of those fields whose registers were read.
    pub fn decode<'a>(&self, fields: impl Iterator<Item = &'a Field>) -> Result<Readout, DecodeError> {
        let mut readout = Readout::default();
        for field in fields.filter(|field| field.essential_spans().all(|span| self.has(span))) {
            let registers = self.registers_of(field);
            field.add_to(&mut readout, &registers, &registers)?;
        }
        Ok(Readout { frames: self.frames.clone(), requests: self.requests(), ..readout })
    }

    /// The reads as they are stored.
    pub fn requests(&self) -> Vec<String> {
        self.reads.iter().copied().map(stored_request::of_read).collect()
    }

    /// Reads may overlap and disagree, so each field has registers of its own.
    fn registers_of(&self, field: &Field) -> Registers {
        let home = field.scaled().home(&self.reads);
        let mut registers = Registers::default();
        for span in field.spans() {
            registers.put(span.function, span.start, self.words_of(span, home).unwrap_or_default());
        }
        registers
    }

    /// The read that gives `span`: `home` if that holds it, or else the last that does.
    fn source(&self, span: Span, home: Option<usize>) -> Option<usize> {
        home.filter(|&home| self.reads[home].holds(span)).or_else(|| last_holder(&self.reads, span))
    }

    fn words_of(&self, span: Span, home: Option<usize>) -> Option<&[u16]> {
        let index = self.source(span, home)?;
        let offset = usize::from(span.start - self.reads[index].start);
        self.words[index].get(offset..offset + usize::from(span.count))
    }
}
