//! Where requests are compiled: on a thread beside the program, or else on the program's own.
//!
//! The engine submits a request, and looks for the response whenever it next has control. In the foreground the
//! response is there at once. In the background the program runs on meanwhile, in the code that it has.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::Translate;
use super::compiler::{COMPILER_STACK, Request, Response, compile, with_compiler_stack};
use crate::backend::Host;
use crate::runtime::Instant;
use crate::runtime::system::{is_pinned, keep_apart, probe_if_capped};
use crate::{Compile, Options};

/// The C library may reserve half of this for a new thread's heap.
const ADDRESS_SPACE_FOR_A_THREAD: usize = 256 << 20;
/// How long the thread spins for another request before it sleeps.
const STAY_AWAKE: Duration = Duration::from_micros(100);

/// It starts no thread until it is first asked where it compiles. Dropping it waits for that thread.
pub struct Queue<C: Translate> {
    pub code: Arc<C>,
    worker: Option<Worker<C>>,
    /// The requests that have not been answered.
    pub outstanding: usize,
}

enum Worker<C: Translate> {
    Foreground { host: Box<Host>, response: Option<Box<Response<C>>> },
    Background(Background<C>),
}

/// The fields are dropped in order, so the thread finds its channels closed before it is waited for.
struct Background<C: Translate> {
    requests: Sender<Request<C>>,
    responses: Receiver<Response<C>>,
    thread: Joined,
    /// The program's core, when the thread was last kept off it.
    avoided: Option<usize>,
    /// The process that has the thread.
    process: u32,
}

/// A thread that is waited for when this is dropped.
struct Joined(Option<JoinHandle<()>>);

impl<C: Translate> Queue<C> {
    pub fn new(code: Arc<C>) -> Self {
        Self { code, worker: None, outstanding: 0 }
    }

    /// A child of `fork` has no copy of the thread, so it must start its own. Says whether that is so here.
    pub fn recover_from_fork(&mut self) -> bool {
        let Some(lost) = self.worker.take_if(|worker| worker.is_in_another_process()) else { return false };
        // The thread may have held the locks of its channels, and cannot be waited for.
        std::mem::forget(lost);
        self.outstanding = 0;
        true
    }

    fn worker(&mut self, options: &Options) -> &mut Worker<C> {
        self.worker.get_or_insert_with(|| Worker::choose(&self.code, options))
    }

    pub fn is_foreground(&mut self, options: &Options) -> bool {
        matches!(self.worker(options), Worker::Foreground { .. })
    }

    pub fn submit(&mut self, request: Request<C>, options: &Options) {
        let code = Arc::clone(&self.code);
        self.outstanding += 1;
        match self.worker(options) {
            Worker::Foreground { host, response } => {
                *response = Some(with_compiler_stack(|| Box::new(compile(&*code, request, options, host))));
            }
            Worker::Background(Background { requests, thread, avoided, .. }) => {
                if let Joined(Some(thread)) = thread {
                    keep_apart(thread, avoided);
                }
                _ = requests.send(request);
            }
        }
    }

    #[inline]
    pub fn receive(&mut self) -> Option<Response<C>> {
        if self.outstanding == 0 {
            return None;
        }
        let response = match self.worker.as_mut()? {
            Worker::Foreground { response, .. } => *response.take()?,
            Worker::Background(background) => background.responses.try_recv().ok()?,
        };
        self.outstanding -= 1;
        Some(response)
    }
}

impl<C: Translate> Worker<C> {
    /// The background, if that is wanted and can be had.
    fn choose(code: &Arc<C>, options: &Options) -> Self {
        let wants_thread = options.compile == Compile::Background && options.hot_threshold.is_none();
        if wants_thread
            && !is_pinned()
            && probe_if_capped(ADDRESS_SPACE_FOR_A_THREAD).is_ok()
            && let Some(background) = Background::spawn(code, options)
            // Reading the quota of processor time takes as long as a thread takes to start, so the two overlap.
            && thread::available_parallelism().is_ok_and(|cores| cores.get() > 1)
        {
            return Self::Background(background);
        }
        Self::Foreground { host: Box::default(), response: None }
    }

    fn is_in_another_process(&self) -> bool {
        matches!(self, Self::Background(background) if background.process != std::process::id())
    }
}

impl<C: Translate> Drop for Queue<C> {
    fn drop(&mut self) {
        self.recover_from_fork();
    }
}

impl<C: Translate> Background<C> {
    fn spawn(code: &Arc<C>, options: &Options) -> Option<Self> {
        let (requests, inbox) = mpsc::channel();
        let (outbox, responses) = mpsc::channel();
        let code = Arc::clone(code);
        let options = options.clone();
        // The thread ends when either channel has been closed.
        let work = move || {
            let mut host = Host::prepared();
            while let Some(request) = wait_for(&inbox) {
                let response = compile(&*code, request, &options, &mut host);
                if outbox.send(response).is_err() {
                    break;
                }
            }
        };
        let builder = thread::Builder::new().name("pxem compiler".to_owned()).stack_size(COMPILER_STACK);
        let thread = builder.spawn(work).ok()?;
        let mut avoided = None;
        keep_apart(&thread, &mut avoided);
        Some(Self { requests, responses, thread: Joined(Some(thread)), avoided, process: std::process::id() })
    }
}

/// One request often follows another, and the program would pay for waking a thread that sleeps.
fn wait_for<T>(inbox: &Receiver<T>) -> Option<T> {
    let started = Instant::now();
    while started.elapsed() < STAY_AWAKE {
        match inbox.try_recv() {
            Err(TryRecvError::Empty) => std::hint::spin_loop(),
            answer => return answer.ok(),
        }
    }
    inbox.recv().ok()
}

impl Drop for Joined {
    fn drop(&mut self) {
        // A panic there is our bug. Users have had the interpreter, but tests and fuzzing must see it.
        let has_panicked = self.0.take().is_some_and(|thread| thread.join().is_err());
        debug_assert!(!has_panicked || thread::panicking(), "the compiler panicked");
    }
}
