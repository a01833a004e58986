//! Reading a meter so that no value is ever stale.

use std::sync::Arc;

use super::address::Address;
use super::chain::{self, Chain, End};
use super::frame::{Frame, control};
use super::freshness::{Freshness, NextReply, StuckWatch, falls_short};
use super::matchers::{Headerless, ResponseFrom};
use super::opening::Waker;
use super::options::Options;
use super::telegram::{self, Telegram};
use super::{Meter, archive, commands};
use crate::line::{LocalFuture, Outcome, Request};
use crate::protocol::{
    ArchiveFetch, CommandOutcome, Driver, Fingerprint, Invocation, JobError, Notes, PollError, SendError, Session,
};
use crate::reading::Readout;

pub const LONGEST_TELEGRAM: usize = 261;

pub struct MbusDriver {
    pub meter: Arc<Meter>,
    pub address: Address,
    /// Whether a reply has shown the order of the maker's bytes in `address`. An acknowledgement does not: it may be
    /// a late one for the other order.
    pub has_replied: bool,
    pub waker: Waker,
    acknowledges: bool,
    /// The length of the meter's longest telegram in the last readout; none after a failure.
    longest: Option<usize>,
    /// The start of the last chain, if `max_telegrams` cut that chain short.
    capped_start: Option<Fingerprint>,
    headerless: Headerless,
    freshness: Freshness,
    stuck_watch: StuckWatch,
    reset: Reset,
}

/// What has become of SND_NKE in the present readout.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reset {
    /// A selection is all that opens it.
    LeftOut,
    Unacknowledged,
    Acknowledged,
}

/// Where a readout stands.
struct Progress {
    /// The frame count bit for the next request.
    fcb: u8,
    /// Whether the next reply follows an acknowledged opening; none if that reply need not be judged.
    is_reset: Option<bool>,
    /// The present pass began with the meter's first telegram, and with a new one.
    is_fresh: bool,
}

/// Why a pass brought no chain, although the meter answered.
struct PassFailure {
    failure: PollError,
    is_busy: bool,
}

impl MbusDriver {
    pub fn new(meter: Arc<Meter>) -> Self {
        Self {
            address: meter.address,
            waker: Waker::new(meter.options.wake_up),
            meter,
            has_replied: false,
            acknowledges: false,
            longest: None,
            capped_start: None,
            headerless: Headerless::default(),
            freshness: Freshness::default(),
            stuck_watch: StuckWatch::default(),
            reset: Reset::Unacknowledged,
        }
    }

    async fn read(&mut self, session: &mut Session<'_>) -> Result<Readout, PollError> {
        self.waker.assume_asleep();
        let usual_start = self.capped_start;
        let mut chain = self.unstuck_chain(session).await;
        // Only a reset leads back to the start of a capped chain, and that may go unheard.
        if usual_start.is_some() && chain.as_ref().is_ok_and(|chain| chain.start() != usual_start) {
            self.freshness.next = NextReply::Doubtful;
            chain = self.unstuck_chain(session).await;
        }
        if chain.is_err() {
            self.headerless = Headerless::Any;
            self.longest = None;
        }
        let mut readout = chain?.into_readout();
        self.longest = readout.frames.iter().map(Vec::len).max();
        self.headerless = Headerless::shown_by(&readout.frames);
        if let Err(error) = chain::require_records(&readout) {
            return Err(PollError::undecodable(error, readout.frames));
        }
        if readout.frames.first().is_some_and(|first| self.freshness.is_stuck_at(first)) {
            let why = "it has nothing new, and repeats its last telegram with the same access number".into();
            return Err(PollError::Refused { why, frame: readout.frames.swap_remove(0) });
        }
        Ok(readout)
    }

