//! Time zones by their names, which come from the host's tzdata.

use jiff::tz::{self, TimeZone};

use super::did_you_mean;

const EXAMPLE: &str = "Asia/Shanghai";

pub fn named(name: &str) -> Result<TimeZone, String> {
    TimeZone::get(name).ok().filter(|zone| zone.iana_name().is_some()).ok_or_else(|| {
        let known: Vec<String> = tz::db().available().map(|name| name.to_string()).collect();
        why_unknown(name, &known)
    })
}

/// A name may be right and yet be missing from the host.
fn why_unknown(name: &str, known: &[String]) -> String {
    if !known.iter().any(|each| each == EXAMPLE) {
        return format!("this host has no data for the time zone {name:?}; install the package tzdata");
    }
    let advice = did_you_mean(name, known.iter().map(String::as_str));
    format!(
        "{name:?} is not a time zone such as {EXAMPLE:?} on this host; {advice} If the name is right, update the package \
         tzdata, or install tzdata-legacy for an old name"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_without_zones_is_blamed_and_not_the_name() {
        let lacking = "this host has no data for the time zone \"Asia/Shanghai\"; install the package tzdata";
        assert_eq!(why_unknown("Asia/Shanghai", &[]), lacking);
        assert_eq!(why_unknown("Asia/Shanghai", &["Etc/UTC".into()]), lacking);
        let misspelt = named("Europe/Berlinn").unwrap_err();
        assert!(misspelt.contains("did you mean \"Europe/Berlin\"? If the name is right, update"), "{misspelt}");
    }
}
