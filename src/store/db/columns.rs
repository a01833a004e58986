//! How Rust values map to SQL columns, in the same way for both engines.
//!
//! A plain value is one column. A struct declared with [`record!`] is a column for each field, so its declaration is
//! the only list of those columns.

use std::borrow::Cow;

use jiff::civil::Date;
use serde::Serialize;
use sqlx::postgres::{PgRow, Postgres};
use sqlx::sqlite::{Sqlite, SqliteRow};
use sqlx::{Column as _, Row as _, ValueRef as _};

use super::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SqlType {
    Integer,
    Text,
    /// Text in SQLite, which has no exact type, and `NUMERIC` in Postgres.
    Decimal,
    /// Sent to the database in hex.
    Bytes,
}

pub struct Column {
    pub name: &'static str,
    pub sql_type: SqlType,
}

/// A value on its way to the database.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Param<'a> {
    Null,
    Integer(i64),
    Text(Cow<'a, str>),
}

/// A type that can be sent to the database.
pub trait Encode {
    /// Adds its columns to the list. A plain value takes `name`; a record has its own names.
    fn describe(name: &'static str, columns: &mut Vec<Column>)
    where
        Self: Sized;

    /// Adds a parameter for each of its columns.
    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>);
}

/// A type that can be read from a result.
pub trait Decode: Sized {
    /// A plain value reads the column `name`; a record has its own names.
    fn decode(row: &ResultRow, name: &str) -> Result<Self>;
}

/// The columns of a record, or the one column `value` of a plain type.
pub fn columns_of<T: Encode>() -> Vec<Column> {
    let mut columns = Vec::new();
    T::describe("value", &mut columns);
    columns
}

/// A record's columns, with commas between.
pub fn column_names<T: Encode>() -> String {
    columns_of::<T>().iter().map(|column| column.name).collect::<Vec<_>>().join(", ")
}

/// The select list that reads a record from the table with this alias.
pub fn select_list<T: Encode>(alias: &str) -> String {
    let selected = |Column { name, sql_type }| match sql_type {
        SqlType::Decimal => format!("CAST({alias}.{name} AS TEXT) AS {name}"),
        _ => format!("{alias}.{name} AS {name}"),
    };
    columns_of::<T>().into_iter().map(selected).collect::<Vec<_>>().join(", ")
}

pub enum ResultRow {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

impl ResultRow {
    pub fn first_column(&self) -> &str {
        match self {
            Self::Sqlite(row) => row.column(0).name(),
            Self::Postgres(row) => row.column(0).name(),
        }
    }

    pub fn is_null(&self, name: &str) -> Result<bool> {
        Ok(match self {
            Self::Sqlite(row) => row.try_get_raw(name)?.is_null(),
            Self::Postgres(row) => row.try_get_raw(name)?.is_null(),
        })
    }

    /// Fails on NULL, for which sqlx would give SQLite's 0 or empty text.
    fn get<'r, T>(&'r self, name: &str) -> Result<T>
    where
        T: sqlx::Decode<'r, Sqlite> + sqlx::Type<Sqlite> + sqlx::Decode<'r, Postgres> + sqlx::Type<Postgres>,
    {
        let value: sqlx::Result<Option<T>> = match self {
            Self::Sqlite(row) => row.try_get(name),
            Self::Postgres(row) => row.try_get(name),
        };
        match value {
            Ok(Some(value)) => Ok(value),
            Ok(None) => Err(Error::bad_row(name, "it is NULL")),
            Err(sqlx::Error::ColumnDecode { source, .. }) => Err(Error::bad_row(name, source)),
            Err(other) => Err(other.into()),
        }
    }
}

