//! Where a job's readings and events go when no daemon runs it.

use std::sync::Mutex;

use crate::line::LocalFuture;
use crate::poll::Sink;
use crate::reading::{CommandStep, Event, Reading};
use crate::store::{self, Delivery, Editor};
use crate::util::lock;

/// Keeps what it gets in memory until a commit, and then writes it to the local database.
pub struct DirectSink {
    uncommitted: Mutex<Uncommitted>,
    /// None for a job that stores nothing.
    editor: tokio::sync::Mutex<Option<Editor>>,
}

#[derive(Clone, Default)]
struct Uncommitted {
    readings: Vec<Reading>,
    events: Vec<Event>,
    commands: Vec<CommandStep>,
}

impl DirectSink {
    pub fn new(editor: Option<Editor>) -> Self {
        Self { uncommitted: Mutex::default(), editor: editor.into() }
    }

    /// Commits, delivers and closes the database.
    pub async fn finish(&self) -> store::Result<Delivery> {
        self.write().await?;
        match self.editor.lock().await.take() {
            Some(editor) => editor.finish().await,
            None => Ok(Delivery::Done),
        }
    }

    /// If this fails, all is kept for another try. Writing a part twice changes nothing.
    async fn write(&self) -> store::Result<()> {
        let Some(editor) = &mut *self.editor.lock().await else { return Ok(()) };
        let Uncommitted { readings, events, commands } = lock(&self.uncommitted).clone();
        for step in commands {
            editor.record_command(step).await?;
        }
        if !readings.is_empty() || !events.is_empty() {
            editor.add(readings, events).await?;
        }
        *lock(&self.uncommitted) = Uncommitted::default();
        Ok(())
    }
}

impl Sink for DirectSink {
    fn reading(&self, reading: Reading) {
        lock(&self.uncommitted).readings.push(reading);
    }

    fn event(&self, event: Event) {
        lock(&self.uncommitted).events.push(event);
    }

    fn command(&self, step: CommandStep) {
        let commands = &mut lock(&self.uncommitted).commands;
        match step {
            // An intent that could not be committed needs no record that it was given up.
            CommandStep::Ended(_, None) if matches!(commands.last(), Some(CommandStep::Intended(..))) => {
                commands.clear()
            }
            step => commands.push(step),
        }
    }

    fn commit(&self) -> LocalFuture<'_, Result<(), String>> {
        Box::pin(async { self.write().await.map_err(|error| error.to_string()) })
    }
}
