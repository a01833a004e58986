//! What a request for a list asks, and the link to its next page.

use url::form_urlencoded::Serializer;

use super::cursor;
use super::endpoint::Endpoint;
use super::error::ApiError;
use super::parameter::{self, Argument, Form, HIGHEST_LIMIT, USUAL_LIMIT};
use super::time::WrittenRange;
use crate::document::did_you_mean;
use crate::store::{Filter, List, ListRequest, Position};

pub struct Query {
    pub request: ListRequest,
    /// Whether a daemon with Postgres reads its own database.
    pub is_local: bool,
    endpoint: &'static Endpoint,
    arguments: Vec<Argument>,
}

impl Query {
    pub fn parse(endpoint: &'static Endpoint, query: &str, is_daemon: bool) -> Result<Self, ApiError> {
        let arguments = parameter::parse(query, &endpoint.parameters(is_daemon))?;
        let list = endpoint.lists[0];
        let mut request =
            ListRequest { list, filters: Vec::new(), from: None, before: None, after: None, limit: USUAL_LIMIT };
        let mut range = WrittenRange::default();
        for argument in &arguments {
            let refuse = |why: String| ApiError::of_parameter(argument.parameter.name, &why);
            apply(argument, &mut request, &mut range).map_err(refuse)?;
        }
        if range.is_reversed() {
            return Err(ApiError::of_parameter("to", "it is earlier than from"));
        }
        request.from = range.from();
        request.before = range.before();

        let has =
            |name: &str, value: &str| arguments.iter().any(|own| own.parameter.name == name && own.value == value);
        if has(parameter::LATEST.name, "true") {
            request.list = List::LatestReadings;
        }
        if has(parameter::PERIOD.name, "day") {
            request.list = List::Days;
        }
        let is_local = !endpoint.is_central || has(parameter::LOCAL.name, "true");
        if let Some(cursor) = arguments.iter().find(|each| each.parameter.form == Form::Cursor) {
            let why = "it is damaged, or of another query; follow next as it is, or start again without a cursor";
            let position = cursor::decode(&cursor.value, &identity(endpoint, &arguments));
            request.after = Some(position.ok_or_else(|| ApiError::of_parameter("cursor", why))?);
        }
        Ok(Self { request, is_local, endpoint, arguments })
    }

    /// The path and query of the page that follows this row.
    pub fn link_after(&self, position: &Position) -> String {
        let mut query = Serializer::new(String::new());
        for argument in self.arguments.iter().filter(|each| each.parameter.form != Form::Cursor) {
            query.append_pair(argument.parameter.name, &argument.value);
        }
        query.append_pair("cursor", &cursor::encode(position, &identity(self.endpoint, &self.arguments)));
        format!("{}?{}", self.endpoint.path(), query.finish())
    }
}

/// Checks an argument's value, and notes what it asks for. The error says what to write instead.
fn apply(argument: &Argument, request: &mut ListRequest, range: &mut WrittenRange) -> Result<(), String> {
    let Argument { parameter, value } = argument;
    match parameter.form {
        Form::Labels if !value.contains('=') => return Err("write it as KEY=VALUE, such as building=3".into()),
        Form::Names | Form::Labels => {
            request.filters.push(Filter { name: parameter.name.into(), value: value.clone() })
        }
        Form::From => range.from = Some(value.parse()?),
        Form::To => range.to = Some(value.parse()?),
        Form::Limit => {
            let limit = value.parse().ok().filter(|limit| (1..=HIGHEST_LIMIT).contains(limit));
            request.limit = limit.ok_or_else(|| format!("give a whole number from 1 to {HIGHEST_LIMIT}"))?;
        }
        Form::Switch => check_word(value, &["true", "false"])?,
        Form::Words(words) => check_word(value, words)?,
        Form::Cursor => {}
    }
    Ok(())
}

fn check_word(word: &str, known: &[&str]) -> Result<(), String> {
    match known.contains(&word) {
        true => Ok(()),
        false => Err(format!("it cannot be {word:?}; {}", did_you_mean(word, known.iter().copied()))),
    }
}

/// What decides a query's rows. The order of its parameters does not, nor the size of its pages.
fn identity(endpoint: &Endpoint, arguments: &[Argument]) -> String {
    let deciding = arguments.iter().filter(|each| !matches!(each.parameter.form, Form::Cursor | Form::Limit));
    let mut pairs: Vec<String> = deciding.map(|each| format!("{}={}", each.parameter.name, each.value)).collect();
    pairs.sort();
    format!("{}\0{}", endpoint.name, pairs.join("\0"))
}