/// Declares a struct whose fields are columns of the same names. A field that is itself a record adds its own columns.
macro_rules! record {
    ($(#[$meta:meta])* $visibility:vis struct $name:ident {
        $($(#[$field_meta:meta])* $field_visibility:vis $field:ident: $type:ty,)+
    }) => {
        $(#[$meta])*
        $visibility struct $name { $($(#[$field_meta])* $field_visibility $field: $type,)+ }

        const _: () = {
            use $crate::store::db::columns::{Column, Decode, Encode, Param, ResultRow};

            impl Encode for $name {
                fn describe(_: &'static str, columns: &mut Vec<Column>) {
                    $(<$type as Encode>::describe(stringify!($field), columns);)+
                }

                fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
                    $(self.$field.encode(params);)+
                }
            }

            impl Decode for $name {
                fn decode(row: &ResultRow, _: &str) -> $crate::store::db::error::Result<Self> {
                    Ok(Self { $($field: Decode::decode(row, stringify!($field))?,)+ })
                }
            }
        };
    };
}

/// Makes a type one column. `encode` gives its [`Param`], and `decode` makes it from the type that is read.
macro_rules! column_type {
    ($type:ty, $sql_type:ident, encode: |$value:ident| $encode:expr, decode: |$read:ident: $raw:ty| $decode:expr) => {
        const _: () = {
            use $crate::store::db::columns::{Column, Decode, Encode, Param, ResultRow, SqlType};
            use $crate::store::db::error::{Error, Result};

            impl Encode for $type {
                fn describe(name: &'static str, columns: &mut Vec<Column>) {
                    columns.push(Column { name, sql_type: SqlType::$sql_type });
                }

                fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
                    let $value = self;
                    params.push($encode);
                }
            }

            impl Decode for $type {
                fn decode(row: &ResultRow, name: &str) -> Result<Self> {
                    let $read = <$raw>::decode(row, name)?;
                    let decoded: std::result::Result<Self, Box<dyn std::error::Error>> = $decode;
                    decoded.map_err(|cause| Error::bad_row(name, cause))
                }
            }
        };
    };
}

/// Declares a newtype of `i64`, so that one kind of number cannot be passed for another.
macro_rules! integer_type {
    ($(#[$meta:meta])* $name:ident) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub struct $name(pub i64);

        column_type!($name, Integer, encode: |number| Param::Integer(number.0), decode: |number: i64| Ok(Self(number)));
    };
}

impl Encode for i64 {
    fn describe(name: &'static str, columns: &mut Vec<Column>) {
        columns.push(Column { name, sql_type: SqlType::Integer });
    }

    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
        params.push(Param::Integer(*self));
    }
}

impl Encode for &str {
    fn describe(name: &'static str, columns: &mut Vec<Column>) {
        columns.push(Column { name, sql_type: SqlType::Text });
    }

    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
        params.push(Param::Text(Cow::Borrowed(self)));
    }
}

impl Encode for String {
    fn describe(name: &'static str, columns: &mut Vec<Column>) {
        <&str>::describe(name, columns);
    }

    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
        params.push(Param::Text(Cow::Borrowed(self)));
    }
}

impl Encode for Vec<u8> {
    fn describe(name: &'static str, columns: &mut Vec<Column>) {
        columns.push(Column { name, sql_type: SqlType::Bytes });
    }

    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
        params.push(Param::Text(hex::encode(self).into()));
    }
}

impl<T: Encode> Encode for &T {
    fn describe(name: &'static str, columns: &mut Vec<Column>) {
        T::describe(name, columns);
    }

    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
        T::encode(self, params);
    }
}

/// Only for plain values, not for records.
impl<T: Encode> Encode for Option<T> {
    fn describe(name: &'static str, columns: &mut Vec<Column>) {
        T::describe(name, columns);
    }

    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
        match self {
            Some(value) => value.encode(params),
            None => params.push(Param::Null),
        }
    }
}

impl Decode for i64 {
    fn decode(row: &ResultRow, name: &str) -> Result<Self> {
        row.get(name)
    }
}

impl Decode for String {
    fn decode(row: &ResultRow, name: &str) -> Result<Self> {
        row.get(name)
    }
}

impl Decode for Vec<u8> {
    fn decode(row: &ResultRow, name: &str) -> Result<Self> {
        row.get(name)
    }
}

impl<T: Decode> Decode for Option<T> {
    fn decode(row: &ResultRow, name: &str) -> Result<Self> {
        if row.is_null(name)? { Ok(None) } else { T::decode(row, name).map(Some) }
    }
}

// Both engines keep a truth value as 0 or 1.
column_type!(bool, Integer, encode: |is_true| Param::Integer(i64::from(*is_true)), decode: |number: i64| Ok(number != 0));

// Days are compared as text, in which a negative year would sort wrongly.
column_type!(
    Date,
    Text,
    encode: |day| Param::Text(day.max(&Date::ZERO).to_string().into()),
    decode: |text: String| text.parse().map_err(Box::from)
);
