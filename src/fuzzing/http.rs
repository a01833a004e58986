//! The pages and the JSON API of a site with some readings, without a socket.
//!
//! The input's lines are the path with its query, a cookie, the accepted languages, and the JSON of a position. The
//! position is made into a cursor, since a fuzzer would never find a cursor's checksum.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{Request, StatusCode, Uri, header};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use jiff::SignedDuration;
use serde_json::Value;
use tokio::runtime::Runtime;

use super::Target;
use crate::inventory::Inventory;
use crate::poll::{Clock, Health, History};
use crate::reading::{self, Reading};
use crate::sim::Wiring;
use crate::status::SiteStatus;
use crate::store::{Consent, Position, RunMode, Store};
use crate::testing::{Bench, inventory_at, paused};
use crate::web::api::endpoint::ENDPOINTS;
use crate::web::api::query::Query;
use crate::web::{Source, api, pages};

pub const HTTP: Target = Target { run, seeds: || SEEDS.map(Vec::from).into() };

const INVENTORY: &str = "site = 's'\ntimezone = 'Europe/Berlin'\n[[bus]]\nname = 'b'\nport = 'bench'\n\
                         meter = [{ name = 'm', protocol = 'mbus', address = 1, labels = { building = '3' } }]";
const SEEDS: [&str; 15] = [
    "/?q=m&finding=offline&page=1&bus_page=1&lang=zh",
    "/bus?name=b&page=2\nmeterd_lang=zh",
    "/meter?name=m&month=2026-01&local=1&wait=1\na=b\nzh-CN,en;q=0.8",
    "/meter?name=m&from=2026-01-10&to=2026-02-03",
    "/report?month=2026-01&q=m&show=held&site=s",
    "/report.csv?month=2026-01&rows=closed",
    "/report.xlsx?month=2026-01",
    "/api/v1/sites?site=s&from=2026-01",
    "/api/v1/meters?label=building=3&bus=b",
    "/api/v1/readings?meter=m&from=2026-01-15T08:30:00+08:00&to=2026-03-01&limit=2",
    "/api/v1/readings?latest=true&local=true",
    "/api/v1/readings?limit=1\n\n\n{\"site\":\"s\",\"meter\":\"m\",\"ms\":1768435620000,\"key\":\"\"}",
    "/api/v1/consumption?period=day&from=2026-01-16&limit=1\n\n\n{\"site\":\"s\",\"meter\":\"m\",\"ms\":0,\"key\":\"2026\"}",
    "/api/v1/statements?account=A-1&from=2026-01&to=2026-02",
    "/api/v1/findings?kind=offline&to=2027-01-01T00:00Z",
];

struct Served {
    runtime: Runtime,
    routes: Router,
    _store: Store,
}

static SERVED: LazyLock<Served> = LazyLock::new(|| {
    // Nothing runs when a fuzzer ends, so the folder lies beside the program, and the next run replaces it.
    let folder = std::env::current_exe().unwrap().with_extension("site");
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir(&folder).unwrap();
    let inventory = inventory_at(INVENTORY, &folder.join("meterd.toml"));
    let health = Arc::new(Health::default());
    health.add(inventory.buses[0].clone(), &History::new());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let starting = Store::start(&inventory, Consent::default(), RunMode::Daemon, &health.registry);
    let (store, _) = runtime.block_on(starting).unwrap();
    for reading in readings(&inventory) {
        store.queue.add_reading(&reading);
    }
    runtime.block_on(store.queue.commit_now()).unwrap();
    let status = SiteStatus::new(health, Arc::default(), store.health.clone(), store.site.clone(), inventory.storage);
    let source = Source::Daemon(status);
    Served { runtime, routes: pages::routes(&source).merge(api::routes(&source, false)), _store: store }
});

/// One a week, from the middle of January 2026.
fn readings(inventory: &Inventory) -> Vec<Reading> {
    paused(async {
        let mut bench = Bench::of(inventory, Wiring::default());
        let mut readings = Vec::new();
        for _ in 0..5 {
            let readout = bench.poll(0).await.0.unwrap();
            let read_at = bench.clock.now();
            readings.push(Reading { meter: "m".into(), read_at, source: reading::Source::Poll, readout });
            bench.clock.step(SignedDuration::from_hours(7 * 24));
        }
        readings
    })
}

fn run(input: &[u8]) -> bool {
    let mut lines = input.split(|&byte| byte == b'\n');
    let Ok(mut uri) = Uri::try_from(lines.next().unwrap_or_default()) else { return false };
    let cookie = lines.next().unwrap_or_default();
    let languages = lines.next().unwrap_or_default();
    if let Some(position) = lines.next().and_then(|line| serde_json::from_slice(line).ok()) {
        uri = link_after(&uri, &position).unwrap_or(uri);
    }
    let request = Request::get(&uri).header(header::COOKIE, cookie).header(header::ACCEPT_LANGUAGE, languages);
    let Ok(request) = request.body(Body::empty()) else { return false };
    let (status, body) = answer(request);
    if status == StatusCode::OK && api::is_api(&uri) {
        let page: Value = serde_json::from_slice(&body).unwrap();
        if let Some(next) = page["next"].as_str() {
            assert_eq!(answer(Request::get(next).body(Body::empty()).unwrap()).0, StatusCode::OK, "{next}");
        }
    }
    status == StatusCode::OK
}

fn link_after(uri: &Uri, position: &Position) -> Option<Uri> {
    let endpoint = ENDPOINTS.iter().find(|endpoint| endpoint.path() == uri.path())?;
    let query = Query::parse(endpoint, uri.query().unwrap_or_default(), true).ok()?;
    let link: Uri = query.link_after(position).parse().ok()?;
    let followed = Query::parse(endpoint, link.query().unwrap(), true).ok();
    assert!(followed.is_some_and(|query| query.request.after.is_some()), "{link} is refused");
    Some(link)
}

fn answer(request: Request<Body>) -> (StatusCode, Vec<u8>) {
    SERVED.runtime.block_on(async {
        let response = TowerToHyperService::new(SERVED.routes.clone()).call(request).await.unwrap();
        let status = response.status();
        let body = to_bytes(response.into_body(), usize::MAX).await.unwrap();
        // The database is sound, so no request may pass for its failure.
        assert!(!status.is_server_error(), "{status}: {}", String::from_utf8_lossy(&body));
        (status, body.into())
    })
}
