//! People's decisions about periods, and the statements that were handed over. They are facts, like readings.

pub mod handover;
