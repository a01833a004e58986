//! Reading a meter so that no value is ever stale.

use std::sync::Arc;
use std::time::Duration;

use super::address::{Address, Secondary};
use super::chain::{Chain, End};
use super::frame::{Frame, Long, SELECTED, ci, control};
use super::freshness::{Freshness, Next};
use super::matchers::{Acknowledgement, Headerless, ResponseFrom};
use super::options::{Options, WakeUp};
use super::telegram::{self, Telegram};
use super::{Meter, archive, commands};
use crate::line::{LocalFuture, Outcome, Parity, Request, Settings};
use crate::protocol::{
    Answer, DecodeError, Driver, Fetch, Fingerprint, Halt, Notes, Order, PollError, Reason, SendError, Session,
};
use crate::reading::{Readout, quantity};

const WAKE_UP_RUN: Duration = Duration::from_millis(2200);
/// A woken meter listens from 33 to 330 bit times after the run; this leaves room for an adapter's delay.
const BITS_AFTER_WAKE_UP: u64 = 110;

pub struct MbusDriver {
    pub meter: Arc<Meter>,
    pub address: Address,
    /// Whether a reply has shown the order of the maker's bytes in `address`. An acknowledgement does not: it may be
    /// a late one for the other order.
    has_replied: bool,
    headerless: Headerless,
    freshness: Freshness,
}

/// Where a readout stands.
struct Progress {
    /// For the next request.
    fcb: u8,
    /// Whether the next reply follows an acknowledged opening; none if that reply need not be judged.
    is_reset: Option<bool>,
    /// The present pass began with the meter's first telegram, and with a new one.
    is_fresh: bool,
}

/// Why a pass brought no chain, although the meter answered.
struct Break {
    failure: PollError,
    is_busy: bool,
}

impl MbusDriver {
    pub fn new(meter: Arc<Meter>) -> Self {
        let (headerless, freshness) = Default::default();
        Self { address: meter.address, meter, has_replied: false, headerless, freshness }
    }

    async fn read(&mut self, session: &mut Session<'_>) -> Result<Readout, PollError> {
        let chain = self.fresh_chain(session).await;
        let mut readout = chain.inspect_err(|_| self.headerless = Headerless::Any)?.into_readout();
        self.headerless = Headerless::shown_by(&readout.frames);
        if readout.values.iter().all(|value| value.meaning.quantity == quantity::STATUS) {
            let error = DecodeError::new(Reason::NoValues, "the telegram has no records; try application_reset = true");
            return Err(PollError::Undecodable { error, frames: readout.frames });
        }
        if readout.frames.first().is_some_and(|first| self.freshness.is_stuck_at(first)) {
            let why = "it has nothing new, and repeats its last telegram with the same access number".into();
            return Err(PollError::Refused { why, frame: readout.frames.swap_remove(0) });
        }
        Ok(readout)
    }

    /// Passes through the meter's telegrams until a pass is known to be fresh. Any before it serve to get in step.
    async fn fresh_chain(&mut self, session: &mut Session<'_>) -> Result<Chain, PollError> {
        let mut progress = self.begin(session).await?;
        let (mut earlier, mut has_broken) = (None, false);
        loop {
            let passed = self.pass(session, &mut progress).await?;
            let last_was_fcb_0 = progress.fcb == control::FCB;
            match passed {
                Ok((mut chain, end)) if progress.is_fresh => {
                    if let (Some(earlier), End::StartedOver) = (&earlier, end) {
                        chain.begin_as(earlier);
                    }
                    self.freshness.next = if last_was_fcb_0 { Next::First } else { Next::Any };
                    return Ok(chain);
                }
                // The cap has left the meter within its chain: open it anew, with FCB 0 as the last that it saw.
                Ok((_, End::Cap)) => {
                    if !last_was_fcb_0 {
                        let matcher = &mut ResponseFrom::new(self.address, self.headerless);
                        if let Err(broken) = self.next_telegram(session, &mut progress, matcher).await? {
                            progress = self.begin_again(session, broken).await?;
                            continue;
                        }
                    }
                    progress = Progress { is_reset: None, is_fresh: true, ..self.begin(session).await? };
                }
                Ok((chain, _)) => {
                    (earlier, progress.is_fresh, self.freshness.next) = (Some(chain), true, Next::FirstOrRepeat);
                }
                // That reply may be frozen like any other, and only the other FCB gets past it.
                Err(broken) if !progress.is_fresh && (broken.is_busy || !has_broken) => {
                    if broken.is_busy {
                        session.retry_busy(broken.failure).await?;
                    }
                    (progress.is_reset, has_broken) = (Some(false), has_broken || !broken.is_busy);
                }
                Err(broken) => progress = self.begin_again(session, broken).await?,
            }
        }
    }