    /// Reads the chain, and reads it again after SND_NKE if it may have come from a meter that is stuck.
    async fn unstuck_chain(&mut self, session: &mut Session<'_>) -> Result<Chain, PollError> {
        let only_selects = matches!(self.address, Address::Secondary(_)) && !self.stuck_watch.take_reset();
        self.reset = if only_selects { Reset::LeftOut } else { Reset::Unacknowledged };
        let mut read = self.fresh_chain(session).await;
        if self.may_be_stuck(&read) {
            if read.is_err() {
                self.headerless = Headerless::Any;
            }
            self.reset = Reset::Unacknowledged;
            read = self.fresh_chain(session).await;
        }
        if only_selects {
            self.stuck_watch.note_selection(self.reset != Reset::LeftOut);
        }
        let (chain, end) = read.inspect_err(|_| self.stuck_watch.lose_track())?;
        self.stuck_watch.note_chain(&chain, end);
        Ok(chain)
    }

    fn may_be_stuck(&self, read: &Result<(Chain, End), PollError>) -> bool {
        match (self.reset, read) {
            // CI B7 has no header, so it passes for a stranger's reply where the meter's telegrams have one.
            (Reset::LeftOut, Err(PollError::Unanswered(Outcome::WrongAddress))) => true,
            (Reset::Acknowledged, _) | (_, Err(PollError::Unanswered(_))) | (Reset::Unacknowledged, Err(_)) => false,
            (Reset::Unacknowledged, Ok((chain, end))) => self.stuck_watch.is_unusual(chain, *end),
            (Reset::LeftOut, Ok((chain, end))) => {
                self.stuck_watch.is_unusual(chain, *end) || !self.stuck_watch.has_moved_on(chain)
            }
            (Reset::LeftOut, Err(_)) => true,
        }
    }

    /// Reads the meter's chain of telegrams until a pass is known to be fresh. Earlier passes only bring the frame
    /// count bit in step.
    async fn fresh_chain(&mut self, session: &mut Session<'_>) -> Result<(Chain, End), PollError> {
        let mut progress = self.begin(session).await?;
        let mut earlier = None;
        let mut has_failed = false;
        let mut has_stuck = false;
        let mut is_resumed = self.freshness.next == NextReply::Resumed;
        loop {
            let passed = self.pass(session, &mut progress).await?;
            let last_was_fcb_0 = progress.fcb == control::FCB;
            // The telegram with which a chain starts over is not stored, so a resumed driver would not know it again.
            if is_resumed && matches!(passed, Ok((_, End::StartedOver))) {
                progress.is_fresh = false;
            }
            is_resumed = false;
            // The earlier pass may itself have left the meter stuck.
            if earlier.as_ref().is_some_and(|earlier| shows_sticking(&passed, earlier)) {
                if has_stuck {
                    self.freshness.next = NextReply::Doubtful;
                    return Err(stuck_failure(passed));
                }
                has_stuck = true;
                self.reset = Reset::Unacknowledged;
                self.begin(session).await?;
                progress = Progress { fcb: control::FCB, is_reset: None, is_fresh: true };
                continue;
            }
            match passed {
                Ok((mut chain, end)) if progress.is_fresh => {
                    if let (Some(earlier), End::StartedOver) = (&earlier, end) {
                        chain.begin_as(earlier);
                    }
                    self.capped_start = chain.start().filter(|_| end == End::Cap);
                    // In the middle of its chain, a meter that never acknowledges has to be assumed to obey the next
                    // reset.
                    let is_in_step = last_was_fcb_0 && (end == End::Last || !self.acknowledges);
                    self.freshness.next = if is_in_step { NextReply::First } else { NextReply::Any };
                    return Ok((chain, end));
                }
                // The meter is in the middle of its chain. Open it anew, with FCB 0 as the last that it saw.
                Ok((_, end)) if end == End::Cap || (end == End::StartedOver && self.acknowledges) => {
                    if !last_was_fcb_0 {
                        let matcher = &mut ResponseFrom::new(self.address, self.headerless);
                        if let Err(failed) = self.next_telegram(session, &mut progress, matcher).await? {
                            progress = self.begin_again(session, failed).await?;
                            continue;
                        }
                    }
                    if self.begin(session).await?.is_reset == Some(false) && self.acknowledges {
                        self.acknowledges = self.begin(session).await?.is_reset == Some(true);
                    }
                    progress = Progress { fcb: control::FCB, is_reset: None, is_fresh: true };
                }
                Ok((chain, _)) => {
                    earlier = Some(chain);
                    progress.is_fresh = true;
                    self.freshness.next = NextReply::FirstOrRepeat;
                }
                // That reply may be frozen like any other, and only the other FCB gets past it.
                Err(failed) if !progress.is_fresh && (failed.is_busy || !has_failed) => {
                    if failed.is_busy {
                        session.retry_busy(failed.failure).await?;
                    } else {
                        has_failed = true;
                    }
                    progress.is_reset = Some(false);
                }
                Err(failed) => progress = self.begin_again(session, failed).await?,
            }
        }
    }

