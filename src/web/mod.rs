//! What the playground's page can ask for. A request and its reply are JSON, and playground/page/protocol.ts has
//! their types. The page knows nothing of any language but its name.

mod analysis;
mod debugging;
mod settings;
mod source;

use std::io::Write;

use debugging::Session;
use serde::Deserialize;
use serde_json::{Value, json};
use settings::Settings;
use source::{Source, Span};

use crate::debugger::{Command, Sinks};
use crate::runtime::{Instant, Streams};
use crate::{Error, Options};

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Request {
    Languages,
    Recognise {
        file: String,
    },
    Analyse {
        source: Source,
    },
    Explain {
        source: Source,
    },
    Run {
        source: Source,
        settings: Settings,
    },
    Debug {
        source: Source,
        settings: Settings,
    },
    Breakpoints {
        spans: Vec<Span>,
    },
    Step,
    Next,
    Finish,
    Continue,
    Back,
    /// Goes on with one of those five, which have answered `null` since they are not done yet.
    Work,
    Interrupt,
}

/// All that lasts from one request to the next.
#[derive(Default)]
pub struct Playground {
    session: Option<Session>,
}

impl Playground {
    /// `input` is the program's, for a request that starts one.
    pub fn answer(
        &mut self,
        request: &[u8],
        input: Vec<u8>,
        output: &mut dyn Write,
        errors: &mut dyn Write,
    ) -> String {
        let reply = match serde_json::from_slice(request) {
            Ok(request) => self.obey(request, input, &mut [output, errors]),
            Err(error) => json!({ "refused": error.to_string() }),
        };
        reply.to_string()
    }

    fn obey(&mut self, request: Request, input: Vec<u8>, sinks: &mut Sinks<'_>) -> Value {
        match (request, &mut self.session) {
            (Request::Languages, _) => source::languages(),
            (Request::Recognise { file }, _) => source::language_of(&file),
            (Request::Analyse { source }, _) => analysis::analyse(&source),
            (Request::Explain { source }, _) => analysis::explain(&source),
            (Request::Run { source, settings }, session) => {
                *session = None;
                run(&source, &settings.options(), &input, sinks)
            }
            (Request::Debug { source, settings }, session) => {
                *session = None;
                match source.load() {
                    Ok(program) => {
                        session.insert(Session::new(&source, program, &settings, input, sinks)).stop(None)
                    }
                    Err(error) => json!({ "failure": source.failure(&error) }),
                }
            }
            (_, None) => json!({ "refused": "no program is being debugged" }),
            (Request::Breakpoints { spans }, Some(session)) => session.set_breakpoints(&spans),
            (Request::Step, Some(session)) => session.start(Command::Step(1), sinks),
            (Request::Next, Some(session)) => session.start(Command::Next, sinks),
            (Request::Finish, Some(session)) => session.start(Command::Finish, sinks),
            (Request::Continue, Some(session)) => session.start(Command::Continue, sinks),
            (Request::Back, Some(session)) => session.start(Command::Back(1), sinks),
            (Request::Work, Some(session)) => session.work(sinks),
            (Request::Interrupt, Some(session)) => session.interrupt(sinks),
        }
    }
}

fn run(source: &Source, options: &Options, mut input: &[u8], [output, errors]: &mut Sinks<'_>) -> Value {
    let started = Instant::now();
    let failure = |error: Error| source.failure(&error);
    let program = match source.load() {
        Ok(program) => program,
        Err(error) => {
            return json!({ "failure": failure(error), "seconds": 0, "regions": 0, "fallback": null });
        }
    };
    let streams = Streams { input: &mut input, output, errors, trace: &mut std::io::sink() };
    let (stats, outcome) = program.prepare(options).watch(streams, &mut Default::default());
    json!({
        "failure": outcome.err().map(failure),
        "seconds": started.elapsed().as_secs_f64(),
        "regions": stats.regions,
        "fallback": stats.fallback,
    })
}
