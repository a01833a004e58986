//! Errors as JSON: `{"error": "...", "parameter": "from"}`, where the parameter is null if none is at fault.

use axum::body::to_bytes;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::JSON;

/// More than any refusal in plain words takes.
const LONGEST_REFUSAL_BYTES: usize = 4096;
const RETRY_AFTER_SECONDS: &str = "5";

pub struct ApiError {
    status: StatusCode,
    message: String,
    parameter: Option<String>,
}

impl ApiError {
    pub fn new(status: StatusCode, message: String) -> Self {
        Self { status, message, parameter: None }
    }

    pub fn of_parameter(name: &str, why: &str) -> Self {
        Self { status: StatusCode::BAD_REQUEST, message: format!("{name}: {why}"), parameter: Some(name.into()) }
    }

    pub fn unavailable(why: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, why.to_string())
    }

    fn text(&self) -> String {
        format!("{}\n", json!({ "error": self.message, "parameter": self.parameter }))
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let is_passing = self.status == StatusCode::SERVICE_UNAVAILABLE;
        let retry = is_passing.then_some([(header::RETRY_AFTER, RETRY_AFTER_SECONDS)]);
        (self.status, retry, super::json(self.text())).into_response()
    }
}

/// Turns a refusal in plain words into JSON with the same status and headers. The password, the limits and the router
/// give such refusals, and know nothing of the API.
pub async fn as_json(response: Response) -> Response {
    if response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == JSON) {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let words = to_bytes(body, LONGEST_REFUSAL_BYTES).await.unwrap_or_default();
    let words = String::from_utf8_lossy(&words);
    let message = match head.status {
        StatusCode::METHOD_NOT_ALLOWED => "the API is read-only; use GET",
        _ => words.trim(),
    };
    head.headers.remove(header::CONTENT_LENGTH);
    head.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(JSON));
    let text = ApiError::new(head.status, message.into()).text();
    Response::from_parts(head, text.into())
}
