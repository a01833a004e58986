//! Delivery to the Postgres database that many sites share.
//!
//! A batch is committed in Postgres before the local database notes it as delivered, and an id that Postgres already
//! has changes nothing. So each row arrives exactly once, wherever either side is cut off.

pub mod batch;
pub mod batch_size;
pub mod carry_over;
pub mod concentrator;
pub mod forwarder;
pub mod items;
pub mod moves;
pub mod outcome;
pub mod receipts;
pub mod rivals;
pub mod sender;
pub mod site;
pub mod status;
pub mod voids;
