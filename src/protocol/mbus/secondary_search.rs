//! The secondary search: narrowing a selection, position by position, until each one reaches a single meter.
//!
//! Most of its time is spent on selections that get no answer. So all collisions of one depth are narrowed together:
//! if one selection that covers them all gets no answer, that digit is ruled out for every one.

use tokio::time::Instant;

use super::POLLING_ALLOWANCE;
use super::address::{Address, Secondary};
use super::frame::ACK;
use super::probe::{self, ProbeResult, RecordBits, SELECT_ALL};
use super::scan;
use crate::line::Traffic;
use crate::protocol::{FoundMeter, JobError, Link, ScanContext, Session};

const ID_DIGITS: usize = 8;
/// After the digits of the ID, the bytes to branch on: medium, version and maker.
const FURTHER_BYTES: [usize; 4] = [7, 6, 5, 4];
/// After this many answered selections in a row, check that the line is not just noisy.
const SUSPICIOUS_RUN: u32 = 40;
/// When replies merge, a zero bit wins, so a hidden meter has every one bit of the telegram that hides it. A telegram
/// with this many one bits that other meters of its model lack is from a meter in use, and it is too unlikely that a
/// hidden meter has them all.
const MIN_DISTINCT_BITS: u32 = 32;
const SELECTION_BYTES: usize = 17;
const SELECT_NONE: Secondary = Secondary([0xEE; 8]);
/// The total that progress reports count towards.
const PROGRESS_TOTAL: u64 = 1 << 16;

pub async fn scan(context: &ScanContext<'_>) -> Result<(), JobError> {
    let mut search = SecondarySearch::new(context, context.link);
    search.walk().await?;
    if !search.has_stray_answer {
        return Ok(());
    }
    // A late acknowledgement was taken for the next selection's, and its own selection seemed unanswered.
    context.job.remark("an answer was late or lost; searching once more, with a longer wait".into());
    let mut search = SecondarySearch::new(context, with_longer_timeout(context.link));
    search.is_last_walk = true;
    search.walk().await?;
    if search.has_stray_answer {
        context.job.remark("some answers are still unexplained, so a meter may be missing; try --timeout 1s".into());
    }
    Ok(())
}

fn with_longer_timeout(link: Link) -> Link {
    Link { timeout: link.timeout + POLLING_ALLOWANCE, ..link }
}

/// Whether more acknowledgements came than the one that each selection should get.
fn has_surplus_acknowledgement(transcript: &[(Traffic, Vec<u8>)]) -> bool {
    let mut due = 0;
    transcript.iter().any(|(kind, bytes)| {
        if *kind == Traffic::Sent {
            due = usize::from(bytes.len() == SELECTION_BYTES);
        }
        let heard = bytes.iter().take_while(|&&byte| byte == ACK).count();
        heard > if *kind == Traffic::Received { due } else { 0 }
    })
}

/// A digit of the ID, or one of the further bytes.
#[derive(Clone, Copy)]
struct Position {
    at: usize,
    shift: usize,
    /// The value that selects anything here. It is also the number of other values.
    wildcard: u8,
}

impl Position {
    /// The position to branch on at `depth`. The lowest digit comes first, because the meters of a batch share their
    /// leading digits.
    fn at_depth(depth: usize) -> Option<Self> {
        Some(match depth.checked_sub(ID_DIGITS) {
            None => Self { at: depth / 2, shift: 4 * (depth % 2), wildcard: 0xF },
            Some(further) => Self { at: *FURTHER_BYTES.get(further)?, shift: 0, wildcard: 0xFF },
        })
    }

    fn of(self, mask: Secondary) -> u8 {
        mask.0[self.at] >> self.shift & self.wildcard
    }

    fn set(self, mut mask: Secondary, value: u8) -> Secondary {
        mask.0[self.at] = mask.0[self.at] & !(self.wildcard << self.shift) | value << self.shift;
        mask
    }
}

