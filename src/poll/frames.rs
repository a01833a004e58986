//! What was last on a bus's wire, for its page.

use std::collections::VecDeque;

use jiff::Timestamp;

use super::Failure;
use crate::line::Traffic;

const MOST_FRAMES: usize = 40;
const MOST_BYTES: usize = 300;

#[derive(Clone)]
pub struct Frame {
    pub at: Timestamp,
    pub kind: Traffic,
    pub bytes: Box<[u8]>,
    /// The place on the bus of the meter that was being polled. None for stray bytes, and for a job such as a scan.
    pub meter: Option<u32>,
    /// How the exchange ended, on its last frame: the reply, or the request if nothing came.
    pub outcome: Option<Result<(), Failure>>,
}

/// The oldest first.
#[derive(Clone)]
pub struct RecentFrames(VecDeque<Frame>);

impl Default for RecentFrames {
    fn default() -> Self {
        Self(VecDeque::with_capacity(MOST_FRAMES))
    }
}

impl RecentFrames {
    pub(super) fn push(&mut self, kind: Traffic, bytes: &[u8], being_polled: Option<usize>) {
        if self.0.len() == MOST_FRAMES {
            self.0.pop_front();
        }
        let bytes = bytes.iter().take(MOST_BYTES).copied().collect();
        let meter = being_polled.filter(|_| kind != Traffic::Stray).and_then(|index| index.try_into().ok());
        self.0.push_back(Frame { at: Timestamp::now(), kind, bytes, meter, outcome: None });
    }

    /// Notes how the latest exchange ended.
    pub(super) fn set_outcome(&mut self, outcome: Result<(), Failure>) {
        if let Some(frame) = self.0.iter_mut().rfind(|frame| frame.kind != Traffic::Stray) {
            frame.outcome = Some(outcome);
        }
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &Frame> {
        self.0.iter().rev()
    }
}