    async fn begin(&mut self, session: &mut Session<'_>) -> Result<Progress, PollError> {
        let is_reset = self.open(session).await? | self.prepare(session).await?;
        Ok(Progress { fcb: control::FCB, is_reset: Some(is_reset), is_fresh: false })
    }

    /// Gives up, unless the meter was only busy.
    async fn begin_again(&mut self, session: &mut Session<'_>, broken: Break) -> Result<Progress, PollError> {
        if !broken.is_busy {
            return Err(broken.failure);
        }
        session.retry_busy(broken.failure).await?;
        self.begin(session).await
    }

    /// Reads after an application reset with `subcode`. The meter keeps to that, so a plain reset follows.
    async fn read_in_mode(&self, session: &mut Session<'_>, subcode: Vec<u8>) -> Result<Readout, PollError> {
        let after_reset = |subcode| {
            let options =
                Options { application_reset: Some(subcode), select_records: None, ..self.meter.options.clone() };
            Self::new(Arc::new(Meter { options, ..Meter::clone(&self.meter) }))
        };
        let readout = after_reset(subcode).read(session).await;
        let (mut usual, session) = (after_reset(Vec::new()), &mut Session::new(session.line, session.link));
        let restored = async { usual.open(session).await.and(usual.prepare(session).await) }.await;
        readout.and_then(|readout| restored.map(|_| readout))
    }

    /// Wakes the meter and sends SND_NKE or the selection; true if that was acknowledged.
    pub async fn open(&mut self, session: &mut Session<'_>) -> Result<bool, PollError> {
        loop {
            let bytes = opening(self.address);
            let idle = self.wake(session).await?;
            let outcome =
                match session.line.exchange(&Request { idle, ..session.request(&bytes) }, &Acknowledgement).await {
                    Ok(_) => return Ok(true),
                    Err(outcome) => outcome,
                };
            match &mut self.address {
                // Some meters never acknowledge SND_NKE.
                Address::Primary(_) if outcome != Outcome::PortError => return Ok(false),
                Address::Secondary(secondary) if !self.has_replied => *secondary = secondary.with_maker_swapped(),
                _ => {}
            }
            session.retry(PollError::Unanswered(outcome))?;
        }
    }

    /// Sends the wake-up run if the meter needs one, and returns the silence to leave after it.
    pub async fn wake(&self, session: &mut Session<'_>) -> Result<Duration, PollError> {
        let link = session.link;
        let Some((run, settings)) = wake_up_run(self.meter.options.wake_up, link.settings) else {
            return Ok(link.idle);
        };
        session.line.send(&Request { settings, ..session.request(&run) }).await.map_err(PollError::Unanswered)?;
        Ok(link.idle.max(link.settings.bit_times(BITS_AFTER_WAKE_UP)))
    }

    /// Sends the application reset and the record selection; true if a reset has put the meter at its first telegram.
    async fn prepare(&self, session: &mut Session<'_>) -> Result<bool, PollError> {
        let options = &self.meter.options;
        // The last goes with FCB 0: a meter with one memory for both directions must see the request's 1 as new.
        let reset_fcb = if options.select_records.is_some() { control::FCB } else { 0 };
        let steps = [
            (ci::APPLICATION_RESET, &options.application_reset, reset_fcb),
            (ci::DATA_SEND, &options.select_records, 0),
        ];
        for (ci, data, fcb) in steps {
            if let Some(data) = data {
                let bytes =
                    Frame::Long(Long { control: control::SND_UD | fcb, address: self.address.field(), ci, data })
                        .encode();
                session.ask(&session.request(&bytes), &Acknowledgement).await?;
            }
        }
        Ok(options.application_reset.is_some())
    }

