//! Holding a call at a simulated controller, so that a test can act at a known point of a run.

use std::sync::mpsc;

use rosterflow_sim_protege::{Kind, Simulator};

use crate::{Background, DEADLINE};

/// Holds one call before it is carried out, until dropped.
pub struct Gate {
    arrived: mpsc::Receiver<()>,
    _open: mpsc::Sender<()>,
}

impl Gate {
    /// Holds the `nth` call from now, counted from 1, of those whose kind `counts`.
    pub fn hold(controller: &Simulator, nth: usize, counts: impl Fn(Kind) -> bool + Send + 'static) -> Self {
        let ((arrive, arrived), (open, opened), mut seen) = (mpsc::channel(), mpsc::channel::<()>(), 0);
        controller.before_call(move |call, _| {
            if counts(call.kind) {
                seen += 1;
                if seen == nth && arrive.send(()).is_ok() {
                    let _ = opened.recv_timeout(DEADLINE);
                }
            }
            None
        });
        Self { arrived, _open: open }
    }

    /// Waits until the program has made the call.
    #[track_caller]
    pub fn wait_for(&self, program: &mut Background) {
        program.wait_until("the held call", || self.arrived.try_recv().is_ok());
    }
}
