//! The JSON that stands in the tables, with a type of its own for each kind.
//!
//! Release 1 shares a Postgres with later releases. It fails on a word that it does not know, and it uses the text of
//! origins and layouts as keys. So no name, word or order of fields here may change: put what is new in a new column.
//! The types are kept apart from those of `reading` and `consumption`, so that a change there fails to compile here.

pub mod day;
pub mod layout;
pub mod origin;
pub mod running_state;
pub mod text;
pub mod void;
pub mod words;
