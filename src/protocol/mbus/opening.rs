//! What comes before a request: the wake-up run, the reset or selection, and the choice of records.

use std::time::Duration;

use super::address::{Address, Secondary};
use super::dialogue::MbusDriver;
use super::frame::{Frame, Long, SELECTED, ci, control};
use super::matchers::Acknowledgement;
use super::options::WakeUp;
use crate::line::{Outcome, Parity, Request, Settings};
use crate::protocol::{PollError, Session};

const WAKE_UP_RUN: Duration = Duration::from_millis(2200);
/// A woken meter listens from 33 to 330 bit times after the run; this leaves room for an adapter's delay.
const BITS_AFTER_WAKE_UP: u64 = 110;

impl MbusDriver {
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
    pub async fn prepare(&self, session: &mut Session<'_>) -> Result<bool, PollError> {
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
                session.ask(&session.request(&bytes), &Acknowledgement).await?;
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

/// The bytes of a wake-up run, and the settings to send them with.
pub fn wake_up_run(wake_up: WakeUp, settings: Settings) -> Option<(Vec<u8>, Settings)> {
    let (byte, settings) = match wake_up {
        WakeUp::None => return None,
        WakeUp::Optical => (0x55, Settings::new(settings.baud, Parity::None)),
        WakeUp::Zeros => (0x00, settings),
    };
    Some((vec![byte; WAKE_UP_RUN.div_duration_f64(settings.byte_times(1)).round() as usize], settings))
}
