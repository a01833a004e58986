//! Sites with a history that has every kind of row, and the processes that serve them.

use crate::postgres::Server;
use crate::support::{Running, Site, finish, get, repository, until};
use crate::{bus, import, items};

/// Bytewise, `Zone` comes first; in a language's order it would be nearly last.
const METERS: [&str; 7] = ["flat-1", "gap", "ends", "Zone", "热 1/+&", "silent", "retired"];
const SCALED: &str = "[[bus.meter]]\nname = 'scaled'\naddress = 99\nfactor = 2.5\n";
const HISTORY: &str = "meter,serial,read_at,heat_kwh,volume_m3,note
flat-1,A,2025-12-01 00:00:05,90,1.0,
flat-1,A,2026-01-01 00:00:05,100.1,2.0,read by the <tenant>
flat-1,A,2026-01-02 00:00:07,112.44,2.5,
flat-1,A,2026-02-01 00:00:04,130,3.0,
gap,E,2026-01-01 00:00:00,100,,
gap,E,2026-01-30 00:00:00,130,,
gap,E,2026-02-03 00:00:00,140,,
gap,E,2026-04-01 00:00:00,197,,
ends,F,2025-10-31 12:00:00,0.1,,
ends,F,2025-11-30 12:00:00,10.2,,
ends,F,2026-01-31 12:00:00,30.3,,
ends,F,2026-02-10 12:00:00,33.4,,
ends,F,2026-02-20 12:00:00,36.6,,
Zone,G,2026-01-01 00:00:00,,12345678.123456789012,
Zone,G,2026-02-01 00:00:00,,12345679.123456789013,
热 1/+&,H,2026-01-10 00:00:00,1,,
retired,I,2025-12-20 00:00:00,5,,
retired,I,2026-01-05 00:00:00,7,,
scaled,J,2026-01-05 00:00:00,4,,
";

pub struct Served {
    pub process: Running,
    pub site: Site,
}

/// Two sites in one Postgres, whose text is in a language's order.
pub struct Estate {
    pub north: Served,
    /// Without a daemon, and in another zone.
    pub _west: Site,
    pub serve: Served,
    pub server: Server,
}

/// The site `north`, with January closed, one point retired, and its daemon running.
pub fn north(top: &str) -> Served {
    let inventory = |meters| format!("site = 'north'\n{top}\n{}{SCALED}", bus(meters));
    let site = Site::new(&inventory(&METERS));
    import(&site, HISTORY);
    site.cli(&["assign", "flat-1", "Li", "--from", "2026-01-01"]).expect(0);
    site.cli(&["close", "--month", "2026-01"]).expect(0);
    site.write(&inventory(&METERS[..6]));
    let process = site.start();
    until("a finding", || !items(&site, "findings?kind=port_down").is_empty());
    Served { process, site }
}

pub fn serve(url: &str) -> Served {
    let site = Site::new(&format!("storage.url = '{url}'"));
    let process = Running::start(&mut site.command(&["serve"]), site.path("serve.log"));
    until("serve", || get(site.http, "/api/v1/openapi.json").is_some());
    Served { process, site }
}

impl Estate {
    pub fn new() -> Self {
        let server = Server::new();
        server.sql("CREATE DATABASE heat TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'");
        let mut roles = server.psql(&server.url_of("postgres", "heat"));
        finish(roles.arg("-f").arg(repository("deploy/postgres-roles.sql"))).expect(0);
        let storage = format!("storage.url = '{}'", server.url_of("meterd", "heat"));

        let west = Site::new(&format!(
            "site = 'West'\ntimezone = 'America/New_York'\n{storage}\n{}",
            bus(&["flat-1", "unread"])
        ));
        import(&west, "meter,read_at,heat_kwh\nflat-1,2026-01-01 23:00,1\nflat-1,2026-07-01 00:00,2\n");
        let north = north(&storage);
        let serve = serve(&server.url_of("meterd_billing", "heat"));
        until("north's report", || !items(&serve.site, "findings?kind=port_down").is_empty());
        Self { north, _west: west, serve, server }
    }

    #[track_caller]
    pub fn sql(&self, query: &str) -> Vec<String> {
        self.server.try_sql(&self.server.url_of("postgres", "heat"), query).unwrap()
    }
}
