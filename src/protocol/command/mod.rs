//! Commands that a profile declares: from the declaration, through the user's arguments, to the outcome.

mod argument;
mod declaration;
mod invocation;
mod outcome;
mod time_layout;
mod whole_bus;

pub use argument::Endian;
pub use declaration::{Command, Commands, Risk};
pub use invocation::Invocation;
pub use outcome::{CommandOutcome, Confirmation, SendError};
