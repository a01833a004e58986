//! A request for a page: its language and its query parameters.

use std::collections::BTreeMap;
use std::convert::Infallible;

use askama::filters::urlencode_strict;
use axum::extract::{FromRequestParts, Query};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, header};

use crate::language::Language;

const COOKIE: &str = "meterd_lang";

#[derive(Clone)]
pub struct PageRequest {
    pub language: Language,
    parameters: BTreeMap<String, String>,
}

impl<S: Sync> FromRequestParts<S> for PageRequest {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let Query(mut parameters): Query<BTreeMap<String, String>> =
            Query::try_from_uri(&parts.uri).unwrap_or_default();
        // Postgres cannot hold a NUL, and refuses to be asked for one.
        parameters.values_mut().for_each(|value| *value = value.replace('\0', "\u{FFFD}"));
        let chosen = parameters.get("lang").and_then(|tag| Language::from_tag(tag));
        Ok(Self { language: chosen.unwrap_or_else(|| usual_language(&parts.headers)), parameters })
    }
}

/// The language last chosen with the pages' switch, or else the browser's.
fn usual_language(headers: &HeaderMap) -> Language {
    let text = |name: HeaderName| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let remembered = text(header::COOKIE).and_then(|cookies| {
        cookies.split(';').find_map(|cookie| Language::from_tag(cookie.trim().strip_prefix(COOKIE)?.strip_prefix('=')?))
    });
    remembered.or_else(|| Language::preferred(&text(header::ACCEPT_LANGUAGE)?)).unwrap_or_default()
}

impl PageRequest {
    /// A query parameter's value; empty if it is not given.
    pub fn get(&self, name: &str) -> &str {
        self.parameters.get(name).map_or("", String::as_str)
    }

    /// The query of this page with some parameters changed. An empty one is left out.
    pub fn with(&self, changes: &[(&str, &str)]) -> String {
        let mut all: BTreeMap<&str, &str> = self.parameters.iter().map(|(name, value)| (&**name, &**value)).collect();
        all.remove("lang");
        all.extend(changes.iter().copied());
        format!("?{}", query(all))
    }

    /// The address of another page of the same site.
    pub fn link(&self, path: &str, parameters: &[(&str, &str)]) -> String {
        match query([("site", self.get("site"))].into_iter().chain(parameters.iter().copied())) {
            query if query.is_empty() => path.into(),
            query => format!("{path}?{query}"),
        }
    }

    pub fn in_other_language(&self) -> String {
        self.with(&[("lang", &self.language.other().to_string())])
    }

    /// The cookie that remembers the language, if this request chose one.
    pub fn cookie(&self) -> Option<[(HeaderName, String); 1]> {
        let chosen = Language::from_tag(self.get("lang"))?;
        Some([(header::SET_COOKIE, format!("{COOKIE}={chosen}; Path=/; Max-Age=31536000; SameSite=Lax; HttpOnly"))])
    }
}

/// A query string without its question mark. An empty parameter is left out.
fn query<'a>(parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let encoded = |text: &str| urlencode_strict(text).map(|text| text.to_string()).unwrap_or_default();
    let given = parameters.into_iter().filter(|(_, value)| !value.is_empty());
    given.map(|(name, value)| encoded(name) + "=" + &encoded(value)).collect::<Vec<_>>().join("&")
}
