//! What the poll task does about the turns that jobs get, and the polls that they ask for.

use tokio::time::Instant;

use super::Poller;
use crate::poll::arbiter::{LineArbiter, PollAnswer, PollRequest, Turn};
use crate::util::lock;

impl Poller {
    pub(super) async fn follow_turn(&mut self, turn: Turn, arbiter: &mut LineArbiter) {
        match turn {
            Turn::Poll(request, answer) => {
                let began = Instant::now();
                drop(answer.send(self.poll_on_request(request, arbiter).await));
                arbiter.charge_turn(began);
                return;
            }
            Turn::Loan { took } => self.schedule.leave_out_of_round(took),
            Turn::Job => {}
        }
        self.drivers.iter_mut().for_each(|driver| driver.forget_link_state());
    }

    async fn poll_on_request(&mut self, request: PollRequest, arbiter: &LineArbiter) -> PollAnswer {
        let PollRequest { meter, is_repeat, is_last } = request;
        let mut to_repeat = Vec::new();
        // A repeat is due by the schedule too, which may have come first.
        if !(is_repeat && self.schedule.is_due_later(meter, Instant::now())) {
            // An offline meter gets all its retries, since someone expects it to answer now.
            let hearing = self.poll(meter, false, Some(arbiter)).await;
            for missed in self.reopen_if_silent(hearing, is_last && !self.schedule.is_in_round()).await {
                if self.is_worth_repeating(missed) && self.schedule.repeat(missed, Instant::now()) {
                    self.silence.will_repeat(missed);
                    to_repeat.push(missed);
                }
            }
        }
        PollAnswer { trouble: self.trouble(meter).await, to_repeat }
    }

    /// With no sign of life to go by, a repeat would only double the wait for a bus that is miswired.
    pub(super) fn is_worth_repeating(&self, meter: usize) -> bool {
        self.silence.has_ever_heard() || lock(&self.health.meters)[meter].last_read_at.is_some()
    }

    /// Why the meter's last poll gave no reading.
    pub(super) async fn trouble(&self, meter: usize) -> Option<String> {
        let trouble = lock(&self.health.meters)[meter].trouble.clone()?;
        Some(self.line.lock().await.fault().map_or(trouble, |fault| format!("{}: {fault}", self.bus.endpoint)))
    }
}
