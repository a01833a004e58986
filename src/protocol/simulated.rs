//! The meter's end of a protocol, for `simulate`, `demo` and the tests.

use std::rc::Rc;

use jiff::SignedDuration;
use jiff::civil::DateTime;

use crate::reading::{Decimal, Meaning, Scope};

/// When every simulated meter was fitted.
pub const INSTALLED: DateTime = DateTime::constant(2024, 1, 1, 0, 0, 0, 0);

/// What a simulated meter measures.
pub trait ValueSource {
    /// The time on the meter's clock.
    fn now(&self) -> DateTime;

    /// The true value at a time, in the meaning's unit; none for a quantity that this source does not have.
    fn measure(&self, meaning: &Meaning, at: DateTime) -> Option<Decimal>;

    /// The parts of the meter that the inventory lists as channels. A meter that describes its own records adds some
    /// for each.
    fn channels(&self) -> Vec<Scope> {
        Vec::new()
    }
}

/// A way for the meter itself, rather than the wire, to answer wrongly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misbehaviour {
    /// Says that it is busy, or refuses where the protocol has no word for busy.
    Refuse,
    /// Another meter's reply comes instead.
    Stranger,
    /// A reply to an earlier request comes instead, where the protocol numbers its requests.
    Stale,
}

pub trait SimulatedMeter {
    /// Answers the request that ends `heard`, if there is one for this meter.
    ///
    /// `misbehave` is called once for a request that asks for data, and for no other.
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>>;

    /// The rate that a command has put the meter to, in place of its listed one.
    fn baud(&self) -> Option<u32> {
        None
    }
}

/// A source for a meter whose clock can be set. Setting it moves the time shown, and never the totals.
pub struct SettableClock {
    source: Rc<dyn ValueSource>,
    ahead: SignedDuration,
}

impl SettableClock {
    pub fn new(source: Rc<dyn ValueSource>) -> Self {
        Self { source, ahead: SignedDuration::ZERO }
    }

    pub fn set_clock(&mut self, time: DateTime) {
        self.ahead = time.duration_since(self.source.now());
    }
}

impl ValueSource for SettableClock {
    fn now(&self) -> DateTime {
        self.source.now().saturating_add(self.ahead)
    }

    fn measure(&self, meaning: &Meaning, at: DateTime) -> Option<Decimal> {
        self.source.measure(meaning, at.saturating_sub(self.ahead))
    }
}

/// A source of wrong values, for replies that must never be stored. They are far enough from the truth that any test
/// notices them.
pub struct Falsified<'a>(pub &'a dyn ValueSource);

impl ValueSource for Falsified<'_> {
    fn now(&self) -> DateTime {
        self.0.now()
    }

    fn measure(&self, meaning: &Meaning, at: DateTime) -> Option<Decimal> {
        self.0.measure(meaning, at).map(|truth| &truth + &Decimal::from(666))
    }
}