    async fn begin(&mut self, session: &mut Session<'_>) -> Result<Progress, PollError> {
        if self.reset == Reset::LeftOut {
            self.open(session).await?;
        } else {
            let is_acknowledged = self.open_with_reset(session).await?;
            self.reset = if is_acknowledged { Reset::Acknowledged } else { Reset::Unacknowledged };
        }
        // A selection that was not acknowledged has ended the readout by now.
        let is_opened = self.reset == Reset::Acknowledged || matches!(self.address, Address::Secondary(_));
        let is_reset = is_opened | self.prepare(session).await?;
        self.acknowledges |= is_reset;
        Ok(Progress { fcb: control::FCB, is_reset: Some(is_reset), is_fresh: false })
    }

    /// Starts the readout again if the meter was only busy; otherwise returns the failure.
    async fn begin_again(&mut self, session: &mut Session<'_>, failed: PassFailure) -> Result<Progress, PollError> {
        if !failed.is_busy {
            return Err(failed.failure);
        }
        session.retry_busy(failed.failure).await?;
        self.begin(session).await
    }

    /// Reads after an application reset with `subcode`. The meter stays in that mode, so a plain reset follows.
    async fn read_in_mode(&self, session: &mut Session<'_>, subcode: Vec<u8>) -> Result<Readout, PollError> {
        let after_reset = |subcode| {
            let options =
                Options { application_reset: Some(subcode), select_records: None, ..self.meter.options.clone() };
            Self::new(Arc::new(Meter { options, ..Meter::clone(&self.meter) }))
        };
        let readout = after_reset(subcode).read(session).await;
        let mut usual = after_reset(Vec::new());
        let session = &mut Session::new(session.line, session.link);
        let opened = usual.open(session).await;
        let prepared = usual.prepare(session).await;
        let restored = opened.and(prepared);
        readout.and_then(|readout| restored.map(|_| readout))
    }

    /// Reads telegrams until the meter announces no more, starts over, or reaches the cap.
    async fn pass(
        &mut self,
        session: &mut Session<'_>,
        progress: &mut Progress,
    ) -> Result<Result<(Chain, End), PassFailure>, PollError> {
        let mut chain = Chain::default();
        let mut matcher = ResponseFrom::new(self.address, self.headerless);
        let mut asked_again = 0;
        loop {
            let (frame, telegram) = match self.next_telegram(session, progress, &mut matcher).await? {
                Ok(sound) => sound,
                Err(mut failed) => {
                    if chain.frames().next().is_some() {
                        self.freshness.next = NextReply::Doubtful;
                    }
                    if let PollError::Undecodable { frames, .. } = &mut failed.failure {
                        frames.splice(..0, chain.frames().cloned());
                    }
                    return Ok(Err(failed));
                }
            };
            // Each retry may yet get an answer of its own, which would pass for the chain starting over.
            if asked_again < session.retries_made() && chain.ends_with_one_like(&telegram) {
                asked_again += 1;
                progress.fcb ^= control::FCB;
                continue;
            }
            asked_again = 0;
            if let Some(end) = chain.add(frame, telegram, self.meter.options.max_telegrams) {
                return Ok(Ok((chain, end)));
            }
        }
    }

