//! Telling the caller how far an experiment or a replay is.

use std::ops::ControlFlow;

use crate::Error;

/// How far an experiment or a replay is.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being done, such as `loading fuse4`.
    pub stage: &'a str,
    /// The share of the whole run that is done. It rises from 0 to 1.
    pub fraction: f64,
}

/// Turns the progress of single steps into that of the run.
pub(crate) struct Tracker<'a> {
    callback: &'a mut dyn FnMut(Progress<'_>) -> ControlFlow<()>,
    stage: String,
    steps_begun: usize,
    steps: usize,
    fraction: f64,
}

impl<'a> Tracker<'a> {
    pub(crate) fn new(
        steps: usize,
        callback: &'a mut dyn FnMut(Progress<'_>) -> ControlFlow<()>,
    ) -> Self {
        Self { callback, stage: String::new(), steps_begun: 0, steps, fraction: 0.0 }
    }

    pub(crate) fn begin(&mut self, stage: String) -> Result<(), Error> {
        self.stage = stage;
        self.steps_begun += 1;
        self.tick(0.0)
    }

    pub(crate) fn tick(&mut self, share_of_step: f64) -> Result<(), Error> {
        let steps_done = (self.steps_begun - 1) as f64 + share_of_step;
        self.fraction = self.fraction.max(steps_done / self.steps as f64);
        let progress = Progress { stage: &self.stage, fraction: self.fraction };
        match (self.callback)(progress) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::Cancelled),
        }
    }
}
