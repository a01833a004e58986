//! Every refusal is JSON.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::support::Site;
use crate::{answer, bus};

#[test]
fn an_error_names_its_parameter() {
    let site = Site::new(&bus(&["m"]));
    let _daemon = site.start();
    for (path, parameter, words) in [
        ("readings?metre=m", "metre", "did you mean \"meter\"?"),
        ("sites?period=day", "period", "no such parameter"),
        ("openapi.json?x=1", "x", "no such parameter"),
        ("readings?%FF=1", "\u{fffd}", "no such parameter"),
        ("consumption?period=days", "period", "did you mean \"day\"?"),
        ("readings?latest=yes", "latest", "true"),
        ("meters?meter=", "meter", "empty"),
        ("meters?meter=a%00b", "meter", "NUL"),
        ("meters?site=%C3%28", "site", "UTF-8"),
        ("meters?label=building", "label", "KEY=VALUE"),
        ("findings?limit=0", "limit", "1 to 1000"),
        ("findings?limit=1001", "limit", "1 to 1000"),
        ("findings?limit=1&limit=2", "limit", "more than once"),
        ("statements?from=2026-02-30", "from", "such as"),
        ("statements?from=%E7%83%AD%E7%83%AD", "from", "such as"),
        ("statements?to=10000-01-01", "to", "such as"),
        ("statements?to=2026-01-01T24:00:00Z", "to", "such as"),
        ("statements?to=2026-01-01T00:00:00.Z", "to", "such as"),
        ("readings?from=2026-02-01&to=2026-01", "to", "earlier than from"),
    ] {
        let (status, error) = answer(&site, path);
        assert_eq!((status, error["parameter"].as_str()), (400, Some(parameter)), "{path}");
        assert!(error["error"].as_str().unwrap().contains(words), "{path}: {error}");
    }
    for path in ["/api", "/api/", "/api/v1/", "/api/v2/sites", "/api/v1/%FF%00", "/api/v1/reading"] {
        assert_eq!(answer(&site, path).0, 404, "{path}");
    }
    assert!(answer(&site, "reading").1["error"].as_str().unwrap().contains("did you mean \"readings\"?"));
}

/// The head of the answer, whose body must be an error in JSON unless its status is 200.
#[track_caller]
fn head(site: &Site, method: &str, headers: &str) -> String {
    let mut stream = TcpStream::connect(("127.0.0.1", site.http)).unwrap();
    write!(stream, "{method} /api/v1/sites HTTP/1.0\r\n{headers}\r\n\r\n").unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    let body: Value = serde_json::from_str(body).expect(&answer);
    assert!(head.contains("content-type: application/json"), "{head}");
    assert_eq!(body["error"].as_str().is_some_and(|why| !why.is_empty()), !head.contains(" 200 "), "{answer}");
    head.to_owned()
}

#[test]
fn the_pages_password_and_limits_hold_and_refuse_in_json() {
    let site = Site::new(&format!("http.password_file = 'password'\n{}", bus(&["m"])));
    let _daemon = site.start();
    let with = |password| format!("Authorization: Basic {}", BASE64_STANDARD.encode(format!("anyone:{password}")));
    let check = |method, headers: &str, parts: &[&str]| {
        let head = head(&site, method, headers);
        assert!(parts.iter().all(|part| head.contains(part)), "{parts:?} in {head}");
    };
    check("GET", &with("right"), &[" 503 "]);
    fs::write(site.path("password"), "right").unwrap();
    check("GET", &with("right"), &[" 200 ", "no-store"]);
    check("GET", "Host: localhost", &[" 401 ", "www-authenticate: Basic"]);
    assert_eq!(["openapi.json", "nothing"].map(|path| answer(&site, path).0), [401, 401]);
    check("GET", "Host: other.example", &[" 403 "]);
    check("DELETE", &with("right"), &[" 405 ", "allow: GET"]);
    check("POST", "Content-Length: 9", &[" 413 "]);
    for _ in 0..5 {
        check("GET", &with("wrong"), &[" 401 "]);
    }
    check("GET", &with("right"), &[" 429 ", "retry-after: 60"]);
}
