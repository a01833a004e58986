//! Scanning for meters by their primary addresses.

use super::address::Address;
use super::probe::{Occupant, Sighting, ask, occupant};
use crate::protocol::{FoundMeter, JobError, Search, Session};

pub async fn scan(search: &Search<'_>) -> Result<(), JobError> {
    let numbers = search.numbers(0..=250, 0..=250)?;
    for (done, &number) in (0..).zip(&numbers) {
        search.job.progress(done, numbers.len() as u64);
        let address = Address::Primary(number as u8);
        let mut line = search.job.acquire_line().await?;
        let session = &mut Session::new(&mut line, search.link);
        // Not SND_NKE, which some meters never acknowledge.
        if ask(session, address).await? == Sighting::Silence {
            continue;
        }
        let find = FoundMeter::new(search.link.settings, "address", number as i64);
        match occupant(session, address).await? {
            Occupant::One(Sighting::Silence) => {}
            Occupant::One(sighting) => search.catalogue.found(described(search, find, sighting)),
            Occupant::Doubtful(sighting) => {
                let why = "it does not answer to that ID, so this may be a collision; if --secondary finds no meter \
                           with this primary address, it is one that cannot be selected, and can be listed";
                search.catalogue.found(FoundMeter { obstacle: Some(why.into()), ..described(search, find, sighting) });
            }
            Occupant::Several => search.job.remark(format!(
                "collision at address {address}: several meters answer at once; scan with --secondary to find them"
            )),
        }
    }
    Ok(())
}

/// Completes an entry with what the meter's telegram says of it.
pub fn described(search: &Search<'_>, find: FoundMeter, sighting: Sighting) -> FoundMeter {
    let find = FoundMeter { profile: search.options.profile.clone(), ..find };
    let Sighting::One { sender, primary, medium, .. } = sighting else { return find };
    let about =
        format!("ID {}, maker {}, version {}, primary address {primary}", sender.id(), sender.maker(), sender.0[6]);
    let aliases = vec![sender.id(), sender.to_string(), sender.with_maker_swapped().to_string(), primary.to_string()];
    FoundMeter { serial: Some(sender.id()), medium, about: Some(about), aliases, ..find }
}
