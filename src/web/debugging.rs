//! The [debugger](crate::debugger), as the page shows it.

use serde_json::{Value, json};

use super::settings::Settings;
use super::source::{Positions, Source, Span};
use crate::Program;
use crate::debugger::{Command, Debugger, Pause, Sinks};
use crate::engine::stepping::Part;

pub struct Session {
    debugger: Debugger,
    positions: Positions,
}

impl Session {
    pub fn new(
        source: &Source,
        program: Program,
        settings: &Settings,
        input: Vec<u8>,
        sinks: &mut Sinks<'_>,
    ) -> Self {
        let positions = source.positions(&*program.code);
        Self { debugger: Debugger::new(program, &settings.options(), input, sinks), positions }
    }

    /// Each span stands for its first command. Returns those commands, with `null` for a span that has none.
    pub fn set_breakpoints(&mut self, spans: &[Span]) -> Value {
        let code = &self.debugger.program().code;
        let mut breakpoints = code.written_breakpoints();
        let mut commands = Vec::new();
        for &span in spans {
            let ops = self.debugger.command_at(self.positions.bytes(span));
            commands.push(ops.first().map(|&pc| self.positions.span(code.extent(pc))));
            breakpoints.extend(ops);
        }
        self.debugger.set_breakpoints(breakpoints);
        json!(commands)
    }

    pub fn start(&mut self, command: Command, sinks: &mut Sinks<'_>) -> Value {
        self.debugger.start(command);
        self.work(sinks)
    }

    pub fn work(&mut self, sinks: &mut Sinks<'_>) -> Value {
        self.debugger.work(sinks).map_or(Value::Null, |pause| self.stop(Some(pause)))
    }

    pub fn interrupt(&mut self, sinks: &mut Sinks<'_>) -> Value {
        let pause = self.debugger.interrupt(sinks);
        self.stop(Some(pause))
    }

    /// Where the program stands.
    pub fn stop(&self, pause: Option<Pause>) -> Value {
        let code = &self.debugger.program().code;
        let report = self.debugger.report();
        let error = self.debugger.error();
        let has_command = !report.has_ended || error.is_some();
        let callers: Vec<String> = report.callers.iter().map(|&pc| code.describe(pc)).collect();
        json!({
            "failure": null,
            "note": pause.and_then(Pause::note),
            "error": error.map(|error| format!("{error:#}")),
            "hasEnded": report.has_ended,
            "command": has_command.then(|| code.describe(report.pc)),
            "span": has_command.then(|| self.positions.span(code.extent(report.pc))),
            "parts": report.parts.iter().map(part).collect::<Vec<_>>(),
            "callers": callers,
            "written": self.debugger.written(),
        })
    }
}

fn part(part: &Part) -> Value {
    match part {
        Part::Value { name, value } => json!({ "name": name, "value": value }),
        Part::Cells { name, cells, marked } => json!({ "name": name, "cells": cells, "marked": marked }),
        Part::Picture { name, lines } => json!({ "name": name, "lines": lines }),
    }
}
