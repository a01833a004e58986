//! Which of a list's columns has the names, the numbers and the buses. The others are labels.

use std::cmp::Reverse;

use super::survey::Survey;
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
    /// `wants_addresses` is for a site whose meters cannot be asked by number.
    pub fn of(header: &[Cell], mappings: &[Mapping], wants_addresses: bool, survey: &Survey) -> Result<Self, String> {
        let mut headings = Headings::checked(header, mappings)?;
        let number = number_heading(&headings, wants_addresses, survey)?;
        let has_addresses = LISTED_ADDRESS.rank(number).is_some();
        let number = number.at;
        headings.all.retain(|heading| heading.at != number);
        let name = name_column(&headings, survey)?;
        let is_of_buses = |heading: &&Heading| LISTED_RISER.rank(heading).is_some() && survey.names_a_bus(heading.at);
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

fn number_heading<'a>(headings: &'a Headings, wants_addresses: bool, survey: &Survey) -> Result<&'a Heading, String> {
    let roles = [&LISTED_NUMBER, &LISTED_ADDRESS];
    for role in roles {
        if headings.all.iter().any(|heading| heading.is_mapped && role.rank(heading).is_some()) {
            return headings.require(role, "the meter's number");
        }
    }
    // A column "meter" has the numbers only if another has the names.
    let leaves_a_name =
        |own: &Heading| headings.all.iter().any(|other| other.at != own.at && LISTED_NAME.rank(other).is_some());
    let order = |heading: &Heading| {
        let number = LISTED_NUMBER.rank(heading).map(|rank| (u8::from(wants_addresses), rank));
        let address = LISTED_ADDRESS.rank(heading).map(|rank| (u8::from(!wants_addresses), rank));
        let device = LISTED_DEVICE.rank(heading).filter(|_| !heading.is_mapped && leaves_a_name(heading));
        number.or(address).or(device.map(|rank| (2, rank)))
    };
    let mut claimants: Vec<&Heading> = headings.all.iter().filter(|heading| order(heading).is_some()).collect();
    claimants.sort_by_key(|heading| order(heading));
    let &first = claimants.first().ok_or_else(|| headings::lacks(&LISTED_NUMBER, "the meter's number"))?;

    let mut with_numbers = claimants.clone();
    with_numbers.retain(|heading| !wants_addresses && survey.has_meter_numbers(heading.at));
    // An "ID" may as well be a customer's, and an "Address" a flat's, such as 10-2-1001.
    let is_vague = |heading: &Heading| ["id", "address", "adresse", "地址"].contains(&heading.key.as_str());
    let clear = with_numbers.iter().copied().filter(|heading| !is_vague(heading));
    if let Some(fullest) = clear.clone().min_by_key(|heading| Reverse(survey.digit_count(heading.at))) {
        let mut rival = clear.into_iter().find(|other| !survey.agree(fullest.at, other.at));
        // Short serials that do not count the rows may have lost their zeros, beside a "Meter" that is a name.
        let is_serial = |heading: &Heading| LISTED_NUMBER.rank(heading).is_some();
        let is_short = survey.has_any_numbers(first.at) && !survey.has_meter_numbers(first.at);
        if is_serial(first) && !is_serial(fullest) && is_short && !survey.counts_rows(first.at) {
            rival = Some(first);
        }
        return rival.map_or(Ok(fullest), |rival| Err(undecided([fullest, rival], "number", survey)));
    }
    let may_count_rows = LISTED_ADDRESS.rank(first).is_none() && survey.counts_rows(first.at);
    let is_rival = |other: &&&Heading| {
        order(other) == order(first)
            || with_numbers.iter().any(|heading| heading.at == other.at)
            || (may_count_rows && survey.has_any_numbers(other.at))
    };
    claimants[1..].iter().find(is_rival).map_or(Ok(first), |rival| Err(undecided([first, rival], "number", survey)))
}

fn name_column(headings: &Headings, survey: &Survey) -> Result<usize, String> {
    let name = headings.require(&LISTED_NAME, "the metering point's name")?;
    let flats = headings.all.iter().filter(|heading| LISTED_FLAT.rank(heading).is_some());
    let Some(flat) = flats.min_by_key(|heading| LISTED_FLAT.rank(heading)).filter(|_| !name.is_mapped) else {
        return Ok(name.at);
    };
    let is_plain = LISTED_NAME.rank(name) == Some(0);
    let is_device = LISTED_DEVICE.rank(name).is_some();
    // After a column of flats, "Name" is the tenant's.
    if (is_plain && flat.at < name.at) || (is_device && survey.has_meter_numbers(name.at)) {
        Ok(flat.at)
    } else if (is_plain && !survey.has_digits(name.at)) || (is_device && survey.counts_rows(name.at)) {
        Err(undecided([flat, name], "name", survey))
    } else {
        Ok(name.at)
    }
}

/// Says that neither the headers nor the cells tell which of two columns is the one called `role`.
fn undecided([first, second]: [&Heading; 2], role: &str, survey: &Survey) -> String {
    if first.key == second.key {
        return headings::rivals(first, second, role);
    }
    let described = |heading: &Heading| format!("{:?} (with {:?})", heading.text, survey.example(heading.at));
    format!(
        "both {} and {} may hold each meter's {role}; say which, with {} or {}",
        described(first),
        described(second),
        headings::option(&first.text, role),
        headings::option(&second.text, role)
    )
}
