//! Delivery to the Postgres database that many sites share.
//!
//! A batch is committed in Postgres before the local database notes it as delivered, and an id that Postgres already
//! has changes nothing. So each row arrives exactly once, wherever either side is cut off.

mod batch;
pub mod batch_size;
pub mod carry_over;
mod concentrator;
pub mod forwarder;
mod items;
mod moves;
pub mod outcome;
pub mod receipts;
mod rivals;
pub mod sender;
mod site;
mod status;
mod voids;
