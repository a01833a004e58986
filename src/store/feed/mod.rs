//! What is kept for MQTT: each point's newest poll, and its continuous totals.

pub mod changed;
pub mod reader;
mod table;
pub mod update;
