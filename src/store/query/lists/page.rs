//! One page of a list. Each row becomes text as it arrives, so a page takes little more memory than its JSON.

use serde_json::Value;

use super::list::List;
use super::request::{ListRequest, Position};
use crate::store::db::columns::{Decode, ResultRow};
use crate::store::db::error::Result;
use crate::store::rows::sites::Site;

/// A page ends early once it is this long, since notes and labels can be large.
const FULL_BYTES: usize = 1 << 20;

pub struct ListPage {
    /// JSON objects, with commas between.
    pub items: String,
    list: List,
    room: usize,
    last: Option<Position>,
    has_more: bool,
}

record! {
    struct SortRow {
        sort_meter: String,
        sort_ms: i64,
        sort_key: String,
    }
}

impl ListPage {
    pub(super) fn new(request: &ListRequest) -> Self {
        Self { items: String::new(), list: request.list, room: request.limit, last: None, has_more: false }
    }

    /// The position of the last row, if more follow.
    pub fn next(&self) -> Option<&Position> {
        self.last.as_ref().filter(|_| self.has_more)
    }

    /// How many more rows to ask for: one more than fits, which tells whether a page follows.
    pub(super) fn wanted(&self) -> i64 {
        self.room as i64 + 1
    }

    pub(super) fn is_done(&self) -> bool {
        self.has_more
    }

    pub(super) fn add(&mut self, site: &Site, row: &ResultRow) -> Result<()> {
        if self.room == 0 || self.items.len() >= FULL_BYTES {
            self.has_more = true;
            return Ok(());
        }
        let mut item = serde_json::Map::new();
        for field in self.list.fields() {
            item.insert(field.name.into(), field.value(row, &site.zone)?);
        }
        if self.last.is_some() {
            self.items.push(',');
        }
        self.items += &Value::Object(item).to_string();
        self.room -= 1;
        let SortRow { sort_meter, sort_ms, sort_key } = SortRow::decode(row, "")?;
        self.last = Some(Position { site: site.name.clone(), meter: sort_meter, ms: sort_ms, key: sort_key });
        Ok(())
    }
}
