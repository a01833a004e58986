//! The profiles that apply by themselves, to each meter that says it is of their model.

use std::sync::Arc;

use crate::protocol::Model;
use crate::reading::{Medium, Metering, ModelId, Readout, Rules, unbilled_subunits};

/// A profile that says what a model's replies mean.
#[derive(Clone)]
pub struct NamedModel {
    pub name: Arc<str>,
    pub model: Arc<dyn Model>,
    pub medium: Option<Medium>,
    pub is_built_in: bool,
}

#[derive(Default)]
pub struct Models {
    pub(super) all: Vec<NamedModel>,
    /// A hash of their profiles, by which a reload tells whether they have changed.
    pub(super) fingerprint: u64,
}

/// A device's readout, with what its model says of it.
pub struct Interpreted {
    /// The profile that has said it, if any.
    pub model: Option<NamedModel>,
    pub readout: Readout,
}

impl Models {
    /// Interprets a readout by the meter's `own` profile, or if that has no model, by the one that fits the reply.
    pub fn interpret(&self, own: Option<&NamedModel>, mut readout: Readout) -> Interpreted {
        let model = own.or_else(|| self.find(readout.model.as_ref()?)).cloned();
        if let Some(named) = &model {
            named.model.set_flags(&mut readout);
            readout.medium = named.medium.or(readout.medium);
        }
        Interpreted { model, readout }
    }

    /// A user's profile comes before a built-in one, and one that names the version before one that does not.
    fn find(&self, sender: &ModelId) -> Option<&NamedModel> {
        let ranked = self.all.iter().flat_map(|named| {
            let fitting = named.model.applies_to().iter().filter(|id| id.covers(sender));
            fitting.map(move |id| ((!named.is_built_in, id.version.is_some()), named))
        });
        ranked.max_by_key(|&(rank, _)| rank).map(|(_, named)| named)
    }

    /// Another profile of the same rank that claims a model which `named` does.
    pub(super) fn rival_of<'a>(&'a self, named: &'a NamedModel) -> Option<(&'a NamedModel, &'a ModelId)> {
        self.all.iter().filter(|other| other.is_built_in == named.is_built_in).find_map(|other| {
            let shared = named.model.applies_to().iter().find(|id| other.model.applies_to().contains(id))?;
            Some((other, shared))
        })
    }
}

impl Interpreted {
    pub fn rules(&self) -> &Rules {
        self.model.as_ref().map_or(Rules::none(), |named| named.model.totals())
    }

    /// The reading of the device's own point. `medium` is the inventory's.
    pub fn into_own(self, medium: Option<Medium>, metering: &Metering) -> Readout {
        let rules = self.model.as_ref().map_or(Rules::none(), |named| named.model.totals());
        self.readout.for_point(medium, metering, rules)
    }

    /// What a user should know of the device's own reading: a missing total, and subunits that nobody bills.
    pub fn remarks(&self, medium: Option<Medium>, metering: &Metering, channels: &[&Metering]) -> Vec<String> {
        let own = self.readout.clone().for_point(medium, metering, self.rules());
        let points = [&[metering], channels].concat();
        let mut remarks = Vec::from_iter(own.no_total_remark(metering, channels, self.rules()));
        remarks.extend(unbilled_subunits(&own.values, &points, self.rules()));
        remarks
    }
}
