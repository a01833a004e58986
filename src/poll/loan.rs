//! Whether a bus is lent to another program.

use std::cell::Cell;
use std::rc::Rc;

use jiff::civil::Time;

use crate::protocol::JobError;

#[derive(Clone, Copy)]
struct Loan {
    /// The site's time at which it ends at the latest.
    until: Time,
    /// The tool has connected, and so has the line.
    is_in_use: bool,
}

/// A bus's loan, if it has one. All of its jobs share this.
#[derive(Clone, Default)]
pub struct LoanState(Rc<Cell<Option<Loan>>>);

/// The bus counts as lent until this is dropped.
pub struct LoanGuard(LoanState);

impl LoanState {
    pub fn begin(&self, until: Time) -> Result<LoanGuard, JobError> {
        if let Some(loan) = self.0.get() {
            return Err(loan.refusal());
        }
        self.0.set(Some(Loan { until, is_in_use: false }));
        Ok(LoanGuard(self.clone()))
    }

    /// Fails while a tool has the line, since a job would wait for minutes without a word.
    pub fn check_line_is_free(&self) -> Result<(), JobError> {
        self.0.get().filter(|loan| loan.is_in_use).map_or(Ok(()), |loan| Err(loan.refusal()))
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
        self.0.0.update(|loan| loan.map(|loan| Loan { is_in_use: true, ..loan }));
    }
}

impl Drop for LoanGuard {
    fn drop(&mut self) {
        self.0.0.set(None);
    }
}
