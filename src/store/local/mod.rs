//! Opening the concentrator's own database.

pub mod database;
pub mod salvage;
pub mod site;
pub mod status;
