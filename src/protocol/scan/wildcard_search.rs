//! Searching a bus by addresses in which a byte of AA stands for any byte.
//!
//! The search fixes one byte after another, the lowest first, until each mask reaches a single meter. It knows nothing
//! of frames: a protocol gives it a [`MaskProber`].

use crate::line::LocalFuture;
use crate::protocol::decode::digits::{bcd_byte, printed};
use crate::protocol::{JobContext, JobError};

pub const WILDCARD: u8 = 0xAA;
/// A byte that is no BCD, and so should reach no meter.
const UNUSED: u8 = 0xEE;
/// From this many colliding masks on, it pays to rule a value out for all of them with one probe.
const FEWEST_TO_COVER: usize = 3;
/// The total that progress reports count towards.
const PROGRESS_TOTAL: u64 = 1 << 16;

/// An address, low byte first, some of whose bytes may be wildcards.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mask(pub Vec<u8>);

impl Mask {
    pub fn covers(&self, address: &[u8]) -> bool {
        self.0.iter().zip(address).all(|(wanted, own)| *wanted == WILDCARD || wanted == own)
    }

    fn with(&self, position: usize, value: u8) -> Self {
        let mut narrower = self.clone();
        narrower.0[position] = value;
        narrower
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reached {
    Nobody,
    /// The meter with this address.
    One(Vec<u8>),
    Several,
}

/// A protocol's side of the search.
pub trait MaskProber {
    /// Whether the protocol allows a wildcard below a byte that is fixed.
    fn has_wildcards_anywhere(&self) -> bool;

    /// Whether anything at all answers to the mask.
    fn is_answered<'a>(&'a self, mask: &'a Mask) -> LocalFuture<'a, Result<bool, JobError>>;

    /// Finds out who answers to the mask. If that is one meter, it confirms it by its full address and reports it.
    fn visit<'a>(&'a self, mask: &'a Mask) -> LocalFuture<'a, Result<Reached, JobError>>;
}

#[derive(Debug, PartialEq, Eq)]
pub enum SearchEnd {
    /// Two meters or more were found behind every collision.
    Explained,
    /// Replies to this mask collide, and fewer than two meters were found behind it.
    Unexplained(Mask),
    /// An address that no meter has got an answer, so answers show nothing.
    AnswersAnything,
}

impl SearchEnd {
    /// Why the search has not found every meter, if it shows that.
    pub fn trouble(&self) -> Option<String> {
        Some(match self {
            Self::Explained => return None,
            Self::AnswersAnything => {
                "an address that no meter has gets an answer, so partial wildcards cannot tell the meters apart".into()
            }
            Self::Unexplained(mask) if mask.0.iter().all(|&byte| byte == WILDCARD) => {
                "the replies to the wildcard address collide, and some or all of the meters do not obey partial wildcards"
                    .into()
            }
            Self::Unexplained(mask) => format!(
                "the replies to {} collide, and cannot be told apart: two meters have one address, or one has a hex \
                 digit in its own",
                printed(&mask.0)
            ),
        })
    }
}

/// Searches a bus on which the replies to all wildcards collide. An address has `width` bytes. `known` are the addresses
/// of the meters that are expected there, whose bytes are tried last, so that a new meter is found early.
pub async fn search(
    prober: &dyn MaskProber,
    job: &dyn JobContext,
    width: usize,
    known: &[Vec<u8>],
) -> Result<SearchEnd, JobError> {
    let mut search = Search { prober, job, known, found: Vec::new() };
    let mut colliding = vec![Mask(vec![WILDCARD; width])];
    let mut collisions = colliding.clone();
    for position in 0..width {
        let Some(first) = colliding.first() else { break };
        let unused = first.with(position, UNUSED);
        // It is asked twice, so that a burst of noise does not end the search.
        if !search.values(position).contains(&UNUSED)
            && prober.is_answered(&unused).await?
            && prober.is_answered(&unused).await?
        {
            return Ok(SearchEnd::AnswersAnything);
        }
        colliding = search.narrow(&colliding, position).await?;
        collisions.extend(colliding.iter().cloned());
    }
    let narrowest = collisions.into_iter().rfind(|mask| search.count_behind(mask) < 2);
    Ok(narrowest.map_or(SearchEnd::Explained, SearchEnd::Unexplained))
}

struct Search<'a> {
    prober: &'a dyn MaskProber,
    job: &'a dyn JobContext,
    known: &'a [Vec<u8>],
    found: Vec<Vec<u8>>,
}

impl Search<'_> {
    fn count_behind(&self, mask: &Mask) -> usize {
        self.found.iter().filter(|address| mask.covers(address)).count()
    }

    /// Every BCD byte, and any other that a known meter has at this position.
    fn values(&self, position: usize) -> Vec<u8> {
        let is_known = |value: u8| self.known.iter().any(|address| address.get(position) == Some(&value));
        let others = (0..=u8::MAX).filter(|&value| bcd_byte(value).is_some() && !is_known(value));
        others.chain((0..=u8::MAX).filter(|&value| is_known(value) && value != WILDCARD)).collect()
    }

    /// Tries each value at `position` in masks that reach several meters. Returns the masks that still do.
    async fn narrow(&mut self, colliding: &[Mask], position: usize) -> Result<Vec<Mask>, JobError> {
        let mut narrower = Vec::new();
        let mut skipped = Vec::new();
        let values = self.values(position);
        for (done, &value) in (0..).zip(&values) {
            // Each position is taken to be half of what is left.
            let left = PROGRESS_TOTAL >> position;
            self.job.progress(PROGRESS_TOTAL - left + left / 2 * done / values.len() as u64, PROGRESS_TOTAL);
            // The meters of a batch share their higher bytes, so most values are nobody's.
            if colliding.len() >= FEWEST_TO_COVER && self.prober.has_wildcards_anywhere() {
                let cover = Mask(vec![WILDCARD; colliding[0].0.len()]).with(position, value);
                if !self.prober.is_answered(&cover).await? {
                    skipped.push(value);
                    continue;
                }
            }
            for mask in colliding {
                self.visit(mask.with(position, value), &mut narrower).await?;
            }
        }
        // A meter that takes wildcards only in its high bytes has ignored the probes that ruled values out.
        for mask in colliding {
            if self.count_behind(mask) >= 2 || narrower.iter().any(|narrow| mask.covers(&narrow.0)) {
                continue;
            }
            for &value in &skipped {
                self.visit(mask.with(position, value), &mut narrower).await?;
            }
        }
        Ok(narrower)
    }

    async fn visit(&mut self, mask: Mask, colliding: &mut Vec<Mask>) -> Result<(), JobError> {
        match self.prober.visit(&mask).await? {
            Reached::Nobody => {}
            Reached::One(address) => self.found.push(address),
            Reached::Several => colliding.push(mask),
        }
        Ok(())
    }
}
