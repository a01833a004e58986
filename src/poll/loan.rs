//! Whether a bus is lent to another program.

use std::sync::{Arc, Mutex};

use jiff::civil::Time;

use crate::protocol::JobError;
use crate::util::lock;

#[derive(Clone, Copy)]
struct Loan {
    /// The site's time at which it ends at the latest.
    until: Time,
    /// The tool has connected, and so has the line.
    is_in_use: bool,
}

/// A bus's loan, if it has one. Its jobs and its health share this.
#[derive(Clone, Default)]
pub struct LoanState(Arc<Mutex<Option<Loan>>>);

/// The bus counts as lent until this is dropped.
pub struct LoanGuard(LoanState);

impl LoanState {
    pub fn begin(&self, until: Time) -> Result<LoanGuard, JobError> {
        let mut state = lock(&self.0);
        if let Some(loan) = *state {
            return Err(loan.refusal());
        }
        *state = Some(Loan { until, is_in_use: false });
        Ok(LoanGuard(self.clone()))
    }

    /// Fails while a tool has the line, since a job would wait for minutes without a word.
    pub fn check_line_is_free(&self) -> Result<(), JobError> {
        self.in_use().map_or(Ok(()), |loan| Err(loan.refusal()))
    }

    /// While a tool has the line, the site's time at which that ends at the latest.
    pub fn in_use_until(&self) -> Option<Time> {
        self.in_use().map(|loan| loan.until)
    }

    fn in_use(&self) -> Option<Loan> {
        lock(&self.0).filter(|loan| loan.is_in_use)
    }
}

impl Loan {
    fn refusal(self) -> JobError {
        let until = self.until.strftime("%H:%M:%S");
        JobError::Failed(format!("the bus is lent to another program until {until}; wait, or end that `meterd lend`"))
    }
}

impl LoanGuard {
    pub fn mark_in_use(&self) {
        if let Some(loan) = &mut *lock(&self.0.0) {
            loan.is_in_use = true;
        }
    }
}

impl Drop for LoanGuard {
    fn drop(&mut self) {
        *lock(&self.0.0) = None;
    }
}
