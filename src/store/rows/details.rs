//! `meterd_detail`, which has a reading's values and frames, and the `meterd_layout` tables, which say what they mean.

use std::collections::HashMap;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::ids::{LayoutId, ReadingSeq};
use crate::protocol::StoredFrames;
use crate::reading::{Function, Keyword, Meaning, Unit};
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::layout::{Layout, MeaningJson};

#[derive(Clone, Debug, PartialEq)]
pub struct Detail {
    pub layout: Arc<Layout>,
    /// A JSON list of strings and nulls, by the layout's slots.
    pub packed: String,
    /// All frames, end to end.
    pub frames: Vec<u8>,
}

impl Detail {
    /// None if it has no frames, as a channel's has not.
    pub fn stored_frames(&self) -> Option<StoredFrames> {
        let mut rest = &self.frames[..];
        let mut frames = Vec::new();
        for &length in &self.layout.frame_lengths {
            frames.push(rest.split_off(..length)?.to_vec());
        }
        let meanings = self.layout.slots.iter().map(|(meaning, _)| meaning.into()).collect();
        (!frames.is_empty()).then(|| StoredFrames { frames, requests: self.layout.requests.clone(), meanings })
    }
}

record! {
    struct DetailRow {
        seq: ReadingSeq,
        layout: LayoutId,
        packed: String,
        frames: Vec<u8>,
    }
}

record! {
    struct LayoutValueRow {
        layout: LayoutId,
        slot: i64,
        form: String,
        meaning: MeaningRow,
    }
}

record! {
    /// A value's meaning, as `meterd_layout_value` and the view `reading_values` have it.
    pub struct MeaningRow {
        quantity: String,
        unit: String,
        function: String,
        storage: i64,
        tariff: i64,
        subunit: i64,
        qualifier: String,
    }
}

record! {
    struct LayoutFrameRow {
        layout: LayoutId,
        start: i64,
        length: i64,
    }
}

impl MeaningRow {
    fn of(meaning: &MeaningJson) -> Self {
        let MeaningJson { quantity, unit, function, storage, tariff, subunit, qualifier } = meaning.clone();
        Self {
            quantity,
            unit,
            function: function.to_string(),
            // M-Bus has 41 bits for it.
            storage: storage as i64,
            tariff: tariff.into(),
            subunit: subunit.into(),
            qualifier,
        }
    }

    /// None if a column holds what meterd does not write.
    pub fn into_meaning(self) -> Option<Meaning> {
        Some(Meaning {
            quantity: self.quantity.into(),
            unit: Unit::spelled(&self.unit),
            function: Function::from_word(&self.function)?,
            storage: self.storage.try_into().ok()?,
            tariff: self.tariff.try_into().ok()?,
            subunit: self.subunit.try_into().ok()?,
            qualifier: self.qualifier.into(),
        })
    }
}

pub async fn insert(tx: &mut Transaction<'_>, site: &str, details: &[(ReadingSeq, &Detail)]) -> Result<()> {
    let mut known: Vec<(&Arc<Layout>, LayoutId)> = Vec::new();
    let mut rows = Vec::new();
    for &(seq, detail) in details {
        // Readings mostly share one copy of a layout, which `Arc` compares by its address.
        let layout = match known.iter().rev().find(|(layout, _)| **layout == detail.layout) {
            Some(&(_, id)) => id,
            None => {
                let id = layout_id(tx, site, &detail.layout).await?;
                known.push((&detail.layout, id));
                id
            }
        };
        rows.push(DetailRow { seq, layout, packed: detail.packed.clone(), frames: detail.frames.clone() });
    }
    let input = Input::of(rows);
    tx.execute(&input.insert_into("meterd_detail"), &[&input]).await?;
    Ok(())
}

/// The details of those among these readings that still have any.
pub async fn load(db: &mut impl Sql, readings: &[ReadingSeq]) -> Result<HashMap<ReadingSeq, Detail>> {
    let input = Input::of(readings);
    let columns = select_list::<DetailRow>("d");
    let sql = format!("SELECT {columns} FROM {input} CROSS JOIN meterd_detail d WHERE d.seq = input.value");
    let mut layouts: HashMap<LayoutId, Arc<Layout>> = HashMap::new();
    let mut details = HashMap::new();
    for DetailRow { seq, layout: id, packed, frames } in db.fetch_all(&sql, &[&input]).await? {
        let layout = match layouts.get(&id) {
            Some(layout) => layout.clone(),
            None => {
                let spec: String = db.fetch_one("SELECT spec FROM meterd_layout WHERE id = $1", &[&id]).await?;
                layouts.entry(id).or_insert(Arc::new(Layout::from_json(&spec)?)).clone()
            }
        };
        details.insert(seq, Detail { layout, packed, frames });
    }
    Ok(details)
}

/// Adds the layout if it is new.
async fn layout_id(tx: &mut Transaction<'_>, site: &str, layout: &Layout) -> Result<LayoutId> {
    let spec = layout.to_json();
    // Postgres cannot index a text as long as a spec may be.
    let digest = hex::encode(&Sha256::digest(&spec)[..16]);
    let sql = "SELECT id FROM meterd_layout WHERE site = $1 AND digest = $2";
    if let Some(id) = tx.fetch_optional(sql, &[&site, &digest]).await? {
        return Ok(id);
    }
    let sql = "INSERT INTO meterd_layout (site, digest, spec) VALUES ($1, $2, $3) RETURNING id";
    let id = tx.fetch_one(sql, &[&site, &digest, &spec]).await?;

    let mut values = Vec::new();
    for ((meaning, form), slot) in layout.slots.iter().zip(0..) {
        values.push(LayoutValueRow { layout: id, slot, form: form.to_string(), meaning: MeaningRow::of(meaning) });
    }
    let values = Input::of(values);
    tx.execute(&values.insert_into("meterd_layout_value"), &[&values]).await?;

    let mut frames = Vec::new();
    let mut start = 0;
    for &length in &layout.frame_lengths {
        frames.push(LayoutFrameRow { layout: id, start, length: length as i64 });
        start += length as i64;
    }
    let frames = Input::of(frames);
    tx.execute(&frames.insert_into("meterd_layout_frame"), &[&frames]).await?;
    Ok(id)
}
