//! A meter that fills its profile's columns.

use std::rc::Rc;
use std::sync::Arc;

use super::Meter;
use super::profile::{Field, FieldType, Layout};
use crate::protocol::simulated::Falsified;
use crate::protocol::{Misbehaviour, SimulatedMeter, ValueSource};
use crate::reading::Meaning;

pub struct Simulated {
    pub meter: Arc<Meter>,
    pub source: Rc<dyn ValueSource>,
}

impl Simulated {
    /// The unit column stays 0, as does whatever the source does not measure.
    fn reply(&self, layout: &Layout, address: u8, source: &dyn ValueSource) -> Vec<u8> {
        let mut digits = "0".repeat(layout.format.digits);
        for field in &layout.fields {
            let text = format!("{:0>1$}", self.text(field, source).unwrap_or_default(), field.columns.len());
            digits.replace_range(field.columns.clone(), &text[text.len() - field.columns.len()..]);
        }
        layout.format.reply(address, &digits)
    }

    fn text(&self, field: &Field, source: &dyn ValueSource) -> Option<String> {
        match field.kind {
            FieldType::Number => {
                let unit = field.units.first().unwrap_or(&field.meaning.unit).clone();
                let truth = source.measure(&Meaning { unit, ..field.meaning.clone() }, source.now())?;
                Some(truth.abs().shifted(self.meter.options.decimals_of(field)).to_i128()?.to_string())
            }
            FieldType::Clock => Some(source.now().strftime("%y%m%d%H%M").to_string()),
            FieldType::Diagnostic => None,
        }
    }
}

impl SimulatedMeter for Simulated {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let address = self.meter.address;
        let layout =
            self.meter.profile.layouts.iter().find(|layout| heard.ends_with(&layout.format.request(address)))?;
        match misbehave() {
            // Silence is the only refusal that such a meter has.
            Some(Misbehaviour::Refuse) => None,
            Some(Misbehaviour::Stranger) => Some(self.reply(layout, address ^ 0x88, &Falsified(&*self.source))),
            _ => Some(self.reply(layout, address, &*self.source)),
        }
    }
}
