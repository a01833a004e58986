//! Which commands may go to every meter of a bus at once.

use super::argument::Parameter;
use super::{Command, Risk};

impl Command {
    /// Why it must be sent to one meter at a time, if it must.
    pub fn obstacle_to_whole_bus(&self) -> Option<&'static str> {
        // The procedures that change an address take it from the argument `new`.
        let is_identity = |parameter: &Parameter| parameter.name == "new" || parameter.is_digits_or_text();
        match self.risk {
            Risk::Valve => Some("it moves a valve, and one slip would do that in every flat"),
            Risk::Calibration => Some("it touches the calibration, which is each meter's own"),
            Risk::Irreversible => Some("it cannot be undone"),
            _ if self.parameters.iter().any(is_identity) => {
                Some("it takes an address or a name, which only one meter may have")
            }
            Risk::Setting if !self.may_repeat => Some("its profile says that it is not safe to send twice"),
            Risk::Setting | Risk::None => None,
        }
    }
}
