//! `openapi.json`, made from the tables that the requests are parsed by and the rows are written by.

use serde_json::{Map, Value, json};

use super::JSON;
use super::endpoint::{ENDPOINTS, Endpoint};
use super::parameter::{Form, HIGHEST_LIMIT, Parameter, USUAL_LIMIT};
use crate::reading::Keyword;
use crate::store::{Field, FieldKind, List};

const ABOUT: &str = "Read-only lists of the rows of meterd's SQL views, with the same keys. Every number is an exact \
                     decimal in a string, and what is missing is null. Later releases may add keys.";
const ABOUT_TIMES: &str = "Write a month, a day or a time. Without an offset, it is read in each site's own zone.";
const MONTH: &str = "^[0-9]{4}-(0[1-9]|1[0-2])$";
const ERRORS: [(&str, &str); 5] = [
    ("400", "A parameter is unknown or wrong."),
    ("401", "The password is missing or wrong."),
    ("403", "The API is not served under this host name, or off loopback without a password."),
    ("429", "There have been too many wrong passwords."),
    ("503", "The database cannot be read, or too many requests are waiting."),
];

pub fn document(is_daemon: bool, has_password: bool) -> Value {
    let path = |endpoint: &Endpoint| (endpoint.path(), json!({ "get": operation(endpoint, is_daemon) }));
    let mut schemas: Map<_, _> = List::ALL.iter().map(|&list| (list.to_string(), row(list))).collect();
    let error = [("error", json!({ "type": "string" })), ("parameter", json!({ "type": ["string", "null"] }))];
    schemas.insert("error".into(), object(error.into()));
    let mut document = json!({
        "openapi": "3.1.0",
        "info": { "title": "meterd", "version": env!("CARGO_PKG_VERSION"), "description": ABOUT },
        "paths": ENDPOINTS.iter().map(path).collect::<Map<_, _>>(),
        "components": { "schemas": schemas },
    });
    if has_password {
        document["components"]["securitySchemes"] = json!({ "password": { "type": "http", "scheme": "basic" } });
        document["security"] = json!([{ "password": [] }]);
    }
    document
}

fn operation(endpoint: &Endpoint, is_daemon: bool) -> Value {
    let rows: Vec<Value> = endpoint.lists.iter().map(|list| reference(list.word())).collect();
    let item = if let [only] = &rows[..] { only.clone() } else { json!({ "anyOf": rows }) };
    let next =
        json!({ "type": ["string", "null"], "description": "The path and query of the next page, if there is one." });
    let page = object(vec![("items", json!({ "type": "array", "items": item })), ("next", next)]);
    let mut responses = Map::new();
    responses.insert("200".into(), response("A page of the list.", page));
    for (status, meaning) in ERRORS {
        responses.insert(status.into(), response(meaning, reference("error")));
    }
    json!({
        "operationId": endpoint.name,
        "summary": endpoint.summary,
        "description": format!("With `from` or `to`, a row is listed if {}.", endpoint.range),
        "parameters": endpoint.parameters(is_daemon).into_iter().map(parameter).collect::<Value>(),
        "responses": responses,
    })
}

fn parameter(parameter: &Parameter) -> Value {
    let repeated = |pattern: &str| json!({ "type": "array", "items": matching(pattern) });
    let schema = match parameter.form {
        Form::Names => repeated(r"^[^\x00]+$"),
        Form::Labels => repeated(r"^[^\x00=]*=[^\x00]*$"),
        Form::From | Form::To => {
            json!({ "description": ABOUT_TIMES, "anyOf": [matching(MONTH), formatted("date"), formatted("date-time")] })
        }
        Form::Limit => json!({ "type": "integer", "minimum": 1, "maximum": HIGHEST_LIMIT, "default": USUAL_LIMIT }),
        Form::Cursor => matching("^[A-Za-z0-9_-]+$"),
        Form::Switch => json!({ "type": "boolean", "default": false }),
        Form::Words(words) => json!({ "type": "string", "enum": words, "default": words.first() }),
    };
    json!({ "name": parameter.name, "in": "query", "description": parameter.about, "schema": schema })
}

fn row(list: List) -> Value {
    object(list.fields().map(|field| (field.name, cell(field))).collect())
}

fn cell(field: &Field) -> Value {
    let mut schema = match field.kind {
        FieldKind::Text => json!({ "type": "string" }),
        FieldKind::Day => formatted("date"),
        FieldKind::Month => matching(MONTH),
        FieldKind::Decimal => matching(r"^-?[0-9]+(\.[0-9]+)?$"),
        FieldKind::Count => matching("^[0-9]+$"),
        FieldKind::Boolean => json!({ "type": "boolean" }),
        FieldKind::Labels => json!({ "type": "object", "additionalProperties": { "type": "string" } }),
        FieldKind::UtcTime | FieldKind::LocalTime | FieldKind::SiteTime => formatted("date-time"),
        FieldKind::MeterTime => matching("^[0-9]{4}(-[0-9]{2}){2}T[0-9]{2}(:[0-9]{2}){2}$"),
    };
    if field.may_be_null {
        schema["type"] = json!([schema["type"], "null"]);
    }
    schema
}

/// An object that always has these keys.
fn object(properties: Vec<(&str, Value)>) -> Value {
    let required: Vec<&str> = properties.iter().map(|(name, _)| *name).collect();
    json!({ "type": "object", "required": required, "properties": Value::from_iter(properties) })
}

fn response(meaning: &str, schema: Value) -> Value {
    json!({ "description": meaning, "content": { JSON: { "schema": schema } } })
}

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

fn matching(pattern: &str) -> Value {
    json!({ "type": "string", "pattern": pattern })
}

fn formatted(format: &str) -> Value {
    json!({ "type": "string", "format": format })
}