    /// Reads telegrams until the meter announces no more, starts over, or reaches the cap.
    async fn pass(
        &mut self,
        session: &mut Session<'_>,
        progress: &mut Progress,
    ) -> Result<Result<(Chain, End), Break>, PollError> {
        let (mut chain, mut matcher) = (Chain::default(), ResponseFrom::new(self.address, self.headerless));
        let mut asked_again = 0;
        loop {
            let (frame, telegram) = match self.next_telegram(session, progress, &mut matcher).await? {
                Ok(sound) => sound,
                Err(mut broken) => {
                    if let PollError::Undecodable { frames, .. } = &mut broken.failure {
                        frames.splice(..0, chain.frames().cloned());
                    }
                    return Ok(Err(broken));
                }
            };
            // Each retry may yet get an answer of its own, which would pass for the chain starting over.
            if asked_again < session.retries_made() && chain.ends_with_one_like(&telegram) {
                (asked_again, progress.fcb) = (asked_again + 1, progress.fcb ^ control::FCB);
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
    ) -> Result<Result<(Vec<u8>, Telegram), Break>, PollError> {
        let bytes = Frame::Short { control: control::REQ_UD2 | progress.fcb, address: self.address.field() }.encode();
        let reply = session.ask(&Request { reply_is_anonymous: true, ..session.request(&bytes) }, matcher).await;
        let reply = reply.inspect_err(|_| self.freshness.next = Next::Unseen)?;
        let Ok(Frame::Long(long)) = Frame::parse(&reply) else {
            return Err(PollError::Unanswered(Outcome::Framing));
        };
        let fingerprint = Fingerprint::of(&reply);
        if let Some(is_reset) = progress.is_reset.take() {
            progress.is_fresh = !self.freshness.may_be_old(fingerprint, is_reset);
        }
        self.has_replied = true;
        progress.fcb ^= control::FCB;
        let broken = |failure, is_busy| Err(Break { failure, is_busy });
        if let Some(refusal) = telegram::refusal(&long) {
            self.freshness.note_refusal(fingerprint);
            return Ok(broken(PollError::Refused { why: refusal.why, frame: reply }, refusal.is_busy));
        }
        self.freshness.note_telegram(fingerprint);
        matcher.follow(&long);
        Ok(match telegram::decode(&long, &mut Notes::off()) {
            Ok(telegram) => Ok((reply, telegram)),
            Err(error) => broken(PollError::Undecodable { error, frames: vec![reply] }, false),
        })
    }
}

/// SND_NKE, or the selection.
pub fn opening(address: Address) -> Vec<u8> {
    match &address {
        Address::Primary(address) => Frame::Short { control: control::SND_NKE, address: *address },
        Address::Secondary(Secondary(data)) => {
            Frame::Long(Long { control: control::SND_UD, address: SELECTED, ci: ci::SELECT, data })
        }
    }
    .encode()
}

/// The bytes of a wake-up run, and the settings to send them with.
pub fn wake_up_run(wake_up: WakeUp, settings: Settings) -> Option<(Vec<u8>, Settings)> {
    let (byte, settings) = match wake_up {
        WakeUp::None => return None,
        WakeUp::Optical => (0x55, Settings::new(settings.baud, Parity::None)),
        WakeUp::Zeros => (0x00, settings),
    };
    Some((vec![byte; WAKE_UP_RUN.div_duration_f64(settings.byte_times(1)).round() as usize], settings))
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
    }

    fn disturbed(&mut self) {
        self.freshness.disturb();
    }

    fn send<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        order: &'a Order<'_>,
    ) -> LocalFuture<'a, Result<Answer, SendError>> {
        Box::pin(commands::send(self, session, order))
    }

    fn fetch<'a>(&'a mut self, fetch: &'a mut Fetch<'_>) -> LocalFuture<'a, Result<(), Halt>> {
        archive::add_stored_totals(fetch);
        Box::pin(async { Ok(()) })
    }
}
