//! Which identifiers a meter has, so that a poll does not ask for the others.

use std::time::Duration;

use tokio::time::Instant;

use super::identifier::Identifier;

const AN_HOUR: Duration = Duration::from_secs(3600);
const A_DAY: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Answered,
    Lacking { ask_again_at: Instant },
}

/// An identifier that has no entry has not been asked for, or has just stopped being answered.
#[derive(Default)]
pub struct Presence(Vec<(Identifier, State)>);

impl Presence {
    fn state(&self, identifier: Identifier) -> Option<State> {
        self.0.iter().find(|(own, _)| *own == identifier).map(|(_, state)| *state)
    }

    fn set(&mut self, identifier: Identifier, state: Option<State>) {
        self.0.retain(|(own, _)| *own != identifier);
        self.0.extend(state.map(|state| (identifier, state)));
    }

    /// Whether the meter answered it when it was last asked.
    pub fn is_answered(&self, identifier: Identifier) -> bool {
        self.state(identifier) == Some(State::Answered)
    }

    pub fn is_worth_asking(&self, identifier: Identifier) -> bool {
        !matches!(self.state(identifier), Some(State::Lacking { ask_again_at }) if Instant::now() < ask_again_at)
    }

    pub fn note_answer(&mut self, identifier: Identifier) {
        self.set(identifier, Some(State::Answered));
    }

    /// The meter has not given it. That may be the line's fault, or the meter's for a while, so it is never final.
    pub fn note_miss(&mut self, identifier: Identifier, is_billed: bool) {
        let lacking_for = |wait| Some(State::Lacking { ask_again_at: Instant::now() + wait });
        let state = match self.state(identifier) {
            Some(State::Answered) => None,
            Some(State::Lacking { .. }) if !is_billed => lacking_for(A_DAY),
            Some(State::Lacking { .. }) | None => lacking_for(AN_HOUR),
        };
        self.set(identifier, state);
    }
}
