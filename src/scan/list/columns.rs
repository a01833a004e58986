//! Which of a list's columns has the names, the numbers and the buses. The others are labels.

use crate::billing::import::headings::{self, Heading, Headings, Mapping};
use crate::billing::import::roles::{
    LISTED_ADDRESS, LISTED_BUS, LISTED_DEVICE, LISTED_FLAT, LISTED_NAME, LISTED_NUMBER, LISTED_RISER,
};
use crate::billing::import::table::{Cell, Fit};

pub struct Columns {
    pub name: usize,
    pub number: usize,
    /// The heading of the numbers says that they may be the small addresses which an installer gives.
    pub has_addresses: bool,
    pub bus: Option<usize>,
    /// Each with its key.
    pub labels: Vec<(usize, String)>,
    pub width: usize,
}

/// How much of a list's header a row is.
pub fn fit(cells: &[Cell], mappings: &[Mapping]) -> Option<Fit> {
    let headings = Headings::of(cells, mappings);
    let is_known = |heading: &&Heading| {
        let roles = [&LISTED_NAME, &LISTED_NUMBER, &LISTED_ADDRESS, &LISTED_DEVICE];
        heading.is_mapped || roles.iter().any(|role| role.rank(heading).is_some())
    };
    let has_number = [&LISTED_NUMBER, &LISTED_ADDRESS, &LISTED_DEVICE].iter().any(|role| headings.has(role));
    // A title such as "Name:, North Street, Address:, 5 North Street" is no header.
    let is_title =
        cells.iter().filter(|cell| !cell.text.is_empty()).step_by(2).all(|cell| cell.text.ends_with([':', '：']));
    match headings.all.iter().filter(is_known).count() {
        0 => None,
        2.. if has_number && headings.has(&LISTED_NAME) && !is_title => Some(Fit::Whole),
        _ => (headings.all.len() > 1).then_some(Fit::Part),
    }
}

impl Columns {
    /// `wants_addresses` is for a site whose meters cannot be asked by number. `names_a_bus` tells whether any cell of a
    /// column does.
    pub fn of(
        header: &[Cell],
        mappings: &[Mapping],
        wants_addresses: bool,
        names_a_bus: &dyn Fn(usize) -> bool,
    ) -> Result<Self, String> {
        let mut headings = Headings::checked(header, mappings)?;
        let number = number_heading(&headings, wants_addresses)?;
        let has_addresses = LISTED_ADDRESS.rank(number).is_some();
        let number = number.at;
        headings.all.retain(|heading| heading.at != number);
        let name = name_heading(&headings)?.at;
        let is_of_buses = |heading: &&Heading| LISTED_RISER.rank(heading).is_some() && names_a_bus(heading.at);
        let bus = headings.find(&LISTED_BUS)?.or(headings.all.iter().find(is_of_buses)).map(|heading| heading.at);

        let mut labels: Vec<(usize, String)> = Vec::new();
        for heading in headings.all.iter().filter(|heading| heading.at != name && Some(heading.at) != bus) {
            let written = if heading.is_mapped { &heading.name } else { &heading.text };
            let key = written.split(char::is_control).filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ");
            if labels.iter().any(|(_, earlier)| *earlier == key) {
                return Err(format!("two columns would be the label {key:?}; rename or remove one"));
            }
            labels.push((heading.at, key));
        }
        Ok(Self { name, number, has_addresses, bus, labels, width: headings.width })
    }
}

fn number_heading(headings: &Headings, wants_addresses: bool) -> Result<&Heading, String> {
    let is_chosen = |heading: &Heading| heading.is_mapped && LISTED_ADDRESS.rank(heading).is_some();
    let is_number_chosen =
        headings.all.iter().any(|heading| heading.is_mapped && LISTED_NUMBER.rank(heading).is_some());
    let mut roles = [&LISTED_NUMBER, &LISTED_ADDRESS];
    if !is_number_chosen && (wants_addresses || headings.all.iter().any(is_chosen)) {
        roles.reverse();
    }
    for role in roles {
        if let Some(heading) = headings.find(role)? {
            return Ok(heading);
        }
    }
    // A column "meter" has the numbers only if another has the names.
    let leaves_a_name =
        |own: &&Heading| headings.all.iter().any(|other| other.at != own.at && LISTED_NAME.rank(other).is_some());
    let devices = headings.all.iter().filter(|heading| !heading.is_mapped && LISTED_DEVICE.rank(heading).is_some());
    let device = devices.filter(leaves_a_name).min_by_key(|heading| LISTED_DEVICE.rank(heading));
    device.ok_or_else(|| headings::lacks(&LISTED_NUMBER, "the meter's number"))
}

fn name_heading(headings: &Headings) -> Result<&Heading, String> {
    let name = headings.require(&LISTED_NAME, "the metering point's name")?;
    // After a column of flats, "Name" is the tenant's.
    let is_plain = !name.is_mapped && LISTED_NAME.rank(name) == Some(0);
    let flat = headings.all.iter().find(|heading| heading.at < name.at && LISTED_FLAT.rank(heading).is_some());
    Ok(flat.filter(|_| is_plain).unwrap_or(name))
}
