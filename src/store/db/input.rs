//! Many rows as one parameter. One statement for all of them costs far less than a statement for each.

use std::fmt;

use super::columns::{Column, Encode, Param, SqlType, columns_of};

/// Rows for a statement, which must take them as its parameter `$1`.
///
/// Formatted into the statement, this is a table called `input`. It has a record's columns, or `value` for a plain type.
pub struct Input {
    columns: Vec<Column>,
    /// A list of lists.
    json: String,
    count: usize,
}

impl Input {
    pub fn of<T: Encode>(rows: impl IntoIterator<Item = T>) -> Self {
        let mut json = String::from("[");
        let mut count = 0;
        for row in rows {
            count += 1;
            let mut params = Vec::new();
            row.encode(&mut params);
            if json.len() > 1 {
                json.push(',');
            }
            json += &serde_json::to_string(&params).expect("numbers and text are valid JSON");
        }
        json.push(']');
        Self { columns: columns_of::<T>(), json, count }
    }

    /// What follows `FROM` to find the rows of `table` whose `column` has one of these plain values. `AND` may follow.
    pub fn look_up(&self, table: &str, column: &str) -> String {
        // Postgres expects 100 values. In a table that it has not analysed yet, it would scan all rows for a single one.
        match self.count {
            1 => format!("{table} WHERE {column} = (SELECT value FROM {self})"),
            _ => format!("{self} CROSS JOIN {table} WHERE {column} = input.value"),
        }
    }

    /// The statement that inserts the rows into a table with the same columns. `ON CONFLICT` or `RETURNING` may follow.
    pub fn insert_into(&self, table: &str) -> String {
        let names = self.columns.iter().map(|column| column.name).collect::<Vec<_>>().join(", ");
        // Without a WHERE, SQLite would take the ON of ON CONFLICT for a join's.
        format!("INSERT INTO {table} ({names}) SELECT {names} FROM {self} WHERE true")
    }

    /// As [`Self::insert_into`], but a row whose `key` exists already overwrites that row's other columns.
    pub fn upsert_into(&self, table: &str, key: &[&str]) -> String {
        let assignments = self.assignments("excluded", key);
        format!("{} ON CONFLICT ({}) DO UPDATE SET {assignments}", self.insert_into(table), key.join(", "))
    }

    /// The statement that overwrites the other columns of the rows with the same `key`.
    pub fn update(&self, table: &str, key: &str) -> String {
        format!(
            "UPDATE {table} SET {} FROM {self} WHERE {table}.{key} = input.{key}",
            self.assignments("input", &[key])
        )
    }

    /// What follows `SET` to take the columns over from `source`, except for some.
    pub fn assignments(&self, source: &str, except: &[&str]) -> String {
        let names = self.columns.iter().map(|column| column.name).filter(|name| !except.contains(name));
        names.map(|name| format!("{name} = {source}.{name}")).collect::<Vec<_>>().join(", ")
    }
}

/// The words in braces are replaced for each engine when the statement runs.
impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let selected = |(at, Column { name, sql_type }): (usize, &Column)| match sql_type {
            SqlType::Integer => format!("CAST(j.value ->> {at} AS BIGINT) AS {name}"),
            SqlType::Text => format!("j.value ->> {at} AS {name}"),
            SqlType::Decimal => format!("CAST(j.value ->> {at} AS {{decimal}}) AS {name}"),
            SqlType::Bytes => format!("{{from_hex}}(j.value ->> {at}) AS {name}"),
        };
        let list: Vec<String> = self.columns.iter().enumerate().map(selected).collect();
        write!(f, "(SELECT {} FROM {{json_rows}}) AS input", list.join(", "))
    }
}

impl Encode for Input {
    fn describe(name: &'static str, columns: &mut Vec<Column>) {
        String::describe(name, columns);
    }

    fn encode<'a>(&'a self, params: &mut Vec<Param<'a>>) {
        self.json.encode(params);
    }
}
