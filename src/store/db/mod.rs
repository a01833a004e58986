//! Connections to the two engines, and what concerns a database as a whole. Nothing here knows what a reading is.

#[macro_use]
pub mod columns;

pub mod backup;
mod causes;
mod compatibility;
pub mod connection;
pub mod error;
pub mod input;
pub mod locks;
pub mod migrations;
pub mod moved;
pub mod postgres;
pub mod refusal;
pub mod reserve;
pub mod side_files;
pub mod sqlite;
pub mod wal;
