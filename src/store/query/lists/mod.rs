//! What the JSON API asks of either database: the rows of a view with exact numbers, a page at a time.

pub mod field;
pub mod list;
mod months;
pub mod page;
pub mod queries;
mod readings;
pub mod request;
mod scope;
mod statement;
