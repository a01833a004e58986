//! People's decisions about periods, and the statements that were handed over. They are facts, like readings.

pub mod accounts;
pub mod decisions;
pub mod handover;
pub mod statements;
