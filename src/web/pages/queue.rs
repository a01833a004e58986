//! Where requests for pages wait for their turn.

use std::sync::Arc;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use tokio::sync::{Mutex, Semaphore};

use super::{PageContext, PageResult};
use crate::util::on_own_thread;
use crate::web::Source;
use crate::web::request::PageRequest;

const MOST_WAITING: usize = 16;

/// Renders one page at a time, which bounds the memory that pages take.
#[derive(Clone)]
pub struct RenderQueue {
    source: Source,
    slots: Arc<Semaphore>,
    turn: Arc<Mutex<()>>,
}

impl RenderQueue {
    pub fn new(source: &Source) -> Self {
        Self { source: source.clone(), slots: Arc::new(Semaphore::new(MOST_WAITING)), turn: Arc::default() }
    }

    /// Serves the page that `make` makes of `subject`.
    pub fn serve<S: Clone + Send + Sync + 'static>(
        &self,
        subject: &S,
        make: impl AsyncFn(&S, &PageContext) -> PageResult + Copy + Send + Sync + 'static,
    ) -> MethodRouter {
        let queue = self.clone();
        let subject = subject.clone();
        get(move |request: PageRequest| async move {
            let Ok(_slot) = queue.slots.try_acquire() else {
                let why =
                    request.language.of("Too many pages are being asked for. Try again.\n", "请求过多，请稍后再试。\n");
                return (StatusCode::SERVICE_UNAVAILABLE, [(header::RETRY_AFTER, "5")], why).into_response();
            };
            let turn = queue.turn.clone().lock_owned().await;
            let source = queue.source.clone();
            // On a thread of its own, so that it holds up no scrape.
            let made = on_own_thread(async move || {
                // Rendering goes on if the client leaves, so the lock must be held in here.
                let _turn = turn;
                render(&source, request, async |context| make(&subject, context).await).await
            });
            made.await.unwrap_or_else(|| StatusCode::INTERNAL_SERVER_ERROR.into_response())
        })
    }
}

/// Makes a page for the requested site, or the page that says why it cannot be made.
async fn render(source: &Source, request: PageRequest, make: impl AsyncFnOnce(&PageContext) -> PageResult) -> Response {
    let mut context = PageContext::new(source, request);
    let made = async {
        context.choose_site(source).await?;
        make(&context).await
    };
    let response = made.await.unwrap_or_else(|error| error.response(&context));
    (context.request.cookie(), response).into_response()
}
