//! The query parameters, and splitting a query string into them.

use percent_encoding::percent_decode_str;

use super::error::ApiError;
use crate::document::did_you_mean;

pub const USUAL_LIMIT: usize = 500;
pub const HIGHEST_LIMIT: usize = 1000;

pub struct Parameter {
    pub name: &'static str,
    pub form: Form,
    pub about: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Repeatable.
    Names,
    /// Repeatable, each as `KEY=VALUE`.
    Labels,
    From,
    To,
    Limit,
    Cursor,
    /// False unless it is given.
    Switch,
    /// The first is the default.
    Words(&'static [&'static str]),
}

const fn parameter(name: &'static str, form: Form, about: &'static str) -> Parameter {
    Parameter { name, form, about }
}

pub const OF_EVERY_LIST: &[Parameter] = &[
    parameter("site", Form::Names, "Only these sites."),
    parameter("meter", Form::Names, "Only these meters."),
    parameter("from", Form::From, "The start of the time range, which is included."),
    parameter("to", Form::To, "The end of the time range. A month or a day is included whole; a time is left out."),
    parameter("limit", Form::Limit, "The most rows on a page."),
    parameter("cursor", Form::Cursor, "Where to go on. `next` has it, and it holds only for the same filters."),
];
pub const LABEL: Parameter = parameter("label", Form::Labels, "Only meters that have all of these labels at present.");
pub const BUS: Parameter = parameter("bus", Form::Names, "Only these buses.");
pub const KIND: Parameter = parameter("kind", Form::Names, "Only findings of these kinds.");
pub const ACCOUNT: Parameter = parameter("account", Form::Names, "Only these accounts.");
pub const PERIOD: Parameter = parameter("period", Form::Words(&["month", "day"]), "What a row covers.");
pub const LATEST: Parameter = parameter("latest", Form::Switch, "Only each meter's newest reading that is not void.");
pub const LOCAL: Parameter = parameter(
    "local",
    Form::Switch,
    "Read the concentrator's own database even if it has Postgres. That may lack old readings.",
);

/// A parameter as a request has it.
pub struct Argument {
    pub parameter: &'static Parameter,
    pub value: String,
}

/// Refuses what is wrong whatever the parameter: an unknown name, a second value, and text that no database can hold.
pub fn parse(query: &str, known: &[&'static Parameter]) -> Result<Vec<Argument>, ApiError> {
    let mut arguments: Vec<Argument> = Vec::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = String::from_utf8_lossy(&decoded(name)).into_owned();
        let refuse = |why: &str| ApiError::of_parameter(&name, why);
        let Some(&parameter) = known.iter().find(|each| each.name == name) else {
            let advice = did_you_mean(&name, known.iter().map(|each| each.name));
            return Err(refuse(&format!("there is no such parameter here; {advice}")));
        };
        let value = String::from_utf8(decoded(value)).map_err(|_| refuse("it is not UTF-8"))?;
        if value.is_empty() {
            return Err(refuse("it is empty; give a value, or leave it out"));
        }
        if value.contains('\0') {
            return Err(refuse("it has a NUL byte"));
        }
        let is_repeatable = matches!(parameter.form, Form::Names | Form::Labels);
        if !is_repeatable && arguments.iter().any(|earlier| earlier.parameter.name == name) {
            return Err(refuse("it is given more than once"));
        }
        arguments.push(Argument { parameter, value });
    }
    Ok(arguments)
}

fn decoded(text: &str) -> Vec<u8> {
    percent_decode_str(&text.replace('+', " ")).collect()
}