/// The narrowest selection that reaches all that these two do.
fn covering(one: Secondary, other: Secondary) -> Secondary {
    let differing = (0..).map_while(Position::at_depth).filter(|position| position.of(one) != position.of(other));
    differing.fold(one, |mask, position| position.set(mask, position.wildcard))
}

#[derive(PartialEq)]
enum Reached {
    Nobody,
    One,
    Several,
}

struct SecondarySearch<'a> {
    context: &'a ScanContext<'a>,
    link: Link,
    found: Vec<(Secondary, Option<RecordBits>)>,
    answered_in_a_row: u32,
    /// The last selection, if it got no answer.
    unanswered: Option<Secondary>,
    /// Something answered a selection, and no meter has turned out to be behind it.
    has_stray_answer: bool,
    is_last_walk: bool,
}

impl<'a> SecondarySearch<'a> {
    fn new(context: &'a ScanContext<'a>, link: Link) -> Self {
        Self {
            context,
            link,
            found: Vec::new(),
            answered_in_a_row: 0,
            unanswered: None,
            has_stray_answer: false,
            is_last_walk: false,
        }
    }

    async fn walk(&mut self) -> Result<(), JobError> {
        let mut colliding = Vec::new();
        if self.is_answered(SELECT_ALL).await? {
            colliding.push(SELECT_ALL);
        }
        for (depth, position) in (0..).map_while(Position::at_depth).enumerate() {
            if colliding.is_empty() || (self.has_stray_answer && !self.is_last_walk) {
                break;
            }
            colliding = self.narrow(&colliding, depth, position).await?;
        }
        if self.is_last_walk || !self.has_stray_answer {
            for mask in colliding {
                self.context.scanner.report_collision(
                    format!("collision: several meters share the whole address {mask}"),
                    "connect them one at a time, and give each its own ID or primary address",
                );
            }
        }
        Ok(())
    }

    /// Tries each value of `position` in selections that reach several meters. Returns those that still do.
    async fn narrow(
        &mut self,
        colliding: &[Secondary],
        depth: usize,
        position: Position,
    ) -> Result<Vec<Secondary>, JobError> {
        let cover = colliding.iter().copied().reduce(covering).filter(|_| colliding.len() > 1);
        let mut narrower = Vec::new();
        let mut unexplained = colliding.to_vec();
        for value in 0..position.wildcard {
            // Each depth is taken to be half of what is left.
            let left = PROGRESS_TOTAL >> depth;
            self.context.job.progress(
                PROGRESS_TOTAL - left + left / 2 * u64::from(value) / u64::from(position.wildcard),
                PROGRESS_TOTAL,
            );
            // A meter that has been found would answer, which would show nothing.
            let wide = cover.map(|cover| position.set(cover, value));
            let wide = wide.filter(|wide| !self.found.iter().any(|(meter, _)| wide.selects(meter)));
            if let Some(wide) = wide
                && !self.is_answered(wide).await?
            {
                continue;
            }
            let mut is_accounted_for = wide.is_none();
            for &mask in colliding {
                let narrow = position.set(mask, value);
                let reached = self.visit(narrow, depth + 1).await?;
                if reached != Reached::Nobody {
                    unexplained.retain(|&other| other != mask);
                    is_accounted_for = true;
                }
                if reached == Reached::Several {
                    narrower.push(narrow);
                }
            }
            self.has_stray_answer |= !is_accounted_for;
        }
        self.has_stray_answer |= !unexplained.is_empty();
        for mask in unexplained.iter().filter(|_| self.is_last_walk) {
            self.context.job.remark(format!(
                "something answers to {mask} but to nothing narrower: noise, an ID with an F in it, or a meter that \
                 needs a longer --timeout"
            ));
        }
        Ok(narrower)
    }

