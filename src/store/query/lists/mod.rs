//! What the JSON API asks of either database: the rows of a view with exact numbers, a page at a time.

pub mod field;
pub mod list;
pub mod months;
pub mod page;
pub mod queries;
pub mod readings;
pub mod request;
pub mod scope;
pub mod statement;
