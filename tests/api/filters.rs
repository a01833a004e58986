//! Names, labels and time ranges.

use crate::estate::{Estate, north};
use crate::support::Site;
use crate::{LISTS, cells, items};

fn check_north(site: &Site) {
    let heat = |range: &str| cells(site, &format!("readings?site=north&meter=flat-1&{range}"), "heat_kwh").join(" ");
    for (range, expected) in [
        ("from=2026-01&to=2026-01", "100.1 112.44"),
        ("from=2026-01-02", "112.44 130"),
        ("to=2026-01-01", "90 100.1"),
        ("from=2026-01-01T00:00:05%2B08:00&to=2026-01-02T00:00:07+08:00", "100.1"),
        ("from=2025-12-31T16:00:05.0001Z&to=2026-01-01T11:00:07.0001-05:00", "112.44"),
        ("from=2026-01-01+00:00:06&to=2026-02-01T00:01", "112.44 130"),
        ("from=0000-01-01T00:00:00%2B23:59&to=9999-12-31", "90 100.1 112.44 130"),
        ("from=9999-12-31T23:59:60-23:59", ""),
        ("latest=true", "130"),
        ("latest=true&to=2026-01", ""),
    ] {
        assert_eq!(heat(range), expected, "{range}");
    }
    for (path, key, expected) in [
        ("consumption?meter=gap&from=2026-01-31&to=2026-03-01T00:00", "month", "2026-01 2026-02"),
        ("consumption?meter=gap&period=day&from=2026-01-29T16:00:00Z&to=2026-02", "day", "2026-01-30 2026-02-03"),
        ("consumption?from=2026-01-15T12:00&to=2026-01-15T12:00", "month", ""),
        ("consumption?label=building=2&label=use=flat&from=2026-01&to=2026-01", "meter", "Zone gap"),
        ("statements?from=2026-01-31&account=Li", "meter", "flat-1"),
        ("statements?from=2026-02", "meter", ""),
        ("statements?meter=flat-1&label=building=1", "meter", "flat-1"),
        ("statements?meter=flat-1&label=building=2", "meter", ""),
        ("meters?meter=gap&meter=%E7%83%AD+1/%2B%26&meter=retired&bus=b", "meter", "gap 热 1/+&"),
        ("meters?from=2026-03", "meter", "gap"),
        ("meters?bus=other", "meter", ""),
        ("sites?meter=gap&from=2020-01", "site", "north"),
        ("findings?bus=b&kind=port_down&from=2020-01", "kind", "port_down"),
    ] {
        assert_eq!(cells(site, &format!("{path}&site=north"), key).join(" "), expected, "{path}");
    }
    for list in LISTS {
        for filter in ["site=south", "meter=x'+OR+''='", "to=0000-01", "from=9999-12-31"] {
            assert!(items(site, &format!("{list}{filter}")).is_empty(), "{list}{filter}");
        }
    }
}

#[test]
fn filters_work_on_each_list_in_sqlite() {
    check_north(&north("").site);
}

#[test]
fn filters_work_on_each_list_in_postgres_and_a_day_is_each_sites_own() {
    let estate = Estate::new();
    let serve = &estate.serve.site;
    check_north(serve);
    assert_eq!(
        cells(serve, "readings?meter=flat-1&from=2026-01-01&to=2026-01-01", "site read_at"),
        ["West|2026-01-02T04:00:00.000Z", "north|2025-12-31T16:00:05.000Z"]
    );
    assert_eq!(cells(serve, "readings?site=West&from=2026-07", "local_time"), ["2026-07-01T00:00:00-04:00"]);
    assert_eq!(cells(serve, "sites?meter=gap", "site"), ["north"]);
    assert_eq!(cells(serve, "findings?meter=unread", "site kind since"), ["West|meter_silent|"]);
    assert_eq!(cells(serve, "findings?site=West", "kind"), ["site_quiet", "meter_silent"]);
}