    async fn is_answered(&mut self, mask: Secondary) -> Result<bool, JobError> {
        let mut line = self.context.job.acquire_line().await?;
        let link = self.link;
        let session = &mut Session::new(&mut line, link);
        let window_end = Instant::now() + link.idle + link.settings.byte_times(SELECTION_BYTES + 1) + link.timeout;
        let is_answered = probe::open(session, Address::Secondary(mask)).await?;
        // The slower of several meters must not talk over the next selection.
        session.line.idle_until(window_end).await;
        self.recheck_previous(session, (!is_answered).then_some(mask)).await?;
        Ok(is_answered)
    }

    /// Repeats the previous, unanswered selection if this turn had a surplus acknowledgement, which may be its late
    /// answer.
    async fn recheck_previous(
        &mut self,
        session: &mut Session<'_>,
        unanswered: Option<Secondary>,
    ) -> Result<(), JobError> {
        let earlier = std::mem::replace(&mut self.unanswered, unanswered);
        if let Some(mask) = earlier.filter(|_| has_surplus_acknowledgement(session.line.transcript())) {
            let session = &mut Session::new(session.line, with_longer_timeout(self.link));
            self.has_stray_answer |= probe::open(session, Address::Secondary(mask)).await?;
        }
        Ok(())
    }

    /// Finds out how many meters answer to `mask`, of which `depth` positions are fixed. Reports the meter if there is
    /// just one.
    async fn visit(&mut self, mask: Secondary, depth: usize) -> Result<Reached, JobError> {
        let address = Address::Secondary(mask);
        let mut line = self.context.job.acquire_line().await?;
        let session = &mut Session::new(&mut line, self.link);
        let mut result = probe::open_and_ask(session, address).await?;
        // From the last digit on a branch is 255 probes, which one damaged reply must not set off.
        if result == ProbeResult::Unidentified || (depth >= ID_DIGITS && result == ProbeResult::Garbled) {
            result = probe::open_and_ask(session, address).await?;
            self.has_stray_answer |= result == ProbeResult::Silence;
        }
        if result == ProbeResult::Silence {
            self.answered_in_a_row = 0;
            self.recheck_previous(session, Some(mask)).await?;
            return Ok(Reached::Nobody);
        }
        self.answered_in_a_row += 1;
        if self.answered_in_a_row.is_multiple_of(SUSPICIOUS_RUN)
            && probe::open(session, Address::Secondary(SELECT_NONE)).await?
        {
            return Err(JobError::Failed(
                "every selection gets an answer: the line is noisy, or has another master".into(),
            ));
        }
        let sender = match result {
            ProbeResult::Telegram { sender, records, .. } if self.cannot_hide_another(sender, &records) => {
                probe::open(session, Address::Secondary(sender)).await?.then_some(sender)
            }
            ProbeResult::Telegram { sender, .. } if probe::is_alone(session, address, result).await? => Some(sender),
            ProbeResult::Unidentified if depth >= ID_DIGITS => Some(mask),
            _ => None,
        };
        self.recheck_previous(session, None).await?;
        let Some(sender) = sender else { return Ok(Reached::Several) };
        drop(line);
        self.report(sender, depth, result);
        Ok(Reached::One)
    }

    fn cannot_hide_another(&self, sender: Secondary, records: &RecordBits) -> bool {
        let of_its_model = self.found.iter().filter(|(other, _)| other.0[4..] == sender.0[4..]);
        records.distinct_bits(of_its_model.filter_map(|(_, records)| records.as_ref())) >= MIN_DISTINCT_BITS
    }

    fn report(&mut self, sender: Secondary, depth: usize, result: ProbeResult) {
        let secondary = if depth > ID_DIGITS { sender.to_string() } else { sender.id() };
        let mut found =
            scan::described(self.context, FoundMeter::new(self.link.settings, "secondary", secondary), result);
        if sender.id().contains('F') {
            found.obstacle = Some("an ID with an F cannot be selected; list it by its primary address".into());
        }
        self.context.scanner.report_found(found);
        self.found
            .push((sender, if let ProbeResult::Telegram { records, .. } = result { Some(records) } else { None }));
    }
}
