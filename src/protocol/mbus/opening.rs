//! What comes before a request: the wake-up run, the reset or selection, and the choice of records.

use std::time::Duration;

use tokio::time::Instant;

use super::address::{Address, Secondary};
use super::dialogue::MbusDriver;
use super::frame::{Frame, Long, SELECTED, ci, control};
use super::matchers::Acknowledgement;
use super::options::WakeUp;
use crate::line::{Matcher, Outcome, Parity, Request, Settings};
use crate::protocol::{PollError, Session};

const WAKE_UP_RUN: Duration = Duration::from_millis(2200);
/// A woken meter listens from 33 to 330 bit times after the run; this leaves room for an adapter's delay.
const BITS_AFTER_WAKE_UP: u64 = 110;
/// How long an optical head is expected to listen after its reply.
const BITS_AWAKE: u64 = 330;
/// An optical head that sleeps through so many requests in a row is woken for each. One may just have been lost.
const MOST_SLEPT_THROUGH: u8 = 2;

/// Sends requests with the wake-up run that they need.
///
/// Zeros go before every request. An optical head usually stays awake while it is talked to, so a request that follows
/// its reply is first tried without a run.
pub struct Waker {
    wake_up: WakeUp,
    last_reply: Option<Instant>,
    /// The requests in a row that were answered only once a run had been sent.
    slept_through: u8,
}

impl Waker {
    pub fn new(wake_up: WakeUp) -> Self {
        Self { wake_up, last_reply: None, slept_through: 0 }
    }

    /// Makes the next request come after a run.
    pub fn assume_asleep(&mut self) {
        self.last_reply = None;
    }

    /// One attempt at a request. A try without a run is not counted, so the request must be safe to send twice.
    pub async fn exchange(
        &mut self,
        session: &mut Session<'_>,
        request: &Request<'_>,
        matcher: &dyn Matcher,
    ) -> Result<Vec<u8>, Outcome> {
        let may_be_awake = self.may_be_awake(request.settings);
        self.last_reply = None;
        if may_be_awake {
            match session.line.exchange(request, matcher).await {
                Ok(reply) => {
                    self.slept_through = 0;
                    self.last_reply = Some(Instant::now());
                    return Ok(reply);
                }
                Err(Outcome::Timeout) => {}
                Err(outcome) => return Err(outcome),
            }
        }
        let idle = self.wake(session).await?;
        let reply = session.line.exchange(&Request { idle, ..*request }, matcher).await?;
        self.slept_through += u8::from(may_be_awake);
        self.last_reply = Some(Instant::now());
        Ok(reply)
    }

    /// Sends the same request until it is answered or the retries are used up.
    pub async fn ask(
        &mut self,
        session: &mut Session<'_>,
        request: &Request<'_>,
        matcher: &dyn Matcher,
    ) -> Result<Vec<u8>, PollError> {
        loop {
            match self.exchange(session, request, matcher).await {
                Ok(reply) => return Ok(reply),
                Err(outcome) => session.retry(PollError::Unanswered(outcome))?,
            }
        }
    }

    /// Sends the run if the meter needs one, waits for it to leave, and returns the silence to keep after it.
    pub async fn wake(&self, session: &mut Session<'_>) -> Result<Duration, Outcome> {
        let link = session.link;
        let Some((run, settings)) = wake_up_run(self.wake_up, link.settings) else {
            return Ok(link.idle);
        };
        session.line.send(&Request { settings, ..session.request(&run) }).await?;
        Ok(link.idle.max(link.settings.bit_times(BITS_AFTER_WAKE_UP)))
    }

    fn may_be_awake(&self, settings: Settings) -> bool {
        let has_just_replied = self.last_reply.is_some_and(|at| at.elapsed() < settings.bit_times(BITS_AWAKE));
        self.wake_up == WakeUp::Optical && has_just_replied && self.slept_through < MOST_SLEPT_THROUGH
    }
}

impl MbusDriver {
    /// Sends SND_NKE or the selection; true if that was acknowledged.
    pub async fn open(&mut self, session: &mut Session<'_>) -> Result<bool, PollError> {
        loop {
            let bytes = opening(self.address);
            let outcome = match self.waker.exchange(session, &session.request(&bytes), &Acknowledgement).await {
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

    /// Opens a readout with SND_NKE, whatever the kind of address; true if SND_NKE was acknowledged.
    pub async fn open_with_reset(&mut self, session: &mut Session<'_>) -> Result<bool, PollError> {
        let is_opened = self.open(session).await?;
        if matches!(self.address, Address::Primary(_)) {
            return Ok(is_opened);
        }
        loop {
            let selected = self.address;
            let is_acknowledged = self.reset_selected(session).await?;
            // The reset has also ended the selection.
            self.open(session).await?;
            // If the meter turns out to want the other order of the maker's bytes, the reset has reached nobody.
            if is_acknowledged || self.address == selected {
                return Ok(is_acknowledged);
            }
        }
    }

    /// Sends SND_NKE to the selected meter; true if that was acknowledged. Some meters never do, so silence is no
    /// failure. It may also mean that the frame was lost, so a second one follows.
    async fn reset_selected(&mut self, session: &mut Session<'_>) -> Result<bool, PollError> {
        let bytes = Frame::Short { control: control::SND_NKE, address: SELECTED }.encode();
        for _ in 0..2 {
            match self.waker.exchange(session, &session.request(&bytes), &Acknowledgement).await {
                Ok(_) => return Ok(true),
                Err(Outcome::PortError) => return Err(PollError::Unanswered(Outcome::PortError)),
                Err(_) => {}
            }
        }
        Ok(false)
    }

    /// Sends the application reset and the record selection; true if a reset has put the meter at its first telegram.
    pub async fn prepare(&mut self, session: &mut Session<'_>) -> Result<bool, PollError> {
        let options = &self.meter.options;
        // The last step goes with FCB 0, so that a meter with one FCB memory for both directions sees the request's 1
        // as new.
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
                self.waker.ask(session, &session.request(&bytes), &Acknowledgement).await?;
            }
        }
        Ok(options.application_reset.is_some())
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

/// The wire time that waking takes in a poll of so many exchanges, in bytes at `settings`.
pub fn wake_up_cost(wake_up: WakeUp, settings: Settings, exchanges: u32) -> usize {
    let runs = match wake_up {
        WakeUp::None => 0,
        WakeUp::Optical => 1,
        WakeUp::Zeros => exchanges,
    };
    let time = (WAKE_UP_RUN + settings.bit_times(BITS_AFTER_WAKE_UP)) * runs;
    time.div_duration_f64(settings.byte_times(1)).round() as usize
}

/// The bytes of a wake-up run, and the settings to send them with.
fn wake_up_run(wake_up: WakeUp, settings: Settings) -> Option<(Vec<u8>, Settings)> {
    let (byte, settings) = match wake_up {
        WakeUp::None => return None,
        WakeUp::Optical => (0x55, Settings::new(settings.baud, Parity::None)),
        WakeUp::Zeros => (0x00, settings),
    };
    Some((vec![byte; WAKE_UP_RUN.div_duration_f64(settings.byte_times(1)).round() as usize], settings))
}
