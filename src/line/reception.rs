//! Receiving the reply to a request that has been sent.

use std::borrow::Cow;
use std::ops::Range;

use tokio::time::Instant;

use super::inserts::Suspicion;
use super::matcher::ReplySearch;
use super::window::Window;
use super::{Echo, Heard, Line, Matcher, Outcome, Received, Request, Traffic, Verdict, WIRE, find_reply};

/// Ends an attempt on a connection that floods us faster than any wire could.
const MOST_RECEIVED: usize = 4096;

/// All that came in answer to one request.
struct Reception {
    received: Received,
    /// After each read: how many bytes had come, and when.
    arrivals: Vec<(usize, Instant)>,
    found: ReplySearch,
    port_failed: bool,
}

impl Line {
    pub(super) async fn receive(
        &mut self,
        request: &Request<'_>,
        matcher: &dyn Matcher,
        sent_by: Instant,
    ) -> Result<Vec<u8>, Outcome> {
        // A Modbus write's reply equals its request, so only earlier exchanges can tell it from an echo.
        let mirrors = matcher.examine(request.bytes) == Verdict::Reply { length: request.bytes.len() };
        let echo = if mirrors && self.echoes == Some(false) { Echo::Impossible } else { Echo::Possible };
        let Reception { received, arrivals, found, port_failed } = self.listen(request, matcher, echo, sent_by).await;

        let after_echo = found.echo.as_ref().map_or(0, |echo| echo.end);
        self.trace(Traffic::Echo, &received.bytes[..after_echo]);
        self.trace(Traffic::Received, &received.bytes[after_echo..]);
        let flagged: Vec<_> = received.flagged.iter().filter_map(|offset| offset.checked_sub(after_echo)).collect();
        if !flagged.is_empty() {
            tracing::trace!(target: WIRE, "parity or framing errors at the offsets {flagged:?}");
        }
        self.observer.noise(found.noise);
        if found.outcome < Outcome::Framing {
            self.heard = Heard::AtLast;
        } else if self.heard == Heard::AtLast {
            self.heard = Heard::OnlyAtFirst;
        }
        let Some(reply) = found.reply else {
            self.gateway_queue.timed_out();
            self.quiet_since = match request.reply_is_anonymous {
                true => Instant::now(),
                false => arrivals.last().map_or(sent_by, |&(_, at)| at.max(sent_by)),
            };
            return Err(if port_failed { found.outcome.min(Outcome::PortError) } else { found.outcome });
        };
        self.gateway_queue.answered();
        self.quiet_since = arrivals.last().map_or(sent_by, |&(_, at)| at);
        if let Some((_, at)) = arrivals.iter().find(|(length, _)| *length > after_echo) {
            self.observer.response(at.saturating_duration_since(sent_by));
        }
        if !mirrors {
            self.echoes = Some(found.echo.is_some());
        }
        Ok(received.bytes[reply].to_vec())
    }

    /// Reads until the reply is whole, or its window has closed.
    async fn listen(
        &mut self,
        request: &Request<'_>,
        matcher: &dyn Matcher,
        echo: Echo,
        sent_by: Instant,
    ) -> Reception {
        let mut window = self.window(request, sent_by);
        let mut received = Received::default();
        let mut arrivals = Vec::new();
        let mut late_replies = 0;
        // After each read: how many of the meters' own bytes had come.
        let mut meant_ends = Vec::new();
        let mut port_failed = false;
        let mut suspicion = Suspicion::None;
        while received.bytes.len() < MOST_RECEIVED && window.is_open() {
            match self.connection.read(&mut received, window.deadline).await {
                Ok(true) => arrivals.push((received.bytes.len(), Instant::now())),
                ended => {
                    port_failed = ended.is_err();
                    break;
                }
            }
            let (meant, found) = self.search(&received, &arrivals, request, echo, matcher);
            meant_ends.push(meant.bytes.len());
            if let Some(reply) = &found.reply {
                let Some(inserts) = &self.inserts else {
                    return Reception { received: meant.into_owned(), arrivals, found, port_failed };
                };
                suspicion = inserts.suspicion(&meant.bytes[reply.clone()], &sizes_within(reply, &meant_ends));
                if suspicion == Suspicion::None {
                    break;
                }
                window.await_true_end(suspicion);
                continue;
            }
            // A gateway that answers an earlier request has not begun on this one.
            while late_replies < found.late_replies && self.gateway_queue.unanswered() > 1 {
                late_replies += 1;
                self.gateway_queue.answered_late(Instant::now());
                self.observer.progress();
                window = self.window(request, Instant::now());
            }
            if !request.timeout.is_zero() && found.echo.map_or(0, |echo| echo.end) < meant.bytes.len() {
                window.await_rest(found.missing);
            } else {
                window.await_first_byte();
            }
        }
        let last_look = if echo == Echo::Possible { Echo::OnlyIfWhole } else { echo };
        let (received, mut found) = self.search(&received, &arrivals, request, last_look, matcher);
        // The true end may have been lost with the connection.
        if port_failed && suspicion == Suspicion::Strong && found.reply.take().is_some() {
            found.outcome = Outcome::PortError;
        }
        if let Some((inserts, reply)) = self.inserts.as_mut().zip(found.reply.as_ref()) {
            inserts.note_reply(&sizes_within(reply, &meant_ends));
        }
        Reception { received: received.into_owned(), arrivals, found, port_failed }
    }

    /// Returns the bytes without those that a gateway has added, and what they hold.
    fn search<'a>(
        &self,
        received: &'a Received,
        arrivals: &[(usize, Instant)],
        request: &Request<'_>,
        echo: Echo,
        matcher: &dyn Matcher,
    ) -> (Cow<'a, Received>, ReplySearch) {
        let Some(inserts) = &self.inserts else {
            return (Cow::Borrowed(received), find_reply(received, request.bytes, echo, matcher));
        };
        let ends: Vec<usize> = arrivals.iter().map(|&(end, _)| end).collect();
        let (meant, found) = inserts.find_reply(&received.bytes, &ends, request.bytes, echo, matcher);
        (Cow::Owned(meant), found)
    }

    fn window(&self, request: &Request<'_>, start: Instant) -> Window {
        Window::new(start, self.gateway_queue.wait(request.timeout), request.settings, self.connection.kind())
    }
}

/// How many of a frame's bytes came in each read that brought any. The reads ended at `ends`.
fn sizes_within(frame: &Range<usize>, ends: &[usize]) -> Vec<usize> {
    let mut start = frame.start;
    let mut sizes = Vec::new();
    for end in ends.iter().map(|&end| end.min(frame.end)) {
        if end > start {
            sizes.push(end - start);
            start = end;
        }
    }
    sizes
}
