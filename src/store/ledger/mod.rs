//! Changing the books: decisions about periods, accounts and statements. They are in Postgres if there is one.

pub mod books;
pub mod change;