    /// Asks until a reply comes. A retry keeps the FCB, so that the meter repeats what was lost.
    async fn next_telegram(
        &mut self,
        session: &mut Session<'_>,
        progress: &mut Progress,
        matcher: &mut ResponseFrom,
    ) -> Result<Result<(Vec<u8>, Telegram), PassFailure>, PollError> {
        let bytes = Frame::Short { control: control::REQ_UD2 | progress.fcb, address: self.address.field() }.encode();
        let timeout = session.link.timeout_for(self.longest.unwrap_or(LONGEST_TELEGRAM));
        let request = Request { timeout, reply_is_anonymous: true, ..session.request(&bytes) };
        let reply = self.waker.ask(session, &request, matcher).await;
        if reply.is_err() {
            self.freshness.next = NextReply::Doubtful;
        }
        let reply = reply?;
        let Ok(Frame::Long(long)) = Frame::parse(&reply) else {
            return Err(PollError::Unanswered(Outcome::Framing));
        };
        let fingerprint = Fingerprint::of(&reply);
        if let Some(is_reset) = progress.is_reset.take() {
            progress.is_fresh = !self.freshness.may_be_old(fingerprint, is_reset);
        }
        self.has_replied = true;
        progress.fcb ^= control::FCB;
        let failed = |failure, is_busy| Err(PassFailure { failure, is_busy });
        if let Some(refusal) = telegram::refusal(&long) {
            self.freshness.note_refusal(fingerprint);
            return Ok(failed(PollError::Refused { why: refusal.why, frame: reply }, refusal.is_busy));
        }
        self.freshness.note_telegram(fingerprint);
        matcher.follow(&long);
        Ok(match telegram::decode(&long, &mut Notes::off()) {
            Ok(telegram) => Ok((reply, telegram)),
            Err(error) => failed(PollError::undecodable(error, vec![reply]), false),
        })
    }
}

/// Whether a pass looks like that of a meter which has stuck at the end of the `earlier` one.
fn shows_sticking(passed: &Result<(Chain, End), PassFailure>, earlier: &Chain) -> bool {
    match passed {
        Ok((chain, end)) => falls_short(chain, *end, earlier),
        Err(PassFailure { failure: PollError::Undecodable { frames, .. }, .. }) => frames.len() == 1,
        Err(_) => false,
    }
}

fn stuck_failure(passed: Result<(Chain, End), PassFailure>) -> PollError {
    match passed {
        Ok((chain, _)) => PollError::Refused {
            why: "it does not start its telegrams again, even after SND_NKE".into(),
            frame: chain.frames().next().cloned().unwrap_or_default(),
        },
        Err(failed) => failed.failure,
    }
}

impl Driver for MbusDriver {
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>> {
        let Some(name) = variant else { return Box::pin(self.read(session)) };
        let subcode = commands::readouts(&self.meter).find(|(own, _)| own == name).map(|(_, subcode)| subcode.clone());
        Box::pin(self.read_in_mode(session, subcode.unwrap_or_default()))
    }

    fn resume(&mut self, last_frame: Fingerprint) {
        self.freshness.note_telegram(last_frame);
        self.freshness.next = NextReply::Resumed;
    }

    fn forget_link_state(&mut self) {
        self.freshness.forget_next();
        self.stuck_watch.lose_track();
    }

    fn send<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        invocation: &'a Invocation<'_>,
    ) -> LocalFuture<'a, Result<CommandOutcome, SendError>> {
        Box::pin(commands::send(self, session, invocation))
    }

    fn fetch<'a>(&'a mut self, fetch: &'a mut ArchiveFetch<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        archive::add_stored_totals(fetch);
        Box::pin(async { Ok(()) })
    }
}
