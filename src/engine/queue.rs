//! Where requests are compiled: on a thread beside the program, or else on the program's own.
//!
//! In the background, asking early costs the program nothing, so nothing has to be estimated.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use super::Translate;
use super::compiler::{COMPILER_STACK, Request, Response, compile, with_compiler_stack};
use crate::backend::Host;
use crate::runtime::system::{keep_apart, probe_if_capped};
use crate::{Compile, Options};

/// The C library may reserve half of this for a new thread's heap.
const ADDRESS_SPACE_FOR_A_THREAD: usize = 256 << 20;

/// It starts no thread until it is first asked where it compiles. Dropping it waits for that thread.
pub struct Queue<C: Translate> {
    pub code: Arc<C>,
    worker: Option<Worker<C>>,
    /// The requests that have not been answered.
    pub outstanding: usize,
}

enum Worker<C: Translate> {
    Foreground(Box<Host>, Option<Box<Response<C>>>),
    Background(Sender<Request<C>>, Receiver<Response<C>>, JoinHandle<()>),
}

impl<C: Translate> Queue<C> {
    pub fn new(code: Arc<C>) -> Self {
        Self { code, worker: None, outstanding: 0 }
    }

    fn worker(&mut self, options: &Options) -> &mut Worker<C> {
        self.worker.get_or_insert_with(|| {
            let wants_thread = options.compile == Compile::Background && options.hot_threshold.is_none();
            let has_core = || thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
            let can_have_thread =
                wants_thread && has_core() && probe_if_capped(ADDRESS_SPACE_FOR_A_THREAD).is_ok();
            can_have_thread
                .then(|| spawn(&self.code, options))
                .flatten()
                .unwrap_or_else(|| Worker::Foreground(Box::default(), None))
        })
    }

    pub fn is_foreground(&mut self, options: &Options) -> bool {
        matches!(self.worker(options), Worker::Foreground(..))
    }

    pub fn submit(&mut self, request: Request<C>, options: &Options) {
        let code = Arc::clone(&self.code);
        self.outstanding += 1;
        match self.worker(options) {
            Worker::Foreground(host, answer) => {
                *answer = Some(with_compiler_stack(|| Box::new(compile(&*code, request, options, host))));
            }
            Worker::Background(requests, _, thread) => {
                keep_apart(thread);
                _ = requests.send(request);
            }
        }
    }

    #[inline]
    pub fn receive(&mut self) -> Option<Response<C>> {
        let response = match self.worker.as_mut().filter(|_| self.outstanding > 0)? {
            Worker::Foreground(_, answer) => answer.take().map(|response| *response),
            Worker::Background(_, responses, _) => responses.try_recv().ok(),
        };
        self.outstanding -= usize::from(response.is_some());
        response
    }
}

fn spawn<C: Translate>(code: &Arc<C>, options: &Options) -> Option<Worker<C>> {
    let ((requests, inbox), (outbox, responses)) = (mpsc::channel(), mpsc::channel());
    let (code, options) = (Arc::clone(code), options.clone());
    let work = move || {
        let mut host = Host::default();
        _ = inbox
            .into_iter()
            .try_for_each(|request| outbox.send(compile(&*code, request, &options, &mut host)).map_err(drop));
    };
    let thread = thread::Builder::new()
        .name("pxem compiler".to_owned())
        .stack_size(COMPILER_STACK)
        .spawn(work)
        .ok()?;
    Some(Worker::Background(requests, responses, thread))
}

impl<C: Translate> Drop for Queue<C> {
    fn drop(&mut self) {
        if let Some(Worker::Background(requests, responses, thread)) = self.worker.take() {
            drop((requests, responses));
            // A panic there is our bug. Users have had the interpreter, but tests and fuzzing must see it.
            let ended = thread.join();
            debug_assert!(ended.is_ok() || thread::panicking(), "the compiler panicked");
        }
    }
}
