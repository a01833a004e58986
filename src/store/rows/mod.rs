//! The tables of facts: a file for each, with its row type and its statements. Nothing here touches the totals.

pub mod details;
pub mod events;
pub mod flags;
pub mod ids;
pub mod intents;
pub mod moved;
pub mod moves;
pub mod numbers;
pub mod origins;
pub mod outbox;
pub mod pending;
pub mod points;
pub mod published;
pub mod readings;
pub mod relations;
pub mod sites;
pub mod state;
pub mod status;
pub mod time;
pub mod timeline;
