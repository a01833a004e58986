//! Scanning for meters by their primary addresses.

use super::address::Address;
use super::probe::{AddressUse, ProbeResult, address_use, ask, open};
use crate::protocol::{FoundMeter, JobError, ScanContext, Session};

pub async fn scan(context: &ScanContext<'_>) -> Result<(), JobError> {
    let numbers = context.addresses_to_try(0..=250, 0..=250)?;
    for (done, &number) in (0..).zip(&numbers) {
        context.job.progress(done, numbers.len() as u64);
        let address = Address::Primary(number as u8);
        let mut line = context.job.acquire_line().await?;
        let session = &mut Session::new(&mut line, context.link);
        // Not SND_NKE, which some meters never acknowledge.
        if ask(session, address).await? == ProbeResult::Silence {
            continue;
        }
        let found = FoundMeter::new(context.link.settings, "address", number as i64);
        match address_use(session, address).await? {
            AddressUse::One(ProbeResult::Silence) => {}
            AddressUse::One(result) => {
                let mut found = described(context, found, result);
                if let ProbeResult::Telegram { sender, .. } = result
                    && !sender.id().contains('F')
                    && open(session, Address::Secondary(sender)).await?
                {
                    found.own_id = Some(("secondary".into(), sender.id().into()));
                }
                context.scanner.report_found(found);
            }
            AddressUse::Doubtful(result) => {
                let why = "it does not answer to that ID, so this may be a collision; if --secondary finds no meter \
                           with this primary address, it is one that cannot be selected, and can be listed";
                context
                    .scanner
                    .report_found(FoundMeter { obstacle: Some(why.into()), ..described(context, found, result) });
            }
            AddressUse::Several => context.scanner.report_collision(
                format!("collision at address {address}: several meters answer at once"),
                "scan with --secondary, which finds M-Bus meters by their IDs",
            ),
        }
    }
    Ok(())
}

/// Completes an entry with what the meter's telegram says of it.
pub fn described(context: &ScanContext<'_>, found: FoundMeter, result: ProbeResult) -> FoundMeter {
    let found = FoundMeter { profile: context.options.profile.clone(), ..found };
    let ProbeResult::Telegram { sender, primary, medium, frame, .. } = result else { return found };
    // Each part is spelt as `send select` takes it.
    let about = format!(
        "ID {}, maker {}, version 0x{:02X}, medium 0x{:02X}, primary address {primary}",
        sender.id(),
        sender.maker(),
        sender.0[6],
        sender.medium_code()
    );
    let aliases = vec![sender.id(), sender.to_string(), sender.with_maker_swapped().to_string(), primary.to_string()];
    FoundMeter { serial: Some(sender.id()), medium, about: Some(about), aliases, reply: Some(frame.to_vec()), ..found }
}
